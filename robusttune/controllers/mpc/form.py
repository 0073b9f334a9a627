"""The base of the two MPC forms, and of the controller that each makes from a set of weights."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from robusttune.compiled.memory import unshared
from robusttune.controllers.mpc.law import Law, QpLayout
from robusttune.controllers.mpc.limited import limited_signals
from robusttune.loop.family import Controller, Family, Parameters
from robusttune.loop.task import Task
from robusttune.loop.trajectory import Trajectory
from robusttune.problem import Array
from robusttune.systems.model import Model
from robusttune.systems.signals import Signals

if TYPE_CHECKING:
    from robusttune.controllers.mpc.tracking.estimator import Estimator
    from robusttune.controllers.mpc.workspace import Workspace


class Targets(NamedTuple):
    """The steady states that an MPC steers to during a task. `of_step` indexes them by step.

    `x` is the measurement there and `u` the input, in physical units. `low` and `high` bound the
    limited signals. `window` has the tracking form's measured inputs and reference, by step.
    """

    of_step: Array
    x: Array
    u: Array
    low: Array
    high: Array
    divergence: float
    window: Array | None = None


class MpcForm(Family):
    """All of an MPC that tuning does not change. `task` sets the units of the outputs' limits."""

    name = "mpc"
    form: str
    layout: QpLayout
    estimator: Estimator | None = None
    # Whether a run's y at step k includes the feedthrough of u at step k.
    outputs_after_move = False
    # The number of measured inputs and references that the controller is given for each step.
    window_width = 0
    # The rows of the QP that count from the last input, where that is not a feature.
    slews_from_last_input = slice(0, 0)

    def __init__(
        self, model: Model, signals: Signals, task: Task, horizon: int, solver: str, filters: bool
    ) -> None:
        super().__init__(model, signals, sees_outputs=filters)
        self.task, self.horizon, self.solver, self.nominal = task, horizon, solver, model.nominal
        y_size = np.abs(task.reference).max(axis=0) * task.has_reference
        self.limited = limited_signals(model, signals, y_size)
        self._targets = self.plan(task)

    @property
    def order(self) -> int:
        return max(self.model.states, self.horizon * self.model.inputs // 2)

    @property
    def soft_rows(self) -> int:
        """How many of the QP's rows may be relaxed."""
        return int(np.sum(self.layout.signal[: self.layout.rows] >= self.limited.first_soft))

    @abstractmethod
    def plan(self, task: Task) -> Targets: ...

    def targets(self, task: Task) -> Targets:
        if task is not self.task and task not in self._other_targets:
            self._other_targets[task] = self.plan(task)
        return self._targets if task is self.task else self._other_targets[task]

    @unshared
    def _other_targets(self) -> WeakKeyDictionary[Task, Targets]:
        return WeakKeyDictionary()

    def input_targets(self, task: Task) -> Array:
        targets = self.targets(task)
        return targets.u[targets.of_step]

    def limit_use(self, runs: Mapping[str, Trajectory]) -> tuple[str, str]:
        return "Limits in the plan", "; ".join(
            f"{name}: active on {run.constrained_steps} of {len(run.x)} steps, "
            f"relaxed on {run.relaxed_steps}"
            for name, run in runs.items()
        )

    @unshared
    def workspace(self) -> Workspace:
        from robusttune.controllers.mpc.workspace import Workspace

        return Workspace(self)


@dataclass(eq=False)
class Design(Controller):
    """An MPC with one set of weights. `law` is its QP data, and `matrices` are scaled."""

    family: MpcForm
    parameters: Parameters
    law: Law
    matrices: dict[str, Array]
    solver: str

    def stepper(self, task: Task) -> Workspace:
        return self.family.workspace.loaded(self, task)

    @abstractmethod
    def physical(self) -> dict[str, Array]:
        """The weights and gains as they are exported, stacked by operating point."""
