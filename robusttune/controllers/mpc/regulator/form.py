"""The regulator: from its weights to its QP."""

from collections.abc import Mapping

import numpy as np

from robusttune.compiled.memory import padded, unshared
from robusttune.controllers.mpc.compiled.condense import Regulator, condense, scratch_size
from robusttune.controllers.mpc.compiled.control import control
from robusttune.controllers.mpc.compiled.rotation import rotate_stack
from robusttune.controllers.mpc.form import MpcForm, Targets
from robusttune.controllers.mpc.law import Law, toeplitz_layout
from robusttune.controllers.mpc.regulator.design import RegulatorDesign
from robusttune.controllers.mpc.regulator.targets import steady_targets
from robusttune.controllers.mpc.regulator.weights import Weights
from robusttune.controllers.mpc.riccati import MAX_RESIDUAL, riccati, schur_riccati
from robusttune.errors import InputError
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.readers.sources import located
from robusttune.systems.model import Model
from robusttune.systems.signals import Channel, Signals

# In a relaxed step a violation v costs VIOLATION_PENALTY (trace Q + trace R) v^2.
VIOLATION_PENALTY = 1000.0
# Beyond this many states, LAPACK solves the Riccati equation faster.
LARGEST_COMPILED = 24


def check_reference(task: Task, y: Channel) -> None:
    outside = (task.reference < y.low) | (task.reference > y.high)
    for step, i in np.argwhere(outside & task.has_reference)[:1]:
        raise InputError(
            f"{y.names[i]} = {task.reference[step, i]:g} lies outside that output's limits. "
            "Widen mpc.y_min and mpc.y_max, or change the reference."
        )


class RegulatorForm(MpcForm):
    form = "regulator"
    kernels = (control, condense, rotate_stack)
    outputs_after_move = True

    def __init__(
        self, model: Model, signals: Signals, task: Task, horizon: int, solver: str
    ) -> None:
        super().__init__(model, signals, task, horizon, solver, filters=False)
        self.description = f"MPC regulator on the whole state, horizon {horizon}"
        x_scale, u_scale = signals.x.scale, signals.u.scale
        self.A = np.ascontiguousarray(self.nominal.A * x_scale / x_scale[:, None])
        self.B = np.ascontiguousarray(self.nominal.B * u_scale / x_scale[:, None])
        self.slews_from_last_input = slice(self.limited.first_slew, self.limited.first_soft)
        self.layout = toeplitz_layout(
            model.states, model.inputs, len(self.limited.position), horizon
        )

    def plan(self, task: Task) -> Targets:
        """One target for each pair of an operating point and a reference."""
        schedule, given = task.schedule, task.has_reference
        wanted = np.column_stack([schedule, task.reference]) if given else schedule[:, None]
        _, first, of_step = np.unique(wanted, axis=0, return_index=True, return_inverse=True)
        point = schedule[first]
        x, u = steady_targets(
            self.model, self.signals, point, task.reference[first] if given else None
        )
        bounds = [self._bounds_about(*at) for at in zip(point, x, u, strict=True)]
        low, high = map(np.array, zip(*bounds, strict=True))
        return Targets(of_step.ravel(), x, u, low, high, self._far_beyond(task.x0, x))

    def check_task(self, task: Task) -> None:
        with located("task.reference"):
            check_reference(task, self.signals.y)
            self.targets(task)

    def divergence(self, task: Task) -> float:
        return self.targets(task).divergence

    def _bounds_about(self, point: int, x: Array, u: Array) -> tuple[Array, Array]:
        """The limits as deviations from a steady state, each in its own unit."""
        y = self.nominal.C[point] @ x + self.model.y_offset[point]
        at_target = np.concatenate([u, np.zeros_like(u), x, y])[self.limited.position]
        at_target = at_target / self.limited.unit
        return self.limited.low - at_target, self.limited.high - at_target

    def design(self, weights: Weights) -> RegulatorDesign:
        if not isinstance(weights, Weights):
            raise InputError(f"a regulator is a Weights(Q=, R=); got {type(weights).__name__}.")
        points, n, m = self.B.shape
        Q, R = weights.stacked(points, n, m)
        P, residual, law = np.empty_like(Q), np.zeros(points), Law(self.layout, points)
        sources = m + self.limited.state_rows.shape[1]
        scratch = np.empty(scratch_size(n, m, sources, self.horizon))
        given = self._constants.copy()
        given.set(Q=Q, R=R, P=P, residual=residual, laws=law.table, scratch=scratch)
        if n <= LARGEST_COMPILED:
            condense(given.address, 1)
            unsolved = [p for p, error in enumerate(residual.tolist()) if not error < MAX_RESIDUAL]
            for point in unsolved:
                P[point] = schur_riccati(self.A[point], self.B[point], Q[point], R[point])
        else:
            P[:] = riccati(self.A, self.B, Q, R)
        if n > LARGEST_COMPILED or unsolved:
            condense(given.address, 0)
        return RegulatorDesign(self, weights, law, {"Q": Q, "R": R, "P": P}, self.solver)

    @unshared
    def _constants(self) -> Regulator:
        limited, (points, states, inputs) = self.limited, self.B.shape
        return Regulator(
            points=points,
            states=states,
            inputs=inputs,
            horizon=self.horizon,
            A=self.A,
            B=self.B,
            penalty=VIOLATION_PENALTY,
            rows=padded(self.layout.rows),
            width=padded(self.layout.width),
            signals=len(limited.position),
            first_slew=limited.first_slew,
            first_soft=limited.first_soft,
            source=limited.source,
            gain=limited.gain,
            state_rows=limited.state_rows,
        )

    def to_plain(self, weights: Weights) -> dict[str, Array]:
        return {"Q": weights.Q, "R": weights.R}

    def from_plain(self, data: Mapping[str, Array]) -> Weights:
        return Weights(data["Q"], data["R"])
