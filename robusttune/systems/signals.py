"""Names, units, scales and limits of the states, inputs and outputs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from robusttune.problem import Array
from robusttune.systems.model import Model
from robusttune.systems.scheduling import Scheduler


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
    unscaled: frozenset[str] = frozenset()  # the letters of those that were given no scale
    scheduler: Scheduler | None = None
    same_units: Mapping[str, str] = field(default_factory=dict)  # a spelling, and what it is


class Wiring:
    """How a controller meets its plants: it measures their outputs, or else their whole state."""

    def __init__(self, model: Model, signals: Signals, sees_outputs: bool = True) -> None:
        self.model, self.signals, self.sees_outputs = model, signals, sees_outputs

    @property
    def seen(self) -> Channel:
        return self.signals.y if self.sees_outputs else self.signals.x

    @property
    def needs_model_states(self) -> bool:
        """Whether every plant must have the model's own states."""
        return self.signals.x.limited or not self.sees_outputs
