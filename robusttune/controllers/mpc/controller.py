"""The tuned MPC, outside our simulator."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robusttune.controllers.mpc.formulation import Design, Task
from robusttune.controllers.mpc.limits import RELAXED
from robusttune.errors import InputError
from robusttune.loop.driver import Runner
from robusttune.problem import Array


class MpcController:
    """Call `step` once per sampling period. Every signal and matrix is in physical units.

    `Q`, `R`, `P` and the unconstrained gain `K` (u = -K x) are stacked by operating point.
    """

    Q: Array
    R: Array
    P: Array
    K: Array

    def __init__(self, formulation: Any, design: Design, task: Task) -> None:
        self.formulation, self.design, self.task = formulation, design, task
        self._runner = Runner(formulation, "auto", task)
        vars(self).update(self.matrices())
        self.reset()

    def matrices(self) -> dict[str, Array]:
        """What the weights decide."""
        signals, scaled = self.formulation.signals, self.design.matrices
        on_x, on_u = (np.outer(channel.scale, channel.scale) for channel in (signals.x, signals.u))
        return {
            "Q": scaled["Q"] / on_x,
            "R": scaled["R"] / on_u,
            "P": (scaled["P"] + scaled["P"].mT) / 2 / on_x,
            "K": -self.formulation.physical_gain(self.design),
        }

    def reset(self, u: ArrayLike | None = None) -> None:
        """Return to step 0. `u` is the input now applied, from which the slew limit counts."""
        self._u = self.task.u0 if u is None else finite_vector("u", u, len(self.task.u0))
        self._estimate, self._steps = self._runner.first_estimate, 0
        self.relaxed_steps = 0

    @property
    def memory(self) -> Array:
        """The last input and then any estimate: all that one step leaves for the next."""
        return np.append(self._u, self._estimate)

    @memory.setter
    def memory(self, values: ArrayLike) -> None:
        checked = finite_vector("memory", values, len(self.memory))
        self._u, self._estimate = np.split(checked, [len(self._u)])

    def step(
        self, x: ArrayLike, *, reference: ArrayLike | None = None, point: int | None = None
    ) -> Array:
        """The input for the measured state.

        With neither `reference` nor `point`, it follows the campaign's task and then holds its
        end. With `point` alone, it regulates to that point's steady state.
        """
        return self._step(x, reference, None, point)

    def _step(self, seen: ArrayLike, *given: Any) -> Array:
        self._u, self._estimate, effect = self._decide(
            self._steps, seen, self._u, self._estimate, *given
        )
        self._steps += 1
        self.relaxed_steps += effect == RELAXED
        return self._u.copy()

    def to_control(self, *, reference_inputs: bool = False, name: str = "mpc") -> Any:
        """A discrete python-control system to u[i], from x[i] or y[i], any v[i], and r[i] if asked.

        Its state is the change of the input and of any estimate, so its initial state is zero.
        """
        import control

        form, start = self.formulation, np.append(self.task.u0, self._runner.first_estimate)
        model, m = form.model, form.model.inputs
        counts = {"y" if form.sees_outputs else "x": len(form.seen.scale), "v": len(model.measured)}
        counts["r"] = model.outputs if reference_inputs else 0

        def update(t: float, change: Array, inputs: Array, params: Any) -> Array:
            seen, v, r = np.split(inputs, np.cumsum(list(counts.values()))[:2])
            given = r if r.size else None, v if v.size else None, None
            before, estimate = np.split(start + change, [m])
            u, estimate, _ = self._decide(round(t / model.dt), seen, before, estimate, *given)
            return np.append(u, estimate) - start

        return control.nlsys(
            update,
            lambda *arguments: (start + update(*arguments))[:m],
            inputs=[f"{letter}[{i}]" for letter, count in counts.items() for i in range(count)],
            outputs=[f"u[{i}]" for i in range(m)],
            states=len(start),
            dt=model.dt,
            name=name,
        )

    def _point_at(self, k: int, point: int | None) -> int:
        points, task = self.formulation.model.points, self.task
        if point is not None and point not in range(points):
            raise InputError(f"point must be from 0 to {points - 1}; got {point!r}.")
        return int(
            task.point[task.target_of_step[min(k, task.steps - 1)]] if point is None else point
        )

    def _decide(
        self,
        k: int,
        seen: ArrayLike,
        before: Array,
        estimate: Array,
        reference: ArrayLike | None,
        measured: ArrayLike | None,
        point: int | None,
    ) -> tuple[Array, Array, int]:
        model, task = self.formulation.model, self.task
        state = finite_vector("x", seen, model.states)
        if reference is None and point is None:
            task = task._replace(
                u0=before, target_of_step=task.target_of_step[[min(k, task.steps - 1)]]
            )
        else:
            rows = (
                None
                if reference is None
                else finite_vector("reference", reference, model.outputs)[None]
            )
            schedule = np.array([self._point_at(k, point)])
            task = self.formulation.plan(state, before, schedule, rows, task.exogenous[:1])
        return self._runner.move(self.design, task, state, estimate, None)


def finite_vector(name: str, value: ArrayLike, size: int) -> Array:
    vector = np.array(value, dtype=float).ravel()
    if vector.size != size or not np.isfinite(vector).all():
        raise InputError(f"{name} must be {size} finite numbers; got {vector.tolist()}.")
    return vector
