"""Tuning MPC weights, as a `Problem`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from robusttune.controllers.mpc.controller import MpcController
from robusttune.controllers.mpc.formulation import Design, Formulation, NotStabilisingError, Task
from robusttune.controllers.mpc.regulator.samplers import CmaSearch, Sampler
from robusttune.controllers.mpc.regulator.weights import Weights
from robusttune.controllers.mpc.tracking.controller import TrackingController
from robusttune.controllers.mpc.tracking.weights import TrackingWeights
from robusttune.dynamics.linear.fleet import Fleet
from robusttune.errors import InputError
from robusttune.loop.description import describe_problem
from robusttune.loop.driver import Runner
from robusttune.loop.measures import MEASURES, Cost
from robusttune.loop.trajectory import Trajectory
from robusttune.problem import Array, Origin, SearchSpace
from robusttune.systems.model import Model, Plant
from robusttune.systems.signals import Signals

AnyWeights: TypeAlias = Weights | TrackingWeights

STABILITY = ("stable", "spectral_radius")


@dataclass(eq=False, repr=False)
class MpcProblem:
    """Made by `load_problem` or `mpc_problem`. Its controllers are the weights of its form."""

    _formulation: Formulation
    _task: Task
    _fleet: Fleet
    _cost: Cost
    _sampler: Sampler
    solver: str
    baseline: AnyWeights | None = None
    origin: Origin | None = None
    _last_design: Design | None = field(default=None, init=False)

    @property
    def model(self) -> Model:
        return self._formulation.model

    @property
    def form(self) -> str:
        return self._formulation.name

    @property
    def signals(self) -> Signals:
        return self._formulation.signals

    @property
    def horizon(self) -> int:
        return self._formulation.horizon

    @property
    def nominal_plant(self) -> Any:
        return self._fleet.nominal

    @property
    def schedule(self) -> Array:
        """The operating point of each step."""
        return self._fleet.schedule

    @property
    def reference(self) -> Array:
        """A row for each step."""
        return self._targets[0]

    @property
    def dimension(self) -> int:
        return self._sampler.dimension

    @property
    def search_simulations(self) -> int:
        return self._sampler.evaluations if isinstance(self._sampler, CmaSearch) else 0

    def sample_controller(self, rng: np.random.Generator) -> Any:
        self._formulation.prepare()
        return self._sampler.draw(rng, self.nominal_cost)

    def search_space(self) -> SearchSpace:
        return self._sampler.search_space(self.baseline, self.model.points, self._visited)

    def sample_plant(self, rng: np.random.Generator) -> Any:
        return self._fleet.draw(rng)

    def cost(self, controller: AnyWeights, plant: Any) -> float:
        """Infinite if the run diverges or the weights stabilise nothing."""
        try:
            return self._cost(self.simulate(controller, plant), self.signals)
        except NotStabilisingError:
            return np.inf

    def nominal_cost(self, controller: AnyWeights) -> float:
        return self.cost(controller, self.nominal_plant)

    def measure_loop(
        self, controller: AnyWeights, plant: Any, names: Collection[str]
    ) -> dict[str, Any]:
        """The cost and these measures of one run, on the nominal plant for None."""
        wanted = {name.partition("[")[0] for name in names}
        if "stable" in wanted:
            wanted |= {"spectral_radius", "runaway"}
        try:
            run = self.simulate(controller, plant)
        except NotStabilisingError:
            return dict.fromkeys(("cost", *names), np.inf) | {"runaway": False}
        found = self._cost.measures(run, self.signals, names if run.diverged else wanted)
        if "spectral_radius" in wanted:
            radius = found["spectral_radius"] = self.spectral_radius(controller, plant)
            found["stable"] = radius < 1 and not found.get("runaway")
        if not run.diverged and not wanted <= found.keys():
            return self._cost.measures(run, self.signals, MEASURES) | dict.fromkeys(STABILITY, 0.0)
        return found

    def spectral_radius(self, controller: AnyWeights, plant: Any = None) -> float:
        """Of the loop with no limit active: the largest over the operating points visited."""
        plant, design = self._checked(plant), self._design(controller)
        try:
            linear = plant if isinstance(plant, Plant) else plant.linearised(self._visited)
            poles = self._formulation.loop_poles(design, linear, self._visited)
        except np.linalg.LinAlgError:  # a NaN
            return np.inf
        return float(np.abs(poles).max(initial=0.0))

    def plant_parameters(self, plant: Any) -> Mapping[str, float]:
        return plant.parameters()

    def describe(self) -> list[tuple[str, str]]:
        """What a certificate is about, as labels and texts."""
        return describe_problem(self._formulation, self._task, self._fleet, self._cost)

    @cached_property
    def _visited(self) -> Array:
        return np.unique(self.schedule)

    def simulate(self, controller: AnyWeights, plant: Any = None) -> Trajectory:
        """One closed-loop run, on the nominal plant unless another is given."""
        plant = self._checked(plant)
        record, done = self._runner.run(self._design(controller), plant)
        x, u, y = record.x[:-1], record.u[1:], record.y[:-1]
        if self.form == "regulator" and isinstance(plant, Plant) and np.count_nonzero(plant.D):
            # Its outputs are read after the move.
            y[:done] += np.einsum(
                "kij,kj->ki", plant.D[self.schedule[:done]], np.diff(record.u[: done + 1], axis=0)
            )
        diverged = done < len(x)
        if diverged:
            x[done:] = u[done:] = y[done:] = np.nan
        return Trajectory(
            self.model.dt, x, u, y, *self._targets, diverged, record.effect, self._task.u0
        )

    def controller(self, weights: AnyWeights) -> Any:
        """The MPC with these weights, to step in your own loop."""
        kind = TrackingController if self.form == "tracking" else MpcController
        return kind(self._formulation, self._design(weights), self._task)

    def prepare(self) -> None:
        """Compile now, so that workers find the code cached."""
        self._formulation.prepare()
        self._fleet.prepare()

    def to_plain(self, controller: AnyWeights) -> dict[str, Array]:
        return self._formulation.to_plain(controller)

    def from_plain(self, data: dict[str, Array]) -> Any:
        return self._formulation.from_plain(data)

    def _design(self, weights: AnyWeights) -> Design:
        # A candidate's two runs, and a whole fleet test, share one design.
        design = self._last_design
        if design is None or design.weights != weights:
            self._formulation.prepare()
            design = self._last_design = self._formulation.design(weights)
        return design

    def _checked(self, plant: Any) -> Any:
        """The nominal plant for None. The compiled loop trusts these shapes."""
        if plant is None or plant is self.nominal_plant:
            return self.nominal_plant
        if type(plant) is not type(self.nominal_plant):
            raise InputError(f"plant must come from sample_plant; got {type(plant).__name__}.")
        model, steps, form = self.model, len(self.schedule), self._formulation
        wanted: dict[str, tuple[int, ...]] = {"noise": (steps, len(form.seen.scale))}
        if isinstance(plant, Plant):
            own_order = form.sees_outputs and plant.x_steady is not None
            n = plant.A.shape[-1] if own_order else model.states
            (points, m), p = model.u_steady.shape, model.outputs
            wanted |= {"A": (points, n, n), "B": (points, n, m), "C": (points, p, n)}
            wanted |= {"D": (points, p, m), "disturbance": (steps, n)}
        elif plant.physics.resting.shape != self.nominal_plant.physics.resting.shape or (
            plant.physics.model.moved,
            plant.physics.model.outputs,
        ) != (model.moved, model.outputs):
            raise InputError("plant must come from this problem's sample_plant.")
        else:
            wanted["disturbance"] = (steps, plant.states)
        for name, shape in wanted.items():
            if (given := getattr(plant, name)) is not None and given.shape != shape:
                raise InputError(f"plant.{name} must have shape {shape}; got {given.shape}.")
        return plant

    @cached_property
    def _runner(self) -> Runner:
        return Runner(self._formulation, self.solver, self._task)

    @cached_property
    def _targets(self) -> tuple[Array, Array]:
        task = self._task
        reference, u_target = task.reference.copy(), task.u_target[task.target_of_step]
        reference.flags.writeable = u_target.flags.writeable = False
        return reference, u_target

    def __getstate__(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return state | {"_last_design": None}
