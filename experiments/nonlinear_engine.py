"""The controller certified on `diesel-engine`, beside its baseline, and under a varying load."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from robusttune.plants.diesel import cycle, derive

import robusttune as rt
from experiments.diesel_variants import engine_sections
from experiments.harness import Experiment

LOADS = ("held at the grid points", "following the cycle")
COLOURS = (("baseline", "C1"), ("tuned", "C0"))
SHOWN_PLANTS, SHOWN_STEPS = 40, slice(0, 330)


def on_the_cycle() -> rt.MpcProblem:
    sections, time = engine_sections(), derive.DT * np.arange(derive.STEPS)
    sections["task"]["unmeasured"] = np.column_stack([time, *cycle.engine_load(time)])
    return rt.mpc_problem(**sections)


def drive(simulations: int, plants: int) -> dict[str, Any]:
    problem = rt.load_problem("diesel-engine")
    result = rt.tune(problem, max_simulations=simulations, fleet_plants=0)
    controllers, rows, curves = {"tuned": result.controller, "baseline": problem.baseline}, [], {}
    costs = {}
    for load, driven in zip(LOADS, (problem, on_the_cycle()), strict=True):
        for name, weights in controllers.items():
            fleet = rt.fleet_test(driven, weights, plants=plants, seed=1)
            costs.setdefault(name, np.sort(fleet.costs).tolist())
            settled = np.median(fleet.requirements["settled_error"].values)
            rows.append(
                [
                    load,
                    name,
                    *np.quantile(fleet.costs, [0.5, 0.95], method="inverted_cdf"),
                    settled,
                    f"{fleet.passed} of {plants}",
                ]
            )
    rng = np.random.default_rng(0)
    engines = [problem.sample_plant(rng) for _ in range(min(plants, SHOWN_PLANTS))]
    for name, weights in controllers.items():
        curves[name] = [
            problem.simulate(weights, engine).y[SHOWN_STEPS].tolist() for engine in engines
        ]
    labels = [problem.signals.y.label(i) for i in range(2)]
    return {
        "rows": rows,
        "costs": costs,
        "curves": curves,
        "labels": labels,
        "reference": problem.reference[SHOWN_STEPS].tolist(),
    }


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    (found,) = experiment.each("drive", drive, [experiment.size((2000, 500), (10, 2))])
    figure = Figure(figsize=(10.5, 4.6), layout="constrained")
    *axes, spread = map(figure.subplot_mosaic("ac;bc", width_ratios=(2, 1)).get, "abc")
    for name, colour in COLOURS:
        costs = found["costs"][name]
        spread.step(costs, 100 * np.arange(1, len(costs) + 1) / len(costs), color=colour)
    spread.axhline(95, color="grey", linewidth=0.8)
    spread.set(xlabel="Cost [-]", ylabel=f"Share of {len(costs)} fresh engines under it [%]")
    time = derive.DT * np.arange(len(found["reference"]))
    for output, axis in enumerate(axes):
        for name, colour in COLOURS:
            curves = np.array(found["curves"][name])[:, :, output]
            low, high = curves.min(axis=0), curves.max(axis=0)
            axis.fill_between(
                time,
                low,
                high,
                color=colour,
                alpha=0.6,
                label=f"{name}: range of {len(curves)} engines",
            )
        axis.step(
            time,
            np.array(found["reference"])[:, output],
            "k--",
            where="post",
            linewidth=0.8,
            label="reference",
        )
        axis.set(ylabel=found["labels"][output], xlim=(0, time[-1]))
    axes[1].set(xlabel="Time [s]")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    experiment.save(figure, "engine")
    header = [
        "Load",
        "Controller",
        "Median cost",
        "95th percentile",
        "Median settled error",
        "Passed",
    ]
    experiment.table("On fresh engines", header, found["rows"])


if __name__ == "__main__":
    main()
