"""Tuning a controller in closed loop, as a `Problem`."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from robusttune.compiled.memory import unshared
from robusttune.compiled.warm_up import warm_up
from robusttune.errors import InputError, check_choice
from robusttune.evidence.limits import Limit
from robusttune.evidence.margin_sample import MarginSample
from robusttune.loop.basis import Basis
from robusttune.loop.cost import Cost
from robusttune.loop.description import describe_problem
from robusttune.loop.driver import Driver, Steps, run_loop
from robusttune.loop.export import Export, Field
from robusttune.loop.family import Controller, Family, NotStabilisingError, Parameters, Sampler
from robusttune.loop.fleet import Fleet, Plant, check_shapes
from robusttune.loop.margin_sampling import sample_margins
from robusttune.loop.measurable import check_requirements, nothing_to_measure, uncovered
from robusttune.loop.measures import MARGINS, MEASURES
from robusttune.loop.run_measures import Value
from robusttune.loop.stability import Bench, IntegratorError, Stability
from robusttune.loop.stepping import ControllerStepper
from robusttune.loop.swings import survey
from robusttune.loop.task import Task
from robusttune.loop.trajectory import Trajectory
from robusttune.outcomes import Failure
from robusttune.problem import Array, Origin, SearchSpace
from robusttune.systems.frequency import respond, space_angles
from robusttune.systems.model import Model
from robusttune.systems.signals import Signals

_OF_LOOP = {name for name, measure in MEASURES.items() if measure.of_loop}
_OF_POLES = {name for name, measure in MEASURES.items() if measure.needs == "poles"}


def _of_loop(stability: Stability, wanted: Collection[str]) -> dict[str, Value]:
    """Without those that need poles, if the controller has none."""
    has_poles = stability.controller.feedback is not None
    return {
        name: measure.of_loop(stability)
        for name, measure in MEASURES.items()
        if name in wanted and measure.of_loop and (has_poles or name not in _OF_POLES)
    }


def _unmeasured(names: Collection[str]) -> dict[str, Value]:
    """The worst value of each."""
    best_high = {name for name, measure in MEASURES.items() if measure.more_is_better}
    return {name: 0.0 if name in best_high else np.inf for name in ("cost", *names)}


@dataclass(eq=False, repr=False)
class LoopProblem:
    """A family of controllers, a fleet and a task. `load_problem` and `loop_problem` make one.

    Its controllers are the family's parameters, such as `Weights` or `PidGains`.
    """

    family: Family
    task: Task
    _fleet: Fleet
    _cost: Cost
    _sampler: Sampler
    baseline: Parameters = None
    origin: Origin | None = None
    _last_design: Controller | None = field(default=None, init=False)

    @property
    def model(self) -> Model:
        return self.family.model

    @property
    def signals(self) -> Signals:
        return self.family.signals

    @property
    def nominal_plant(self) -> Any:
        return self._fleet.nominal

    @property
    def schedule(self) -> Array:
        """The operating point of each step."""
        return self.task.schedule

    @property
    def reference(self) -> Array:
        """A row for each step."""
        return self._targets[0]

    @property
    def dimension(self) -> int:
        return self._sampler.dimension

    @property
    def search_simulations(self) -> int:
        return self._sampler.simulations

    def sample_controller(self, rng: np.random.Generator) -> Parameters:
        self.prepare()
        return self._sampler.draw(rng, self.nominal_cost)

    def search_space(self) -> SearchSpace:
        return self._sampler.search_space(self.baseline, self.model.points, self._visited)

    def sample_plant(self, rng: np.random.Generator) -> Any:
        return self._fleet.draw(rng, self.task)

    @cached_property
    def listed_plants(self) -> list[Plant] | None:
        """The whole fleet, if it is one plant or a list of models and nothing else varies."""
        return self._fleet.listed(self.task)

    def listed_index(self, plant: Plant) -> int:
        """Which of `listed_plants` a drawn plant is."""
        return int(plant.parameters().get("model", 0))

    def cost(self, controller: Parameters, plant: Plant | None) -> float:
        """Infinite if the run diverges or the parameters define no controller."""
        return cast(float, self.measure_loop(controller, plant, ())["cost"])

    def nominal_cost(self, controller: Parameters) -> float:
        return self.cost(controller, None)

    def measure_loop(
        self, controller: Parameters, plant: Plant | None, names: Collection[str]
    ) -> dict[str, Value]:
        """The cost and these measures of one run, on the nominal plant for None."""
        wanted = {name.partition("[")[0] for name in names}
        try:
            design, plant = self._design(controller), self._checked(plant)
        except NotStabilisingError:
            return _unmeasured(names) | {"runaway": False}
        steps = self._run(design, plant)
        try:
            if steps.trouble:
                raise IntegratorError(steps.trouble)
            found = (
                _of_loop(Stability(self._bench, design, plant, steps), wanted)
                if wanted & _OF_LOOP
                else {}
            )
        except IntegratorError as error:
            return _unmeasured(names) | {"cost": Failure("integrator", str(error))}
        run = self._trajectory(steps)
        if run.diverged:
            signals, known = (
                self.signals,
                {n: v for n, v in _unmeasured(names).items() if n not in _OF_POLES},
            )
            unlimited = "limit_excess" in known and not (signals.x.limited or signals.y.limited)
            return known | found | ({"limit_excess": 0.0} if unlimited else {})
        found |= self._cost.measures(run, self._basis, wanted)
        if any(
            name not in found and name not in MEASURES for name in wanted
        ):  # so that the error can suggest a name
            return dict.fromkeys(MEASURES, 0.0) | self._cost.measures(run, self._basis, MEASURES)
        return found

    def check_requirements(self, limits: Mapping[str, Limit]) -> list[str]:
        """Refuse those that have nothing to measure. Returns warnings about the others."""

        def typical() -> Parameters:
            space = self.search_space()
            return self.baseline or space.controller_at(0 * space.steps)

        def own_names() -> Collection[str]:
            return self.measure_loop(typical(), None, ()).keys() if self._cost.function else ()

        def has_poles() -> bool:
            return self._design(typical()).feedback is not None

        warnings = check_requirements(limits, self._basis, has_poles, own_names)
        if not self._fleet.linear:
            warnings += uncovered(limits, self._bench.steady_states)
        for name in self._cost.weights:
            if (
                why := nothing_to_measure(name, self._basis, has_poles)
            ) and name not in own_names():
                warnings.append(f"cost.{name} is always 0, as {why}.")
        return warnings

    def stability(self, controller: Parameters, plant: Plant | None = None) -> Stability:
        return Stability(self._bench, self._design(controller), self._checked(plant))

    def spectral_radius(self, controller: Parameters, plant: Plant | None = None) -> float:
        """Of the loop with no limit active: the largest over the steady states of the task."""
        return self.stability(controller, plant).loops.radius

    def margins(self, controller: Parameters, plant: Plant | None = None) -> dict[str, float]:
        """The five margins by name, on the nominal plant unless another is given.

        Each is the worst over the steady states of the task. An unstable loop has margins of 0.
        """
        found = self.stability(controller, plant)
        return {name: float(one.of_loop(found)) for name, one in MARGINS.items() if one.of_loop}

    def sample_margins(self, controller: Parameters, plants: Iterable[Plant]) -> MarginSample:
        try:
            return sample_margins(partial(self.stability, controller), plants)
        except NotStabilisingError:
            return MarginSample({}, "its parameters define no controller")

    def open_loops(
        self, controller: Parameters, plant: Plant | None = None, *, at: str = "inputs"
    ) -> list[Any]:
        """The loop gain L as a python-control system, for each steady state of the task.

        The loop is broken `at` the plant's "inputs", or at its scaled "outputs". It closes with
        negative feedback, so the sensitivity is inverse(I + L).
        """
        check_choice("at", at, ("inputs", "outputs"))
        return self.stability(controller, plant).loops.to_control(at == "inputs")

    def more_is_better(self, name: str) -> bool:
        return name in MEASURES and MEASURES[name].more_is_better

    def plant_parameters(self, plant: Plant) -> Mapping[str, float]:
        return plant.parameters()

    def describe(self) -> list[tuple[str, str]]:
        """What a certificate is about, as labels and texts."""
        return describe_problem(self.family, self.task, self._fleet, self._cost)

    def simulate(self, controller: Parameters, plant: Plant | None = None) -> Trajectory:
        """One closed-loop run, on the nominal plant unless another is given."""
        return self._trajectory(self._run(self._design(controller), self._checked(plant)))

    def _trajectory(self, steps: Steps) -> Trajectory:
        x, u, y, done = steps.x[:-1], steps.u[1:], steps.y[:-1], steps.done
        if diverged := done < len(x):
            x[done:] = u[done:] = y[done:] = np.nan
        given = *self._targets, diverged, steps.effect, self.task.u0, steps.trouble
        return Trajectory(self.model.dt, x, u, y, *given)

    def controller(self, weights: Parameters) -> Any:
        """The controller with these weights, gains or parameters, to step in your own loop."""
        return self._design(weights).online(self.task)

    def export(self, controller: Parameters) -> Export:
        self.prepare()
        return self.family.design(controller).export(self.task)

    def prepare(self) -> None:
        """Compile now, so that workers find the code cached."""
        warm_up(*self.family.kernels, *self._fleet.kernels, run_loop, survey, respond, space_angles)

    def to_plain(self, controller: Parameters) -> Mapping[str, Field]:
        return self.family.to_plain(controller)

    def from_plain(self, data: Mapping[str, Field]) -> Parameters:
        return self.family.from_plain(data)

    def _design(self, parameters: Parameters) -> Controller:
        # A candidate's two runs, and a whole fleet test, share one design.
        design = self._last_design
        if design is None or design.parameters != parameters:
            self.prepare()
            design = self._last_design = self.family.design(parameters)
        return design

    def _run(self, design: Controller, plant: Plant) -> Steps:
        return self._drive(design.stepper(self.task), plant)

    def _drive(self, controller: ControllerStepper, plant: Plant) -> Steps:
        stepper = self._fleet.stepper(plant, self.task)
        return self._driver.run(self.task, controller, stepper, plant.noise, self.task.u0)

    def _checked(self, plant: Plant | None) -> Plant:
        """The nominal plant for None. The compiled loop trusts these shapes."""
        if plant is None or plant is self.nominal_plant:
            return self.nominal_plant
        if type(plant) is not type(self.nominal_plant):
            raise InputError(f"plant must come from sample_plant; got {type(plant).__name__}.")
        self._fleet.check(plant, self.task, any_order=self.family.sees_outputs)
        check_shapes(plant, noise=(self.task.steps, len(self.family.seen.scale)))
        return plant

    @cached_property
    def _visited(self) -> Array:
        return np.unique(self.schedule)

    @unshared
    def _driver(self) -> Driver:
        return Driver(self.family)

    @unshared
    def _bench(self) -> Bench:
        return Bench(self.family, self._fleet, self.task, self._driver)

    @cached_property
    def _basis(self) -> Basis:
        offsets = self._fleet.errors.input_offset_std is not None
        return Basis(self.model, self.signals, self.task, self.family.window_rows - 1, offsets)

    @cached_property
    def _targets(self) -> tuple[Array, Array]:
        reference, u_target = self.task.reference.copy(), self.family.input_targets(self.task)
        reference.flags.writeable = u_target.flags.writeable = False
        return reference, u_target

    def __getstate__(self) -> dict[str, object]:
        state = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return state | {"_last_design": None}
