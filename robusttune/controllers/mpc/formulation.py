"""What the forms of controller have in common: all that no candidate changes, and the task."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from robusttune.controllers.mpc.law import Law, Layout
from robusttune.controllers.mpc.limits import limited_signals
from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.systems.model import Model, Plant
from robusttune.systems.signals import Channel, Signals

if TYPE_CHECKING:
    from robusttune.controllers.mpc.tracking.estimator import Estimator

# A run has diverged once a scaled signal is this many times its start and its targets.
DIVERGENCE_FACTOR = 1e8


class NotStabilisingError(InputError):
    """These weights define no controller."""


class Task(NamedTuple):
    """Steps with the same steady target share an entry of the arrays from `point` to `high`.

    `reference` and `exogenous`, the measured and then the unmeasured inputs, have a row per step.
    `x_target` is the centre of what the controller sees. All but the bounds are physical.
    """

    x0: Array
    u0: Array
    reference: Array
    exogenous: Array
    target_of_step: Array
    point: Array
    x_target: Array
    u_target: Array
    low: Array
    high: Array
    divergence: float

    @property
    def steps(self) -> int:
        return len(self.target_of_step)

    @property
    def schedule(self) -> Array:
        return self.point[self.target_of_step]


@dataclass(frozen=True, eq=False)
class Design:
    """Everything about a controller that follows from its weights. `matrices` are scaled."""

    weights: Any
    law: Law
    matrices: dict[str, Array]


class Formulation(ABC):
    name: str
    layout: Layout
    description: str
    estimator: "Estimator | None" = None
    # Whether the controller measures the outputs, and not the states.
    sees_outputs = False
    # The steps for which it is told the reference: now, and any ahead; and what it is told of each.
    window_rows, window_width = 1, 0
    # The rows of the QP that count from the last input, where that is not a feature.
    slews_from_last_input = slice(0, 0)

    def __init__(
        self, model: Model, signals: Signals, horizon: int, y_size: Array | float = 0.0
    ) -> None:
        self.model, self.signals, self.horizon = model, signals, horizon
        self.nominal = model.nominal
        self.limited = limited_signals(model, signals, y_size)

    @property
    def seen(self) -> Channel:
        return self.signals.y if self.sees_outputs else self.signals.x

    @property
    def soft_rows(self) -> int:
        """How many of the QP's rows may be relaxed."""
        return int(np.sum(self.layout.signal[: self.layout.rows] >= self.limited.first_soft))

    def window(self, task: Task) -> Array | None:
        """What an estimator is told, by step."""
        return None

    @abstractmethod
    def prepare(self) -> None:
        """Compile what this form runs on, or load it from the cache."""

    @abstractmethod
    def plan(
        self, x0: Array, u0: Array, schedule: Array, reference: Array | None, exogenous: Array
    ) -> Task:
        """Without a reference, each step's is the steady output of its point."""

    @abstractmethod
    def design(self, weights: Any) -> Design: ...

    @abstractmethod
    def loop_poles(self, design: Design, plant: Plant, points: Array) -> Array:
        """With no limit active, and without those that say nothing about stability."""

    @abstractmethod
    def to_plain(self, weights: Any) -> dict[str, Array]: ...

    @abstractmethod
    def from_plain(self, data: dict[str, Array]) -> Any: ...

    def divergence(self, *signals: Array) -> float:
        largest = np.abs(np.vstack(signals) / self.seen.scale).max()
        return DIVERGENCE_FACTOR * max(1.0, float(largest))
