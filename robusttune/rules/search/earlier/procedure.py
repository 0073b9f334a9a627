"""CMA-ES on the hardest plants, as ask and tell.

Nothing here depends on the budget but where it stops, so a run can continue under a larger one.
"""

from collections.abc import Generator
from typing import Any

import numpy as np

from robusttune.jobs import NOMINAL, Job
from robusttune.problem import Array, SearchSpace
from robusttune.rules.search.course import Budget, Searching
from robusttune.rules.search.earlier.duels import Duels
from robusttune.rules.search.earlier.hard_plants import KEPT, MARGIN, HardPlants, Score, standing
from robusttune.rules.search.strategy import Strategy, Trail

# A search of more coordinates than this moves more slowly, so all its intervals are stretched.
# One of fewer meets the differences between plants sooner, so it hastens to use more of them.
FEW_COORDINATES = 12
# Each candidate runs on one plant at first, and on one more after each of these many simulations.
MORE_PLANTS_AFTER = (400, 1200, 3600, 10_000)
FRESH_PLANTS, REVIEW_SIMULATIONS, MOST_REVIEW_SIMULATIONS = 8, 30, 100
# It has converged when its steps have shrunk to this, or so many duels in a row gain nothing.
LEAST_SPREAD, IDLE_DUELS, DUEL_GENERATIONS = 0.003, 3, 8
# Far from the optimum the plants hardly differ, so at first it seldom looks for hard ones,
# unless one of them is near a limit.
EARLY_SIMULATIONS, EARLY_REVIEW_SIMULATIONS = 400, 150
LEAST_AVERAGED, MOST_AVERAGED = 3, 7
RESTARTS = 2
HARD_SHARE, HARD_SHARE_FAILING = 1 / 3, 2 / 3

Steps = Generator[list[Job], list[Score], Any]


class EarlierSearch(Searching[Score]):
    """Candidate 0 is the start. The yardstick is the nominal plant, or plant 0 if there is none."""

    def __init__(
        self,
        space: SearchSpace,
        trail: Trail,
        risk: float,
        budget: Budget,
        start: Array,
        *,
        has_nominal: bool,
        has_baseline: bool,
    ) -> None:
        self._space, self._rng, self._hard = space, trail.rng, HardPlants(risk)
        self._trail = trail
        super().__init__(budget, [])
        self._yardstick = NOMINAL if has_nominal else self._hard.fresh(1)[0]
        self._fresh = round(FRESH_PLANTS * min(max(1.0, 0.05 / risk), 10.0))
        self._least_plants = 1
        self._stretch = max(1.0, len(space.steps) / FEW_COORDINATES)
        self._haste = min(1.0, len(space.steps) / FEW_COORDINATES) ** 0.5
        self._begin(self._search(start, has_baseline), 1 + has_baseline + self._fresh)

    def _add(self, position: Array | None) -> int:
        self.positions.append(position)
        return len(self.positions) - 1

    def _search(self, start: Array, has_baseline: bool) -> Steps:
        yield from self._review(start)
        if has_baseline:
            (score,) = yield [Job(self._add(None), self._yardstick)]
            self.baseline_cost = score.cost
        for restart in range(1 + RESTARTS):
            strategy = Strategy(
                start, self._space.steps, self._space.least_steps, self._trail, 2**restart
            )
            if not (yield from self._descend(strategy, leading=not restart)):
                return
            start = 2 * self._space.steps * self._rng.standard_normal(len(start))
        self.converged = True

    def _descend(self, strategy: Strategy, *, leading: bool) -> Steps:
        """Whether it converged. While it is `leading`, its latest mean is the best so far."""
        duels = Duels(self.best_index, self._fresh, leading=leading)
        average, generation, unreviewed = strategy.mean, 0, 0
        duel_every = round(DUEL_GENERATIONS * self._stretch)
        review_every = min(REVIEW_SIMULATIONS * self._stretch, MOST_REVIEW_SIMULATIONS)
        while duels.idle < IDLE_DUELS and strategy.spread > LEAST_SPREAD:
            generation += 1
            count = 1 + sum(
                self.simulations >= n * self._haste * self._stretch for n in MORE_PLANTS_AFTER
            )
            early = self.simulations < EARLY_SIMULATIONS * self._haste and self._least_plants == 1
            count = max(count, self._least_plants)
            duel = not (early or generation % duel_every)
            unreviewed += count * strategy.population
            review = duel or unreviewed >= (EARLY_REVIEW_SIMULATIONS if early else review_every)
            needed = count * strategy.population + 1 + (KEPT + self._fresh) * (review + 2 * duel)
            if not self._affords(needed, strategy.population + 1):
                return False
            yield from self._generation(strategy, count)
            # The mean wanders with the plants, and its recent average is the better guess.
            averaged = 1 if early else min(max(self._stretch, LEAST_AVERAGED), MOST_AVERAGED)
            average = average + (strategy.mean - average) / averaged
            if not review:
                if early and duels.leading:
                    yield from self._glance(average)
                continue
            unreviewed, (mean, ours) = 0, (yield from self._review(average))
            if duel:
                yield from duels.fight(mean, ours, opening=generation == duel_every)
            self.best_index = mean if duels.leading else duels.champion
        return True

    def _generation(self, strategy: Strategy, count: int) -> Steps:
        hard = self._rng.permutation(list(self._hard.scores)).tolist()
        failing = [plant for plant in hard if any(standing([self._hard.scores[plant]])[:3])]
        wanted = int(count * (HARD_SHARE_FAILING if failing else HARD_SHARE) + self._rng.random())
        plants = list(dict.fromkeys(failing + hard))[:wanted]
        plants += self._hard.ordinary(count - len(plants))
        candidates = [self._add(position) for position in strategy.ask()]
        scores = yield [Job(candidate, plant) for candidate in candidates for plant in plants]
        standings = [standing(scores[i : i + count]) for i in range(0, len(scores), count)]
        ordered = sorted(standings)
        strategy.tell(np.array([ordered.index(one) for one in standings], float))

    def _glance(self, position: Array) -> Steps:
        """Run the mean on the yardstick alone, and take it unless it breaks there."""
        candidate = self._add(position)
        (usual,) = yield [Job(candidate, self._yardstick)]
        if usual.passed:
            self._usable.add(candidate)
        if not usual.broke:
            self.best_index = candidate
            self._note(candidate, usual.cost, *self.reviews[-1][3:])

    def _review(self, position: Array) -> Steps:
        """Run the mean on the hard plants and some fresh ones, to find those hardest for it."""
        candidate = self._add(position)
        plants = [*self._hard.scores, *self._hard.fresh(self._fresh)]
        usual, *scores = yield [Job(candidate, plant) for plant in (self._yardstick, *plants)]
        self._hard.update(dict(zip(plants, scores, strict=True)))
        if 2 * sum(score.passed for score in scores[-self._fresh :]) > self._fresh:
            self._usable.add(candidate)
        if any(score.excess + MARGIN > 0 for score in scores):
            self._least_plants = 2
        excess, cost, _ = np.array(list(self._hard.scores.values())).max(axis=0).tolist()
        self._note(candidate, usual.cost, cost, excess)
        return candidate, dict(zip(plants, scores, strict=True))
