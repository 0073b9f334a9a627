"""`diesel-drive` over ten seeds, and a typical winner beside the baseline on an unseen drive."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import robusttune as rt
from experiments.harness import Experiment

COLOURS, SHOWN_ENGINES = {"baseline": "C1", "tuned": "C0"}, 30
SEEDS = range(100, 110)


def drive(seed: int, settings: dict[str, int], folder: str) -> dict[str, Any]:
    problem = rt.load_problem("diesel-drive")
    result = rt.tune(problem, seed=seed, out=f"{folder}/seed-{seed}", **settings)
    fleets, rows = {"tuned": result.fleet, "baseline": result.baseline}, []
    for task in problem.tasks:
        for name, fleet in fleets.items():
            own = fleet.tasks[task]
            worst = [
                own.requirements[key].worst for key in ("phase_margin", "settled_error", "travel")
            ]
            costs = own.mean_cost, own.quantiles[0.5], own.quantiles[0.95]
            rows.append([task, name, f"{own.passed} of {own.plants}", *costs, *worst])
    # The test's first engines, all on the drive of its first.
    engines = [result.fleet.plant(problem, i) for i in range(min(SHOWN_ENGINES, own.plants))]
    engines = [problem.with_tasks_of(engines[0], engine) for engine in engines]
    runs = {
        name: [problem.simulate(weights, engine) for engine in engines]
        for name, weights in (("tuned", result.controller), ("baseline", problem.baseline))
    }
    return {
        "rows": rows,
        "seed": seed,
        "status": result.status,
        "passed": [fleet.passed for fleet in fleets.values()],
        "cost_change": result.fleet.mean_cost / result.baseline.mean_cost - 1,
        "curves": {name: [run.y.tolist() for run in own] for name, own in runs.items()},
        "reference": runs["tuned"][0].reference.tolist(),
        "load": runs["tuned"][0].measured.tolist(),
        "labels": [problem.signals.y.label(i) for i in range(2)],
    }


def picture(found: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(10.5, 6), layout="constrained")
    load, *axes = figure.subplots(3, sharex=True, height_ratios=(1, 2, 2))
    time, (speed, fuel) = 0.1 * np.arange(len(found["load"])), np.transpose(found["load"])
    load.plot(time, speed, "k", linewidth=1)
    load.set(ylabel="Speed [rpm]", xlim=(0, time[-1]))
    (right := load.twinx()).plot(time, fuel, "C2", linewidth=1)
    right.set_ylabel("Fuel [mg]", color="C2")
    for output, axis in enumerate(axes):
        for name, colour in COLOURS.items():
            curves = np.array(found["curves"][name])[:, :, output]
            band, label = (curves.min(0), curves.max(0)), f"{name}: range of {len(curves)} engines"
            axis.fill_between(time, *band, color=colour, alpha=0.6, label=label)
        reference = np.array(found["reference"])[:, output]
        axis.plot(time, reference, "k--", linewidth=0.8, label="set-point")
        axis.set(ylabel=found["labels"][output])
    axes[-1].set(xlabel="Time [s]")
    legend = axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=3, frameon=False)
    return figure


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    settings = experiment.size({}, {"max_simulations": 30, "fleet_plants": 2})
    cases = [(seed, settings, str(experiment.folder)) for seed in experiment.size(SEEDS, [0])]
    runs = experiment.each("drive", drive, cases)
    rows = [
        [run["seed"], run["status"], *run["passed"], f"{run['cost_change']:+.0%}"] for run in runs
    ]
    experiment.table("Verdicts", ["Seed", "Status", "Passed", "Baseline passed", "Mean cost"], rows)
    # The certified run with the median gain, or the worse of the middle two.
    certified = [run for run in runs if run["status"] == "certified"] or runs
    found = sorted(certified, key=lambda run: run["cost_change"])[len(certified) // 2]
    header = ["Task", "Controller", "Passed", "Mean cost", "Median", "95th percentile"]
    header += ["Least phase margin", "Largest settled error", "Most travel"]
    experiment.table(f"Seed {found['seed']} on fresh engines", header, found["rows"])
    experiment.save(picture(found), "drive")


if __name__ == "__main__":
    main()
