"""Algorithm 2 of Chin et al.: sample until the copula bound reaches 1 - delta."""

from array import array
from math import comb
from typing import NamedTuple

import numpy as np

from robusttune.jobs import Headway, Job, paired_job
from robusttune.ordinal.kendall import KendallTally
from robusttune.ordinal.stopping import confident_bound, rho_from_kendall


class RiskSplit(NamedTuple):
    delta: float
    beta1: float
    beta2: float


class Estimates(NamedTuple):
    samples: int
    alpha: float
    rho: float
    bound: float


class Algorithm2:
    """The copula rule's procedure. It computes the bound only at samples where it could stop.

    The bound rises with n, alpha and rho. So if it falls short even when the next k samples all
    pass and are concordant with every other, none of them can stop the rule. It therefore stops
    exactly where a check after every sample would.
    """

    def __init__(self, threshold: float, split: RiskSplit, max_samples: int) -> None:
        self._threshold, self._split, self._budget = threshold, split, max_samples
        self._tally = KendallTally()
        self._nominal_cost = 0.0
        self._passed = self._counted = self._concordance = 0
        self._next_test = self._stride = 1
        self.simulations = 0
        self.stopped = False
        self.history = [Estimates(0, 0.0, 0.0, 0.0)]

    @property
    def nominal_costs(self) -> "array[float]":
        return self._tally.z

    @property
    def costs(self) -> "array[float]":
        return self._tally.x

    @property
    def done(self) -> bool:
        return self.stopped or self.simulations >= 2 * self._budget

    @property
    def certain(self) -> int:
        return 2 * min(self._next_test, self._budget) - self.simulations

    def ask(self, count: int) -> list[Job]:
        end = min(self.simulations + count, 2 * self._budget)
        return [paired_job(index) for index in range(self.simulations, end)]

    def tell(self, cost: float) -> None:
        self.simulations += 1
        if self.simulations % 2:
            self._nominal_cost = cost
            return
        self._tally.add(self._nominal_cost, cost)
        self._passed += cost <= self._threshold
        n = self.simulations // 2
        if n > 1.08 * self._counted:
            self.estimate()  # for the progress display, and to keep `_may_stop_after` sharp
        if n < self._next_test:
            return
        # A stride that rules out a stop after it also rules out one now.
        self._stride += 1 + self._stride // 8
        while self._stride and self._may_stop_after(self._stride - 1):
            self._stride = 2 * self._stride // 3
        if not self._stride:
            self.stopped = self.estimate().bound >= 1 - self._split.delta
        self._next_test = n + max(self._stride, 1)

    @property
    def best_index(self) -> int:
        return int(np.argmin(self.nominal_costs))

    def estimate(self) -> Estimates:
        n = len(self.costs)
        if n > self._counted:
            self._counted, self._concordance = n, self._tally.concordance()
            self.history.append(self._at_best(n))
        return self.history[-1]

    def progress(self) -> Headway:
        latest = self.history[-1]._replace(samples=len(self.costs))._asdict()
        line = "{samples:,} samples  alpha {alpha:.4f}  rho {rho:.4f}  bound {bound:.4f}"
        return Headway(line + " of {target:.4g}", **latest, target=1 - self._split.delta)

    def _may_stop_after(self, more: int) -> bool:
        return self._at_best(len(self.costs) + more).bound >= 1 - self._split.delta - 1e-9

    def _at_best(self, n: int) -> Estimates:
        """The estimates at n, if all that has not been counted goes the rule's way."""
        alpha = (self._passed + n - len(self.costs)) / n
        concordance = self._concordance + comb(n, 2) - comb(self._counted, 2)
        rho = rho_from_kendall(concordance / max(1, comb(n, 2)))
        bound = confident_bound(n, alpha, rho, self._split.beta1, self._split.beta2)
        return Estimates(n, alpha, rho, bound)
