"""Driving the compiled loop: a controller, a task and a plant in, and signals out."""

from collections.abc import Callable
from ctypes import CFUNCTYPE, c_int64
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from robusttune.compiled.memory import BLOCK, padded
from robusttune.controllers.mpc.compiled.loop import DIVERGED, DONE, run_loop
from robusttune.controllers.mpc.formulation import Design, Formulation, Task
from robusttune.controllers.mpc.solvers import step_qp
from robusttune.controllers.mpc.solvers.policy import decide
from robusttune.controllers.mpc.workspace import Workspace
from robusttune.dynamics.linear.plant import plant_table
from robusttune.errors import InputError
from robusttune.problem import FEW_RUNS, Array
from robusttune.systems.model import Plant

# Compiled code cannot be interrupted, so it returns after about this many multiplications.
WORK_BETWEEN_RETURNS = 2e9


class Record(NamedTuple):
    """Row k of `u` is the input before step k."""

    x: Array
    u: Array
    y: Array
    effect: Array


class Motion(NamedTuple):
    """How a plant takes step k: by the compiled function at `address`, or else by `advance`."""

    address: int = 0
    context: Any = None
    advance: Callable[[int], bool] | None = None

    def take(self, k: int) -> bool:
        """From Python."""
        if self.advance:
            return self.advance(k)
        return bool(CFUNCTYPE(c_int64, c_int64, c_int64)(self.address)(self.context.address, k))


class Moving(Protocol):
    """A plant that fills its own states and outputs, starting with those of step 0."""

    @property
    def states(self) -> int: ...

    @property
    def noise(self) -> Array | None: ...

    def start(self, task: Task, record: Record) -> Motion | None:
        """None if it cannot start."""


def _signal(rows: int, columns: int) -> Array:
    """With room after it, as the compiled loop writes whole blocks."""
    return np.empty(rows * columns + BLOCK)[:-BLOCK].reshape(rows, columns)


def _start_estimator(loop: Any, task: Task, estimate: Array, window: Array | None) -> None:
    if window is not None:
        loop.estimator.set(window=window)
        loop.features[: len(estimate)] = estimate
        loop.features[len(estimate) + len(task.u0)] = 1.0


