"""The selection procedures, as ask and tell. Scenario k is the same plant for every controller."""

import math
from array import array
from collections import deque
from collections.abc import Mapping

import numpy as np

from robusttune.errors import InputError
from robusttune.evidence.wording import percent, percent_bound
from robusttune.jobs import Headway, Job, JobQueue
from robusttune.problem import Array
from robusttune.rules.selection.allocation import Comparisons, allocate
from robusttune.rules.selection.goals import target_ranks
from robusttune.rules.selection.outcome import Selection, SelectionSettings
from robusttune.rules.selection.posterior import dependent_posterior, independent_posterior
from robusttune.rules.selection.ties import tie_ceiling

FEWEST_FIRST_RUNS, RUNS_PER_ITERATION = 20, 10
# Beyond this, squares overflow. Such a cost is treated as a divergence.
LARGEST_COST = 1e150


def require_finite(finite: Array) -> None:
    if not finite.any():
        raise InputError(
            "controllers: every one had an infinite or failed cost on some plant, so no mean "
            "cost is finite. Cap the cost, or compare pass rates with fleet_test."
        )


class BayesRS(JobQueue):
    """Goerder and Kolonko's procedure. A controller with an infinite cost ranks last, and stops."""

    basis = (
        "an approximate posterior probability that assumes normally distributed costs. It is not "
        "an error rate: with rivals just over the indifference, a selection at 95% is wrong in 20% "
        "to 40% of runs. The allocation kn++ holds its level there"
    )

    def __init__(self, count: int, settings: SelectionSettings, tasks: int = 1) -> None:
        self._settings, first = settings, max(count + 1, FEWEST_FIRST_RUNS)
        self._tasks = tasks
        if settings.max_simulations < count * first * tasks:
            raise InputError(
                f"max_simulations must be at least {count * first * tasks}: each of {count} "
                f"controllers starts with {first * tasks} runs. Raise it, or select among fewer."
            )
        self._rows = [array("d") for _ in range(count)]
        self._finite = np.ones(count, bool)
        self._waiting: deque[Job] = deque()
        self.simulations, self._confidence = 0, 0.0
        self._schedule(np.full(count, first))

    @property
    def certain(self) -> int:
        left = (self._settings.max_simulations - self.simulations) // self._tasks
        return min(len(self._waiting), left)

    def tell(self, cost: float) -> None:
        controller = self._waiting.popleft().candidate
        self._rows[controller].append(cost)
        self._finite[controller] &= abs(cost) < LARGEST_COST
        self.simulations += self._tasks
        if not self._waiting and self._finite.any():
            self._iterate()

    def progress(self) -> Headway:
        line = "{simulations:,} simulations  confidence {confidence:.3f} of {target:.4g}"
        state = {"simulations": self.simulations, "confidence": self._confidence}
        return Headway(line, **state, target=1 - self._settings.risk)

    def _schedule(self, runs: Array) -> None:
        for controller, (row, more) in enumerate(zip(self._rows, runs, strict=True)):
            self._waiting.extend(Job(controller, len(row) + k) for k in range(more))

    def _iterate(self) -> None:
        comparisons, risk = self._assess()[2], self._settings.risk
        self._confidence = comparisons.confidence
        if self._confidence < 1 - risk:
            runs, budget = np.zeros(len(self._rows), int), RUNS_PER_ITERATION * self._finite.sum()
            runs[self._finite] = allocate(self._settings.allocation, comparisons, budget, risk)
            self._schedule(runs)

    def _assess(self) -> tuple[list[int], Array, Comparisons]:
        """The selection, every posterior mean, and the comparisons among the finite controllers."""
        settings, finite = self._settings, np.flatnonzero(self._finite)
        rows = [np.array(self._rows[i]) for i in finite]
        posterior = (
            dependent_posterior(rows, prior_degrees=len(rows) - 1)
            if settings.dependence
            else independent_posterior(rows)
        )
        means = np.full(len(self._rows), np.inf)
        means[finite] = posterior.means
        ranks, pairs = target_ranks(settings.target, settings.best, len(means))
        by_rank = np.argsort(posterior.means, kind="stable")
        in_doubt = np.array([pair for pair in pairs if pair[1] < len(rows)], int).reshape(-1, 2)
        better, worse = by_rank[in_doubt.T]
        ceilings = [
            tie_ceiling(rows[i], rows[j], settings.indifference)
            for i, j in zip(better, worse, strict=True)
        ]
        comparisons = Comparisons(
            posterior, better, worse, settings.indifference, np.array(ceilings)
        )
        return np.argsort(means, kind="stable")[ranks].tolist(), means, comparisons

    def _conclude(self) -> tuple[list[int], Array, float]:
        selected, means, comparisons = self._assess()
        return selected, means, comparisons.confidence

    def outcome(self, faults: Mapping[str, int]) -> Selection:
        require_finite(self._finite)
        selected, means, confidence = self._conclude()
        reached = confidence >= 1 - self._settings.risk
        text = (
            f"After {self.simulations:,} simulations the selection is right, to within "
            f"{self._settings.indifference:.3g} in mean cost, with a confidence of "
            f"{percent_bound(min(confidence, 0.9999))}. That is {self.basis}."
        )
        if not reached:
            text += (
                f" The budget ran out short of {percent(1 - self._settings.risk)}: raise "
                "max_simulations or the indifference."
            )
        if infinite := np.flatnonzero(~self._finite).tolist():
            text += f" Those at positions {infinite} had an infinite cost, and tie for last."
        if self._settings.allocation == "kn++" and not self._settings.dependence:
            text += " dependence=False has no effect on kn++."
        runs = [len(row) for row in self._rows]
        found = selected, self.simulations, confidence, reached, text
        return Selection(*found, means.tolist(), runs, dict(faults))


