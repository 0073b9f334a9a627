"""A number that varies across the fleet."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from robusttune.errors import InputError
from robusttune.validation import Given, NotNegative, Positive, Real, Section, validated


@dataclass(frozen=True)
class Tolerance:
    """Gaussian with `std`, cut at so many of them, or else uniform from `low` to `high`."""

    nominal: float
    std: float = 0.0
    cut: float = np.inf
    low: float = 0.0
    high: float = 0.0

    @property
    def varies(self) -> bool:
        return self.std > 0 or self.high > self.low

    def at(self, share: float) -> float:
        if not self.std:
            return self.low + share * (self.high - self.low) if self.varies else self.nominal
        tail = ndtr(-self.cut)
        return self.nominal + self.std * ndtri(tail + max(share, 1e-300) * (1 - 2 * tail))

    def __str__(self) -> str:
        if self.std:
            cut = f", cut at {self.cut:g}" if self.cut < np.inf else ""
            return f"{self.nominal:g} with a standard deviation of {self.std:g}{cut}"
        return f"{self.low:g} to {self.high:g}" if self.varies else f"{self.nominal:g}"


class ParameterSection(Section):
    nominal: Real
    std: NotNegative | None = None
    cut: Positive | None = None
    low: Real | None = None
    high: Real | None = None


def read_tolerance(given: Given) -> Tolerance:
    """From a number, or a table. A range with no nominal value has it in its middle."""
    keys = dict(given) if isinstance(given, Mapping) else {"nominal": given}
    if keys.keys() == {"low", "high"}:
        ends = validated(ParameterSection, keys | {"nominal": 0})
        keys["nominal"] = ((ends.low or 0.0) + (ends.high or 0.0)) / 2
    spread = validated(ParameterSection, keys)
    if keys.keys() - {"nominal"} not in (set(), {"std"}, {"std", "cut"}, {"low", "high"}):
        raise InputError("give nominal with std, and perhaps cut, or else with low and high.")
    tolerance = Tolerance(**spread.model_dump(exclude_none=True))
    if tolerance.low > tolerance.high:
        raise InputError("low must not be above high. Swap them.")
    if "low" in keys and not tolerance.low <= tolerance.nominal <= tolerance.high:
        raise InputError("nominal must lie from low to high. Correct one of them.")
    return tolerance
