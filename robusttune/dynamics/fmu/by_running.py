"""An FMU whose states cannot be set: steady states by running it, and linear models once there."""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from robusttune.dynamics.fmu.identification import as_system, dead_times, realise, scales_of
from robusttune.dynamics.fmu.instance import Instance, started
from robusttune.dynamics.fmu.method import NO_REST, Method, Subject
from robusttune.dynamics.fmu.probing import LEAST_FIT, Site
from robusttune.dynamics.fmu.rig import Rig
from robusttune.loop.fleet import Equilibria, Rest
from robusttune.loop.steady_states import SteadyStates
from robusttune.loop.stepping import PlantError
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.systems.feedback import least_change
from robusttune.systems.model import System

# Motion as a share of a signal's size: none, and what a solver's noise may keep up.
STILL, NOISE = 1e-8, 1e-4
# A motion that has not shrunk by the first of these numbers of steps never will.
PATIENCE, MOST_STEPS = 16_000, 250_000
MOST_TRIALS, BALANCED = 30, 1e-4


class Settled(NamedTuple):
    """What is `seen` after so many `steps`."""

    steps: int
    seen: Array


def settle(instance: Instance, u: Array, window: int, still: float = STILL) -> Settled | None:
    """Hold the inputs until it settles. It counts no steps if nothing moved in a `window`."""
    seen, taken = instance.play(u, window), window
    floors = 1e-6 * np.array([element.variable.nominal for element in instance.rig.seen])
    sizes = np.maximum(np.abs(seen).max(axis=0), floors)
    if (before := (np.ptp(seen, axis=0) / sizes).max()) <= still:
        return Settled(0, seen[0])
    while True:
        seen = instance.play(u, length := max(2 * window, taken // 2))
        taken, sizes = taken + length, np.maximum(sizes, np.abs(seen).max(axis=0))
        motion = (np.ptp(seen, axis=0) / sizes).max()
        # Noise turns back often, and a slow drift does not.
        jitters = (np.abs(np.diff(seen, axis=0)).sum(axis=0) >= 2 * np.ptp(seen, axis=0)).all()
        if motion <= still or (jitters and 0.9 * before <= motion <= NOISE):
            return Settled(taken, seen[-1])
        if taken >= MOST_STEPS or (taken >= PATIENCE and motion >= 0.99 * before):
            return None
        before = motion


def after(rig: Rig, values: Array, *holds: tuple[Array, int]) -> Instance:
    """A new instance that has held each of these inputs for so many steps."""
    instance = started(rig, values, holds[0][0])
    for u, steps in holds:
        if steps:
            instance.play(u, steps)
    return instance


@dataclass(frozen=True, eq=False)
class Running(Method):
    """Test steps have this `size`, and are followed for a `window` of steps.

    `gain` has the nominal steady gains, by point, signal seen and input. It is None if the FMU
    does not settle after a step: each plant then begins after the nominal one's `lead` of steps.
    """

    size: Array
    window: int
    delay: int
    gain: Array | None
    lead: tuple[int, ...]

    @property
    def dead_steps(self) -> int:
        return self.delay

    @property
    def quiet_steps(self) -> int:
        """For how long nothing must move, if it has settled."""
        return max(self.window // 4, 4 * self.delay + 16)

    @property
    def starts_at_rest(self) -> bool:
        return self.gain is not None or any(self.lead)

    def begin(self, plant: Subject, point: int, x0: Array | None) -> Instance:
        """The `x` of a steady state is the inputs that hold it."""
        start = _start(self, plant.rig, plant.values.tobytes(), point)
        instance = after(plant.rig, plant.values, start)
        if x0 is not None:
            settle(instance, x0, self.quiet_steps)
        return instance

    def rest(self, plant: Subject, task: Task, loop: Equilibria) -> Rest | None:
        if (found := self._closed_loop_rest(plant, task, 0, loop, 0)) is None:
            return None
        return Rest(found[0], found[1], found[0][plant.wiring.model.moved] - plant.offset)

    def _closed_loop_rest(
        self, plant: Subject, task: Task, step: int, loop: Equilibria, row: int
    ) -> tuple[Array, Array] | None:
        """The inputs and what is measured, by Broyden's method on settled runs."""
        if self.gain is None:
            return None
        model, point, p = plant.wiring.model, task.schedule[step], len(plant.rig.outputs)
        measured = slice(0, p) if plant.wiring.sees_outputs else slice(p, None)
        moved, u, size = model.moved, self.u[point].copy(), self.size[model.moved]
        u[model.exogenous] = task.exogenous[step]
        gain = self.gain[point, measured][:, moved] * size
        on_seen, on_u, constant = np.split(loop.G[row], [len(gain), -1], axis=1)
        low, high = (
            np.broadcast_to(limit, (len(loop.G), len(moved)))[row] + plant.offset
            for limit in loop[1:]
        )
        instance, best = self.begin(plant, point, None), None
        reach = np.maximum(np.abs(on_seen) @ np.abs(gain) + np.abs(on_u) * size, 1e-300).sum(axis=1)
        for _ in range(MOST_TRIALS):
            u[moved] = u[moved].clip(low, high)
            if best and np.array_equal(u, best[0]):
                return None
            try:
                settled = settle(instance, u, self.quiet_steps, 100 * STILL)
            except PlantError:
                settled = None
            if settled is None:
                if best is None:
                    return None
                instance, u = self.begin(plant, point, None), (u + 3 * best[0]) / 4
                continue
            seen = settled.seen[measured]
            missed = (on_seen @ seen + on_u @ (u[moved] - plant.offset) + constant[:, 0]) / reach
            travel = np.abs((u - self.u[point])[moved] / size).max()
            if np.abs(missed).max() <= BALANCED * max(travel, 100):
                return u, seen
            if best:
                change = (u - best[0])[moved] / size
                gain = gain + np.outer(seen - best[1] - gain @ change, change) / (change @ change)
                if np.linalg.norm(missed) >= np.linalg.norm(best[2]):
                    u = (u + 3 * best[0]) / 4
                    continue
            best = u.copy(), seen, missed
            u[moved] -= size * least_change(on_seen @ gain + on_u * size, missed * reach)
        return None

    def systems(self, plant: Subject, held: SteadyStates, loop: Equilibria) -> list[System]:
        found, values, grid = [], plant.values.tobytes(), self.size / 10
        for row, point in enumerate(held.points.tolist()):
            u = self.u[point]
            if row < len(held.steps) and (
                rest := self._closed_loop_rest(plant, held.task, held.steps[row], loop, row)
            ):  # rounded, so that candidates which settle alike share their tests
                u = u + grid * np.round((rest[0] - u) / grid)
            found.append(_linearised(self, plant.rig, values, point, u.tobytes()))
        return found

    def where(self, usual: str) -> str:
        if self.gain is None:
            return "with no limit active, only at the operating point, as the FMU does not settle"
        return (
            f"{usual}, or at the operating point where the FMU does not settle there in open loop"
        )


# These two are kept, as a search runs many candidates on the same plants.
@lru_cache(maxsize=4096)
def _start(method: Running, rig: Rig, values: bytes, point: int) -> tuple[Array, int]:
    """The inputs to hold from the FMU's initial state, and for how many steps."""
    u = method.u[point]
    if method.gain is None:
        return u, method.lead[point]
    if (own := settle(started(rig, np.frombuffer(values), u), u, method.quiet_steps)) is None:
        raise PlantError(NO_REST)
    return u, own.steps


@lru_cache(maxsize=1024)
def _linearised(method: Running, rig: Rig, values: bytes, point: int, inputs: bytes) -> System:
    holds, u = [_start(method, rig, values, point)], np.frombuffer(inputs)
    begin = partial(after, rig, np.frombuffer(values))
    if not np.array_equal(u, method.u[point]):
        there = settle(begin(*holds), u, method.quiet_steps, 100 * STILL)
        holds += [(u, there.steps or 1)] if there else []
    site = Site(rig, partial(begin, *holds), holds[-1][0])
    if method.reduction:
        return method.reduction.system(site.begin().slopes()[None])
    steps = site.steps(method.size, method.window)[0][:, : len(rig.outputs)]
    scales = scales_of(steps, method.size)
    found = realise(steps, dead_times(steps), scales, decays=has_settled(steps))
    if found.fit < LEAST_FIT:
        raise PlantError(
            f"no linear model fits this plant by more than {found.fit:.0%} at a steady state. "
            "Set linearise = false in [fmu], to judge it without poles and margins"
        )
    return as_system([found], rig.dt)


def has_settled(steps: Array) -> bool:
    """Whether each output's step responses move by under 2% in their last third."""
    late, whole = np.ptp(steps[-(len(steps) // 3) :], axis=0), np.ptp(steps, axis=0)
    noise = 1e-4 * whole.max(axis=1, keepdims=True)  # from an input that has no effect
    return bool(whole.any() and (late <= 0.02 * whole + noise).all())
