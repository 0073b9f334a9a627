"""A fleet of nonlinear plants, whose parameters vary within their tolerances."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from robusttune.controllers.mpc.formulation import Task
from robusttune.dynamics.equations.motion import Drive
from robusttune.dynamics.equations.resting import Balance
from robusttune.dynamics.linear.fleet import Fleet, named_offsets
from robusttune.loop.driver import Motion, Record
from robusttune.problem import Array
from robusttune.systems.model import Model, Plant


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
class Physics:
    """What all the plants share. `resting` has the nominal x and u at each operating point."""

    balance: Balance
    resting: Array
    tolerances: dict[str, Tolerance]
    model: Model
    x0: Array | None


@dataclass(frozen=True, eq=False)
class NonlinearPlant:
    """`p` is the named tuple of its parameters. It starts at its own rest."""

    physics: Physics
    values: Array
    disturbance: Array | None = None
    noise: Array | None = None
    offset: Array | None = None

    @property
    def p(self) -> Any:
        return self._balance.dynamics.named(self.values)

    @property
    def states(self) -> int:
        return self._balance.dynamics.states

    @cached_property
    def _balance(self) -> Balance:
        return replace(self.physics.balance, parameters=self.values)

    def parameters(self) -> dict[str, float]:
        spreads = zip(self.physics.tolerances.items(), self.values.tolist(), strict=True)
        varying = {name: value for (name, spread), value in spreads if spread.varies}
        return varying | named_offsets(self.offset)

    def start(self, task: Task, record: Record) -> Motion | None:
        physics, model, n = self.physics, self.physics.model, self.states
        if physics.x0 is None:
            first = physics.resting[task.point[task.target_of_step[:1]]]
            resting, found = self._balance.rest(first, model.moved)
            if not found.all():
                return None
        record.x[0] = resting[0, :n] if physics.x0 is None else physics.x0
        columns = [*model.moved, *model.measured, *model.unmeasured]
        offset = np.zeros(model.inputs) if self.offset is None else self.offset
        how = self._balance.floors[:n], columns, task.exogenous, offset, self.disturbance
        return Drive(self._balance.dynamics, self.values, model.dt, *how).start(record)

    def linearised(self, points: Array) -> Plant:
        """At its own rest at these points; where it has none, at the nominal plant's."""
        physics, where = self.physics, self.physics.resting.copy()
        resting, found = self._balance.rest(where[points], physics.model.moved)
        where[points[found]] = resting[found]
        return Plant(*physics.model.sampled(self._balance.linearised(where))[:4])


@dataclass(frozen=True, eq=False, kw_only=True)
class NonlinearFleet(Fleet):
    physics: Physics

    @cached_property
    def nominal(self) -> NonlinearPlant:
        return NonlinearPlant(self.physics, self.physics.balance.parameters)

    def draw(self, rng: np.random.Generator) -> NonlinearPlant:
        spreads = self.physics.tolerances.values()
        values = [
            spread.at(rng.random()) if spread.varies else spread.nominal for spread in spreads
        ]
        return NonlinearPlant(self.physics, np.array(values, float), *self.errors(rng))

    def prepare(self) -> None:
        from robusttune.dynamics.equations import rosenbrock

        if self.physics.balance.dynamics.compiled:
            rosenbrock.advance()
            rosenbrock.evaluate()
