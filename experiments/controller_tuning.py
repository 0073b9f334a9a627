"""Section 5 of Chin et al., "A Sequential Learning Algorithm for Probabilistically Robust
Controller Tuning", on our diesel engine."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

import robusttune as rt
from experiments.harness import Experiment, panels

CAMPAIGNS, POOLED = 1250, 100


def campaign(seed: int, risk: float) -> dict[str, Any]:
    """One campaign, and its controller on one fresh plant."""
    problem, started = rt.load_problem("diesel"), time.process_time()
    result = rt.tune(problem, seed=seed, risk=risk, fleet_plants=0)
    cost = rt.fleet_test(problem, result.controller, plants=1, seed=seed).costs[0]
    row = {"samples": result.samples, "cost": cost, "cpu": time.process_time() - started}
    if seed <= POOLED:
        row["pairs"] = np.round([result.nominal_costs, result.costs], 4).tolist()
    return row


def first_campaign(experiment: Experiment, risk: float) -> rt.TuneResult:
    options = {
        "risk": risk,
        "fleet_plants": experiment.size(10_000, 100),
        "n_jobs": experiment.jobs,
    }
    result = rt.tune(rt.load_problem("diesel"), out=experiment.folder / "first", **options)
    figure, axes = panels(1, 2)
    rt.report.plot_costs(result, axes[0])
    rt.report.plot_fleet(result.fleet, axes[1])
    experiment.save(figure, "histograms")
    return result


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    risk = experiment.size(0.05, 0.6)
    seeds = range(1, experiment.size(CAMPAIGNS, 1) + 1)
    runs = experiment.each("campaigns", campaign, [(seed, risk) for seed in seeds])
    first = first_campaign(experiment, risk)
    stops, costs = (np.array([run[key] for run in runs]) for key in ("samples", "cost"))

    grid = np.linspace(stops.min() / 2, 3 * stops.max(), experiment.size(80, 8)).astype(int)
    split = first.settings.split._asdict()
    bound = np.array(
        [rt.ordinal.stopping_time_bound(n, first.alpha, first.rho, **split) for n in grid]
    )
    observed = (stops[:, None] <= grid).mean(axis=0)
    figure, (axis,) = panels(1, 1)
    axis.plot(grid, observed, label=f"{len(runs)} campaigns")
    axis.plot(grid, bound, "--", label="Theorem 3")
    axis.set(xlabel="Samples n [-]", ylabel="Probability of having stopped [-]")
    axis.legend()
    experiment.save(figure, "stopping")

    z, x = np.hstack([run["pairs"] for run in runs if "pairs" in run])
    pooled = rt.ordinal.estimate_dependence(z, x, first.threshold)
    chance_of_rank = -np.diff(np.linspace(1, 0, len(z) + 1) ** first.samples)
    resampled = chance_of_rank @ (x[np.argsort(z)] <= first.threshold)
    gaussian = rt.ordinal.success_probability(first.samples, 1, pooled.alpha, pooled.rho)

    def spread(values: np.ndarray) -> str:
        return f"{values.min():.0f}, {values.mean():.0f}, {values.max():.0f}"

    scenarios = [
        rt.ordinal.scenario_samples(first.dimension, 0.0499, 1e-4, b)
        for b in ("calafiore-campi", "alamo", "exact")
    ]
    experiment.table(
        "Controller tuning",
        ["Quantity", "Published", "Measured"],
        [
            ["Threshold", 1000, first.threshold],
            ["One campaign: samples", 2658, first.samples],
            ["alpha, rho", "0.0700, 0.9792", f"{first.alpha:.4f}, {first.rho:.4f}"],
            ["Least nominal cost", 626.06, first.nominal_cost],
            [
                "Fleet test: passed",
                "10000 of 10000",
                f"{first.fleet.passed} of {first.fleet.plants}",
            ],
            ["Fleet cost: least, mean, most", "400, 508, 719", spread(first.fleet.costs)],
            [
                "Many campaigns: passed",
                "1250 of 1250",
                f"{np.sum(costs <= first.threshold)} of {len(runs)}",
            ],
            ["Their cost: least, mean, most", "489, 645, 819", spread(costs)],
            [
                "Stopping time: 5%, 50%, 95%",
                "mostly 2000 to 3000",
                ", ".join(f"{n:.0f}" for n in np.quantile(stops, [0.05, 0.5, 0.95])),
            ],
            [
                "Theorem 3 lies below what is observed",
                "yes",
                "yes" if (bound <= observed).all() else "no",
            ],
            [
                f"Success: resampled from {len(z)} pairs, Gaussian",
                "both close to 1",
                f"{resampled:.6f}, {gaussian:.6f}",
            ],
            ["nu", "close to 0", max(0.0, gaussian - resampled)],
            [
                "Scenarios: Calafiore-Campi, Alamo, exact",
                "29156, -, -",
                ", ".join(map(str, scenarios)),
            ],
            ["Samples in all", "2.7 million", int(stops.sum())],
            [
                "Minutes: elapsed, CPU",
                "clusters",
                f"{experiment.seconds / 60:.1f}, {sum(run['cpu'] for run in runs) / 60:.1f}",
            ],
        ],
    )


if __name__ == "__main__":
    main()
