"""Model exchange: steady states by Newton's method, and linear models from the derivatives."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from robusttune.dynamics.fmu.instance import Instance, started
from robusttune.dynamics.fmu.link import NOT_FINITE
from robusttune.dynamics.fmu.method import NO_REST, Method, Subject, Survey
from robusttune.dynamics.fmu.probing import Site, random_levels, window_for
from robusttune.dynamics.fmu.reduction import Reduction
from robusttune.dynamics.fmu.rig import Rig
from robusttune.dynamics.operating_points import OperatingPoints
from robusttune.dynamics.resting import Balance
from robusttune.loop.fleet import Equilibria, Rest
from robusttune.loop.steady_states import SteadyStates
from robusttune.loop.stepping import PlantError
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.systems.model import System

# Points near the start at which the slopes are taken, and how far off as a share of each size.
SAMPLES, SCATTER = 4, 0.1


class FmuRates:
    """One plant's equations in its reduced states. The others stay where the FMU starts them.

    `trouble` says why the last row that failed did so.
    """

    def __init__(self, rig: Rig, values: Array, u: Array, reduction: Reduction) -> None:
        self._start, self.reduction = partial(started, rig, values, u), reduction
        self._instance = self._start()
        self._life, self.first = self._instance.life, self._instance.x[:-1].copy()
        self.states, self.mix = len(reduction.kept), np.zeros((len(reduction.kept), 0))
        self.sizes = {"rates": self.states, "outputs": len(rig.outputs)}
        self.trouble: str | None = None

    def whole(self, points: Array) -> Array:
        """Rows of all states and the inputs."""
        x = np.tile(self.first, (len(points), 1))
        x[:, self.reduction.kept] = points[:, : self.states]
        return np.hstack([x, points[:, self.states :]])

    def at(self, name: str, points: Array, parameters: Array) -> Array:
        rows, (n, kept, merged) = self.whole(points.reshape(-1, points.shape[-1])), self.reduction
        results, row = np.zeros((len(rows), n + len(self._instance.seen))), 0
        while row < len(rows):
            # An error, as outside the model's domain, ends an instance.
            if self._instance.life is not self._life or self._instance.link.read("status"):
                self._instance = self._start()
                self._life = self._instance.life
            row = self._instance.evaluate(rows, results, row)
            if row < len(rows):
                self.trouble = self._instance.trouble(NOT_FINITE)
            results[row : row + 1], row = np.nan, row + 1
        found = results[:, n : n + self.sizes["outputs"]]
        if name == "rates":
            found = results[:, kept] + results[:, merged] @ self.mix.T
        return found.reshape(*points.shape[:-1], -1)

    def placed(self, point: Array) -> Instance:
        """A new instance at a row of reduced states and inputs."""
        instance = self._start()
        instance.set_states(*np.split(self.whole(point[None])[0], [len(self.first)]))
        return instance


class FmuBalance(Balance[FmuRates]):
    def slopes(self, near: Array, count: int) -> Array:
        """Of the rates and the outputs, at a point and others near it."""
        shifts = random_levels(16, len(near))[:count] * np.arange(count).clip(max=1)[:, None]
        points = near + SCATTER * shifts * np.maximum(np.abs(near), self.floors)
        return np.hstack([self.jacobian(name, points) for name in ("rates", "outputs")])

    def _settled(self, point: Array, periods: int) -> Array:
        rates = self.dynamics
        (_, kept, merged), u = rates.reduction, point[rates.states :]
        try:
            (instance := rates.placed(point)).play(u, periods)
        except PlantError:
            return point
        return np.append(instance.x[kept] + rates.mix @ (instance.x[:-1] - rates.first)[merged], u)


def _whole_balance(rig: Rig, values: Array, u: Array, floors: Array) -> FmuBalance:
    order = len(rig.states)
    rates = FmuRates(rig, values, u, Reduction(order, list(range(order)), []))
    return FmuBalance(rates, values, floors, rig.dt)


@dataclass(frozen=True, eq=False)
class Solving(Method):
    """`resting` has the nominal reduced state and inputs by point. `floors` are of all states."""

    reduction: Reduction
    resting: Array
    floors: Array

    @property
    def sets_states(self) -> bool:
        return True

    def balance(self, rig: Rig, values: Array) -> FmuBalance:
        reduction, u = self.reduction, self.u[0]
        rates = FmuRates(rig, values, u, reduction)
        if reduction.merged:
            whole = _whole_balance(rig, values, u, self.floors)
            rates.mix = reduction.mix(whole.slopes(rates.whole(self.resting)[0], 2))
        floors = np.append(self.floors[reduction.kept], self.floors[reduction.order :])
        return FmuBalance(rates, values, floors, rig.dt)

    def begin(self, plant: Subject, point: int, x0: Array | None) -> Instance:
        rig, values = plant.rig, plant.values
        if x0 is None:
            x0 = _own_rest(self, rig, values.tobytes(), point, tuple(plant.wiring.model.moved))
        instance = started(rig, values, self.u[0])
        x = instance.x[:-1].copy()
        x[self.reduction.kept] = x0
        instance.set_states(x, self.u[point])
        return instance

    def _operating(self, plant: Subject, balance: FmuBalance) -> OperatingPoints:
        return OperatingPoints(balance, plant.wiring.model, self.resting, plant.offset)

    def rest(self, plant: Subject, task: Task, loop: Equilibria) -> Rest | None:
        balance = self.balance(plant.rig, plant.values)
        return self._operating(plant, balance).rest(task, plant.wiring, loop)

    def systems(self, plant: Subject, held: SteadyStates, loop: Equilibria) -> list[System]:
        balance = self.balance(plant.rig, plant.values)
        system = self._operating(plant, balance).linearised(held, plant.wiring, loop)
        if balance.dynamics.trouble and not _is_finite(system):
            raise PlantError(balance.dynamics.trouble)
        return [system]


def _is_finite(system: System) -> bool:
    return all(np.isfinite(matrix).all() for matrix in (system.A, system.B, system.C, system.D))


@lru_cache(maxsize=4096)
def _own_rest(
    method: Solving, rig: Rig, values: bytes, point: int, moved: tuple[int, ...]
) -> Array:
    """A plant's own steady state. Cached, as a search reuses its plants."""
    balance = method.balance(rig, np.frombuffer(values))
    resting, found = balance.rest(method.resting[[point]], list(moved))
    rates = balance.dynamics
    if found[0]:
        return resting[0, : rates.states]
    if np.isnan(rates.at("rates", method.resting[[point]], balance.parameters)).any():
        raise PlantError(rates.trouble)
    # It runs at the nominal steady state, so the search may only have strayed from its domain.
    raise PlantError(f"{rates.trouble}, and {NO_REST}" if rates.trouble else NO_REST)


