"""The best candidate so far, and the paired comparisons that can replace it."""

import math
from collections.abc import Collection

from robusttune.jobs import Job
from robusttune.rules.search.fleet_tail import LEAST_MARGIN, FleetTail
from robusttune.rules.search.scores import Scores, Standing, standing
from robusttune.rules.search.trials import Steps, Trials


class Incumbent:
    """Its `index` is at first that of the start, which is candidate 0."""

    def __init__(self, trials: Trials, tail: FleetTail, *, starts_at_baseline: bool) -> None:
        self._trials, self._tail, self._starts_at_baseline = trials, tail, starts_at_baseline
        self.index, self._former = 0, [0]

    def challenge(self, rival: int) -> Steps[None]:
        """The rival takes over if it is ahead on the plants that are hardest for either.

        They run on those that they lack two at a time, and only for as long as the rival leads.
        """
        scores, both = self._trials.scores, (rival, self.index)
        plants = dict.fromkeys(p for one in both[::-1] for p in self._tail.hardest(scores[one]))
        while self.gain(*both, plants) > 0:
            lacking = [Job(one, p) for one in both for p in plants if p not in scores[one]]
            if not lacking:
                self.index = rival
                if rival not in self._former:
                    self._former.append(rival)
                return
            yield from self._trials.run(lacking[:2])

    def recall(self) -> Steps[None]:
        """New plants may have shown up the incumbent, so each former one challenges it again."""
        for rival in self._former[::-1]:
            if rival != self.index:
                yield from self.challenge(rival)

    def gain(self, ours: int, theirs: int, plants: Collection[int] = ()) -> float:
        """The share by which our standing is lower than theirs.

        The costs are each one's highest on the plants that both have run on. The limits are judged
        on those too, or on any of the given `plants` that it has run on.
        """
        first, second = (self._tail.kept(self._trials.scores[one]) for one in (ours, theirs))
        common = first.keys() & second.keys()
        ran = [plant for plant in common if not (first[plant].broke or second[plant].broke)]
        margins = self._tail.margins
        if self._starts_at_baseline and 0 in (ours, theirs):
            # The baseline is tested anyway, so it must not keep out a cheaper one by its margins.
            margins = [LEAST_MARGIN] * len(margins)

        def standing_of(scores: Scores) -> Standing:
            highest = sorted(scores[plant].cost for plant in ran)[-self._tail.costliest :]
            cost = math.fsum(cost / len(highest) for cost in highest)
            judged = (scores[p] for p in plants or common if p in scores)
            return standing(judged, margins, self._tail.near_miss, cost)

        return standing_of(first).gain_on(standing_of(second))
