"""The distribution of a new unit's parameters, given those of a few measured units."""

from collections.abc import Mapping

import numpy as np

from robusttune.dynamics.linear.process import Process
from robusttune.errors import InputError, check_choice
from robusttune.evidence.wording import counted, percent
from robusttune.problem import Array
from robusttune.validation import Given

# With one degree of freedom, the t is Cauchy's distribution, and says next to nothing.
LEAST_FREEDOM = 2
# The least spread that stands in while there are too few units and none is stated.
GUESSED_SPREAD = 0.15
# A parameter that comes nearer to 0 than this share of its largest has no useful logarithm.
NEAR_ZERO = 0.1
# The t's rarest draws would overflow. They are cut at this factor from the typical unit.
WIDEST = 1000.0


def stated_spreads(process: Process, given: Given) -> dict[str, float]:
    """By parameter, from one number for them all, a table, or None."""
    if given is None:
        return {}
    stated: Mapping[str, Given] = (
        given if isinstance(given, Mapping) else dict.fromkeys(process.parameters, given)
    )
    for name, value in stated.items():
        check_choice("spread", name, process.parameters)
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= 1:
            raise InputError(
                f"spread: {name} must be a share from 0 to 1, such as 0.1 for 10%; got "
                f"{value!r:.40}."
            )
    return {name: float(value) for name, value in stated.items()}


class Predictive:
    """Student's t with n - d degrees of freedom, for n units and d estimated parameters.

    Its scale matrix is the sample covariance times (n + 1)(n - 1) / (n (n - d)). It is on the
    logarithms, except of parameters that come near 0. A parameter with a `stated` spread, the
    standard deviation of its logarithm, is not among the d: it is log-normal and independent.
    `units` is stacked by unit, parameter, output and input.
    """

    def __init__(self, process: Process, units: Array, stated: Mapping[str, float]) -> None:
        self.process, self.count = process, len(units)
        names = process.parameters
        self.stated = dict(stated)
        units = _with_absent_pairs_filled(units)
        sizes, self._sign = np.abs(units), np.sign(units[0])
        self._logged = (np.sign(units) == self._sign).all(axis=0) & (self._sign != 0)
        clear = sizes.min(axis=0) >= NEAR_ZERO * sizes.max(axis=0)
        self._logged &= clear | (np.array(names) == "lag")[:, None, None]
        points = np.where(self._logged, np.log(np.where(self._logged, sizes, 1.0)), units)
        self._centre = points.mean(axis=0)
        self.typical = self._values(self._centre)

        # From one unit nothing can be seen to vary, though all of it does.
        varies = np.ptp(units, axis=0) > 0 if self.count > 1 else units[0] != 0
        free = varies & ~np.isin(names, list(self.stated))[:, None, None]
        self.dimension = int(free.sum())
        self.guessed: dict[str, float] = {}
        if self.dimension and self.count < self.units_needed:
            seen = np.where(self._logged, points.std(axis=0, ddof=min(1, self.count - 1)), 0.0)
            self.guessed = {
                name: round(float(np.clip(seen[k].max(), GUESSED_SPREAD, 1.0)), 2)
                for k, name in enumerate(names)
                if name not in self.stated
            }
        self.freedom = 0 if self.guessed or not self.dimension else self.count - self.dimension
        self._deviations = (points - self._centre) * free
        given = self.stated | self.guessed
        self._spreads = np.array([given.get(name, 0.0) for name in names])[:, None, None]

    @property
    def units_needed(self) -> int:
        return self.dimension + LEAST_FREEDOM

    def _values(self, points: Array) -> Array:
        reach = np.log(WIDEST)
        logs = np.where(self._logged, points.clip(self._centre - reach, self._centre + reach), 0.0)
        values = np.where(self._logged, self._sign * np.exp(logs), points)
        values[..., 1:, :, :] = np.maximum(values[..., 1:, :, :], 0.0)
        return values

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """The values of so many new units, stacked as the measured ones are."""
        n, points = self.count, np.repeat(self._centre[None], count, axis=0)
        if self.freedom:
            # Random sums of the deviations have their covariance, with no matrix to factorise.
            weights = rng.standard_normal((count, n))
            weights *= np.sqrt((n + 1) / n / rng.chisquare(self.freedom, (count, 1)))
            points += np.tensordot(weights, self._deviations, 1)
        return self._values(points) * np.exp(self._spreads * rng.standard_normal(points.shape))

    @property
    def description(self) -> str:
        """The distribution in words."""
        units, parts = counted(self.count, "measured unit"), []
        if self.freedom:
            parts.append(
                f"the predictive Student t of {counted(self.dimension, 'parameter')} from {units}, "
                f"with {self.freedom} degrees of freedom"
            )
        for how, spreads in (("stated", self.stated), ("GUESSED", self.guessed)):
            if spreads:
                listed = ", ".join(f"{name} {percent(value)}" for name, value in spreads.items())
                parts.append(f"{how} log-normal spreads ({listed})")
        about = "" if self.freedom else f" about the typical one of {units}"
        return (" and ".join(parts) or "no spread") + about

    @property
    def assumption(self) -> str:
        """What a pass rate on this fleet rests on."""
        if not self.freedom:
            return (
                f"It has {self.description}. The rate holds only if real units vary in "
                "just that way, which the logs do not show."
            )
        return (
            f"It is {self.description}. That assumes that real units' parameters are "
            "jointly log-normal (normal, for those near 0), and that the measured ones are a "
            "random sample. The confidence covers the draws from this fleet, and not the luck of "
            "that sample, so the true rate may be lower."
        )

    @property
    def request(self) -> str | None:
        """Asks for the spread, if the units cannot give it."""
        if not self.guessed:
            return None
        keys = ", ".join(f"{name} = {value}" for name, value in self.guessed.items())
        return (
            f"Too few units to estimate a spread: that takes {self.units_needed} here, and there "
            f"{'is' if self.count == 1 else 'are'} {self.count}. How much do your units differ? "
            "Say so with `spread` in [fitted] (or `fit --spread`), or log more units. Until then "
            f"the fleet rests on a guess, spread = {{ {keys} }}."
        )


def _with_absent_pairs_filled(units: Array) -> Array:
    """Where a unit's gain is 0, its lag and delay mean nothing, so they become the others'."""
    filled = units.copy()
    for i, j in np.argwhere((units[:, 0] == 0).any(axis=0)):
        present = units[:, 0, i, j] != 0
        usual = np.median(units[present, 1:, i, j], axis=0) if present.any() else 0.0
        filled[~present, 1:, i, j] = usual
    return filled
