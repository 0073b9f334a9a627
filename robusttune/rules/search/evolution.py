"""The search's later optimiser: CMA-ES, with each generation's candidates on common plants."""

import math

import numpy as np

from robusttune.jobs import Job
from robusttune.problem import Array, SearchSpace
from robusttune.rules.search.fleet_tail import FleetTail
from robusttune.rules.search.scores import standing
from robusttune.rules.search.strategy import LARGEST_FULL, Strategy, Trail
from robusttune.rules.search.trials import Steps, Trials

# A generation runs on k plants until the search has made k^2 times this many runs per coordinate.
RUNS_PER_COORDINATE = 40
# The mean wanders with the plants, so the contender is its average over about so many generations.
AVERAGED = 4


class Evolution:
    """Its first steps are `reach` times the space's, and its population `growth` times CMA-ES's."""

    def __init__(
        self,
        start: Array,
        space: SearchSpace,
        trials: Trials,
        tail: FleetTail,
        trail: Trail,
        *,
        reach: float = 1.0,
        growth: int = 1,
    ) -> None:
        self._strategy = Strategy(start, reach * space.steps, space.least_steps, trail, growth)
        self._trials, self._tail, self._rng = trials, tail, trail.rng
        self._average, self._generation = start, 0

    @property
    def spread(self) -> float:
        return self._strategy.spread

    @property
    def next_round(self) -> tuple[int, int]:
        candidates = self._generations() * self._strategy.population
        return candidates * self._plant_count(), candidates + 1

    def advance(self) -> Steps[int]:
        count = self._plant_count()
        for _ in range(self._generations()):
            yield from self._evolve(self._common_plants(count))
            self._generation += 1
            # At first the mean moves more than it wanders, and an average would only lag.
            averaged = min(1 + self._generation / AVERAGED**2, AVERAGED)
            self._average = self._average + (self._strategy.mean - self._average) / averaged
        return self._trials.candidate(self._average)

    def _evolve(self, plants: list[int]) -> Steps[None]:
        trials, aim = self._trials, (self._tail.margins, self._tail.near_miss)
        candidates = [trials.candidate(position) for position in self._strategy.ask()]
        yield from trials.run(Job(one, plant) for one in candidates for plant in plants)
        standings = [
            standing((trials.scores[one][plant] for plant in plants), *aim) for one in candidates
        ]
        ordered = sorted(standings)
        self._strategy.tell(np.array([ordered.index(one) for one in standings], float))

    def _generations(self) -> int:
        """A round grows as the root of the runs so far, so that reviews take ever less of them."""
        runs = 1.5 * math.sqrt(self._trials.simulations)
        return math.ceil(runs / (self._plant_count() * self._strategy.population))

    def _plant_count(self) -> int:
        """Plants differ more than candidates do as it closes in, so it takes ever more."""
        size = len(self._average)
        count = math.ceil(math.sqrt(self._trials.simulations / (RUNS_PER_COORDINATE * size)))
        # Limits pull against each other, so a generation feels two at once if it can afford to.
        return max(count, 2 * min(len(self._tail.near), 2)) if size <= LARGEST_FULL else count

    def _common_plants(self, count: int) -> list[int]:
        """Half hard ones, and half new ones so that it does not fit the hard ones alone."""
        # The first are the hardest for the near limits.
        hard, near = self._tail.hard, len(self._tail.near)
        hard = hard[:near] + self._rng.permutation(hard[near:]).tolist()
        hard = hard[: int(count / 2 + self._rng.random())]
        return hard + self._tail.new_plants(count - len(hard))
