"""The plants that proved hardest, which stand for the tail of the fleet."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from robusttune.evidence.requirements import Requirements
from robusttune.outcomes import Outcome

KEPT = 6
# This share of the risk may be spent on plants that the search gives up on, a few held in reserve.
WRITTEN_OFF_SHARE, RESERVE = 1 / 3, 2
# Plants not yet seen will be harder, so a requirement counts as met only with this much to spare.
MARGIN = 0.05


class Score(NamedTuple):
    """The worst excess over the requirements but the cost's, the cost, and whether all were met."""

    excess: float
    cost: float
    passed: bool

    @classmethod
    def of(cls, outcome: Outcome, requirements: Requirements) -> Self:
        excess = requirements.with_threshold(None).excess(outcome)
        # With no cost to lower, it widens the margin.
        cost = excess if outcome.cost is None else outcome.cost
        passed = requirements.excess(outcome) <= 0
        return cls(excess, math.inf if excess == math.inf else cost, passed)

    @property
    def broke(self) -> bool:
        return math.inf in (self.excess, self.cost)


def standing(scores: Sequence[Score]) -> tuple[int, int, float, float]:
    """One controller over some plants: its runs that broke or failed, by how much, and its cost."""
    ran = [score for score in scores if not score.broke]
    shortfall = sum(math.log1p(max(0.0, score.excess + MARGIN)) for score in ran)
    cost = sum(score.cost for score in ran) / max(1, len(ran))
    return len(scores) - len(ran), sum(not score.passed for score in ran), shortfall, cost


class HardPlants:
    def __init__(self, risk: float) -> None:
        self._risk, self._written_off = risk, 0
        self.seen = self._drawn = 0
        self.scores: dict[int, Score] = {}

    def fresh(self, count: int) -> list[int]:
        """Plants to look for hard ones among."""
        self.seen += count
        return self.ordinary(count)

    def ordinary(self, count: int) -> list[int]:
        self._drawn += count
        return list(range(self._drawn - count, self._drawn))

    def update(self, scores: dict[int, Score]) -> None:
        """Keep the hardest of these, hardest first: by the requirements and by the cost in turn."""
        order = sorted(scores, key=lambda plant: standing([scores[plant]]), reverse=True)
        credit = 1 + int(WRITTEN_OFF_SHARE * self._risk * self.seen) - self._written_off
        if credit > RESERVE or (credit > 0 and _stands_out([scores[plant] for plant in order])):
            self._written_off += 1
            del order[0]
        by_cost = sorted(order, key=lambda plant: scores[plant].cost, reverse=True)
        in_turn = dict.fromkeys(chain.from_iterable(zip(order, by_cost, strict=True)))
        self.scores = {plant: scores[plant] for plant in list(in_turn)[:KEPT]}


def _stands_out(scores: list[Score]) -> bool:
    """Whether the first is of another kind than the rest, as a faulty unit would be."""
    if scores[1].broke or scores[0].broke:
        return not scores[1].broke
    first, rest = np.array(scores[0])[:2], np.array(scores[1:])[:, :2]
    gap = first - rest.max(axis=0)
    return bool((gap > 10 * np.ptp(rest, axis=0) + 0.1 * np.abs(rest).max(axis=0)).any())
