"""The closed loop in plain Python, and the one policy for limits that cannot be met."""

from collections.abc import Callable
from functools import cache, partial
from typing import Protocol

import numpy as np

from robusttune.mpc.design import Design
from robusttune.mpc.formulation import CONSTRAINED, FREE, LIMIT_TOLERANCE, RELAXED, Formulation
from robusttune.mpc.model import Plant
from robusttune.mpc.task import Task
from robusttune.mpc.trajectory import Record
from robusttune.problem import Array


class StepQp(Protocol):
    """One operating point's QP, in scaled deviations from the target."""

    def update(self, x: Array, u_before: Array, low: Array, high: Array) -> None: ...

    def solve(self, widening: float) -> tuple[Array, bool] | None:
        """The first move and whether a limit is active, with the soft limits widened."""

    def least_widening(self) -> float: ...

    def solve_relaxed(self) -> Array | None: ...


def decide(qp: StepQp) -> tuple[Array | None, int]:
    """The first move, or None if the numbers have outgrown the solver, and what the limits did."""
    answer = qp.solve(0.0)
    # A state that rides its limit makes the next problem infeasible by a rounding error.
    if answer is None and (widening := qp.least_widening()) <= LIMIT_TOLERANCE:
        answer = qp.solve(widening + LIMIT_TOLERANCE / 100)
    if answer is None:
        return qp.solve_relaxed(), RELAXED
    move, active = answer
    return move, CONSTRAINED if active else FREE


class StepwiseSolver:
    def __init__(
        self, formulation: Formulation, build: Callable[[Formulation, Design, int], StepQp]
    ) -> None:
        self.formulation, self._build = formulation, build

    def run(self, design: Design, task: Task, plant: Plant, record: Record) -> int:
        advance = self.stepper(design, task, plant, record)
        steps = len(task.target_of_step)
        return next((k for k in range(steps) if not advance(k)), steps)

    def stepper(
        self, design: Design, task: Task, plant: Plant, record: Record
    ) -> Callable[[int], bool]:
        """A function that takes step k, and returns False if the run has diverged."""
        # New solvers for each run: a reused one answers according to its history.
        qp_at = cache(partial(self._build, self.formulation, design))
        model, signals = self.formulation.model, self.formulation.signals

        def advance(k: int) -> bool:
            target = task.target_of_step[k]
            point, x, before = int(task.point[target]), record.x[k], record.u[k]
            seen = x if plant.noise is None else x + plant.noise[k]
            error = (seen - task.x_target[target]) / signals.x.scale
            if not np.abs(error).max() <= task.divergence:
                return False
            qp = qp_at(point)
            u_target = task.u_target[target]
            u_error = (before - u_target) / signals.u.scale
            qp.update(error, u_error, task.low[target], task.high[target])
            move, record.effect[k] = decide(qp)
            if move is None:
                return False
            u = u_target + signals.u.scale * move
            u = u.clip(before - signals.du_max, before + signals.du_max)
            record.u[k + 1] = u = u.clip(signals.u.low, signals.u.high)
            change = plant.A[point] @ (x - model.x_steady[point])
            change += plant.B[point] @ (u - model.u_steady[point])
            if plant.disturbance is not None:
                change += plant.disturbance[k]
            record.x[k + 1] = model.x_steady[point] + change
            return True

        return advance
