"""Estimates of a probability from counts."""

import math
from dataclasses import dataclass

from scipy.special import betaincinv

from robusttune.ordinal.arguments import probability, whole


@dataclass(frozen=True)
class Estimate:
    """A Monte Carlo estimate of a probability."""

    value: float
    runs: int

    @property
    def standard_error(self) -> float:
        return math.sqrt(self.value * (1 - self.value) / self.runs)


@dataclass(frozen=True)
class Bounds:
    lower: float
    upper: float


def pass_rate_bounds(passed: int, trials: int, confidence: float = 0.99) -> Bounds:
    """Clopper-Pearson bounds, each one-sided at this confidence."""
    trials = whole("trials", trials)
    passed, confidence = whole("passed", passed, 0, trials), probability("confidence", confidence)
    failed = trials - passed
    return Bounds(
        float(betaincinv(passed, failed + 1, 1 - confidence)) if passed else 0.0,
        float(betaincinv(passed + 1, failed, confidence)) if failed else 1.0,
    )
