"""Tuning a controller in closed loop, as a `Problem`."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any, TypeVar, cast

import numpy as np

from robusttune.compiled.memory import unshared
from robusttune.compiled.warm_up import warm_up
from robusttune.errors import check_choice
from robusttune.evidence.limits import Limit
from robusttune.evidence.margin_sample import MarginSample
from robusttune.evidence.tasks import TaskScope
from robusttune.loop.bench import Case
from robusttune.loop.cases import Cases
from robusttune.loop.cost import Cost
from robusttune.loop.description import describe_problem
from robusttune.loop.driver import Steps, run_loop
from robusttune.loop.export import Export, Field
from robusttune.loop.family import Controller, Family, NotStabilisingError, Parameters, Sampler
from robusttune.loop.fleet import Plant
from robusttune.loop.instruments import actuate, sense
from robusttune.loop.linear_loops import LinearLoops
from robusttune.loop.margin_sampling import sample_margins
from robusttune.loop.measures import MARGINS, MEASURES
from robusttune.loop.measuring import (
    failed,
    measure_run,
    names_by_task,
    suffix_of,
    together,
    unmeasured,
)
from robusttune.loop.named_task import NamedTask
from robusttune.loop.native import Apart
from robusttune.loop.run_measures import Value
from robusttune.loop.stability import Stability
from robusttune.loop.starting_at_rest import run_from_rest
from robusttune.loop.stepping import PlantError
from robusttune.loop.swings import survey
from robusttune.loop.task import Task
from robusttune.loop.task_checks import TaskChecks
from robusttune.loop.trajectory import Trajectory
from robusttune.problem import Array, Measurements, Origin, SearchSpace
from robusttune.systems.frequency import respond, space_angles
from robusttune.systems.model import Model
from robusttune.systems.signals import Signals
from robusttune.validation import Given

Result = TypeVar("Result")


@dataclass(eq=False, repr=False)
class LoopProblem:
    """A closed-loop `Problem`: a type of controller, a fleet of plants and their tasks.

    `load_problem` and `loop_problem` make one. Its controllers are parameters: `Weights`,
    `TrackingWeights`, `PidGains`, or a dict for your own controller.

    Attributes:
        family: The type of controller, with its fixed settings.
        baseline: The parameters in use today, or None.
        origin: The campaign that it came from, with the default settings for `tune`.
    """

    family: Family
    _cases: Cases
    _cost: Cost
    _sampler: Sampler
    baseline: Parameters = None
    origin: Origin | None = None
    _last_design: Controller | None = field(default=None, init=False)

    @property
    def model(self) -> Model:
        """The discrete-time model that controllers are designed on, with its period `dt`."""
        return self.family.model

    @property
    def signals(self) -> Signals:
        """The names, units, scales and limits of the states `x`, inputs `u` and outputs `y`."""
        return self.family.signals

    @property
    def nominal_plant(self) -> Any:
        """The plant with no uncertainty and no noise."""
        return self._cases.fleet.nominal

    @property
    def tasks(self) -> list[str]:
        """The names of the tasks."""
        return [task.name for task in self._cases.tasks]

    @property
    def task(self) -> Task:
        """The first task that tuning sees, as the nominal plant meets it."""
        return self._cases.first.examples[0]

    def task_of(self, plant: Plant | None = None, task: str | None = None) -> Task:
        """A task by its name, as this plant meets it."""
        return self._case(plant, task).bench.task

    def with_tasks_of(self, other: Plant, plant: Plant | None = None) -> Any:
        """This plant, or the nominal one, on the random tasks that the other has drawn."""
        return self._cases.with_tasks_of(other, plant)

    @property
    def schedule(self) -> Array:
        """The operating point of each step of the first task that tuning sees."""
        return self.task.schedule

    @property
    def reference(self) -> Array:
        """That task's reference in physical units, with a row for each step."""
        return self._case(None).bench.given[0]

    @property
    def dimension(self) -> int:
        """The number of tuned parameters."""
        return self._sampler.dimension

    @property
    def search_simulations(self) -> int:
        """The simulations that drawing one candidate runs."""
        return self._sampler.simulations

    @property
    def plants_to_keep(self) -> int:
        """How many drawn plants fit in a few tens of megabytes."""
        points, states = self.model.x_steady.shape
        return min(256, 2_000_000 // (states * (points * states + self.task.steps) + 1))

    def sample_controller(self, rng: np.random.Generator) -> Parameters:
        """Draw a candidate's parameters, as the campaign's `[candidates]` says.

        Args:
            rng: The source of all randomness.
        """
        self.prepare()
        return self._sampler.draw(rng, self.nominal_cost)

    def search_space(self) -> SearchSpace:
        """The coordinates in which the search moves the parameters."""
        seen = {point for task in self._cases.tasks if not task.held_out for point in task.points}
        return self._sampler.search_space(self.baseline, self.model.points, np.array(sorted(seen)))

    def sample_plant(self, rng: np.random.Generator) -> Any:
        """Draw a plant from the fleet, with its own noise, sensors, actuators and random tasks.

        Args:
            rng: The source of all randomness.
        """
        return self._cases.draw(rng)

    @cached_property
    def listed_plants(self) -> list[Plant] | None:
        """The whole fleet, if it is one plant or a list of models and nothing else varies."""
        return self._cases.listed() or None

    def listed_index(self, plant: Plant) -> int:
        """Which of `listed_plants` a drawn plant is."""
        return self._cases.listed_index(plant)

    @property
    def measurements(self) -> Measurements | None:
        """The real units that the fleet is fitted to, if it is."""
        return self._cases.fleet.measurements

    def measured_plant(self, index: int, rng: np.random.Generator) -> Plant:
        """One of those units, with its own draw of any noise, sensors, actuators and tasks."""
        return replace(self._cases, fleet=self._cases.fleet.measured_unit(index)).draw(rng)

    def cost(self, controller: Parameters, plant: Plant | None) -> float:
        """The cost on one plant: the weighted mean over all tasks.

        It is infinite if a run diverges, or if the parameters define no controller.

        Args:
            controller: The controller's parameters, such as `Weights` or `PidGains`.
            plant: A plant from `sample_plant`, or None for the nominal one.
        """
        return cast(float, self.measure_loop(controller, plant, ())["cost"])

    def nominal_cost(self, controller: Parameters) -> float:
        """The cost on the nominal plant, over the tasks that tuning sees.

        Args:
            controller: The controller's parameters, such as `Weights` or `PidGains`.
        """
        if len(tasks := self._cases.tasks) == 1:
            return self.cost(controller, None)
        seen = [f"cost{suffix_of(i)}" for i, task in enumerate(tasks) if not task.held_out]
        return cast(float, self.measure_loop(controller, None, seen)["cost"])

    def measure_loop(
        self, controller: Parameters, plant: Plant | None, names: Collection[str]
    ) -> dict[str, Value]:
        """Simulate the closed loop, and measure it.

        Args:
            controller: The controller's parameters, such as `Weights` or `PidGains`.
            plant: A plant from `sample_plant`, or None for the nominal one.
            names: The measures wanted, such as "overshoot". With several tasks, "overshoot@2" is
                that of `tasks[2]`. If any names have such a suffix, only their tasks are run.

        Returns:
            The cost and those measures by name. With several tasks, each measure is the worst over
            them.
        """
        tasks = self._cases.tasks
        if len(tasks) == 1:
            return self._measure(controller, tasks[0], plant, names)
        known: dict[bytes, LinearLoops] = {}
        runs = {
            index: self._measure(controller, tasks[index], plant, own, known)
            for index, own in names_by_task(tuple(names), len(tasks)).items()
        }
        return together(tasks, runs, tuple(names))

    def _measure(
        self,
        controller: Parameters,
        task: NamedTask,
        plant: Plant | None,
        names: Collection[str],
        known: dict[bytes, LinearLoops] | None = None,
    ) -> dict[str, Value]:
        if self._apart.is_needed:
            try:
                return self._elsewhere(LoopProblem._measure, controller, task, plant, tuple(names))
            except PlantError as error:
                return failed(names, self._cases.fleet, error)
        try:
            design = self._design(controller)
        except NotStabilisingError:
            return unmeasured(names) | {"runaway": False}
        stability = Stability(self._cases.case(task, plant), design, self._run, (), known)
        return measure_run(stability, self._cost, names)

    def task_scopes(self, required: Collection[str]) -> list[TaskScope]:
        """Each task's name and weight, and which of the required measures apply to it."""
        return self._checks.scopes(required)

    def check_requirements(self, limits: Mapping[str, Limit]) -> list[str]:
        """Refuse requirements that have nothing to measure, and return warnings about others."""
        return self._checks.warnings(limits, self._cost.weights)

    @unshared
    def _checks(self) -> TaskChecks:
        def typical() -> Parameters:
            space = self.search_space()
            return self.baseline or space.controller_at(0 * space.steps)

        @cache
        def own_names(task: NamedTask) -> Collection[str]:
            return self._measure(typical(), task, None, ()).keys() if self._cost.function else ()

        return TaskChecks(self._cases, lambda: bool(self._design(typical()).feedback), own_names)

    def stability(
        self, controller: Parameters, plant: Plant | None = None, task: str | None = None
    ) -> Stability:
        """The linearised loops on one task by its name, or else on all."""
        names = self.tasks if task is None else [task]
        first, *others = (self._case(plant, name) for name in names)
        return Stability(first, self._design(controller), None, others)

    def spectral_radius(self, controller: Parameters, plant: Plant | None = None) -> float:
        """The largest magnitude of a closed-loop pole, with no limit active. Below 1 is stable.

        It is the worst over the steady states of the tasks.

        Args:
            controller: The controller's parameters, such as `Weights` or `PidGains`.
            plant: A plant from `sample_plant`, or None for the nominal one.
        """
        return self.stability(controller, plant).checked_loops.radius

    def margins(
        self, controller: Parameters, plant: Plant | None = None, *, task: str | None = None
    ) -> dict[str, float]:
        """The stability margins of the loop with no limit active.

        Args:
            controller: The controller's parameters, such as `Weights` or `PidGains`.
            plant: A plant from `sample_plant`, or None for the nominal one.
            task: The name of one task. By default, all of them.

        Returns:
            "gain_margin" in dB, "phase_margin" in degrees, "delay_margin" in the campaign's unit of
            time, "disk_margin" and "peak_sensitivity". Each is the worst over the tasks' steady
            states. An unstable loop has margins of 0.
        """
        found = self.stability(controller, plant, task)
        _ = found.checked_loops
        return {name: float(one.of_loop(found)) for name, one in MARGINS.items() if one.of_loop}

    def sample_margins(
        self, controller: Parameters, plants: Iterable[Plant], share: tuple[int, int] = (0, 1)
    ) -> MarginSample:
        """The margins on the first of these plants, or on one worker's `share` of them."""
        try:
            return sample_margins(partial(self.stability, controller), plants, share)
        except NotStabilisingError:
            return MarginSample({}, "its parameters define no controller")

    def open_loops(
        self, controller: Parameters, plant: Plant | None = None, *, at: str = "inputs"
    ) -> list[Any]:
        """The loop gain L, for a Bode or Nyquist plot.

        The loop closes with negative feedback, so the sensitivity is the inverse of I + L.

        Args:
            controller: The controller's parameters, such as `Weights` or `PidGains`.
            plant: A plant from `sample_plant`, or None for the nominal one.
            at: Where to break the loop: at the plant's "inputs", or at its scaled "outputs".

        Returns:
            A discrete python-control system for each steady state of the tasks.
        """
        check_choice("at", at, ("inputs", "outputs"))
        return self.stability(controller, plant).checked_loops.to_control(at == "inputs")

    def more_is_better(self, name: str) -> bool:
        """Whether the measure of this name is one to keep high, as a margin is."""
        return name in MEASURES and MEASURES[name].more_is_better

    def plant_parameters(self, plant: Plant) -> Mapping[str, float]:
        """What sets a plant apart from the others, by name."""
        return plant.parameters()

    def describe(self) -> list[tuple[str, str]]:
        """What a certificate is about, as labels and texts."""
        return describe_problem(self._cases, self._cost)

    def simulate(
        self, controller: Parameters, plant: Plant | None = None, *, task: str | None = None
    ) -> Trajectory:
        """Simulate the closed loop on one task.

        Args:
            controller: The controller's parameters, such as `Weights` or `PidGains`.
            plant: A plant from `sample_plant`, or None for the nominal one.
            task: The task's name. By default, the first that tuning sees.

        Returns:
            The signals at each step.
        """
        if self._apart.is_needed:
            try:
                return self._elsewhere(partial(LoopProblem.simulate, task=task), controller, plant)
            except PlantError as error:
                return self._case(plant, task).bench.lost_trajectory(str(error))
        design, case = self._design(controller), self._case(plant, task)
        return case.bench.trajectory(self._run(design, case))

    def controller(self, weights: Parameters, *, task: str | Task | None = None) -> Any:
        """Build the controller, to step in your own loop.

        Args:
            weights: Its parameters: weights, gains, or a dict of your own.
            task: The name of the task that sets its initial state and its default reference. By
                default, the first that tuning sees.

        Returns:
            An `MpcController`, or for any other type an `OnlineController`.
        """
        followed = task if isinstance(task, Task) else self.task_of(None, task)
        return self._design(weights).online(followed)

    def export(self, controller: Parameters) -> Export:
        """The controller's data, for writing to files."""
        self.prepare()
        return self.family.design(controller).export(self.task)

    def prepare(self) -> None:
        """Compile now, so that workers find the code cached."""
        fleet, instruments = self._cases.fleet, self._cases.instruments
        own = (sense, actuate, *fleet.lag_kernels) if instruments else ()
        warm_up(*self.family.kernels, *fleet.kernels, *own, run_loop, survey, respond, space_angles)

    def to_plain(self, controller: Parameters) -> Mapping[str, Field]:
        """A controller's parameters as arrays by name."""
        return self.family.to_plain(controller)

    def from_plain(self, data: Mapping[str, Field]) -> Parameters:
        """The parameters that `to_plain` gave this data for."""
        return self.family.from_plain(data)

    def _design(self, parameters: Parameters) -> Controller:
        # A candidate's two runs, and a whole fleet test, share one controller.
        design = self._last_design
        if design is None or design.parameters != parameters:
            self.prepare()
            design = self._last_design = self.family.design(parameters)
        return design

    def _case(self, plant: Plant | None, task: str | None = None) -> Case:
        return self._cases.case(self._cases.named(task), plant)

    def _run(self, design: Controller, case: Case) -> Steps:
        task = case.bench.task
        return run_from_rest(design, case) if task.at_rest else case.run(design.stepper(task))

    @unshared
    def _apart(self) -> Apart:
        return Apart(self._cases.fleet.native)

    def _elsewhere(self, method: Callable[..., Result], *given: Given) -> Result:
        """Call a method in the FMU's process, where the loop can step the FMU directly."""
        self.prepare()
        shared = self, self.nominal_plant, *self._cases.tasks
        return self._apart.call(shared, method, self, *given)

    def release(self) -> None:
        """End any process that this thread has started for an FMU, and remove its files."""
        self._apart.close()
        self._cases.fleet.release()

    def __getstate__(self) -> dict[str, object]:
        state = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return state | {"_last_design": None}
