"""The stability of one controller around one plant: its linear loops, and its coming to rest."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from robusttune.errors import InputError
from robusttune.loop.driver import Driver, Steps
from robusttune.loop.family import Controller, Family
from robusttune.loop.fleet import Fleet, Plant
from robusttune.loop.linear_loops import LinearLoops
from robusttune.loop.rest import comes_to_rest
from robusttune.loop.steady_states import SteadyStates
from robusttune.loop.swings import Swings
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.systems.feedback import equilibria


class IntegratorError(Exception):
    """The plant could not be run on, so nothing is known of its coming to rest."""


class Bench:
    """What one thread's judgements of stability share."""

    def __init__(self, family: Family, fleet: Fleet, task: Task, driver: Driver) -> None:
        self.family, self.fleet, self.task, self.driver = family, fleet, task, driver
        self.steady_states, signals = SteadyStates.of(task), family.signals
        self.swings = Swings(family)
        channels = signals.x, signals.y, signals.u
        self.limited = any(c.limited for c in channels) or bool(np.isfinite(signals.du_max).any())
        rows = np.column_stack([task.schedule, task.reference, task.exogenous])
        self.held_steps = (
            task.steps - 1 - np.flatnonzero((rows != rows[-1]).any(axis=1)).max(initial=-1)
        )
        self._holds: dict[int, Task] = {}
        self._rests: tuple[Controller | None, Array] = None, np.zeros(0)

    def holding(self, steps: int) -> Task:
        """The task's last row, for so many steps."""
        if steps not in self._holds:
            task, last = self.task, np.full(steps, -1)
            rows = task.schedule[last], task.reference[last], task.exogenous[last]
            self._holds[steps] = Task(task.x0, task.u0, *rows, task.has_reference)
        return self._holds[steps]

    def equilibria(self, controller: Controller) -> Array:
        if self._rests[0] is not controller:
            assert controller.feedback
            steps, family = self.steady_states.steps, self.family
            law = controller.feedback.at(self.task.schedule[steps])
            scales = np.append(family.seen.scale, family.signals.u.scale)
            self._rests = controller, equilibria(law, controller.offsets(self.task, steps), scales)
        return self._rests[1]


@dataclass(frozen=True, eq=False)
class Stability:
    """`run` is that of the task. Ask `comes_to_rest` before anything else is simulated."""

    bench: Bench
    controller: Controller
    plant: Plant
    run: Steps | None = None

    @cached_property
    def loops(self) -> LinearLoops:
        bench, controller = self.bench, self.controller
        if controller.feedback is None:
            raise InputError("this controller has no linear model, so it has no poles or margins.")
        found = bench.fleet.linearised(
            self.plant, bench.steady_states, bench.family, lambda: bench.equilibria(controller)
        )
        return LinearLoops(controller, *found)

    @cached_property
    def _has_stable_poles(self) -> bool:
        return self.controller.feedback is not None and self.loops.radius < 1

    @property
    def is_stable(self) -> bool:
        """Without a linearisation, it is judged by coming to rest alone."""
        return (self._has_stable_poles or self.controller.feedback is None) and self.comes_to_rest

    @cached_property
    def comes_to_rest(self) -> bool:
        bench, run = self.bench, self.run
        assert run
        if run.done < bench.task.steps:
            return False
        decays = bench.fleet.linear and self._has_stable_poles
        if decays and not bench.limited:
            return True
        return comes_to_rest(
            run,
            partial(self._run_on, run.controller.divergence),
            bench.swings,
            bench.task.reference[-1],
            quiet_steps=0 if bench.fleet.errors.are_noise else bench.held_steps,
            delay_steps=max(run.x.shape[1] - bench.family.model.A.shape[1], 0),
            decays_unless_limited=decays,
            has_poles=self.controller.feedback is not None,
        )

    def _run_on(self, divergence: float, before: Steps, steps: int) -> Steps:
        fleet, task = self.bench.fleet, self.bench.holding(steps)
        plant = fleet.stepper(fleet.quiet(self.plant, task), task, before.x[-1])
        controller = self.controller.resumed(before.controller, task)
        controller.divergence = divergence
        more = self.bench.driver.run(task, controller, plant, None, before.u[-1])
        if more.trouble:
            raise IntegratorError(f"while the task's last row was held, {more.trouble}")
        return more
