"""A comparison with a rival that was run on as few plants as it takes."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betainc, betaln

from robusttune.evidence.comparison import WORSE_LEVEL, Comparison, Tail, p_text
from robusttune.evidence.instability import unstable_plants
from robusttune.evidence.statistics import allowed_failures, sign_test, tail_cost
from robusttune.evidence.stopping import StoppedFleet
from robusttune.evidence.wording import cost_bound_text
from robusttune.outcomes import Outcomes


@dataclass(frozen=True)
class StoppedComparison(Comparison):
    """A comparison under one budget, where the rival may not have run on every plant.

    The rival's tail is then the least that it can be.
    """

    def _wins(self) -> str:
        return (
            f"cost less on {self.test.wins:,} of the same {self.plants:,} plants (sequential sign "
            f"test, {p_text(self.test.p_value)})"
        )

    def _costs(self) -> str:
        tail = self.tail
        if tail.bound is None:
            return self._wins()
        if tail.rival_cost == -math.inf or tail.rival_bound is None:
            return f"{self._wins()}, and their highest costs were not compared"
        if tail.excess:
            joint = "but" if self.wins_most else "and"
            return f"{self._wins()}, {joint} on the plants that were run {tail.excess}"
        return (
            f"{self._wins()}, and its guaranteed cost is {cost_bound_text(tail.bound)} against "
            f"at least {tail.rival_bound:.6g}"
        )


def hardest_plants(fleet: StoppedFleet) -> list[int]:
    """Its costliest plants, and any that it left unstable. The rival must run on them too."""
    tail = np.argsort(-fleet.costs, kind="stable")
    tail = tail[: allowed_failures(fleet.plants, fleet.stopping.risk) + 1]
    return sorted({*tail.tolist(), *np.flatnonzero(unstable_plants(fleet)).tolist()})


def stopped_sign_p(wins: int, losses: int) -> float:
    """A sign test's p-value that holds wherever the test stopped.

    Half of the chance of error is for an unbroken run of wins. The other half is for the likelihood
    ratio averaged over chances of winning from 1/2 to 1, by Ville's inequality.
    """
    if wins <= losses:
        return 1.0
    log_ratio = (wins + losses + 1) * math.log(2) + betaln(wins + 1, losses + 1)
    log_ratio += math.log(betainc(losses + 1, wins + 1, 0.5))
    return min(1.0, 2 * (math.exp(-log_ratio) if losses else 0.5**wins))


def compare_stopped(ours: StoppedFleet, theirs: StoppedFleet, error: float) -> Comparison:
    """Ours is better if it wins on most plants, and its tail is not materially higher."""
    shared, stopping = min(ours.plants, theirs.plants), ours.stopping
    test = sign_test(ours.costs[:shared], theirs.costs[:shared])
    test = replace(test, p_value=stopped_sign_p(test.wins, test.losses))

    # Where the rival has not run it is taken to be perfect, which can only hold ours back.
    costs, unstable = np.full(ours.plants, -np.inf), np.zeros(ours.plants, bool)
    costs[:shared], unstable[:shared] = theirs.costs[:shared], unstable_plants(theirs)[:shared]
    if chosen := [plant for plant in theirs.chosen if plant < ours.plants]:
        outcomes = Outcomes(theirs.chosen[plant] for plant in chosen)
        later = StoppedFleet(outcomes, theirs.specification, stopping, theirs.seed)
        costs[chosen], unstable[chosen] = later.costs, unstable_plants(later)

    quantiles = [tail_cost(each, stopping.risk) for each in (ours.costs, costs)]
    bound, rival_bound = stopping.cost_bound(ours.costs), stopping.cost_bound(costs)
    bounds = (bound, rival_bound) if min(bound, rival_bound) < math.inf else ()
    tail = Tail(1 - stopping.risk, quantiles[0], quantiles[1], 1.0, 1.0, "", *bounds)
    if tail.excess and costs[hardest_plants(ours)].min() == -math.inf:
        # The excess may be only because the rival has not met our hardest plants.
        tail = replace(tail, rival_cost=-math.inf)
    own = unstable_plants(ours)
    less_safe = sign_test(unstable.astype(float), own.astype(float)).p_value <= WORSE_LEVEL
    wins_most = test.p_value <= error
    better = wins_most and tail.rival_cost > -math.inf and not tail.excess and not less_safe
    counts = int(own.sum()), int(unstable.sum())
    return StoppedComparison(test, tail, better, wins_most, False, counts, less_safe)
