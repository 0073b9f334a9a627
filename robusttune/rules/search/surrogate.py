"""A model of the cost and of each excess, fitted to the runs near the best candidate."""

from collections import Counter

import numpy as np

from robusttune.problem import Array
from robusttune.rules.search.fleet_tail import FleetTail
from robusttune.rules.search.gaussian_process import GaussianProcess
from robusttune.rules.search.scores import UNIT
from robusttune.rules.search.trials import Trials

MOST_RUNS = 100
# Beyond this excess a run shows only that it is far from a limit.
FAR = 1.5


class Surrogate:
    """It predicts how candidates would stand on the hard plants."""

    def __init__(self, trials: Trials, tail: FleetTail, size: int) -> None:
        self._trials, self._tail = trials, tail
        self._cost, self._excess = GaussianProcess(size), GaussianProcess(size)
        self.is_fitted = False
        self._least, self._knee = 0.0, 1.0

    def fit(self, centre: Array, axes: Array, *, refit: bool) -> list[int]:
        """Learn from the runs nearest the centre, and return their candidates.

        The kernel has a length along each column of `axes`, which it adapts only with `refit`.
        """
        trials, self._plants = self._trials, np.array(self._tail.hard)
        runs = [
            (candidate, plant)
            for candidate, scores in enumerate(trials.scores)
            for plant in scores
            if trials.positions[candidate] is not None
        ]
        # A plant's first run shows only its level.
        counts = Counter(plant for _, plant in runs)
        runs = [run for run in runs if counts[run[1]] > 1 or run[1] in self._tail.hard]
        self._to_axes = np.linalg.inv(axes).T
        positions = np.array([trials.position(candidate) for candidate, _ in runs])
        distances = (((positions - centre) @ self._to_axes / self._cost.lengths) ** 2).sum(axis=1)
        nearest = np.argsort(distances, kind="stable")[:MOST_RUNS]
        runs, self.positions = [runs[i] for i in nearest], positions[nearest]
        scores = [trials.scores[candidate][plant] for candidate, plant in runs]
        where = self.positions @ self._to_axes, np.array([plant for _, plant in runs])
        costs = np.array([score.cost for score in scores])
        self._cost.observe(*where, self._compressed(costs)[:, None], refit=refit)

        # Breaking down is one more limit.
        excesses = np.array([(*score.excesses, FAR if score.broke else -FAR) for score in scores])
        margins = np.array([*self._tail.margins, FAR / 2])
        near = (excesses[costs < np.inf] + 2 * margins > 0).any(axis=0)
        near[-1] = np.inf in costs
        self._margins = margins[near]
        if near.any():
            self._excess.observe(*where, excesses[:, near].clip(max=FAR), refit=refit)
        self.is_fitted = True
        return list(dict.fromkeys(candidate for candidate, _ in runs))

    def rank(self, positions: Array, darings: Array) -> Array:
        """For each daring, the positions' indices from best to worst, as `standing` would rank.

        A daring is the number of deviations by which all is hoped to be lower than predicted.
        """
        where = positions @ self._to_axes, self._plants

        def hoped(model: GaussianProcess) -> Array:
            """By daring, position, plant and output."""
            means, deviations = model.predict(*where)
            return means - np.multiply.outer(darings, deviations[:, None])

        highest = np.sort(hoped(self._cost)[..., 0])[..., -self._tail.costliest :]
        costs = self._least + self._knee * np.expm1(highest.clip(max=50)).mean(axis=-1)
        if not len(self._margins):
            return np.argsort(costs, kind="stable")
        excesses = hoped(self._excess).max(axis=2)
        violations = excesses.clip(min=0) @ (1 / (self._margins + UNIT))
        penalties = self._tail.near_miss * ((1 + excesses / self._margins).clip(0, 1) ** 2).sum(
            axis=-1
        )
        return np.lexsort((costs + abs(costs) * penalties, violations))

    def _compressed(self, costs: Array) -> Array:
        """Each cost above the least: linear up to their median, and logarithmic beyond."""
        ran = costs[costs < np.inf].clip(-1e100, 1e100)
        self._least, most = (ran.min(), ran.max()) if len(ran) else (0.0, 0.0)
        above = costs.clip(self._least, most) - self._least
        self._knee = np.median(above[above > 0]) if above.any() else 1.0
        return np.log1p(above / self._knee)
