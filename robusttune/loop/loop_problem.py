"""Tuning a controller in closed loop, as a `Problem`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from robusttune.compiled.memory import unshared
from robusttune.compiled.warm_up import warm_up
from robusttune.errors import InputError
from robusttune.loop.cost import Cost
from robusttune.loop.description import describe_problem
from robusttune.loop.driver import Driver, Steps, run_loop
from robusttune.loop.export import Export, Field
from robusttune.loop.family import Controller, Family, NotStabilisingError, Parameters, Sampler
from robusttune.loop.fleet import Fleet, Plant, check_shapes
from robusttune.loop.measures import MEASURES, Value
from robusttune.loop.stepping import ControllerStepper
from robusttune.loop.task import Task
from robusttune.loop.trajectory import Trajectory
from robusttune.problem import Array, Origin, SearchSpace
from robusttune.systems.model import Model
from robusttune.systems.signals import Signals

STABILITY = ("stable", "spectral_radius")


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
        return float(self.measure_loop(controller, plant, ())["cost"])

    def nominal_cost(self, controller: Parameters) -> float:
        return self.cost(controller, None)

    def measure_loop(
        self, controller: Parameters, plant: Plant | None, names: Collection[str]
    ) -> dict[str, Value]:
        """The cost and these measures of one run, on the nominal plant for None."""
        wanted = {name.partition("[")[0] for name in names}
        if "stable" in wanted:
            wanted |= {"spectral_radius", "runaway"}
        try:
            run = self.simulate(controller, plant)
        except NotStabilisingError:
            return {**dict.fromkeys(("cost", *names), np.inf), "runaway": False}
        found = self._cost.measures(run, self.signals, names if run.diverged else wanted)
        if not run.diverged and wanted - {*found, *STABILITY}:
            return dict.fromkeys(STABILITY, 0.0) | self._cost.measures(run, self.signals, MEASURES)
        if "spectral_radius" in wanted:
            if run.diverged:
                found.pop("spectral_radius", None)
                found["stable"] = False
            self._add_stability(found, controller, plant, required="stable" in wanted)
        return found

    def _add_stability(
        self, found: dict[str, Value], controller: Parameters, plant: Plant | None, required: bool
    ) -> None:
        """Whichever measures of `STABILITY` are not yet found, if the controller has poles."""
        if "spectral_radius" not in found:
            if self._design(controller).feedback is None and ("stable" in found or not required):
                return
            found["spectral_radius"] = self.spectral_radius(controller, plant)
        decays = bool(np.all(found["spectral_radius"] < 1))
        found.setdefault("stable", decays and not found.get("runaway"))

    def spectral_radius(self, controller: Parameters, plant: Plant | None = None) -> float:
        """Of the loop with no limit active: the largest over the operating points visited."""
        plant, design = self._checked(plant), self._design(controller)
        if design.feedback is None:
            raise InputError(
                "this controller has no linear model, so the loop's poles are unknown and `stable` "
                "cannot be judged. Require `offset` or `settling_time` in its place."
            )
        try:
            poles = design.poles(self._fleet.linearised(plant, self._visited), self._visited)
        except np.linalg.LinAlgError:  # a NaN
            return np.inf
        return float(np.abs(poles).max(initial=0.0))

    def plant_parameters(self, plant: Plant) -> Mapping[str, float]:
        return plant.parameters()

    def describe(self) -> list[tuple[str, str]]:
        """What a certificate is about, as labels and texts."""
        return describe_problem(self.family, self.task, self._fleet, self._cost)

    def simulate(self, controller: Parameters, plant: Plant | None = None) -> Trajectory:
        """One closed-loop run, on the nominal plant unless another is given."""
        x, u, y, effect, done = self._run(self._design(controller), self._checked(plant))
        x, u, y = x[:-1], u[1:], y[:-1]
        if diverged := done < len(x):
            x[done:] = u[done:] = y[done:] = np.nan
        return Trajectory(self.model.dt, x, u, y, *self._targets, diverged, effect, self.task.u0)

    def controller(self, weights: Parameters) -> Any:
        """The controller with these weights, gains or parameters, to step in your own loop."""
        return self._design(weights).online(self.task)

    def export(self, controller: Parameters) -> Export:
        return self._design(controller).export(self.task)

    def prepare(self) -> None:
        """Compile now, so that workers find the code cached."""
        warm_up(*self.family.kernels, *self._fleet.kernels, run_loop)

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
        return self._driver.run(self.task, controller, stepper, plant.noise)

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

    @cached_property
    def _targets(self) -> tuple[Array, Array]:
        reference, u_target = self.task.reference.copy(), self.family.input_targets(self.task)
        reference.flags.writeable = u_target.flags.writeable = False
        return reference, u_target

    def __getstate__(self) -> dict[str, object]:
        state = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return state | {"_last_design": None}