def survey(rig: Rig, values: Array, u: Array, scale: Array, guess: Array | None) -> Survey | None:
    """None without a steady state at each row of `u`. `guess` may have a first x for each."""
    first = started(rig, values, u[0]).x[:-1].copy()
    near, order = np.append(first, u[0]), len(first)
    usual = np.append([state.variable.nominal for state in rig.states], scale)
    floors = np.where(near != 0, np.maximum(0.1 * np.abs(near), 1e-6 * usual), usual)
    reduction = Reduction.of(_whole_balance(rig, values, u[0], floors).slopes(near, SAMPLES), order)
    if not (n := len(reduction.kept)):
        return None
    x = guess if guess is not None and guess.shape[1] == n else first[reduction.kept]
    guesses = np.hstack([np.broadcast_to(x, (len(u), n)), u])
    balance = Solving(u, reduction, guesses, floors).balance(rig, values)
    resting, found = balance.rest(guesses)
    system = balance.linearised(resting)
    A, B, C, D = system.A, system.B, system.C, system.D
    if not (found.all() and _is_finite(system)):
        return None
    y, fits = balance.dynamics.at("outputs", resting, values), []
    for i, point in enumerate(resting):
        site = Site(rig, partial(balance.dynamics.placed, point), u[i])
        fits.append(site.best_fit(System(A[[i]], B[[i]], C[[i]], D[[i]], True), scale))
    method, window = Solving(u, reduction, resting, floors), window_for(system, rig.dt)
    return Survey(method, system, resting[:, :n], y, "its derivatives", min(fits), window)
