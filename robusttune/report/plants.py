"""The plants of a test: their parameters, the worst of them, and which parameters matter."""

import dataclasses
import numbers
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np

from robusttune.evidence.pass_rates import FleetResult
from robusttune.problem import is_closed_loop

MAX_PARAMETERS, MAX_PLANTS, SHOWN_PARAMETERS = 1000, 1000, 8


def parameters_of(problem: Any, plant: Any) -> dict[str, float]:
    if is_closed_loop(problem):
        return dict(problem.plant_parameters(plant))
    return dict(islice(_numbers_in("", plant, 0), MAX_PARAMETERS))


def _numbers_in(name: str, value: Any, depth: int) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif isinstance(value, tuple) and hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, numbers.Real):
        yield name or "plant", float(value)
    elif isinstance(value, Mapping) and depth < 5:
        for key, item in value.items():
            yield from _numbers_in(f"{name}.{key}".lstrip("."), item, depth + 1)
    elif isinstance(value, list | tuple) and depth < 5:
        for index, item in enumerate(value):
            yield from _numbers_in(f"{name or 'plant'}[{index}]", item, depth + 1)


class Sample:
    """The parameters that vary among the first plants of a test, a row for each plant."""

    def __init__(self, problem: Any, fleet: FleetResult) -> None:
        self._problem, self._fleet = problem, fleet
        rows = [self._drawn(index) for index in range(min(fleet.plants, MAX_PLANTS))]
        names = list(dict.fromkeys(name for row in rows for name in row))
        values = np.array([[row.get(name, np.nan) for name in names] for row in rows])
        varying = [j for j in range(len(names)) if np.ptp(values[:, j]) > 0]
        self.names, self.values = [names[j] for j in varying], values[:, varying]

    def _drawn(self, index: int) -> dict[str, float]:
        return parameters_of(self._problem, self._fleet.plant(self._problem, index))

    def text(self, index: int) -> str:
        """A plant's parameters, the most unusual first."""
        drawn = self._drawn(index)
        means, deviations = self.values.mean(axis=0), self.values.std(axis=0)
        scores = {
            name: (drawn[name] - mean) / deviation
            for name, mean, deviation in zip(self.names, means, deviations, strict=True)
            if name in drawn
        }
        order = sorted(scores, key=lambda name: -abs(scores[name]))
        parts = [f"{name} = {drawn[name]:.5g} ({scores[name]:+.1f} sd)" for name in order]
        parts = parts or [f"{name} = {value:.5g}" for name, value in drawn.items()]
        more = len(parts) - SHOWN_PARAMETERS
        return ", ".join(parts[:SHOWN_PARAMETERS]) + (f", and {more} more" if more > 0 else "")

    def effects(self) -> list[tuple[str, float, float | None, str]]:
        """Each parameter's share of the variance in the cost's rank, and in failing; largest first.

        It is the correlation ratio over five equal bins, less what chance alone would give, so it
        also finds a parameter that harms at both ends. The last entry says which end is worse.
        """
        from scipy.stats import rankdata

        count = len(self.values)
        ranks, failed = rankdata(self._fleet.costs[:count]), ~self._fleet.met[:count]
        if count < 50 or not (np.ptp(ranks) or failed.any()):
            return []
        found = []
        for name, values in zip(self.names, self.values.T, strict=True):
            bins = np.unique(
                (5 * (rankdata(values) - 0.5) / count).astype(int), return_inverse=True
            )[1]
            on_cost, means = _correlation_ratio(bins, ranks)
            on_failure, rates = _correlation_ratio(bins, failed.astype(float))
            means = rates if (on_failure or 0.0) > (on_cost or 0.0) else means
            both = min(means[0], means[-1]) - means.min() > 0.3 * np.ptp(means)
            side = "either end" if both else "high" if means[-1] > means[0] else "low"
            found.append((name, on_cost or 0.0, on_failure, side))
        return sorted(found, key=lambda row: -(row[1] + (row[2] or 0.0)))


def _correlation_ratio(bins: Any, response: Any) -> tuple[float | None, Any]:
    sizes = np.bincount(bins)
    means = np.bincount(bins, response) / sizes
    if not response.var():
        return None, means
    explained = sizes @ (means - response.mean()) ** 2 / (len(response) * response.var())
    by_chance = (len(sizes) - 1) / (len(response) - 1)
    return max(0.0, float((explained - by_chance) / (1 - by_chance))), means
