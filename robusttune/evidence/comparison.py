"""Whether one controller is better than another on the same plants, costliest plants first.

docs/guarantees.md gives the rule, and why its chance of error holds.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any

from robusttune.evidence.instability import unstable_plants
from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.statistics import (
    ROUNDING,
    SignTest,
    quantile_bound,
    quantile_test,
    sign_test,
    tail_cost,
)
from robusttune.evidence.wording import counted, percent
from robusttune.ordinal.scenario import worst_case_samples

# The sign test's share of the chance of error. With it, seven wins in a row suffice at 99%.
SIGN_TEST_SHARE = 0.8
# Holding a controller back claims nothing, so being worse needs less proof than being better.
WORSE_LEVEL = 0.05
# A tail is materially higher if it exceeds the rival's by this share of that one's size.
MATERIAL = 0.05


@dataclass(frozen=True)
class Tail:
    """The observed `level` quantiles of the two costs, and p-values for ours being lower or higher.

    `finding` is "lower", "higher" or "" for neither. The bounds are the costs that these plants
    would guarantee, and are None if they are too few.
    """

    level: float
    cost: float
    rival_cost: float
    p_lower: float
    p_higher: float
    finding: str
    bound: float | None = None
    rival_bound: float | None = None

    @property
    def excess(self) -> str:
        """In words, how ours is materially higher; empty if it is not."""
        quantile = f"{percent(self.level)} quantile of cost"
        for name, ours, theirs in (
            (f"observed {quantile}", self.cost, self.rival_cost),
            (f"upper bound on the {quantile}", self.bound, self.rival_bound),
        ):
            if ours is not None and theirs is not None and ours > theirs + MATERIAL * abs(theirs):
                costs = f"{ours:.6g} against {theirs:.6g}"
                return f"its {name} is over {percent(MATERIAL)} higher: {costs}"
        return ""


@dataclass(frozen=True)
class Comparison:
    """A controller against a rival, usually the baseline, on the same plants.

    `str(comparison)` says it in words.

    Attributes:
        test: The exact sign test of their costs, with its `wins`, `losses`, `ties` and `p_value`.
        tail: Their costs at the quantile 1 - risk, as `cost` and `rival_cost`.
        better: Whether it was shown to be the better one, allowing for every comparison in the run.
        wins_most: Whether it was shown to cost less on most plants.
        exact: Whether the plants are the whole fleet, so that the p-values play no part.
        unstable: The numbers of its loops, and of the rival's, that were unstable or did not reach
            a steady state.
        less_safe: Whether those numbers count against it.
    """

    test: SignTest
    tail: Tail
    better: bool
    wins_most: bool
    exact: bool
    unstable: tuple[int, int] = (0, 0)
    less_safe: bool = False

    @property
    def plants(self) -> int:
        """The number of plants compared."""
        return self.test.wins + self.test.losses + self.test.ties

    @property
    def brief(self) -> str:
        """The count of wins in words, and the tail only if that overruled it."""
        plain = self.better == self.wins_most and not self.exact and not self.less_safe
        return self._wins() if plain else str(self)

    def _wins(self) -> str:
        return (
            f"cost less on {self.test.wins:,} of the same {self.plants:,} plants (exact sign test, "
            f"{p_text(self.test.p_value)})"
        )

    def __str__(self) -> str:
        if not self.less_safe:
            return self._costs()
        ours, theirs = self.unstable
        return (
            f"{self._costs()}; it is less safe, with {counted(ours, 'loop')} unstable or not "
            f"reaching a steady state against {theirs:,}"
        )

    def _costs(self) -> str:
        tail, quantile = self.tail, f"its {percent(self.tail.level)} quantile of cost"
        costs = f"{tail.cost:.6g} against {tail.rival_cost:.6g}"
        if self.exact and self.plants == 1:
            return f"cost {costs} on the one plant"
        if self.exact:
            wins = f"cost less on {self.test.wins:,} of the {self.plants:,} listed plants"
            return f"{wins}, and {quantile} over them is {costs}"
        if not tail.finding and tail.excess:
            return f"{self._wins()}, {'but' if self.wins_most else 'and'} {tail.excess}"
        if not tail.finding:
            return f"{self._wins()}, and {quantile}, {costs}, is not shown to differ"
        lower = tail.finding == "lower"
        return (
            f"{self._wins()}, {'and' if lower == self.wins_most else 'but'} {quantile} is "
            f"{tail.finding}: {costs} (exact quantile test, "
            f"{p_text(tail.p_lower if lower else tail.p_higher)})"
        )

    def to_dict(self) -> dict[str, Any]:
        rest = {"better": self.better, "tail": asdict(self.tail), "exact": self.exact}
        return asdict(self.test) | rest | {"less_safe": self.less_safe}


def p_text(value: float) -> str:
    return "p < 1e-9" if value < 1e-9 else f"p = {value:.2g}"


def plants_to_show_lower_tail(risk: float, error: float) -> int:
    return worst_case_samples(risk, (1 - SIGN_TEST_SHARE) * error / 3)


def compare_fleets(ours: FleetResult, theirs: FleetResult, risk: float, error: float) -> Comparison:
    """Ours is better if its tail is lower, or if it wins on most plants and its tail is not higher.

    It is never better if it is less safe. `error` bounds the chance of saying so where it has
    neither the lower tail nor the most wins.
    """
    a, b = ours.costs, theirs.costs
    test, costs = sign_test(a, b), (tail_cost(a, risk), tail_cost(b, risk))
    p_lower, p_higher = quantile_test(a, b, risk), quantile_test(b, a, risk)
    unstable = unstable_plants(ours), unstable_plants(theirs)
    safety = sign_test(*(plants.astype(float) for plants in reversed(unstable)))
    if ours.exact:
        differ = not math.isclose(*costs, rel_tol=ROUNDING)
        lower, higher = differ and costs[0] < costs[1], differ and costs[0] > costs[1]
        wins_most, less_safe = test.wins > test.losses, safety.wins > safety.losses
        bounds = list(costs)
    else:
        lower, higher = p_lower <= (1 - SIGN_TEST_SHARE) * error, p_higher <= WORSE_LEVEL
        wins_most = test.p_value <= SIGN_TEST_SHARE * error
        less_safe = safety.p_value <= WORSE_LEVEL
        bounds = [quantile_bound(each, risk, ours.confidence) for each in (a, b)]
    finding, known = "lower" if lower else "higher" * higher, min(bounds) < math.inf
    tail = Tail(1 - risk, *costs, p_lower, p_higher, finding, *(bounds if known else ()))
    better = not less_safe and (lower or (wins_most and not higher and not tail.excess))
    counts = int(unstable[0].sum()), int(unstable[1].sum())
    return Comparison(test, tail, better, wins_most, ours.exact, counts, less_safe)
