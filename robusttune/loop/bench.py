"""A task set up for simulation, and one plant on it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from robusttune.loop.basis import Basis
from robusttune.loop.driver import Driver, Steps
from robusttune.loop.family import Controller, Family
from robusttune.loop.fleet import Equilibria, Fleet, Plant
from robusttune.loop.instruments import Instruments
from robusttune.loop.steady_states import SteadyStates
from robusttune.loop.stepping import ControllerStepper
from robusttune.loop.swings import Swings
from robusttune.loop.task import Task
from robusttune.loop.trajectory import Trajectory
from robusttune.problem import Array
from robusttune.systems.feedback import equilibria

# The longest `holding` that is cached: in steps, or in stored numbers if all plants share the task.
LONGEST_KEPT, MOST_KEPT_IF_SHARED = 2000, 200_000


class Case(NamedTuple):
    """One plant on one task: with its noise there, and with any lags as a part of it."""

    bench: "Bench"
    plant: Plant
    instruments: Instruments | None

    def run(
        self, controller: ControllerStepper, x0: Array | None = None, u0: Array | None = None
    ) -> Steps:
        """Simulate the task, from its own start unless another is given."""
        bench, u0 = self.bench, self.bench.task.u0 if u0 is None else u0
        plant = bench.fleet.stepper(self.plant, bench.task, self._applied(u0), x0)
        return bench.driver.run(
            bench.task, controller, plant, self.plant.noise, u0, self.instruments
        )

    def run_on(self, controller: Controller, before: Steps) -> Steps:
        """Simulate the task from where another run has ended."""
        bench, u0, divergence = self.bench, before.u[-1], before.controller.divergence
        stepper = controller.resumed(before.controller, bench.task)
        stepper.divergence = max(divergence, stepper.divergence)
        plant = bench.fleet.resumed(self.plant, bench.task, self._applied(u0), before)
        return bench.driver.run(bench.task, stepper, plant, self.plant.noise, u0, self.instruments)

    def _applied(self, u: Array) -> Array:
        return self.instruments.applied(u, self.bench.u_steady[0]) if self.instruments else u

    def holding(self, row: int, steps: int) -> "Case":
        """One row of the task for so many steps, with no noise."""
        bench = self.bench.holding(row, steps)
        return Case(bench, bench.fleet.on_task(self.plant, bench.task), self.instruments)

    @property
    def smooth(self) -> "Case":
        """With no sensor's or actuator's resolution."""
        return self._replace(instruments=self.instruments and self.instruments.smooth)

    def equilibria(self, controller: Controller) -> Equilibria:
        """The controller's steady-state equations, through this plant's sensors and actuators.

        A deadband only moves the input limits.
        """
        bench, own = self.bench, self.instruments
        G, u = bench.equilibria(controller), bench.family.signals.u
        if not own:
            return Equilibria(G, u.low, u.high)
        steady, ours = bench.u_steady[bench.steady_states.steps], G.copy()
        on_y, on_u, constant = np.split(ours, [len(own.bias), -1], axis=2)
        constant += (
            on_y @ own.bias[:, None] + on_u @ (steady - steady / own.actuator_gain)[..., None]
        )
        on_y *= own.sensor_gain
        on_u /= own.actuator_gain
        return Equilibria(ours, *(own.smooth.applied(limit, steady) for limit in (u.low, u.high)))


class Bench:
    """One task, with all that one thread's runs of it share."""

    def __init__(
        self,
        family: Family,
        fleet: Fleet,
        task: Task,
        driver: Driver,
        name: str,
        *,
        shared: bool = False,
    ) -> None:
        self.family, self.fleet, self.task, self.driver = family, fleet, task, driver
        self.name, width = name, 1 + task.reference.shape[1] + task.exogenous.shape[1]
        self._longest_kept = max(LONGEST_KEPT, shared * MOST_KEPT_IF_SHARED // width)
        self._holds: dict[tuple[int, int], Bench] = {}
        self._equilibria: tuple[Controller | None, Array] = None, np.zeros(0)

    @cached_property
    def steady_states(self) -> SteadyStates:
        return SteadyStates.of(self.task)

    @cached_property
    def swings(self) -> Swings:
        return Swings(self.family)

    @cached_property
    def basis(self) -> Basis:
        family, offsets = self.family, self.fleet.errors.input_offset_std is not None
        return Basis(family.model, family.signals, self.task, family.window_rows - 1, offsets)

    @cached_property
    def limited(self) -> bool:
        signals = self.family.signals
        channels = signals.x, signals.y, signals.u
        return any(c.limited for c in channels) or bool(np.isfinite(signals.du_max).any())

    @cached_property
    def held_steps(self) -> int:
        """For how long the task has held its last row, when it ends."""
        task = self.task
        rows = np.column_stack([task.schedule, task.reference, task.exogenous])
        return int(task.steps - 1 - np.flatnonzero((rows != rows[-1]).any(axis=1)).max(initial=-1))

    @cached_property
    def u_steady(self) -> Array:
        """Of the manipulated inputs, by step."""
        model = self.family.model
        return model.u_steady[:, model.moved][self.task.schedule]

    @cached_property
    def given(self) -> tuple[Array, Array, Array, Array]:
        """The reference, the inputs' targets, and the measured and unmeasured inputs."""
        task, measured = self.task, len(self.family.model.measured)
        others = task.exogenous[:, :measured].copy(), task.exogenous[:, measured:].copy()
        given = task.reference.copy(), self.family.input_targets(task), *others
        for values in given:
            values.flags.writeable = False
        return given

    def holding(self, row: int, steps: int) -> "Bench":
        if (held := self._holds.get((row, steps))) is None:
            task = self.task.holding(row, steps)
            held = Bench(self.family, self.fleet, task, self.driver, self.name)
            if steps <= self._longest_kept:
                self._holds[row, steps] = held
        return held

    def equilibria(self, controller: Controller) -> Array:
        """The controller's steady-state equations. With no linear model, they are y = r."""
        if self._equilibria[0] is not controller:
            steps, family, task = self.steady_states.steps, self.family, self.task
            scales = np.append(family.seen.scale, family.signals.u.scale)
            if controller.feedback:
                law = controller.feedback.at(task.schedule[steps])
                G = equilibria(law, controller.offsets(task, steps), scales)
            else:
                G = np.zeros((len(steps), family.model.inputs, len(scales) + 1))
                both = np.arange(min(family.model.inputs, family.model.outputs))
                G[:, both, both], G[:, both, -1] = 1.0, -task.reference[steps][:, both]
            self._equilibria = controller, G
        return self._equilibria[1]

    def trajectory(self, steps: Steps) -> Trajectory:
        x, u, y, done = steps.x[:-1, : steps.own], steps.u[1:], steps.y[:-1], steps.done
        if diverged := done < len(x):
            x[done:] = u[done:] = y[done:] = np.nan
        reference, u_target, measured, unmeasured = self.given
        u0 = steps.u[0].copy() if self.task.at_rest else self.task.u0
        run = x, u, y, reference, u_target, diverged, steps.effect, u0, steps.trouble, self.name
        return Trajectory(self.family.model.dt, *run, measured, unmeasured, steps.measurements)

    def lost_trajectory(self, trouble: str) -> Trajectory:
        """A trajectory of NaN, for a run that left no record."""
        model, rows = self.family.model, self.task.steps + 1
        x, u, y = (np.full((rows, n), np.nan) for n in (model.states, model.inputs, model.outputs))
        effect = np.zeros(self.task.steps, np.int64)
        return self.trajectory(Steps(x, u, y, effect, 0, ControllerStepper(), trouble))
