"""What the search knows of a simulation, and how it ranks controllers by several of them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Self

from robusttune.evidence.requirements import Requirements
from robusttune.outcomes import Outcome

# An excess that is infinite, such as that of a run which never settles, counts as this.
LARGEST_EXCESS = 1e6
# A shortfall counts in margins, but in no smaller a unit than this.
UNIT = 0.03
# A controller just at a limit will likely fail its test, so it counts as dearer by this share.
NEAR_MISS = 0.3


class Score(NamedTuple):
    """A run's cost, and its excess over each limit, the cost's included.

    An excess is the asinh of a share of the limit, so that one wild run does not swamp the rest.
    """

    cost: float
    excesses: tuple[float, ...]

    @classmethod
    def of(cls, outcome: Outcome, requirements: Requirements) -> Self:
        """With no cost to lower, the search lowers the worst excess."""
        excesses = requirements.excesses(outcome)
        cost = outcome.cost
        if cost is None:
            cost = min(requirements.excess(outcome), LARGEST_EXCESS)
        shares = (-1.0 if one == -math.inf else min(one, LARGEST_EXCESS) for one in excesses)
        return cls(math.inf if outcome.fault else cost, tuple(map(math.asinh, shares)))

    @property
    def broke(self) -> bool:
        return self.cost == math.inf

    @property
    def passed(self) -> bool:
        return not self.broke and max(self.excesses, default=0.0) <= 0


# One candidate's, by plant.
Scores = Mapping[int, Score]


class Standing(NamedTuple):
    """One controller over some plants. Lower is better, and each field comes before the next.

    The `cost` is raised by the `penalty` for coming nearer to the limits than their margins.
    """

    broken: int
    failed: int
    violation: float
    cost: float
    penalty: float

    def gain_on(self, other: Self) -> float:
        """By how much of itself the first field that differs is lower than the other's."""
        for ours, theirs in zip(self, other, strict=True):
            if ours != theirs:
                return (theirs - ours) / max(abs(theirs), abs(ours))
        return 0.0


def standing(
    scores: Iterable[Score],
    margins: Sequence[float],
    near_miss: float = NEAR_MISS,
    cost: float | None = None,
) -> Standing:
    """With the mean of their costs, unless a `cost` is given."""
    scores = list(scores)
    ran = [score for score in scores if not score.broke]
    violation = penalty = 0.0
    for excesses, margin in zip(
        zip(*(s.excesses for s in ran), strict=True), margins, strict=False
    ):
        violation += math.fsum(excess for excess in excesses if excess > 0) / (margin + UNIT)
        penalty += near_miss * min(max(1 + max(excesses) / margin, 0.0), 1.0) ** 2
    if cost is None:
        cost = math.fsum(score.cost / len(ran) for score in ran)
    counts = len(scores) - len(ran), sum(not score.passed for score in ran)
    return Standing(*counts, violation, cost + abs(cost) * penalty, penalty)
