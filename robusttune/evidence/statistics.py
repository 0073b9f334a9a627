"""Exact statements about a fleet that assume nothing of its distribution."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr

from robusttune.ordinal.arguments import least_whole
from robusttune.problem import Array

# Two solvers' rounding must not count as a win.
ROUNDING = 1e-9


def cost_quantiles(costs: Array, levels: tuple[float, ...]) -> dict[float, float]:
    """Quantiles by level. Each is an observed value, as interpolating to infinity gives NaN."""
    return dict(
        zip(levels, np.quantile(costs, levels, method="inverted_cdf").tolist(), strict=True)
    )


def allowed_failures(plants: int, risk: float) -> int:
    """How many plants of a whole fleet may fail. The 1e-9 allows for rounding in the product."""
    return min(math.floor(risk * plants + 1e-9), plants - 1)


def tail_cost(costs: Array, risk: float) -> float:
    """The least cost that 1 - risk of these plants stay within."""
    return float(np.sort(costs)[-1 - allowed_failures(len(costs), risk)])


def quantile_bound(values: Array, risk: float, confidence: float) -> float:
    """A value that 1 - risk of the fleet stays within; infinite if there are too few plants.

    It is the k-th largest, for the largest k with BinomialCDF(k - 1; N, risk) <= 1 - confidence.
    """
    count = len(values)
    rank = least_whole(lambda k: bdtr(k, count, risk) > 1 - confidence, 0, count)
    return float(np.sort(values)[count - rank]) if rank else math.inf


@dataclass(frozen=True)
class SignTest:
    """`p_value` is the chance of so many wins, were one no likelier than a loss. Ties drop out."""

    wins: int
    losses: int
    ties: int
    p_value: float


def _tied(costs: Array, rival_costs: Array) -> Array:
    return np.isclose(costs, rival_costs, rtol=ROUNDING, atol=0)


def sign_test(costs: Array, rival_costs: Array) -> SignTest:
    tied = _tied(costs, rival_costs)
    wins, losses = (int(np.sum(won & ~tied)) for won in (costs < rival_costs, costs > rival_costs))
    p_value = float(bdtr(losses, wins + losses, 0.5)) if wins else 1.0
    return SignTest(wins, losses, int(tied.sum()), p_value)


def quantile_test(costs: Array, rival_costs: Array, risk: float) -> float:
    """The p-value against "the 1 - risk quantile of `costs` is no lower than the rival's".

    If that is so, then at some level t, P(cost >= t) >= risk >= P(rival's cost > t). At each t,
    three exact tests can reject this: too few of our plants reach t, too many of the rival's exceed
    it, or a sign test on the plants where only one of the two does. The least of them is tripled
    (Bonferroni), and every t must be rejected (an intersection-union test).
    """
    ours, theirs = np.where(_tied(costs, rival_costs), rival_costs, costs), rival_costs
    count, levels = len(ours), np.union1d(ours, theirs)

    def reaching(values: Array) -> Array:
        return len(values) - np.searchsorted(np.sort(values), levels, "left")

    def exceeding(values: Array) -> Array:
        return len(values) - np.searchsorted(np.sort(values), levels, "right")

    # At the other levels the p-value is far below any that is printed.
    expected, room = risk * count, 10 * math.sqrt(risk * count) + 20
    levels = levels[(reaching(ours) > expected - room) & (exceeding(theirs) < expected + room)]
    dearer, we, they = ours >= theirs, reaching(ours), exceeding(theirs)
    only_we = reaching(ours[dearer]) - exceeding(theirs[dearer])
    only_they = they - (we - only_we)
    each = (
        bdtr(we, count, risk),
        bdtr(count - they, count, 1 - risk),
        bdtr(only_we, only_we + only_they, 0.5),
    )
    return min(1.0, 3 * float(np.min(each, axis=0).max(initial=0.0)))
