"""The tuned MPC, outside our simulator."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robusttune.errors import InputError
from robusttune.mpc.design import Design
from robusttune.mpc.formulation import RELAXED, Formulation
from robusttune.mpc.solvers.auto import CompiledSolver
from robusttune.mpc.task import Task, plan_task
from robusttune.mpc.trajectory import new_record
from robusttune.problem import Array


class MpcController:
    """Call `step` once per sampling period. Every signal and matrix is in physical units.

    `Q`, `R`, `P` and the unconstrained gain `K` (u = -K x) are stacked by operating point.
    """

    def __init__(self, formulation: Formulation, design: Design, task: Task) -> None:
        self._formulation, self._design, self._task = formulation, design, task
        self._solver = CompiledSolver(formulation)
        x_scale, u_scale = formulation.signals.x.scale, formulation.signals.u.scale
        self.Q: Array = design.Q / np.outer(x_scale, x_scale)
        self.R: Array = design.R / np.outer(u_scale, u_scale)
        self.P: Array = (design.P + design.P.mT) / 2 / np.outer(x_scale, x_scale)
        self.K: Array = -design.law.K * u_scale[:, None] / x_scale
        self.reset()

    def matrices(self) -> dict[str, Array]:
        """What the weights decide."""
        return {name: getattr(self, name) for name in "QRPK"}

    def reset(self, u: ArrayLike | None = None) -> None:
        """Return to step 0. `u` is the input now applied, from which the slew limit counts."""
        self._u = self._task.u0 if u is None else _vector("u", u, len(self._task.u0))
        self._steps = 0
        self.relaxed_steps = 0

    def step(
        self, x: ArrayLike, *, reference: ArrayLike | None = None, point: int | None = None
    ) -> Array:
        """The input for the measured state.

        With neither `reference` nor `point`, it follows the campaign's task and then holds its
        end. With `point` alone, it regulates to that point's steady state.
        """
        self._u, relaxed = self._decide(self._steps, x, self._u, reference, point)
        self._steps += 1
        self.relaxed_steps += relaxed
        return self._u.copy()

    def to_control(self, *, reference_inputs: bool = False, name: str = "mpc") -> Any:
        """A discrete python-control system from x[i], and r[i] if asked for, to u[i].

        Its state is the change of the input since the start, so its initial state is zero.
        """
        import control

        model, u0 = self._formulation.model, self._task.u0
        n = model.states

        def output(t: float, change: Array, inputs: Array, params: Any) -> Array:
            reference = inputs[n:] if reference_inputs else None
            return self._decide(round(t / model.dt), inputs[:n], u0 + change, reference, None)[0]

        references = [f"r[{i}]" for i in range(model.outputs)] if reference_inputs else []
        return control.nlsys(
            lambda *arguments: output(*arguments) - u0,
            output,
            inputs=[f"x[{i}]" for i in range(n)] + references,
            outputs=[f"u[{i}]" for i in range(model.inputs)],
            states=model.inputs,
            dt=model.dt,
            name=name,
        )

    def _decide(
        self, k: int, x: ArrayLike, before: Array, reference: ArrayLike | None, point: int | None
    ) -> tuple[Array, bool]:
        model, task = self._formulation.model, self._task
        state = _vector("x", x, model.states)
        target = task.target_of_step[[min(k, len(task.target_of_step) - 1)]]
        if reference is None and point is None:
            task = task._replace(x0=state, u0=before, target_of_step=target)
        else:
            if point is not None and point not in range(model.points):
                raise InputError(f"point must be from 0 to {model.points - 1}; got {point!r}.")
            schedule = task.point[target] if point is None else np.array([point])
            rows = (
                None if reference is None else _vector("reference", reference, model.outputs)[None]
            )
            task = plan_task(self._formulation, state, before, schedule, rows)
        record = new_record(task)
        if not self._solver.run(self._design, task, self._formulation.nominal, record):
            raise InputError("x is too far from the target to solve for: the loop has diverged.")
        return record.u[1], bool(record.effect[0] == RELAXED)


def _vector(name: str, value: ArrayLike, size: int) -> Array:
    vector = np.array(value, dtype=float).ravel()
    if vector.size != size or not np.isfinite(vector).all():
        raise InputError(f"{name} must be {size} finite numbers; got {vector.tolist()}.")
    return vector
