"""How often the search's certificates and guaranteed costs are wrong, where the truth is known.

A controller is c in [0, 1], and a plant is v ~ U(0, 1). Each cost rises with v, so its quantiles
and its pass rate follow from the cost itself. Each threshold is near the best that can be had.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from scipy import optimize, stats

import robusttune as rt
from experiments.harness import Experiment, panels


class Known(NamedTuple):
    cost: Callable[[float, float], float]
    threshold: float


PROBLEMS = {
    # At c = 1 it is best on the median plant, and poor on one in five.
    "fragile optimum": Known(lambda c, v: 2 - c + 10 * c**2 * max(0.0, v - 0.8) + 0.1 * v, 1.93),
    "rare bad plant": Known(lambda c, v: (c - 0.3) ** 2 + 0.1 * v + 50 * (v > 0.97 - 0.1 * c), 0.2),
    "just under the target": Known(lambda c, v: v + (c - 0.5) ** 2, 0.949),
}


def box_of(known: Known) -> rt.BlackBox:
    return rt.BlackBox(
        rt.Space(c=stats.uniform(0, 1)),
        lambda rng: rng.random(),
        lambda controller, v: known.cost(controller["c"], v),
        lambda controller: known.cost(controller["c"], 0.5),
    )


def share_under(known: Known, c: float, limit: float) -> float:
    if known.cost(c, 0.0) > limit or known.cost(c, 1.0) <= limit:
        return float(known.cost(c, 1.0) <= limit)
    return optimize.bisect(lambda v: known.cost(c, v) - limit, 0, 1)


def repeat(name: str, runs: int, **settings: Any) -> dict[str, Any]:
    known, counts, rates = PROBLEMS[name], [0, 0, 0], []
    settings = {"rule": "search", "max_simulations": 600, "fleet_plants": 1000} | settings
    first = 1_000_000 * list(PROBLEMS).index(name)  # or the problems would share their luck
    for seed in range(first, first + runs):
        result = rt.tune(box_of(known), known.threshold, seed=seed, **settings)
        c, certified = result.controller["c"], result.status == "certified"
        rates.append(share_under(known, c, known.threshold))
        counts[0] += certified
        counts[1] += certified and rates[-1] < 0.95
        if result.guaranteed_cost is not None:
            counts[2] += share_under(known, c, result.guaranteed_cost) < 0.95
    return {"counts": counts, "rates": rates}


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    runs = experiment.size(300, 1)
    found = experiment.each("runs", repeat, [(name, runs) for name in PROBLEMS])
    figure, axes = panels(1, len(PROBLEMS))
    for name, axis, one in zip(PROBLEMS, axes, found, strict=True):
        # A fixed span too, as the rates may all be alike.
        axis.hist(one["rates"], 30, range=(min(0.92, *one["rates"]), max(0.97, *one["rates"])))
        axis.axvline(0.95, color="grey")
        axis.set(title=name, xlabel="True pass rate [-]", ylabel="Runs [count]")
    experiment.save(figure, "pass_rates")
    experiment.table(
        "Each claim may be wrong in 1% of runs",
        ["Problem", "Runs", "Certified", "Wrongly", "Guaranteed cost too low"],
        [[name, runs, *one["counts"]] for name, one in zip(PROBLEMS, found, strict=True)],
    )


if __name__ == "__main__":
    main()
