"""The compiled loop, which hands to OSQP each step that it cannot verify."""

from collections.abc import Callable

import numpy as np

from robusttune.mpc.compiled.condense import layout_of
from robusttune.mpc.compiled.loop import Dynamics, Rig, run_loop
from robusttune.mpc.design import Design
from robusttune.mpc.formulation import Formulation
from robusttune.mpc.model import Plant
from robusttune.mpc.task import Task
from robusttune.mpc.trajectory import Record

_NO_ROWS = np.empty((0, 0))


class CompiledSolver:
    def __init__(self, formulation: Formulation) -> None:
        model, signals = formulation.model, formulation.signals
        self._formulation = formulation
        self._rig = Rig(
            signals.x.scale,
            signals.u.scale,
            model.x_steady,
            model.u_steady,
            formulation.actuators,
            formulation.limited,
            layout_of(
                model.states, model.inputs, len(formulation.limited.source), formulation.horizon
            ),
        )

    def run(self, design: Design, task: Task, plant: Plant, record: Record) -> int:
        dynamics = Dynamics(
            np.ascontiguousarray(plant.A, float),
            np.ascontiguousarray(plant.B, float),
            _NO_ROWS if plant.disturbance is None else plant.disturbance,
            _NO_ROWS if plant.noise is None else plant.noise,
        )
        steps, advance = len(task.target_of_step), None
        k = run_loop(self._rig, design.law, task, dynamics, record, 0)
        while k < steps:
            advance = advance or self._osqp_stepper(design, task, plant, record)
            if not advance(k):
                break
            k = run_loop(self._rig, design.law, task, dynamics, record, k + 1)
        return k

    def _osqp_stepper(
        self, design: Design, task: Task, plant: Plant, record: Record
    ) -> Callable[[int], bool]:
        from robusttune.mpc.solvers.by_osqp import OsqpStep
        from robusttune.mpc.solvers.stepwise import StepwiseSolver

        return StepwiseSolver(self._formulation, OsqpStep).stepper(design, task, plant, record)
