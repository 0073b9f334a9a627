"""Names, units, scales and limits of the states, inputs and outputs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robusttune.problem import Array


@dataclass(frozen=True, eq=False)
class Channel:
    """One vector signal. Limits are in physical units, and infinite where there is none."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    scale: Array
    low: Array
    high: Array

    @cached_property
    def limited(self) -> bool:
        return bool(np.isfinite([self.low, self.high]).any())

    def part(self, indices: list[int]) -> "Channel":
        names, units = (tuple(texts[i] for i in indices) for texts in (self.names, self.units))
        return Channel(names, units, self.scale[indices], self.low[indices], self.high[indices])

    def label(self, index: int) -> str:
        return f"{self.names[index]} [{self.units[index] or '-'}]"


@dataclass(frozen=True, eq=False)
class Signals:
    x: Channel
    u: Channel
    y: Channel
    du_max: Array
    others: Channel  # the measured and then the unmeasured inputs
    time_unit: str = "s"
