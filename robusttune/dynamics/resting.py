"""A nonlinear plant's steady states, and its linearisations there."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from robusttune.problem import Array
from robusttune.systems.model import System

DIFFERENCE_STEP, AT_REST, MAX_ITERATIONS = 6e-6, 1e-9, 40
# Where Newton's method fails, the plant is first left to settle for each of these many periods.
SETTLING_PERIODS = (10, 1000)
STAGES, MOST_LOST_STAGES = 8, 1
# A closed loop's search gives up after so many steps that each gain under this share, as at a kink.
MOST_SLOW_STEPS, SLOW = 3, 0.1


class Rates(Protocol):
    """A plant's "rates" and "outputs", whose lengths are its `sizes`."""

    states: int
    sizes: dict[str, int]

    def at(self, name: str, points: Array, parameters: Array) -> Array:
        """For rows of x and then u, on the last axis. A row that fails has a NaN."""


Kind = TypeVar("Kind", bound=Rates)


@dataclass(frozen=True, eq=False)
class Balance(ABC, Generic[Kind]):
    """Solves for one plant's steady states, and linearises it. A point is a row of x and then u.

    An entry's difference step is `shares` times its size, or times its `floors` if that is more.
    """

    dynamics: Kind
    parameters: Array
    floors: Array
    dt: float
    shares: Array | float = DIFFERENCE_STEP

    def steps(self, points: Array) -> Array:
        """The difference step of each entry of each point."""
        return self.shares * np.maximum(np.abs(points), self.floors)

    def jacobian(self, name: str, points: Array) -> Array:
        steps = self.steps(points)
        shifts = steps[:, :, None] * np.eye(points.shape[1])
        ahead, behind = self.dynamics.at(
            name, points[:, None] + np.array([shifts, -shifts]), self.parameters
        )
        slopes = (ahead - behind) / 2
        if not np.isfinite(slopes).all():  # at the edge of the domain
            here = self.dynamics.at(name, points[:, None], self.parameters)
            sided = np.where(
                np.isfinite(ahead).all(axis=2, keepdims=True), ahead - here, here - behind
            )
            slopes = np.where(np.isfinite(slopes).all(axis=2, keepdims=True), slopes, sided)
        return slopes.mT / steps[:, None]

    def linearised(self, points: Array) -> System:
        n = self.dynamics.states
        rates, outputs = (self.jacobian(name, points) for name in ("rates", "outputs"))
        return System(rates[:, :, :n], rates[:, :, n:], outputs[:, :, :n], outputs[:, :, n:], True)

    def rest(self, points: Array, trimmed: list[int] | None = None) -> tuple[Array, Array]:
        """The steady states for these inputs, and which were found.

        As a last resort the `trimmed` inputs may change too, as an integrating plant needs.
        """
        n = self.dynamics.states
        resting, found = self._newton(points, list(range(n)))
        for periods in SETTLING_PERIODS:
            if not found.all():
                settled = np.array([self._settled(point, periods) for point in points[~found]])
                resting[~found], found[~found] = self._newton(settled, list(range(n)))
        if trimmed and not found.all():
            free = [*range(n), *(n + j for j in trimmed)]
            resting[~found], found[~found] = self._newton(points[~found], free)
        return resting, found

    def closed_loop_rest(
        self, near: Array, points: Array, conditions: Array, moved: list[int]
    ) -> tuple[Array, Array]:
        """The steady states with conditions [y, x, u, 1] = 0, and which were found.

        x and the `moved` inputs may change. Where need be, it goes there in stages from `near`.
        """
        n = self.dynamics.states
        free = [*range(n), *(n + j for j in moved)]
        resting, found = self._newton(points, free, conditions)
        if not found.all():
            start, end, own = near[~found], points[~found], conditions[~found]
            missed, here = self._residuals(start[:, None], own)[:, 0, n:], start
            lost = np.zeros(len(start), int)
            for share in np.linspace(0, 1, STAGES + 1)[1:]:
                eased, between = own.copy(), start + share * (end - start)
                eased[:, :, -1] -= (1 - share) * missed
                between[:, free] = here[:, free]
                here, arrived = self._newton(between, free, eased)
                if (lost := np.where(arrived, 0, lost + 1)).min() > MOST_LOST_STAGES:
                    break
            resting[~found], found[~found] = here, arrived
        return resting, found

    def _residuals(self, points: Array, conditions: Array | None) -> Array:
        """The rates and then any conditions, for a stack of rows of points."""
        rates = self.dynamics.at("rates", points, self.parameters)
        if conditions is None:
            return rates
        outputs = self.dynamics.at("outputs", points, self.parameters)
        signals = np.concatenate([outputs, points, np.ones((*points.shape[:2], 1))], axis=2)
        return np.concatenate([rates, signals @ conditions.mT], axis=2)

    def _slopes(self, points: Array, conditions: Array | None) -> Array:
        slopes = self.jacobian("rates", points)
        if conditions is None:
            return slopes
        outputs = self.dynamics.sizes["outputs"]
        on_y, direct = conditions[:, :, :outputs], conditions[:, :, outputs:-1]
        return np.concatenate([slopes, on_y @ self.jacobian("outputs", points) + direct], axis=1)

    def _newton(
        self, points: Array, free: list[int], conditions: Array | None = None
    ) -> tuple[Array, Array]:
        """Damped Newton steps. By least squares, so that an undetermined state keeps its guess."""
        points, found = points.copy(), np.zeros(len(points), bool)
        active, lengths = np.arange(len(points)), 0.5 ** np.arange(12)
        slow = np.zeros(len(points), int)
        for _ in range(MAX_ITERATIONS):
            here, own = points[active], None if conditions is None else conditions[active]
            sizes = np.maximum(np.abs(here), self.floors)
            slopes = self._slopes(here, own) * sizes[:, None]
            slopes[~np.isfinite(slopes)] = 0
            reach = np.maximum(np.abs(slopes).sum(axis=2, keepdims=True), 1e-150)
            imbalance = self._residuals(here[:, None], own).mT / reach
            found[active] = np.abs(imbalance).max(axis=(1, 2)) <= AT_REST
            if found[active].all():
                break
            step, inverse = np.zeros_like(here), np.linalg.pinv((slopes / reach)[:, :, free], 1e-9)
            known = imbalance if np.isfinite(imbalance).all() else np.nan_to_num(imbalance)
            step[:, free] = -(inverse @ known)[:, :, 0] * sizes[:, free]
            trials = here[:, None] + lengths[:, None] * step[:, None]
            with np.errstate(all="ignore"):
                left = np.square(self._residuals(trials, own) / reach.mT).sum(axis=2)
                better = left < (before := np.square(imbalance).sum(axis=1))
            if conditions is not None:
                slow[active] = (slow[active] + 1) * ~(left < (1 - SLOW) * before).any(axis=1)
            moving = better.any(axis=1) & ~found[active] & (slow[active] <= MOST_SLOW_STEPS)
            points[active[moving]] = trials[moving, better.argmax(axis=1)[moving]]
            if not (active := active[moving]).size:
                break
        return points, found

    @abstractmethod
    def _settled(self, point: Array, periods: int) -> Array:
        """Where it gets to in so many periods, or the point itself if it cannot be run."""
