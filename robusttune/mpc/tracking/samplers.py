"""Ways to draw the weights of a tracking MPC."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from robusttune.mpc.tracking.weights import TrackingWeights
from robusttune.problem import Array


@dataclass(frozen=True, eq=False)
class LogSpread:
    """Each entry is its `centre` times exp(spread s), for a standard normal or uniform s.

    The centres have one row, or one for each point. Entries with no centre or no spread are fixed.
    """

    centres: Mapping[str, Array]
    spreads: Mapping[str, float]
    uniform: bool

    @cached_property
    def tuned(self) -> dict[str, Array]:
        return {name: (c > 0) & (self.spreads[name] > 0) for name, c in self.centres.items()}

    @property
    def dimension(self) -> int:
        return int(sum(entries.sum() for entries in self.tuned.values()))

    def draw(self, rng: np.random.Generator, nominal_cost: Callable[[Any], float]) -> Any:
        size = self.dimension
        return self.at(rng.uniform(-1, 1, size) if self.uniform else rng.standard_normal(size))

    def at(self, position: Array) -> TrackingWeights:
        values, used = {}, 0
        for name, centre in self.centres.items():
            entries, value = self.tuned[name], centre.copy()
            value[entries] *= np.exp(self.spreads[name] * position[used : used + entries.sum()])
            values[name], used = value[0] if len(value) == 1 else value, used + entries.sum()
        return TrackingWeights(**values)
