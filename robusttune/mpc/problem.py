"""Tuning MPC weights, as a `Problem`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from robusttune.errors import InputError
from robusttune.mpc.controller import MpcController
from robusttune.mpc.costs import MEASURES, Cost
from robusttune.mpc.description import describe_problem
from robusttune.mpc.design import Design, NotStabilisingError, design_controller
from robusttune.mpc.fleet import Fleet
from robusttune.mpc.formulation import Formulation
from robusttune.mpc.model import Model, Plant
from robusttune.mpc.samplers import CmaSearch, Sampler
from robusttune.mpc.signals import Signals
from robusttune.mpc.solvers import Solver, make_solver
from robusttune.mpc.task import Task
from robusttune.mpc.trajectory import Trajectory, new_record
from robusttune.mpc.weights import Weights
from robusttune.problem import Array, Origin

STABILITY = ("stable", "spectral_radius")


@dataclass(eq=False, repr=False)
class MpcProblem:
    """Made by `load_problem` or `mpc_problem`. Its controllers are `Weights`."""

    _formulation: Formulation
    _task: Task
    _fleet: Fleet
    _cost: Cost
    _sampler: Sampler
    solver: str
    baseline: Weights | None = None
    origin: Origin | None = None
    _last_design: Design | None = field(default=None, init=False)

    @property
    def model(self) -> Model:
        return self._formulation.model

    @property
    def signals(self) -> Signals:
        return self._formulation.signals

    @property
    def horizon(self) -> int:
        return self._formulation.horizon

    @property
    def nominal_plant(self) -> Plant:
        return self._formulation.nominal

    @property
    def schedule(self) -> Array:
        """The operating point of each step."""
        return self._fleet.schedule

    @property
    def dimension(self) -> int:
        return self._sampler.dimension

    @property
    def search_simulations(self) -> int:
        return self._sampler.evaluations if isinstance(self._sampler, CmaSearch) else 0

    def sample_controller(self, rng: np.random.Generator) -> Weights:
        return self._sampler.draw(rng, self.nominal_cost)

    def sample_plant(self, rng: np.random.Generator) -> Plant:
        return self._fleet.draw(rng)

    def cost(self, controller: Weights, plant: Plant) -> float:
        """Infinite if the run diverges or the weights stabilise nothing."""
        try:
            return self._cost(self.simulate(controller, plant), self.signals)
        except NotStabilisingError:
            return np.inf

    def nominal_cost(self, controller: Weights) -> float:
        return self.cost(controller, self.nominal_plant)

    def measure_loop(
        self, controller: Weights, plant: Plant | None, names: Collection[str]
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

    def spectral_radius(self, controller: Weights, plant: Plant | None = None) -> float:
        """Of the loop with no limit active: the largest over the operating points visited."""
        plant, points = plant or self.nominal_plant, self._visited
        gain = self._design(controller).law.K * self.signals.u.scale[:, None] / self.signals.x.scale
        closed = (plant.A + plant.B @ gain)[points]
        return (
            float(np.abs(np.linalg.eigvals(closed)).max()) if np.isfinite(closed).all() else np.inf
        )

    def plant_parameters(self, plant: Plant) -> Mapping[str, float]:
        return plant.parameters()

    def describe(self) -> list[tuple[str, str]]:
        """What a certificate is about, as labels and texts."""
        return describe_problem(self._formulation, self._task, self._fleet, self._cost)

    @cached_property
    def _visited(self) -> Array:
        return np.unique(self.schedule)

    def simulate(self, controller: Weights, plant: Plant | None = None) -> Trajectory:
        """One closed-loop run, on the nominal plant unless another is given."""
        plant = self._checked(plant or self.nominal_plant)
        record = new_record(self._task)
        done = self._solver.run(self._design(controller), self._task, plant, record)
        x, u = record.x[:-1], record.u[1:]
        diverged = done < len(x)
        if diverged:
            x[done:] = u[done:] = np.nan
        y = self._through(plant.C, x)
        if plant.D.any():
            y += self._through(plant.D, u)
        return Trajectory(self.model.dt, x, u, y, *self._targets, diverged, record.effect)

    def controller(self, weights: Weights) -> MpcController:
        """The MPC with these weights, to step in your own loop."""
        return MpcController(self._formulation, self._design(weights), self._task)

    def prepare(self) -> None:
        """Compile now, so that workers find the code cached."""
        from robusttune.mpc.compiled.rotation import rotate

        rotate(np.ones((1, 1, 1)), np.ones((1, 1)))
        unit = Weights(np.eye(self.model.states), np.eye(self.model.inputs))
        self.controller(unit).step(self._task.x0)

    def to_plain(self, controller: Weights) -> dict[str, Array]:
        return {"Q": controller.Q, "R": controller.R}

    def from_plain(self, data: dict[str, Array]) -> Weights:
        return Weights(data["Q"], data["R"])

    def _design(self, weights: Weights) -> Design:
        # A candidate's two runs, and a whole fleet test, share one design.
        design = self._last_design
        if design is None or design.weights != weights:
            design = self._last_design = design_controller(self._formulation, weights)
        return design

    def _checked(self, plant: Plant) -> Plant:
        """The compiled loop trusts these shapes."""
        if not isinstance(plant, Plant):
            raise InputError(f"plant must come from sample_plant; got {type(plant).__name__}.")
        by_step = (len(self.schedule), self.model.states)
        for name, given, wanted in (
            ("A", plant.A, self.model.A.shape),
            ("B", plant.B, self.model.B.shape),
            ("disturbance", plant.disturbance, by_step),
            ("noise", plant.noise, by_step),
        ):
            if given is not None and given.shape != wanted:
                raise InputError(f"plant.{name} must have shape {wanted}; got {given.shape}.")
        return plant

    def _through(self, matrices: Array, signal: Array) -> Array:
        if (matrices == matrices[0]).all():
            return signal @ matrices[0].T
        out = np.empty((len(signal), matrices.shape[1]))
        for point, matrix in enumerate(matrices):
            out[self.schedule == point] = signal[self.schedule == point] @ matrix.T
        return out

    @cached_property
    def _solver(self) -> Solver:
        return make_solver(self.solver, self._formulation)

    @cached_property
    def _targets(self) -> tuple[Array, Array]:
        steps = self._task.target_of_step
        reference, u_target = self._task.reference[steps], self._task.u_target[steps]
        reference.flags.writeable = u_target.flags.writeable = False
        return reference, u_target

    def __getstate__(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return state | {"_last_design": None}
