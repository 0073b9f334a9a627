"""Drawing and searching the weights of a tracking MPC."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robusttune.controllers.mpc.tracking.weights import TrackingWeights
from robusttune.controllers.mpc.weight_space import REACH, WeightSpace, separate_points
from robusttune.loop.family import NominalCost, Sampler
from robusttune.problem import Array


@dataclass(frozen=True, eq=False)
class LogSpread(Sampler):
    """Each entry is its centre times exp(spread s), for a standard normal or uniform s.

    The centres have a row for each point. Entries with no centre or no spread are fixed.
    """

    centres: Mapping[str, Array]
    spreads: Mapping[str, float]
    uniform: bool
    per_point: bool

    @cached_property
    def _tuned(self) -> dict[str, Array]:
        return {
            name: np.flatnonzero(centre.any(axis=0) & (self.spreads[name] > 0))
            for name, centre in self.centres.items()
        }

    @cached_property
    def _widths(self) -> Array:
        return np.concatenate([np.full(len(at), self.spreads[n]) for n, at in self._tuned.items()])

    @property
    def dimension(self) -> int:
        return len(self._widths) * (len(self.centres["move"]) if self.per_point else 1)

    def draw(self, rng: np.random.Generator, nominal_cost: NominalCost) -> TrackingWeights:
        size = self.dimension // len(self._widths), len(self._widths)
        return self.at(
            self._widths * (rng.uniform(-1, 1, size) if self.uniform else rng.standard_normal(size))
        )

    def at(self, logarithms: Array) -> TrackingWeights:
        values, factors, used = {}, np.exp(logarithms), 0
        for name, entries in self._tuned.items():
            value = self.centres[name].copy()
            value[:, entries] *= factors[:, used : used + len(entries)]
            values[name] = value[0] if (value == value[0]).all() else value
            used += len(entries)
        return TrackingWeights(**values)

    def search_space(
        self, baseline: TrackingWeights | None, points: int, visited: Array
    ) -> WeightSpace:
        reach = self._widths if self.uniform else np.full(len(self._widths), REACH)
        start, shift = self, np.zeros(len(reach))
        if self.uniform and baseline is not None:
            given = baseline.stacked(
                points, self.centres["move"].shape[1], self.centres["output"].shape[1]
            )
            # A weight of 0 that has a range starts at its low end.
            lowest = {n: centre * np.exp(-self.spreads[n]) for n, centre in self.centres.items()}
            centres = {n: np.where(given[n] > 0, given[n], lowest[n]) for n in lowest}
            start = replace(self, centres=centres)
            shift = np.concatenate(
                [
                    np.log(self.centres[n][0, at] / start.centres[n][0, at])
                    for n, at in self._tuned.items()
                ]
            )
        # The ranges are widened to include the start.
        bounds = np.minimum(shift - reach, 0), np.maximum(shift + reach, 0)
        separate = separate_points(self.per_point, visited)
        return WeightSpace(*bounds, np.ones(len(reach)), points, separate, start.at)
