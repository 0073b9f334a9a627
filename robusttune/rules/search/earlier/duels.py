"""Whether a search still gains, and whether its latest mean is its best: both on common plants."""

from collections.abc import Generator, Sequence

from robusttune.jobs import Job
from robusttune.rules.search.earlier.hard_plants import Score, standing

# As shares of the standing.
LEAST_GAIN, CLEAR_LOSS = 2e-4, 0.05


class Duels:
    """While the search is `leading`, its latest mean counts as the best, and else the `champion`.

    `idle` counts the duels in a row that gained nothing on the one before.
    """

    def __init__(self, champion: int, fresh_plants: int, *, leading: bool) -> None:
        self.champion, self.leading, self.idle = champion, leading, 0
        self._previous, self._fresh = champion, slice(-fresh_plants, None)

    def fight(
        self, mean: int, scores: dict[int, Score], *, opening: bool
    ) -> Generator[list[Job], list[Score], None]:
        """`scores` are the mean's by plant, the fresh plants last. An `opening` one is not idle."""
        theirs = {}
        for other in sorted({self._previous, self.champion}):
            theirs[other] = yield [Job(other, plant) for plant in scores]
        ours, champions = list(scores.values()), theirs[self.champion]
        progressed = opening or _gain(ours, theirs[self._previous]) > LEAST_GAIN
        self.idle, self._previous = 0 if progressed else self.idle + 1, mean
        if (gain := _gain(ours, champions)) > 0:
            self.champion, self.leading = mean, True
        else:
            # The hard plants were picked against it, so it takes more than those to unseat it.
            on_fresh = _gain(ours[self._fresh], champions[self._fresh])
            self.leading = self.leading and on_fresh > -CLEAR_LOSS and gain > -1


def _gain(ours: Sequence[Score], theirs: Sequence[Score]) -> float:
    """By how much of itself the first part of the standing that differs is lower."""
    for mine, other in zip(standing(ours), standing(theirs), strict=True):
        if mine != other:
            return (other - mine) / max(abs(other), abs(mine))
    return 0.0
