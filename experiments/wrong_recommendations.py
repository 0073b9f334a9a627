"""How often a tuned controller is called better than the baseline, where the truth is known."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from experiments.harness import Experiment, panels
from robusttune.evidence.comparison import compare_fleets
from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.requirements import Requirements
from robusttune.outcomes import Outcome, Outcomes
from robusttune.problem import Array
from robusttune.streams import Purpose

RISK = 0.05
QUANTILE = ndtri(1 - RISK)


class Pair(NamedTuple):
    """The tuned and the baseline's cost, on a plant made of two standard normal numbers."""

    truth: str
    costs: Callable[[Array, Array], tuple[Array, Array]]


def rare_disaster(v: Array) -> Array:
    return np.where(v > ndtri(0.8), 10, 0.99)


NOT_BETTER = {
    "independent": Pair("equal", lambda v, w: (v, w)),
    "correlated": Pair("equal", lambda v, w: (v + 0.05 * w, v - 0.05 * w)),
    "heavy tails": Pair("equal", lambda v, w: (np.exp(3 * v), np.exp(3 * w))),
    "whole numbers": Pair("equal", lambda v, w: (np.round(v), np.round(w))),
    "half the spread": Pair(
        "same quantile, dearer on most", lambda v, w: (QUANTILE + (w - QUANTILE) / 2, v)
    ),
    "half the spread, same plants": Pair(
        "same quantile, dearer on most", lambda v, w: (QUANTILE + (v - QUANTILE) / 2, v)
    ),
}
OTHERS = {
    "0.99 or 10, against 1": Pair(
        "far higher quantile, cheaper on most", lambda v, w: (rare_disaster(v), np.ones_like(v))
    ),
    "1, against 0.99 or 10": Pair(
        "far lower quantile, dearer on most", lambda v, w: (np.ones_like(v), rare_disaster(v))
    ),
    "0.9 or 100, against 1": Pair(
        "far higher on 6%, cheaper on the rest",
        lambda v, w: (np.where(v > ndtri(0.94), 100, 0.9), np.ones_like(v)),
    ),
    "0.1 less, correlated": Pair("better in both", lambda v, w: (v - 0.1 + 0.05 * w, v)),
    "0.3 less, 1.3 times the spread": Pair(
        "quantile 0.19 higher, cheaper on most", lambda v, w: (1.3 * v - 0.3, v)
    ),
}
PAIRS = NOT_BETTER | OTHERS


def fleet_of(costs: Array) -> FleetResult:
    outcomes = Outcomes(map(Outcome, costs.tolist()))
    return FleetResult(outcomes, Requirements(None, None), 0.99, 0, Purpose.FLEET_PLANT)


def times_better(name: str, plants: int, runs: int, error: float = 0.01) -> int:
    rng, count = np.random.default_rng(0), 0
    for _ in range(runs):
        tuned, baseline = map(fleet_of, PAIRS[name].costs(*rng.standard_normal((2, plants))))
        count += compare_fleets(tuned, baseline, RISK, error).better
    return count


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    runs, sizes = experiment.size(4000, 3), (100, 200, 1000)
    cases = [(name, plants, runs) for name in PAIRS for plants in sizes]
    rates = np.reshape(experiment.each("better", times_better, cases), (-1, len(sizes))) / runs
    experiment.table(
        f"Called better, in {runs:,} runs: 1% is allowed in the first {len(NOT_BETTER)} rows",
        ["Costs", "Truth", *(f"{plants} plants" for plants in sizes)],
        [
            [name, pair.truth, *(f"{rate:.2%}" for rate in row)]
            for (name, pair), row in zip(PAIRS.items(), rates, strict=True)
        ],
    )
    figure, (axis,) = panels(1, 1)
    for name, row in zip(NOT_BETTER, rates, strict=False):
        axis.plot(sizes, 100 * row, "o-", label=name)
    axis.axhline(1, color="black", linestyle="--", label="allowed")
    axis.set(xlabel="Plants [count]", ylabel="Wrongly called better [%]", xscale="log")
    axis.legend(fontsize="small")
    experiment.save(figure, "errors")


if __name__ == "__main__":
    main()
