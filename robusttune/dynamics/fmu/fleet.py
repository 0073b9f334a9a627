"""A fleet of one FMU, whose parameters vary within their tolerances."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from robusttune.compiled.jit import Kernel
from robusttune.compiled.memory import unshared
from robusttune.compiled.warm_up import warm_up
from robusttune.dynamics.fmu.input_ranges import check_values
from robusttune.dynamics.fmu.instance import TOLERANCE, kernels_of, started
from robusttune.dynamics.fmu.method import Method, Subject
from robusttune.dynamics.fmu.rig import Rig
from robusttune.dynamics.fmu.stepper import FmuStepper, Unstarted, advance_fmu, lagged_part
from robusttune.dynamics.tolerance import Tolerance
from robusttune.errors import InputError
from robusttune.loop.description import numbers
from robusttune.loop.driver import Steps
from robusttune.loop.fleet import Equilibria, Fleet, Rest, check_shapes, named_offsets
from robusttune.loop.native import Apart, NativeCode
from robusttune.loop.steady_states import SteadyStates
from robusttune.loop.stepping import PlantError, PlantStepper
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.systems.lags import Lags, with_lags
from robusttune.systems.model import LinearPlant
from robusttune.systems.signals import Wiring

CANNOT_SET_STATES = (
    "needs an FMU whose states can be set and are those of the model, as with model exchange. "
    "Leave it out."
)


@dataclass(frozen=True, eq=False)
class FmuPlant:
    """`p` has the parameters that vary, by their names in the FMU."""

    p: dict[str, float]
    disturbance: Array | None = None
    noise: Array | None = None
    offset: Array | None = None
    lags: Lags | None = field(default=None, repr=False)

    def parameters(self) -> dict[str, float]:
        return self.p | named_offsets(self.offset)


@dataclass(frozen=True, eq=False)
class FmuFleet(Fleet[FmuPlant]):
    """Unless they start `from_rest`, its plants start from the FMU's initial state.

    `linear_model` says where their linear models come from, or if there is a `doubt`, why not.
    """

    fault: ClassVar[str] = "fmu"
    rig: Rig
    method: Method
    tolerances: dict[str, Tolerance]
    wiring: Wiring
    code: NativeCode
    from_rest: bool
    linear_model: str
    doubt: str | None

    @cached_property
    def nominal(self) -> FmuPlant:
        return FmuPlant({name: spread.nominal for name, spread in self.tolerances.items()})

    @property
    def kernels(self) -> tuple[Kernel, ...]:
        return *kernels_of(self.rig), advance_fmu

    @property
    def lag_kernels(self) -> tuple[Kernel, ...]:
        return (lagged_part,)

    @property
    def step_error(self) -> float:
        """Known only where we integrate it, and of use only where a run holds its states."""
        rig = self.rig
        return (rig.tolerance or TOLERANCE) if rig.is_exchange and rig.shown else 0.0

    @property
    def native(self) -> NativeCode:
        return self.code

    @property
    def why_no_poles(self) -> str | None:
        return self.doubt

    def linearised_text(self, usual: str) -> str:
        if self.doubt:
            return f"nowhere, as {self.doubt}, so no poles or margins were checked"
        return f"{self.method.where(usual)}; {self.linear_model}"

    def draw(self, rng: np.random.Generator, task: Task) -> FmuPlant:
        p = {name: float(spread.at(rng.random())) for name, spread in self.tolerances.items()}
        return FmuPlant(p, *self.errors.draw(rng, task.steps))

    def listed(self, task: Task) -> list[FmuPlant] | None:
        return None if self.errors or self.tolerances else [self.nominal]

    def check(self, plant: FmuPlant, task: Task, any_order: bool) -> None:
        if list(plant.p) != list(self.tolerances):
            raise InputError("plant must come from this problem's sample_plant.")
        if task.has_x0 and not (self.method.sets_states and self.rig.shown):
            raise InputError(f"task.x0 {CANNOT_SET_STATES} Set its start by [fmu.parameters].")
        measured, unmeasured = np.split(task.exogenous, [len(self.model.measured)], axis=1)
        for key, rows in (("measured", measured), ("unmeasured", unmeasured)):
            inputs = [self.rig.inputs[j] for j in getattr(self.model, key)]
            check_values(f"task.{key}", inputs, rows)
        states = len(self.rig.shown) * self.method.sets_states
        check_shapes(plant, disturbance=(task.steps, states), offset=(self.model.inputs,))

    def on_task(
        self, plant: FmuPlant, task: Task, rng: np.random.Generator | None = None
    ) -> FmuPlant:
        disturbance, noise = self.errors.noises(rng, task.steps)
        return replace(plant, disturbance=disturbance, noise=noise)

    def with_lags(self, plant: FmuPlant, task: Task, lags: Lags, wiring: Wiring) -> FmuPlant:
        return replace(plant, lags=lags)

    def _subject(self, plant: FmuPlant) -> Subject:
        offset = np.zeros(self.model.inputs) if plant.offset is None else plant.offset
        return Subject(self.rig, np.array(list(plant.p.values()), float), offset, self.wiring)

    def stepper(
        self, plant: FmuPlant, task: Task, u0: Array, x0: Array | None = None
    ) -> PlantStepper:
        subject, model, point = self._subject(plant), self.model, int(task.schedule[0])
        x0 = task.x0[: len(self.rig.shown)] if x0 is None and task.has_x0 else x0
        try:
            if self.from_rest or x0 is not None:
                instance = self.method.begin(subject, point, x0)
            else:
                instance = started(self.rig, subject.values, self.method.u[point])
        except PlantError as error:
            return Unstarted(str(error))
        stepper = FmuStepper(instance, model.input_order, subject.offset)
        stepper.hidden_steps = self.method.dead_steps
        if plant.lags:
            stepper.add_lags(plant.lags, self.wiring.sees_outputs, u0)
        stepper.disturb(plant.disturbance)
        return stepper

    def resumed(self, plant: FmuPlant, task: Task, u0: Array, before: Steps) -> PlantStepper:
        assert isinstance(before.plant, FmuStepper)
        before.plant.disturb(plant.disturbance)
        return before.plant

    def rest(self, plant: FmuPlant, task: Task, wiring: Wiring, loop: Equilibria) -> Rest | None:
        try:
            return self.method.rest(self._subject(plant), task, loop)
        except PlantError:  # the run then meets it too, or else finds its own steady state
            return None

    def linearised(
        self, plant: FmuPlant, held: SteadyStates, wiring: Wiring, loop: Callable[[], Equilibria]
    ) -> tuple[LinearPlant, Array]:
        given = plant, held, loop()
        if not self._apart.is_needed:
            return self._linearised(*given), held.points
        warm_up(*self.kernels)
        return self._apart.call([self], FmuFleet._linearised, self, *given), held.points

    def _linearised(self, plant: FmuPlant, held: SteadyStates, loop: Equilibria) -> LinearPlant:
        return LinearPlant.stacked(
            [
                with_lags(system, plant.lags, self.wiring)
                if plant.lags
                else LinearPlant(*self.model.sampled(system)[:4])
                for system in self.method.systems(self._subject(plant), held, loop)
            ]
        )

    @unshared
    def _apart(self) -> Apart:
        return Apart(self.code)

    def release(self) -> None:
        self._apart.close()

    def start_text(self, task: Task) -> str:
        if task.has_x0:
            return f"x = {numbers(task.x0)}"
        return "each plant's own steady state" if self.from_rest else "the FMU's initial state"

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "_unshared"}
