"""Saying that one controller cost more than another on most plants, and by how much."""

import math

import numpy as np

from robusttune.evidence.recommendation import deciding_pair
from robusttune.evidence.record import BASELINE, which_test
from robusttune.evidence.wording import counted, percent
from robusttune.problem import Array
from robusttune.tuning.result import TuneResult


def extra_cost(result: TuneResult, index: int | None, rival: int | None) -> str:
    """As "on 9 of 10 plants (12% more at the median)". Empty unless it cost more on most."""
    tuned, other = (rival, index) if index is BASELINE else (index, rival)
    assert tuned is not None
    pair = deciding_pair(result.record, tuned, other)
    if pair is None or not pair.ours.fleet.outcomes.has_cost:
        return ""
    found = pair.compare(result.settings.risk)
    sides = [
        (pair.ours, found.test.losses, found.tail.cost),
        (pair.theirs, found.test.wins, found.tail.rival_cost),
    ]
    (test, more, tail), (rival_test, _, rival_tail) = sides[:: -1 if index is BASELINE else 1]
    if 2 * more <= (plants := found.plants):
        return ""
    median = _median_excess(test.fleet.costs[:plants], rival_test.fleet.costs[:plants])
    amounts = [median + " at the median" * (plants > 1)]
    # Under one budget the two tails are not of the same plants.
    if plants > 1 and not test.stopped and 0 < rival_tail < tail < math.inf:
        level = percent(found.tail.level)
        amounts.append(f"{_share(tail / rival_tail - 1)} at the {level} quantile")
    which = which_test(result.record, test, " in {}")
    return f"on {more:,} of {counted(plants, 'plant')}{which} ({', '.join(amounts)})"


def _median_excess(ours: Array, theirs: Array) -> str:
    """Plant by plant: as a share, unless the costs can be zero or negative."""
    known = np.isfinite(theirs)
    excess, theirs = ours[known] - theirs[known], theirs[known]
    if np.median(excess) == math.inf:
        return "an infinite cost"
    if (theirs > 0).all():
        return f"{_share(float(np.median(excess / theirs)))} more"
    return f"{np.median(excess):.3g} more"


def _share(share: float) -> str:
    return f"{100 * share:,.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"
