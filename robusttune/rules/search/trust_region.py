"""The search's first optimiser: it tries what a surrogate model expects to be best nearby."""

from functools import cache
from itertools import cycle

import numpy as np
from threadpoolctl import ThreadpoolController

from robusttune.jobs import Job
from robusttune.problem import Array, SearchSpace
from robusttune.rules.search.fleet_tail import FleetTail
from robusttune.rules.search.gaussian_process import squared_distances
from robusttune.rules.search.strategy import Trail
from robusttune.rules.search.surrogate import MOST_RUNS, Surrogate
from robusttune.rules.search.trials import Steps, Trials

# Each candidate of a batch hopes to do better than the model expects, by so many of its deviations.
DARING = np.array([0.0, 0.5, 1.0, 2.0])
BATCHES = 3
# A run nearer than this share of the radius to another would teach the model little.
GAP = 0.15
# The effort of finding the model's optimum, for each candidate.
DRAWS, ITERATIONS = 32, 3

_threads = cache(ThreadpoolController)


class TrustRegion:
    """An ellipsoid about its best candidate, with the size and shape of the runners-up about that.

    So it stretches along a valley, and shrinks as they close in. Its radius is `spread`. All that
    the model decides passes through the trail, so a replay does not rest on the model.
    """

    next_round = (BATCHES * len(DARING),) * 2

    def __init__(
        self, start: Array, space: SearchSpace, trials: Trials, tail: FleetTail, trail: Trail
    ) -> None:
        self._space, self._trials, self._tail, self._trail = space, trials, tail, trail
        self._model = Surrogate(trials, tail, len(start))
        self._centre, self._axes, self.spread = start, np.diag(space.steps), 1.0
        # Only these can become the centre, or a restart would jump back to the earlier optimum.
        self._own = [0] if np.array_equal(start, trials.position(0)) else []

    def advance(self) -> Steps[int]:
        """Try some batches, each candidate on one of the hard plants, and return the best."""
        turns = cycle(self._tail.hard)
        for batch in range(BATCHES):
            # On such small matrices, more threads only wait for each other.
            with _threads().limit(limits=1):
                proposed = self._propose(after_review=not batch)
            move = self._trail.follow(proposed, self.spread)
            candidates = [self._trials.candidate(position) for position in move.positions]
            self._own += candidates
            yield from self._trials.run(map(Job, candidates, turns))
            # Fitting the kernel takes most of the time, and a few runs among many change it little.
            with _threads().limit(limits=1):
                self._recentre(refit=not batch or self._trials.simulations < MOST_RUNS)
        if not any(map(self._has_run, self._own)):
            self.spread = 0.0  # nothing here shows a direction, so it is better to start elsewhere
        return self._trials.candidate(self._centre)

    def _has_run(self, candidate: int) -> bool:
        return not all(score.broke for score in self._trials.scores[candidate].values())

    def _recentre(self, *, refit: bool) -> None:
        steps, size = self._space.steps, len(self._centre)
        modelled = self._model.fit(self._centre, self._axes, refit=refit)
        own = [one for one in modelled if one in self._own] or self._own
        if not any(map(self._has_run, own)):
            # The model leaves out distant runs, among which may be the only one that has worked.
            own = list(filter(self._has_run, self._own)) or own
        positions = np.array([self._trials.position(one) for one in own])
        ranked = positions[self._model.rank(positions, DARING[:1])[0]]
        # Until there are enough runners-up, first steps stand in for the rest.
        count = size + len(DARING)
        offsets = (ranked[1 : 1 + count] - ranked[0]) / steps
        covariance = (offsets.T @ offsets + (count - len(offsets)) * np.eye(size)) / count
        variance = covariance.trace() / size
        # So few points cannot be trusted for the shape, which is therefore half a sphere's.
        shape = (covariance / variance + np.eye(size)) / 2
        (self._centre,), self.spread, _ = self._trail.follow(ranked[:1], min(variance**0.5, 1.0))
        least = 2 * self._space.least_steps / steps
        values, vectors = np.linalg.eigh(self.spread**2 * shape + np.diag(least**2))
        self._axes = steps[:, None] * (vectors * np.sqrt(values)) @ vectors.T

    def _propose(self, *, after_review: bool) -> Array:
        """A batch: at first at random, and then by a small evolution strategy on the model."""
        size, normal = len(self._centre), self._trail.rng.standard_normal
        if not self._model.is_fitted:
            return self._positions(normal((len(DARING), size)))
        if after_review:
            self._model.fit(self._centre, self._axes, refit=False)
        to_offsets = np.linalg.inv(self._axes).T
        tried = (self._model.positions - self._centre) @ to_offsets
        means, leaders = np.zeros((len(DARING), size)), np.empty((0, size))
        for iteration in range(1, 1 + ITERATIONS):
            drawn = means + 0.65**iteration * normal((DRAWS, *means.shape))
            points = np.vstack([leaders, self._positions(drawn.reshape(-1, size))])
            offsets = (points - self._centre) @ to_offsets
            best = _apart(offsets, self._model.rank(points, DARING), tried)[:, : DRAWS // 8]
            means, leaders = offsets[best].mean(axis=1), points[np.unique(best)]
        return points[best[:, 0]]

    def _positions(self, offsets: Array) -> Array:
        """The offsets are from the centre, along the region's axes."""
        points = self._centre + offsets @ self._axes.T
        nearest = getattr(self._space, "nearest", None)
        return nearest(points) if nearest else points


def _apart(points: Array, orders: Array, tried: Array) -> Array:
    """Each order of the points, with those last that are near a run or an earlier order's first."""
    gap = GAP**2 * points.shape[1]
    crowded, sorted_orders = squared_distances(points, tried).min(axis=1) < gap, []
    for order in orders:
        sorted_orders.append(order[np.argsort(crowded[order], kind="stable")])
        crowded |= ((points - points[sorted_orders[-1][0]]) ** 2).sum(axis=1) < gap
    return np.array(sorted_orders)
