"""What a search learns of the fleet's tail: its hardest plants, and how far to aim beyond them."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence
from itertools import chain, zip_longest
from statistics import NormalDist, median

import numpy as np

from robusttune.rules.search.scores import Score, standing

MOST_HARD_PLANTS = 6
# The margin, in deviations between plants, once it has seen 1 / risk of them.
AIM = 2.3
# The plants that it may give up on, as a share of the risk.
WRITTEN_OFF = 1 / 3
# A plant on which so many candidates have failed, and none has passed, is taken for a faulty unit.
HOPELESS_AFTER = 12
# The spread between plants is taken from so many of the latest reviews.
SPREAD_REVIEWS = 5
# A margin's bounds: as a share of its limit, and of the most room that any run has had.
LEAST_MARGIN, MOST_ROOM = 0.005, 0.8


class FleetTail:
    """`hard` are the plants hardest for the candidate last reviewed, and `tight` those of them
    on which it is near a limit or over it. There is a margin for each limit.

    `listed` is the number of plants in a fleet that is a list, and else 0.
    """

    def __init__(self, risk: float, listed: int) -> None:
        self.risk, self._listed = risk, listed
        self.hard: list[int] = []
        self.margins: list[float] = []
        self.tight: list[int] = []
        self.tight_by_limit: list[list[int]] = []
        self.has_failed = False
        self._drawn = self._seen = 0
        self._written_off: set[int] = set()
        self._failures: Counter[int] = Counter()
        self._passable: set[int] = set()
        self._variances: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=SPREAD_REVIEWS))
        self._most_room = np.zeros(1)

    def new_plants(self, count: int) -> list[int]:
        self._drawn += count
        return list(range(self._drawn - count, self._drawn))

    def note(self, plant: int, score: Score) -> None:
        """Any run of the search."""
        if score.passed:
            self._passable.add(plant)
        else:
            self._failures[plant] += 1

    def learn(self, scores: Mapping[int, Score], fresh: Sequence[int]) -> None:
        """From one candidate's scores, of which those on the `fresh` plants are a fair sample."""
        self._seen += len(fresh)
        self.margins = self.margins or [LEAST_MARGIN] * len(scores[fresh[0]].excesses)
        self._set_margins(scores, fresh)
        self._write_off(scores)

    def follow(self, scores: Mapping[int, Score]) -> None:
        self.hard = self.hardest(scores)
        self.has_failed = not all(scores[plant].passed for plant in self.hard)
        wide = [2 * margin for margin in self.margins]
        self.tight = [
            plant
            for plant in self.hard
            if scores[plant].broke or standing([scores[plant]], wide).penalty
        ]
        self.tight_by_limit = [
            plants
            for limit, margin in enumerate(wide)
            if (plants := [p for p in self.tight if scores[p].excesses[limit] + margin > 0])
        ]

    def passes(self, scores: Mapping[int, Score]) -> bool:
        return all(score.passed for score in self.kept(scores).values())

    def kept(self, scores: Mapping[int, Score]) -> dict[int, Score]:
        """Without the plants that it has given up on, unless there are no others."""
        kept = {plant: one for plant, one in scores.items() if plant not in self._written_off}
        return kept or dict(scores)

    def hardest(self, scores: Mapping[int, Score]) -> list[int]:
        """Those that broke, and then the worst for the cost and for each near limit in turn."""
        kept = self.kept(scores)
        ran = {score: plant for plant, score in reversed(kept.items()) if not score.broke}
        orders = [sorted(ran, key=lambda score: -score.cost)]
        for limit, margin in enumerate(self.margins):
            order = sorted(ran, key=lambda score: -score.excesses[limit])
            orders.append([score for score in order if score.excesses[limit] + 2 * margin > 0])
        in_turn = (ran[score] for score in chain(*zip_longest(*orders[1:], orders[0])) if score)
        broken = [plant for plant in kept if kept[plant].broke]
        return list(dict.fromkeys([*broken, *in_turn]))[: self._count(sum(map(bool, orders)))]

    def _count(self, kinds: int) -> int:
        return min(max(kinds, 2, round(self._seen**0.5 / 1.6)), MOST_HARD_PLANTS)

    @property
    def costliest(self) -> int:
        """How many of a candidate's highest costs are averaged, to stand for the fleet's tail."""
        return (self._count(0) + 1) // 2

    def _set_margins(self, scores: Mapping[int, Score], fresh: Sequence[int]) -> None:
        """The hardest plant yet seen is not the fleet's, so aim some deviations beyond it."""
        ran = {plant: one.excesses for plant, one in self.kept(scores).items() if not one.broke}
        usual = np.array([ran[plant] for plant in fresh if plant in ran])
        if len(usual) < 2 or not usual.size:
            return
        z, every = NormalDist().inv_cdf, np.array(list(ran.values()))
        hardest_at = max(z(1 - 1 / (self._seen + 1)), 1.0)
        # A measure with a floor, such as overshoot, shows its spread only on the hard plants.
        above = (every.max(axis=0) - np.median(usual, axis=0)) / hardest_at
        variances = (usual.var(axis=0, ddof=1) + above**2) / 2
        # A yes-or-no requirement has no inside to aim at.
        variances[(np.abs(every) == math.asinh(1)).all(axis=0)] = 0
        for limit, variance in enumerate(variances.tolist()):
            if variance > 1e-6:
                self._variances[limit].append(variance)
        spreads = [median(self._variances[limit] or [0]) ** 0.5 for limit in range(len(above))]
        self._most_room = np.maximum(self._most_room, -every.min(axis=0))
        deviations = min(AIM / (self._seen * self.risk) ** 0.5, 3.0)
        unseen = (1 - 1 / self._listed) ** self._seen if self._listed else 1.0
        margins = unseen * deviations * np.array(spreads)
        self.margins = (np.minimum(margins, MOST_ROOM * self._most_room) + LEAST_MARGIN).tolist()

    def _write_off(self, scores: Mapping[int, Score]) -> None:
        """The certificate allows a few plants to fail, so the very hardest must not decide."""
        kept = self.kept(scores)
        credit = WRITTEN_OFF * self.risk * self._seen - len(self._written_off)
        hopeless = [
            plant
            for plant in kept
            if plant not in self._passable and self._failures[plant] >= HOPELESS_AFTER
        ]
        if hopeless and credit > -1 and 2 * sum(one.passed for one in kept.values()) > len(kept):
            self._written_off.add(hopeless[0])
        elif credit > 2 and len(kept) > 2:
            self._written_off.add(max(kept, key=lambda p: standing([kept[p]], self.margins)))