class KnPlusPlus(BayesRS):
    """Kim and Nelson's elimination for the best one, with variances updated throughout."""

    def __init__(self, count: int, settings: SelectionSettings, tasks: int = 1) -> None:
        super().__init__(count, settings, tasks)
        self._alive = np.ones(count, bool)
        self._seen = 0
        # For each pair's difference, its running mean and its sum of squared deviations.
        self._gaps, self._squares = np.zeros((2, count, count))

    def _iterate(self) -> None:
        self._alive &= self._finite
        alive = np.flatnonzero(self._alive)
        if len(alive) < 2:
            return
        block = np.ix_(alive, alive)
        while self._seen < len(self._rows[alive[0]]):
            costs = np.array([self._rows[i][self._seen] for i in alive])
            self._seen += 1
            surprise = np.subtract.outer(costs, costs) - self._gaps[block]
            self._gaps[block] += surprise / self._seen
            self._squares[block] += surprise**2 * (1 - 1 / self._seen)
        r, delta = self._seen, self._settings.indifference
        h2 = (r - 1) * math.expm1(
            -2 / (r - 1) * math.log(2 * self._settings.risk / (len(self._rows) - 1))
        )
        allowance = (h2 * self._squares[block] / (r - 1) / (2 * r * delta) - delta / 2).clip(min=0)
        gaps, later = self._gaps[block], np.greater.outer(alive, alive)
        # Once the allowance has closed, an exact tie goes to the lower index.
        beaten = (gaps > allowance) | ((gaps == 0) & (allowance == 0) & later)
        needed = 1 - self._settings.risk / (len(self._rows) - 1)
        rows = [np.array(self._rows[i]) for i in alive] if beaten.any() else []
        for loser in np.flatnonzero(beaten.any(axis=1)):
            winners = np.flatnonzero(beaten[loser])
            if any(tie_ceiling(rows[i], rows[loser], delta) >= needed for i in winners):
                self._alive[alive[loser]] = False
        if self._alive.sum() > 1:
            self._schedule(self._alive.astype(int))

    def _conclude(self) -> tuple[list[int], Array, float]:
        if self._alive.sum() != 1 or self._waiting:
            return super()._conclude()
        self.basis = "the level of KN++, which assumes normally distributed costs"
        rows = zip(self._rows, self._finite, strict=True)
        means = np.array([np.mean(row) if finite else np.inf for row, finite in rows])
        return [int(self._alive.argmax())], means, 1 - self._settings.risk
