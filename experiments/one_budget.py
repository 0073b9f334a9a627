"""What 300 simulations in all give for a PID, against a search of 3000 with its usual test.

Each controller's 95th percentile and pass rate come from 2000 plants that no run has seen.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import robusttune as rt
from experiments.harness import Experiment, panels

TOTAL, REFERENCE, NEAR = 300, 3000, 1.2
SEEDS, JUDGING_SEED = range(100, 110), 987_654

LOOPS: dict[str, dict[str, Any]] = {
    "PI, long delay": {
        "plant": {"gain": 1.5, "lag": 6, "delay": 8, "dt": 1},
        "uncertainty": {"relative_std": {"gain": 0.08, "lag": 0.1}},
        "pid": {"terms": "PI"},
        "task": {"steps": 120, "reference": 1},
        "requirements": {"stable": True, "gain_margin": {"min": 6}},
        "baseline": {"Kp": 0.1, "Ti": 6},
    },
    "PID, overshoot": {
        "plant": {"gain": 2, "lag": 10, "delay": 3, "dt": 1},
        "uncertainty": {"relative_std": 0.05},
        "pid": {"terms": "PID", "u_min": -1, "u_max": 1},
        "task": {"steps": 60, "reference": 1},
        "requirements": {"stable": True, "overshoot": 0.1},
        "baseline": {"Kp": 0.5, "Ti": 10},
    },
    "PID, no baseline": {
        "plant": {"gain": 0.8, "lag": 20, "delay": 2, "dt": 0.5},
        "uncertainty": {"relative_std": {"gain": 0.1, "lag": 0.1}},
        "pid": {"terms": "PID"},
        "task": {"steps": 120, "reference": 1},
        "requirements": {"stable": True, "peak_sensitivity": 1.7},
    },
    "two PI loops, overshoot": {
        "plant": {
            "gain": [[12.8, -18.9], [6.6, -19.4]],
            "lag": [[16.7, 21.0], [10.9, 14.4]],
            "delay": [[1, 3], [7, 3]],
            "dt": 1,
        },
        "uncertainty": {"relative_std": {"gain": 0.05, "lag": 0.05}},
        "pid": {"terms": "PI"},
        "task": {"steps": 150, "reference": [[0, 1, 0], [75, 1, 1]]},
        "cost": {"absolute_error": 1},
        "requirements": {"stable": True, "overshoot": 0.15},
        "baseline": {"Kp": [0.37, -0.07], "Ti": [8.3, 23.6]},
    },
}
NAMES = ("wood-berry-pid", *LOOPS)


class Judged(NamedTuple):
    recommended: bool
    percentile: float
    pass_rate: float
    simulations: int


@cache
def problem_named(name: str) -> Any:
    return rt.loop_problem(**LOOPS[name]) if name in LOOPS else rt.load_problem(name)


def run(name: str, seed: int, total: int | None, search: int, plants: int) -> Judged:
    problem = problem_named(name)
    budgets: dict[str, Any] = {"max_simulations": search, "max_total_simulations": total}
    # The reference needs no test of its own, as it is judged below.
    result = rt.tune(
        problem, rule="search", seed=seed, fleet_plants=None if total else 0, **budgets
    )
    limits = result.requirements
    fleet = rt.fleet_test(
        problem, result.controller, None, plants, JUDGING_SEED, requirements=limits
    )
    chosen = result.status == "certified" and result.recommendation == "tuned"
    used = result.budget.used if result.budget else result.simulations
    return Judged(chosen, fleet.quantiles[0.95], fleet.pass_rate, used)


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    names, seeds = experiment.size((NAMES, SEEDS), (NAMES[:1], SEEDS[:1]))
    search, plants = experiment.size((REFERENCE, 2000), (60, 20))
    found = {
        total: experiment.each(
            f"total-{total}", run, [(n, s, total, search, plants) for n in names for s in seeds]
        )
        for total in (TOTAL, None)
    }
    small, large = (np.reshape(found[total], (len(names), len(seeds), 4)) for total in found)
    rows, (figure, (axis,)) = [], panels(1, 1)
    for name, ours, theirs in zip(names, small, large, strict=True):
        chosen, ratios = ours[:, 0] > 0, ours[:, 1] / np.median(theirs[:, 1])
        counts = int(chosen.sum()), int((chosen & (ratios <= NEAR)).sum())
        percentiles = (float(np.median(each[:, 1])) for each in (ours, theirs))
        rates = f"{np.median(ours[:, 2]):.2%}", f"{ours[chosen, 2].min(initial=1.0):.2%}"
        rows.append([name, *counts, *percentiles, *rates, int(ours[:, 3].max())])
        axis.plot(ratios, [name] * len(ratios), "o")
    experiment.table(
        f"{TOTAL} simulations in all, over {len(seeds)} seeds",
        [
            *("Problem", "Certified and recommended", f"And within {NEAR - 1:.0%}"),
            *("Median 95th percentile", f"With {search}", "Median pass rate"),
            *("Least, if recommended", "Most simulations"),
        ],
        rows,
    )
    axis.set(xlabel=f"95th percentile, over that with {search} [-]")
    experiment.save(figure, "ratios")


if __name__ == "__main__":
    main()
