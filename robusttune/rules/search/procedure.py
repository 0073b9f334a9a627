"""The search: an optimiser proposes a contender, which then challenges the best so far.

Nothing here depends on the budget but where it stops, so a run can continue under a larger one.
"""

import math
from typing import Protocol

from robusttune.jobs import NOMINAL, Job
from robusttune.problem import Array, SearchSpace
from robusttune.rules.search.course import Budget, Searching
from robusttune.rules.search.evolution import Evolution
from robusttune.rules.search.fleet_tail import FleetTail
from robusttune.rules.search.incumbent import Incumbent
from robusttune.rules.search.scores import Score
from robusttune.rules.search.strategy import LARGEST_FULL, Trail
from robusttune.rules.search.trials import Steps, Trials
from robusttune.rules.search.trust_region import TrustRegion

DEFAULT_SIMULATIONS = 3000
# A surrogate model guides so many of the first runs. After that it costs more time than it saves.
MODEL_RUNS = 300
# The new plants after each round, at a risk of 5% or more.
FEW_PLANTS, MANY_PLANTS = 2, 6
# An optimiser has converged at this spread, or once it no longer gains this share of the cost.
LEAST_SPREAD, LEAST_GAIN = 0.03, 0.01


class Optimiser(Protocol):
    @property
    def spread(self) -> float:
        """The size of its steps, as a share of its first."""

    @property
    def next_round(self) -> tuple[int, int]:
        """The most jobs and candidates that `advance` will need."""

    def advance(self) -> Steps[int]:
        """Try a round of candidates, and return the contender."""


class Search(Searching[Score]):
    """Its reference plant is the nominal one, or plant 0 if there is none."""

    def __init__(
        self,
        space: SearchSpace,
        trail: Trail,
        tail: FleetTail,
        budget: Budget,
        start: Array,
        *,
        has_nominal: bool,
        has_baseline: bool,
    ) -> None:
        self._space, self._trail, self._tail, self._trials = space, trail, tail, Trials()
        super().__init__(budget, self._trials.positions)
        starts_at_baseline = has_baseline and not start.any()
        self._incumbent = Incumbent(self._trials, tail, starts_at_baseline=starts_at_baseline)
        self._reference = NOMINAL if has_nominal else tail.new_plants(1)[0]
        self._begin(self._search(start, has_baseline), 1 + has_baseline + self._new_plant_count())

    def tell(self, score: Score) -> None:
        self._tail.note(self._waiting[0].plant, score)
        super().tell(score)
        self.best_index = self._incumbent.index

    def _search(self, start: Array, has_baseline: bool) -> Steps[None]:
        """Each optimiser is local, so later ones start elsewhere in case of a better optimum."""
        yield from self._review_start(start, has_baseline)
        shared = self._space, self._trials, self._tail, self._trail
        if len(start) <= LARGEST_FULL:
            yield from self._descend(TrustRegion(start, *shared), until=MODEL_RUNS)
            while self.simulations < MODEL_RUNS:
                yield from self._descend(TrustRegion(self._elsewhere(), *shared), until=MODEL_RUNS)
            # The model's optimum may be a poor local one, so refining it gets only so long.
            best = self._trials.position(self._incumbent.index)
            yield from self._descend(Evolution(best, *shared, reach=1 / 3), until=3 * MODEL_RUNS)
        yield from self._descend(Evolution(start, *shared))
        yield from self._descend(Evolution(self._elsewhere(), *shared, growth=2))
        self.converged = True

    def _elsewhere(self) -> Array:
        return 2 * self._space.steps * self._trail.rng.standard_normal(len(self._space.steps))

    def _descend(self, optimiser: Optimiser, until: float = math.inf) -> Steps[None]:
        """Review its contenders until it has converged, or the search has made so many runs."""
        # A gain takes longer to find where there are more directions to try.
        own_best, idle, patience = None, 0, 4 + len(self._space.steps) // 2
        while idle < patience and optimiser.spread > LEAST_SPREAD and self.simulations < until:
            jobs, candidates = optimiser.next_round
            # A round is of no use unless its contender can be run too.
            yield from self._reserve(jobs + 1 + len(self._tail.hard), candidates)
            contender = yield from optimiser.advance()
            yield from self._review(contender)
            gained = own_best is None or self._incumbent.gain(contender, own_best) > LEAST_GAIN
            own_best, idle = (contender, 0) if gained else (own_best, idle + 1)

    def _review_start(self, start: Array, has_baseline: bool) -> Steps[None]:
        yield from self._try_on_new_plants(self._trials.candidate(start), self._new_plant_count())
        self._tail.follow(self._trials.scores[0])
        self._record(0)
        if has_baseline:
            (score,) = yield [Job(self._trials.candidate(None), self._reference)]
            self.baseline_cost = score.cost

    def _review(self, contender: int) -> Steps[None]:
        """Let it challenge the incumbent on the hard plants, and try the winner on new ones."""
        plants = [self._reference, *self._tail.hard]
        yield from self._trials.run(Job(contender, plant) for plant in plants)
        self._record(contender)
        # Where the hard plants cannot show how near a limit is, a new leader needs more plants.
        is_blind = self._tail.hides_a_limit(self._trials.scores[contender])
        extra = math.isqrt(max(self.simulations - MODEL_RUNS, 0)) * is_blind
        yield from self._reserve(2 * extra)
        before = self._incumbent.index
        yield from self._incumbent.challenge(contender)
        count = self._new_plant_count() + extra * (self._incumbent.index != before)
        # What new plants show is of no use unless a former incumbent can be run on them too.
        yield from self._reserve(count + len(self._tail.hard))
        yield from self._try_on_new_plants(self._incumbent.index, count)
        self._tail.follow(self._trials.scores[contender])
        yield from self._incumbent.recall()

    def _try_on_new_plants(self, leader: int, count: int) -> Steps[None]:
        new, scores = self._tail.new_plants(count), self._trials.scores[leader]
        yield from self._trials.run(Job(leader, plant) for plant in [self._reference, *new])
        self._tail.learn(scores, new)
        if 2 * sum(scores[plant].passed for plant in new) > len(new):
            self._usable.add(leader)

    def _new_plant_count(self) -> int:
        """The first runs are spent on many only where the incumbent passes, but narrowly."""
        count = MANY_PLANTS
        if not self.reviews:
            count = 2 * FEW_PLANTS
        elif self.simulations < MODEL_RUNS:
            scores = self._trials.scores[self._incumbent.index]
            if not (self._tail.passes(scores) and self._tail.near_limits(scores)):
                count = FEW_PLANTS
        return round(count * min(max(1.0, 0.05 / self._tail.risk), 10.0))

    def _is_usable(self, candidate: int) -> bool:
        return super()._is_usable(candidate) or self._tail.passes(self._trials.scores[candidate])

    def _record(self, contender: int) -> None:
        scores = self._trials.scores[contender]
        hard = [scores[plant] for plant in self._tail.hardest(scores)]
        excess = math.sinh(max(max(score.excesses, default=math.asinh(-1)) for score in hard))
        self._note(contender, scores[self._reference].cost, max(s.cost for s in hard), excess)