class Runner:
    def __init__(self, formulation: Formulation, solver: str, task: Task) -> None:
        self._form, self._solver, self._task = formulation, solver, task
        self._spare: list[Workspace] = []
        model, layout = formulation.model, formulation.layout
        self._window = formulation.window(task)
        self.first_estimate = formulation.estimator.start if formulation.estimator else np.zeros(0)
        work = layout.rows * layout.width**2 + (model.states + layout.rows) * model.states + 1
        self._stride = max(1, int(WORK_BETWEEN_RETURNS / work))

    def _workspace(self, design: Design, task: Task) -> Workspace:
        """One for each caller, as threads may share a problem. It goes back to `_spare`."""
        try:
            space = self._spare.pop()
        except IndexError:
            space = Workspace(self._form, self._solver == "auto", self._task.schedule)
        space.load(design.law, task)
        return space

    def run(self, design: Design, plant: Plant | Moving) -> tuple[Record, int]:
        """The signals, and the number of steps before any divergence.

        At a change of point, a linear plant's solver starts from the nominal run's active set.
        That run is made first if need be, or else rounding would depend on earlier calls.
        """
        space, nominal = self._workspace(design, self._task), self._form.nominal
        if not space.kept_sets or not isinstance(plant, Plant) or FEW_RUNS.get():
            space.restart()
            found = self._run_in(space.loop, design, plant)
        else:
            if plant is nominal or space.kept_steps is None:
                space.restart(keeping=True)
                found = self._run_in(space.loop, design, nominal)
                space.kept_steps = found[1]
            if plant is not nominal:
                space.restart(kept_steps=space.kept_steps)
                found = self._run_in(space.loop, design, plant)
        self._spare.append(space)
        return found

    def _run_in(self, loop: Any, design: Design, plant: Plant | Moving) -> tuple[Record, int]:
        task, model = self._task, self._form.model
        steps, states = task.steps, plant.A.shape[1] if isinstance(plant, Plant) else plant.states
        x, y = _signal(steps + 1, states), _signal(steps + 1, model.outputs)
        record = Record(x, np.empty((steps + 1, model.inputs)), y, np.zeros(steps, np.int64))
        record.u[0] = task.u0
        _start_estimator(loop, task, self.first_estimate, self._window)
        seen, noise = y if self._form.sees_outputs else x, plant.noise
        loop.set(x=x, u=record.u, y=y, effect=record.effect)
        loop.set(seen=seen, has_noise=noise is not None, noise=noise)
        if isinstance(plant, Plant):
            motion: Motion | None = self._start_linear(loop, plant, record)
        elif motion := plant.start(task, record):
            loop.plant.set(states=0, outputs=0, advance=motion.address, context=motion.context)
        return record, self._drive(loop, design, task, motion.advance) if motion else 0

    def _start_linear(self, loop: Any, plant: Plant, record: Record) -> Motion:
        task, model, states = self._task, self._form.model, record.x.shape[1]
        x_steady = model.x_steady if plant.x_steady is None else plant.x_steady
        if plant.own_states is None:
            record.x[0] = task.x0
        else:
            point, own = task.schedule[0], plant.own_states
            record.x[0] = x_steady[point]
            if own == model.A.shape[1]:
                record.x[0, :own] = task.x0[:own]
        table = self._nominal_table if plant is self._form.nominal else plant_table(model, plant)
        loop.plant.set(
            states=states,
            others=task.exogenous.shape[1],
            outputs=model.outputs,
            table=table,
            first_output=padded(states),
            rows=table.shape[2],
            exogenous=task.exogenous,
            has_disturbance=plant.disturbance is not None,
            disturbance=plant.disturbance,
            advance=0,
        )
        return Motion()

    @cached_property
    def _nominal_table(self) -> Array:
        return plant_table(self._form.model, self._form.nominal)

    def move(
        self, design: Design, task: Task, seen: Array, estimate: Array, window: Array | None
    ) -> tuple[Array, Array, int]:
        """One step with no plant, from `task.u0`: the input, the next estimate, and the effect."""
        u, effect = np.array([task.u0, task.u0]), np.zeros(1, np.int64)
        space = self._workspace(design, task)
        space.restart()
        loop = space.loop
        _start_estimator(loop, task, estimate, window)
        loop.set(u=u, effect=effect, seen=seen, has_noise=0)
        loop.plant.set(states=0, outputs=0, advance=0)
        if not self._drive(loop, design, task, None):
            raise InputError("the measurement is too far off to solve for: the loop has diverged.")
        following = loop.features[: len(estimate)].copy()
        self._spare.append(space)
        return u[1], following, int(effect[0])

    def _drive(
        self, loop: Any, design: Design, task: Task, advance: Callable[[int], bool] | None
    ) -> int:
        qp_at, k, solved, steps = None, 0, 0, task.steps
        while k < steps:
            status = run_loop(
                loop.address, min(steps, k + (1 if advance else self._stride)), solved
            )
            k, solved = loop.read("step"), 0
            if status == DIVERGED or (status == DONE and advance and not advance(k - 1)):
                return min(k, steps - 1)
            if status != DONE:
                # New solvers for each run: a reused one answers according to its history.
                qp_at = qp_at or cache(partial(step_qp, self._solver, self._form, design))
                target = task.target_of_step[k]
                qp, before = qp_at(int(task.point[target])), loop.u[k] - task.u_target[target]
                qp.update(
                    loop.features.copy(), before / loop.u_scale, task.low[target], task.high[target]
                )
                move, loop.effect[k] = decide(qp)
                if move is None:
                    break
                loop.move[:], solved = move, 1
        return k
