"""What a search learns of the fleet's tail: its hardest plants, and how far to aim beyond them."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from heapq import nlargest
from itertools import chain, zip_longest

import numpy as np

from robusttune.problem import Array
from robusttune.rules.search.scores import NEAR_MISS, Score, Scores, standing

MOST_HARD_PLANTS = 6
# The share of a plant's hardness that is still remembered after a round.
MEMORY = 0.7
# The first margins, in standard deviations between plants. They shrink as more plants are seen.
AIM = 3.0
# As a share of its limit.
LEAST_MARGIN = 0.005
# The plants that it may give up on, as a share of the risk.
WRITTEN_OFF = 1 / 3
# A plant on which so many candidates have failed, and none has passed, is taken for a faulty unit.
HOPELESS = 12


class FleetTail:
    """`hard` are the plants to try candidates on, and `near` the limits that they must mind.

    There is a margin for each limit. `listed` is the size of a fleet that is a list, and else 0.
    A `small_test` allows next to no failure, so staying inside the margins is then worth more.
    """

    def __init__(self, risk: float, listed: int, *, small_test: bool = False) -> None:
        self.risk, self._listed, self._small_test = risk, listed, small_test
        self.hard: list[int] = []
        self.near: list[int] = []
        self.margins: list[float] = []
        self._drawn = self._seen = 0
        self._spreads: Array = np.zeros(1)
        # By plant, how far each excess and then the cost have been above their medians.
        self._hardness: dict[int, Array] = {}
        self._written_off: set[int] = set()
        self._failures: Counter[int] = Counter()
        self._passable: set[int] = set()

    def new_plants(self, count: int) -> list[int]:
        self._drawn += count
        return list(range(self._drawn - count, self._drawn))

    def note(self, plant: int, score: Score) -> None:
        """Take account of any run of the search."""
        if score.passed:
            self._passable.add(plant)
        else:
            self._failures[plant] += 1

    def learn(self, scores: Scores, fresh: Sequence[int]) -> None:
        """From the incumbent's scores, of which those on the `fresh` plants are a fair sample."""
        self._seen += len(fresh)
        self.margins = self.margins or [LEAST_MARGIN] * len(scores[fresh[0]].excesses)
        ran = {
            p: (*one.excesses, one.cost) for p, one in self.kept(scores).items() if not one.broke
        }
        if usual := [ran[plant] for plant in fresh if plant in ran]:
            table = np.array(list(ran.values()))
            self._set_margins(table[:, :-1])
            self._remember(list(ran), table, np.median(usual, axis=0))
        self._write_off(scores)

    def follow(self, scores: Scores) -> None:
        """Choose the hard plants for candidates like this one.

        Those of earlier candidates are among them, or the search would go back to their faults.
        """
        self.near, own = self.near_limits(scores), self.hardest(scores)
        count, hardness = self._count(len(self.near)), self._hardness
        known = [plant for plant in hardness if plant not in self._written_off]
        orders = [nlargest(count, known, key=lambda p: hardness[p][j]) for j in (*self.near, -1)]
        failed = [plant for plant in own if not scores[plant].passed]
        self.hard = list(dict.fromkeys([*failed[:1], *_in_turn(orders), *own]))[:count]

    def hardest(self, scores: Scores) -> list[int]:
        """For one candidate: those that broke, then its worst for each near limit and the cost."""
        kept, near = self.kept(scores), self.near_limits(scores)
        count = self._count(len(near))
        # A listed fleet gives the same plant again, which is known by its equal score.
        ran = {score: plant for plant, score in reversed(kept.items()) if not score.broke}
        orders = [nlargest(count, ran, key=lambda score: score.excesses[j]) for j in near]
        orders.append(nlargest(count, ran))
        broken = [plant for plant in kept if kept[plant].broke]
        return [*broken, *_in_turn([ran[score] for score in order] for order in orders)][:count]

    def near_limits(self, scores: Scores) -> list[int]:
        """Those that a candidate has come within two margins of."""
        ran = [score.excesses for score in self.kept(scores).values() if not score.broke]
        worst = map(max, zip(*ran, strict=True))
        return [j for j, excess in enumerate(worst) if excess + 2 * self.margins[j] > 0]

    def hides_a_limit(self, scores: Scores) -> bool:
        """Whether a measure that has varied before is at its floor on all of these plants."""
        excesses = zip(*(one.excesses for one in self.kept(scores).values()), strict=False)
        return any(
            margin > LEAST_MARGIN and min(own) == max(own)
            for own, margin in zip(excesses, self.margins, strict=False)
        )

    def passes(self, scores: Scores) -> bool:
        return all(score.passed for score in self.kept(scores).values())

    def kept(self, scores: Scores) -> dict[int, Score]:
        """Without the plants that it has given up on, unless there are no others."""
        kept = {plant: one for plant, one in scores.items() if plant not in self._written_off}
        return kept or dict(scores)

    @property
    def _doubt(self) -> float:
        """From 1 down to 0, as the hardest plants seen come to stand for the fleet's tail."""
        return 1 / math.sqrt(1 + self._seen * self.risk)

    @property
    def near_miss(self) -> float:
        """The share by which a controller just at a limit counts as dearer."""
        return max(NEAR_MISS, self._doubt) if self._small_test else NEAR_MISS

    @property
    def costliest(self) -> int:
        """How many of a candidate's highest costs are averaged, to stand for the fleet's tail."""
        return (self._count(0) + 1) // 2

    def _count(self, near_limits: int) -> int:
        """Of hard plants: one for each near limit and the cost, and more as more are seen."""
        return min(max(near_limits + 1, 2, round(self._seen**0.5 / 2)), MOST_HARD_PLANTS)

    def _set_margins(self, excesses: Array) -> None:
        """The hardest plant yet seen is not the fleet's, so aim some deviations beyond it."""
        spreads = excesses.std(axis=0)
        # A yes-or-no requirement has no inside to aim at.
        spreads[(np.abs(excesses) == math.asinh(1)).all(axis=0)] = 0
        # A measure at its floor, such as no overshoot, says nothing of its spread near the limit.
        self._spreads = np.where(spreads > LEAST_MARGIN / AIM, spreads, self._spreads)
        unseen = (1 - 1 / self._listed) ** self._seen if self._listed else 1.0
        deviations = unseen * AIM * self._doubt
        self.margins = (deviations * self._spreads + LEAST_MARGIN).tolist()

    def _remember(self, plants: list[int], table: Array, medians: Array) -> None:
        above = table - medians
        # As a share, so that one wild cost is soon forgotten.
        above[:, -1] /= np.abs(table[:, -1]) + abs(medians[-1]) + 1e-300
        self._hardness = {plant: MEMORY * row for plant, row in self._hardness.items()}
        for plant, row in zip(plants, above, strict=True):
            self._hardness[plant] = np.maximum(row, self._hardness.get(plant, row))

    def _write_off(self, scores: Scores) -> None:
        """The certificate allows a few plants to fail, so the very hardest must not decide.

        A faulty unit may go in advance. A plant that is only costly must leave room for a failure.
        """
        kept = self.kept(scores)
        failed = [plant for plant in kept if not kept[plant].passed]
        faulty = [p for p in failed if p not in self._passable and self._failures[p] >= HOPELESS]
        room = WRITTEN_OFF * self.risk * self._seen - len(self._written_off)
        if room > (-1 if faulty else 1 if failed else 2) and 2 * len(failed) < len(kept):
            self._written_off.add(
                max(faulty or kept, key=lambda p: standing([kept[p]], self.margins))
            )


def _in_turn(orders: Iterable[list[int]]) -> list[int]:
    """The first of each order, then the second of each, and so on, without repeats."""
    return [plant for plant in dict.fromkeys(chain(*zip_longest(*orders))) if plant is not None]
