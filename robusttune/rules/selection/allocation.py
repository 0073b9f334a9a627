"""Sharing one iteration's simulations among the controllers (their section 4)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robusttune.problem import Array
from robusttune.rules.selection.posterior import Posterior


@dataclass(frozen=True, eq=False)
class Comparisons:
    """The pairs that decide a selection: no `better` may exceed its `worse` by the indifference."""

    posterior: Posterior
    better: Array
    worse: Array
    indifference: float
    ceilings: Array | float = 1.0

    @cached_property
    def probabilities(self) -> Array:
        sizes, pair = self.posterior.sizes, (self.better, self.worse)
        variance = self.posterior.difference_variance(*pair)
        fewer = np.minimum(sizes[self.better], sizes[self.worse])
        found = self.posterior.dominance(*pair, self.indifference, variance, fewer)
        return np.minimum(found, self.ceilings)

    @property
    def confidence(self) -> float:
        """The Bonferroni bound, (3.10)."""
        return max(0.0, 1 - float(np.sum(1 - self.probabilities)))

    def forecast(self, more_better: int, more_worse: int) -> Array:
        """(4.3): the probabilities expected after more simulations of either side."""
        i, j, covariance = self.better, self.worse, self.posterior.covariance
        n_i, n_j = self.posterior.sizes[i], self.posterior.sizes[j]
        own = covariance[i, i] + covariance[j, j]
        shrunk = covariance[i, i] * n_i / (n_i + more_better) + covariance[j, j] * n_j / (
            n_j + more_worse
        )
        # Their Gamma, factored so that it cannot cancel to less than zero.
        variance = self.posterior.difference_variance(i, j) * shrunk / np.where(own > 0, own, 1)
        fewer = np.minimum(n_i + more_better, n_j + more_worse)
        return self.posterior.dominance(i, j, self.indifference, variance, fewer)


def allocate(name: str, comparisons: Comparisons, budget: int, risk: float) -> Array:
    """One simulation each, and the rest in proportion, by largest remainder."""
    count = len(comparisons.posterior.sizes)
    weights = np.zeros(count)
    if name == "ocba":
        for side, more in ((comparisons.better, (budget, 0)), (comparisons.worse, (0, budget))):
            np.add.at(weights, side, comparisons.forecast(*more) - comparisons.probabilities)
    if name == "dpw+":
        _weigh_open_pairs(weights, comparisons, risk)
    weights = weights.clip(min=0) if weights.max() > 0 else np.ones(count)
    quotas = (budget - count) * (weights / weights.sum())
    shares = quotas.astype(int)
    shares[np.argsort(shares - quotas, kind="stable")[: budget - count - shares.sum()]] += 1
    return shares + 1


def _weigh_open_pairs(weights: Array, comparisons: Comparisons, risk: float) -> None:
    is_open = comparisons.probabilities < 1 - risk / len(comparisons.probabilities)
    variances = np.diagonal(comparisons.posterior.covariance)
    i, j = comparisons.better[is_open], comparisons.worse[is_open]
    both = np.maximum(variances[i] + variances[j], np.finfo(float).tiny)
    for side in (i, j):
        np.maximum.at(
            weights, side, 1 - comparisons.probabilities[is_open] * (1 - variances[side] / both)
        )
