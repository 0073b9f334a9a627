"""A fleet of nonlinear plants, whose parameters vary within their tolerances."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from robusttune.compiled.jit import Kernel
from robusttune.dynamics.equations.balance import EquationBalance
from robusttune.dynamics.equations.lagging import LagLayout, advance_lagged, lagged_rates
from robusttune.dynamics.equations.motion import Drive
from robusttune.dynamics.kind import NEEDS_OUTPUTS
from robusttune.dynamics.operating_points import OperatingPoints
from robusttune.dynamics.rosenbrock import advance, evaluate
from robusttune.dynamics.tolerance import Tolerance
from robusttune.errors import InputError
from robusttune.loop.description import numbers
from robusttune.loop.fleet import Equilibria, Fleet, Rest, check_shapes, named_offsets
from robusttune.loop.steady_states import SteadyStates
from robusttune.loop.stepping import PlantStepper
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.systems.lags import Lags, with_lags
from robusttune.systems.model import LinearPlant
from robusttune.systems.signals import Wiring


@dataclass(frozen=True, eq=False)
class NonlinearPlant:
    """`p` is the named tuple of its parameters. It starts at its own steady state."""

    fleet: "NonlinearFleet" = field(repr=False)
    values: Array
    disturbance: Array | None = None
    noise: Array | None = None
    offset: Array | None = None
    layout: LagLayout | None = field(default=None, repr=False)

    @property
    def p(self) -> Any:
        return self.balance.dynamics.named(self.values)

    @property
    def states(self) -> int:
        return self.balance.dynamics.states

    @cached_property
    def balance(self) -> EquationBalance:
        return replace(self.fleet.balance, parameters=self.values)

    @property
    def operating(self) -> OperatingPoints:
        return OperatingPoints(self.balance, self.fleet.model, self.fleet.resting, self.offset)

    def steady_state(self, point: int) -> Array:
        """At an operating point's inputs. NaN if it has none."""
        resting, found = self.balance.rest(self.fleet.resting[[point]], self.fleet.model.moved)
        return resting[0, : self.states] if found.all() else np.full(self.states, np.nan)

    def parameters(self) -> dict[str, float]:
        spreads = zip(self.fleet.tolerances.items(), self.values.tolist(), strict=True)
        varying = {name: value for (name, spread), value in spreads if spread.varies}
        return varying | named_offsets(self.offset)


@dataclass(frozen=True, eq=False)
class NonlinearFleet(Fleet[NonlinearPlant]):
    """`resting` has the nominal x and u at each operating point."""

    balance: EquationBalance
    resting: Array
    tolerances: dict[str, Tolerance]

    @cached_property
    def nominal(self) -> NonlinearPlant:
        return NonlinearPlant(self, self.balance.parameters)

    @property
    def kernels(self) -> tuple[Kernel, ...]:
        return (advance, evaluate) if self.balance.dynamics.compiled else ()

    @property
    def step_error(self) -> float:
        return self.balance.dynamics.tolerance

    @property
    def lag_kernels(self) -> tuple[Kernel, ...]:
        return (advance_lagged, lagged_rates) if self.kernels else ()

    def draw(self, rng: np.random.Generator, task: Task) -> NonlinearPlant:
        spreads = self.tolerances.values()
        values = [
            spread.at(rng.random()) if spread.varies else spread.nominal for spread in spreads
        ]
        return NonlinearPlant(self, np.array(values, float), *self.errors.draw(rng, task.steps))

    def listed(self, task: Task) -> list[NonlinearPlant] | None:
        varies = self.errors or any(spread.varies for spread in self.tolerances.values())
        return None if varies else [self.nominal]

    def check(self, plant: NonlinearPlant, task: Task, any_order: bool) -> None:
        ours, its = ((f.resting.shape, f.model.moved, f.model.outputs) for f in (self, plant.fleet))
        if ours != its:
            raise InputError("plant must come from this problem's sample_plant.")
        if task.has_x0 and len(task.x0) != plant.states:
            raise InputError(
                f"dynamics: they have {plant.states} states and the model has {len(task.x0)}. "
                f"{NEEDS_OUTPUTS} Leave out x0 and disturbance_std too."
            )
        check_shapes(plant, disturbance=(task.steps, plant.states))

    def on_task(
        self, plant: NonlinearPlant, task: Task, rng: np.random.Generator | None = None
    ) -> NonlinearPlant:
        disturbance, noise = self.errors.noises(rng, task.steps)
        return replace(plant, disturbance=disturbance, noise=noise)

    def with_lags(
        self, plant: NonlinearPlant, task: Task, lags: Lags, wiring: Wiring
    ) -> NonlinearPlant:
        return replace(plant, layout=LagLayout(plant.fleet.model, plant.states, lags, wiring))

    def stepper(
        self, plant: NonlinearPlant, task: Task, u0: Array, x0: Array | None = None
    ) -> PlantStepper:
        balance, n, model = plant.balance, plant.states, plant.fleet.model
        if x0 is None and task.has_x0:
            x0 = task.x0
        elif x0 is None:
            x0 = plant.steady_state(int(task.schedule[0]))
        offset = np.zeros(model.inputs) if plant.offset is None else plant.offset
        how = balance.floors[:n], model.input_order, offset, task.steps, plant.disturbance
        drive = Drive(balance.dynamics, plant.values, model.dt, *how)
        if plant.layout:
            return plant.layout.stepper(drive, x0, u0, task.exogenous[0])
        return drive.stepper(x0)

    def rest(
        self, plant: NonlinearPlant, task: Task, wiring: Wiring, loop: Equilibria
    ) -> Rest | None:
        return plant.operating.rest(task, wiring, loop)

    def linearised(
        self,
        plant: NonlinearPlant,
        held: SteadyStates,
        wiring: Wiring,
        loop: Callable[[], Equilibria],
    ) -> tuple[LinearPlant, Array]:
        system = plant.operating.linearised(held, wiring, loop())
        if layout := plant.layout:
            return with_lags(system, layout.lags, layout.wiring), held.points
        return LinearPlant(*plant.fleet.model.sampled(system)[:4]), held.points

    def start_text(self, task: Task) -> str:
        return "each plant's own steady state" if not task.has_x0 else f"x = {numbers(task.x0)}"
