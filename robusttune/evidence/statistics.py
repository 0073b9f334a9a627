"""Exact statements about a fleet that assume nothing of its distribution."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr

from robusttune.ordinal.arguments import least_whole
from robusttune.ordinal.estimates import pass_rate_bounds
from robusttune.problem import Array


def cost_quantiles(costs: Array, levels: tuple[float, ...]) -> dict[float, float]:
    """Observed values, as interpolating next to an infinite cost gives NaN."""
    return dict(
        zip(levels, np.quantile(costs, levels, method="inverted_cdf").tolist(), strict=True)
    )


def quantile_bound(values: Array, risk: float, confidence: float) -> float:
    """A value that 1 - risk of the fleet stays within; infinite if there are too few plants.

    It is the k-th largest, for the largest k with BinomialCDF(k - 1; N, risk) <= 1 - confidence.
    """
    count = len(values)
    rank = least_whole(lambda k: bdtr(k, count, risk) > 1 - confidence, 0, count)
    return float(np.sort(values)[count - rank]) if rank else math.inf


def fewest_to_certify(risk: float, confidence: float) -> int:
    """The smallest test whose lower bound reaches 1 - risk, if every plant passes."""
    plants = max(1, math.floor(math.log1p(-confidence) / math.log1p(-risk)))
    while pass_rate_bounds(plants, plants, confidence).lower < 1 - risk:
        plants += 1
    return plants


@dataclass(frozen=True)
class SignTest:
    """`p_value` is the chance of so many wins, were one no likelier than a loss. Ties drop out."""

    wins: int
    losses: int
    ties: int
    p_value: float


def sign_test(costs: Array, rival_costs: Array) -> SignTest:
    # Two solvers' rounding must not count as a win.
    tied = np.isclose(costs, rival_costs, rtol=1e-9, atol=0)
    wins, losses = (int(np.sum(won & ~tied)) for won in (costs < rival_costs, costs > rival_costs))
    p_value = float(bdtr(losses, wins + losses, 0.5)) if wins else 1.0
    return SignTest(wins, losses, int(tied.sum()), p_value)
