"""Whether one controller is better than another on the same plants, the tail first.

docs/guarantees.md gives the rule, and why its chance of error holds.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any

from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.statistics import ROUNDING, SignTest, quantile_test, sign_test, tail_cost
from robusttune.evidence.wording import percent

# The sign test's share of the chance of error. With it, seven wins in a row suffice at 99%.
SIGN_TEST_SHARE = 0.8
# Holding a controller back claims nothing, so a worse tail needs less proof than a better one.
WORSE_TAIL_LEVEL = 0.05


@dataclass(frozen=True)
class Tail:
    """The observed `level` quantiles of the two costs, and p-values for ours being lower or higher.

    `finding` is "lower", "higher" or "" for neither.
    """

    level: float
    cost: float
    rival_cost: float
    p_lower: float
    p_higher: float
    finding: str


@dataclass(frozen=True)
class Comparison:
    """`better` allows for every comparison in the record.

    It is `exact` if the plants are the whole fleet, and the p-values then play no part.
    """

    test: SignTest
    tail: Tail
    better: bool
    wins_most: bool
    exact: bool

    @property
    def plants(self) -> int:
        return self.test.wins + self.test.losses + self.test.ties

    @property
    def brief(self) -> str:
        """Without the tail, unless that overruled the count of wins."""
        return self._wins() if self.better == self.wins_most and not self.exact else str(self)

    def _wins(self) -> str:
        return (
            f"cost less on {self.test.wins:,} of the same {self.plants:,} plants (exact sign test, "
            f"{_p(self.test.p_value)})"
        )

    def __str__(self) -> str:
        tail, quantile = self.tail, f"its {percent(self.tail.level)} quantile of cost"
        costs = f"{tail.cost:.6g} against {tail.rival_cost:.6g}"
        if self.exact and self.plants == 1:
            return f"cost {costs} on the one plant"
        if self.exact:
            wins = f"cost less on {self.test.wins:,} of the {self.plants:,} listed models"
            return f"{wins}, and {quantile} over them is {costs}"
        if not tail.finding:
            return f"{self._wins()}, and {quantile}, {costs}, is not shown to differ"
        lower = tail.finding == "lower"
        return (
            f"{self._wins()}, {'and' if lower == self.wins_most else 'but'} {quantile} is "
            f"{tail.finding}: {costs} (exact test on independent plants, "
            f"{_p(tail.p_lower if lower else tail.p_higher)})"
        )

    def to_dict(self) -> dict[str, Any]:
        rest = {"better": self.better, "tail": asdict(self.tail), "exact": self.exact}
        return asdict(self.test) | rest


def _p(value: float) -> str:
    return "p < 1e-9" if value < 1e-9 else f"p = {value:.2g}"


def compare_fleets(ours: FleetResult, theirs: FleetResult, risk: float, error: float) -> Comparison:
    """Ours is better if its tail is lower, or if it wins on most plants and its tail is not higher.

    `error` bounds the chance of saying so where it has neither the lower tail nor the most wins.
    """
    a, b = ours.costs, theirs.costs
    test, costs = sign_test(a, b), (tail_cost(a, risk), tail_cost(b, risk))
    p_lower, p_higher = quantile_test(a, b, risk), quantile_test(b, a, risk)
    if ours.exact:
        differ = not math.isclose(*costs, rel_tol=ROUNDING)
        lower, higher = differ and costs[0] < costs[1], differ and costs[0] > costs[1]
        wins_most = test.wins > test.losses
    else:
        lower, higher = p_lower <= (1 - SIGN_TEST_SHARE) * error, p_higher <= WORSE_TAIL_LEVEL
        wins_most = test.p_value <= SIGN_TEST_SHARE * error
    tail = Tail(1 - risk, *costs, p_lower, p_higher, "lower" if lower else "higher" * higher)
    return Comparison(test, tail, lower or (wins_most and not higher), wins_most, ours.exact)
