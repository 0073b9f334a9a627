"""A fleet of nonlinear plants, whose parameters vary within their tolerances."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from robusttune.compiled.jit import Kernel
from robusttune.dynamics.equations.motion import Drive
from robusttune.dynamics.equations.resting import Balance
from robusttune.dynamics.equations.rosenbrock import advance, evaluate
from robusttune.errors import InputError
from robusttune.loop.description import numbers
from robusttune.loop.fleet import Fleet, check_shapes, named_offsets
from robusttune.loop.steady_states import SteadyStates
from robusttune.loop.stepping import PlantStepper
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.systems.model import LinearPlant
from robusttune.systems.signals import Wiring


@dataclass(frozen=True)
class Tolerance:
    """Gaussian with `std`, cut at so many of them, or else uniform from `low` to `high`."""

    nominal: float
    std: float = 0.0
    cut: float = np.inf
    low: float = 0.0
    high: float = 0.0

    @property
    def varies(self) -> bool:
        return self.std > 0 or self.high > self.low

    def at(self, share: float) -> float:
        if not self.std:
            return self.low + share * (self.high - self.low) if self.varies else self.nominal
        tail = ndtr(-self.cut)
        return self.nominal + self.std * ndtri(tail + max(share, 1e-300) * (1 - 2 * tail))

    def __str__(self) -> str:
        if self.std:
            cut = f", cut at {self.cut:g}" if self.cut < np.inf else ""
            return f"{self.nominal:g} with a standard deviation of {self.std:g}{cut}"
        return f"{self.low:g} to {self.high:g}" if self.varies else f"{self.nominal:g}"


@dataclass(frozen=True, eq=False)
class NonlinearPlant:
    """`p` is the named tuple of its parameters. It starts at its own steady state."""

    fleet: "NonlinearFleet" = field(repr=False)
    values: Array
    disturbance: Array | None = None
    noise: Array | None = None
    offset: Array | None = None

    @property
    def p(self) -> Any:
        return self.balance.dynamics.named(self.values)

    @property
    def states(self) -> int:
        return self.balance.dynamics.states

    @cached_property
    def balance(self) -> Balance:
        return replace(self.fleet.balance, parameters=self.values)

    def parameters(self) -> dict[str, float]:
        spreads = zip(self.fleet.tolerances.items(), self.values.tolist(), strict=True)
        varying = {name: value for (name, spread), value in spreads if spread.varies}
        return varying | named_offsets(self.offset)


@dataclass(frozen=True, eq=False)
class NonlinearFleet(Fleet[NonlinearPlant]):
    """`resting` has the nominal x and u at each operating point. `x0` is a start that was given."""

    balance: Balance
    resting: Array
    tolerances: dict[str, Tolerance]
    x0: Array | None

    @cached_property
    def nominal(self) -> NonlinearPlant:
        return NonlinearPlant(self, self.balance.parameters)

    @property
    def kernels(self) -> tuple[Kernel, ...]:
        return (advance, evaluate) if self.balance.dynamics.compiled else ()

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
        check_shapes(plant, disturbance=(task.steps, plant.states))

    def stepper(self, plant: NonlinearPlant, task: Task, x0: Array | None = None) -> PlantStepper:
        fleet, balance, n = plant.fleet, plant.balance, plant.states
        model, x0 = fleet.model, fleet.x0 if x0 is None else x0
        if x0 is None:
            resting, found = balance.rest(fleet.resting[task.schedule[:1]], model.moved)
            x0 = resting[0, :n] if found.all() else np.full(n, np.nan)
        columns = [*model.moved, *model.measured, *model.unmeasured]
        offset = np.zeros(model.inputs) if plant.offset is None else plant.offset
        how = balance.floors[:n], columns, offset, task.steps, plant.disturbance
        return Drive(balance.dynamics, plant.values, model.dt, *how).stepper(x0)

    def quiet(self, plant: NonlinearPlant, task: Task) -> NonlinearPlant:
        return replace(plant, disturbance=None)

    def linearised(
        self,
        plant: NonlinearPlant,
        held: SteadyStates,
        wiring: Wiring,
        equilibria: Callable[[], Array],
    ) -> tuple[LinearPlant, Array]:
        """Where the loop has no steady state within its input limits, at the operating point.

        That is the plant's own rest there; where it has none, the nominal plant's.
        """
        model, balance, n = plant.fleet.model, plant.balance, plant.states
        where, count, u = plant.fleet.resting[held.points], len(held.steps), wiring.signals.u
        moved, offset = n + np.array(model.moved), 0.0 if plant.offset is None else plant.offset
        on_seen, on_u, constant = np.split(equilibria(), [len(wiring.seen.scale), -1], axis=2)
        conditions = np.zeros((count, model.inputs, model.outputs + where.shape[1] + 1))
        first = 0 if wiring.sees_outputs else model.outputs
        conditions[:, :, first : first + on_seen.shape[2]] = on_seen
        conditions[:, :, model.outputs + moved] = on_u
        conditions[:, :, -1] = constant[:, :, 0] - (on_u * offset).sum(axis=2)
        guesses = where[:count].copy()
        guesses[:, n + np.array([*model.measured, *model.unmeasured], int)] = held.task.exogenous[
            held.steps
        ]

        closed, found = balance.closed_loop_rest(where[:count], guesses, conditions, model.moved)
        commanded, slack = closed[:, moved] - offset, 1e-9 * np.abs(closed[:, moved])
        found &= ((commanded >= u.low - slack) & (commanded <= u.high + slack)).all(axis=1)
        where[:count][found] = closed[found]
        if (others := np.flatnonzero(~np.pad(found, (0, len(where) - count)))).size:
            resting, found = balance.rest(where[others], model.moved)
            where[others[found]] = resting[found]
        return LinearPlant(*model.sampled(balance.linearised(where))[:4]), held.points

    def start_text(self, task: Task) -> str:
        return "each plant's own steady state" if self.x0 is None else f"x = {numbers(self.x0)}"
