"""The posterior of the mean costs, when row i has seen the first n_i of the common scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from robusttune.problem import Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """The means, and their covariance as root root', so that small differences stay accurate."""

    means: Array
    root: Array
    sizes: Array

    @property
    def covariance(self) -> Array:
        return self.root @ self.root.T

    def difference_variance(self, i: Array, j: Array) -> Array:
        return np.square(self.root[i] - self.root[j]).sum(axis=1)

    def dominance(
        self, i: Array, j: Array, indifference: float, variance: Array, sizes: Array
    ) -> Array:
        """P(mean i <= mean j + indifference), by (2.18), given the variance of their difference."""
        lead = indifference + self.means[j] - self.means[i]
        deviation = np.sqrt(variance.clip(min=0))
        own = np.linalg.norm(self.root, axis=1)
        rounding = 1e-13 * np.abs(self.means[i]) + 1e-9 * (own[i] + own[j])
        # Duplicates and constant costs leave no doubt, and a tie satisfies either order.
        sure = deviation <= rounding
        return np.where(
            sure, lead >= -rounding, stdtr(sizes - 1, lead / np.where(sure, 1, deviation))
        )


def dependent_posterior(rows: Sequence[Array], prior_degrees: float) -> Posterior:
    """(2.16) and (2.17): regress each row on the longer ones, over its own scenarios."""
    sizes = np.array([len(row) for row in rows])
    order = np.argsort(-sizes, kind="stable")
    means, root = np.zeros(len(rows)), np.zeros((len(rows), len(rows)))
    for step, i in enumerate(order):
        earlier = order[:step]
        data = np.column_stack([rows[k][: sizes[i]] for k in order[: step + 1]])
        centres = data.mean(axis=0)
        regressors, own = data[:, :-1] - centres[:-1], data[:, -1] - centres[-1]
        # Near-identical controllers make the regression singular; any solution predicts the same.
        lengths = np.linalg.norm(regressors, axis=0)
        lengths[np.ptp(regressors, axis=0) == 0] = np.inf
        beta = np.linalg.lstsq(regressors / lengths, own, rcond=1e-10)[0] / lengths
        means[i] = centres[-1] + beta @ (means[earlier] - centres[:-1])
        root[i] = beta @ root[earlier]
        residual_variance = np.mean((own - regressors @ beta) ** 2)
        root[i, i] = np.sqrt(residual_variance / (sizes[i] - step - 1 + prior_degrees))
    return Posterior(means, root, sizes)


def independent_posterior(rows: Sequence[Array]) -> Posterior:
    """The posterior of each row by itself, as if the scenarios were not common."""
    sizes = np.array([len(row) for row in rows])
    variances = np.array([row.var() for row in rows]) / (sizes - 1)
    return Posterior(np.array([row.mean() for row in rows]), np.diag(np.sqrt(variances)), sizes)
