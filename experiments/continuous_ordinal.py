"""Chin et al., "Ordinal Optimisation for Continuous Problems under Gaussian Noise": Figures 1 to 6,
and the best 5 of 50 controllers tuned by CMA-ES."""

from collections.abc import Sequence
from functools import partial

import numpy as np

import robusttune as rt
from experiments.diesel_variants import diesel_sections
from experiments.harness import Experiment, panels
from robusttune import ordinal

BASE = {"n": 100, "m": 5, "alpha": 0.05, "noise": 1.0}
SWEEPS = {
    "n": [10, 20, 50, 100, 200, 500, 1000],
    "m": [1, 2, 3, 5, 8, 12, 20],
    "alpha": [0.002, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3],
    "noise": [0.1, 0.5, 1.0, 2.0, 4.0, 7.0, 10.0],
}
HIRING = (70, 5, 0.01)


def sweep_point(name: str, value: float, runs: int) -> dict[str, float]:
    at = BASE | {name: value}
    bounds = ordinal.distribution_free_bounds(at["n"], at["m"], at["alpha"])
    return {
        "exact": ordinal.success_probability(**at),
        "approximation": ordinal.approximate_success_probability(**at),
        "Monte Carlo": ordinal.simulate_success_probability(**at, runs=runs).value,
        "upper bound": bounds.upper,
        "lower bound": bounds.lower,
    }


def hiring_point(rejected: int) -> list[float]:
    chance = partial(ordinal.hiring_probability, *HIRING, rejected, noise=0.3)
    return [chance(), chance(approximate=True)]


def tuned_batch(batch: int, evaluations: int) -> list[list[float]]:
    """50 controllers tuned on one of the diesel's models, and their costs on one true plant."""
    sections = diesel_sections()
    model = rt.mpc_problem(**sections).model
    point = {name: getattr(model, name)[7] for name in ("A", "B", "C", "x_steady", "u_steady")}
    sections |= {
        "plant": point | {"dt": model.dt},
        "uncertainty": {"relative_std": {"A": 0.005, "B": 0.05}},
        "task": {"steps": 40, "x0": model.x_steady[4]},
        "candidates": {"sampler": "cma-es", "evaluations": evaluations},
    }
    problem, rng = rt.mpc_problem(**sections), np.random.default_rng([1, batch])
    truth = problem.sample_plant(np.random.default_rng(0))
    tuned = [problem.sample_controller(rng) for _ in range(50)]
    return [[problem.nominal_cost(weights), problem.cost(weights, truth)] for weights in tuned]


def draw_figures(experiment: Experiment) -> None:
    figure, axes = panels(2, 3)
    for axis, (name, values) in zip(axes, SWEEPS.items(), strict=False):
        values = experiment.size(values, values[:1])
        points = experiment.each(
            name, sweep_point, [(name, v, experiment.size(20_000, 100)) for v in values]
        )
        for curve, style in zip(points[0], ("-", "--", "o", ":", ":"), strict=True):
            axis.plot(values, [point[curve] for point in points], style, label=curve)
        axis.set_xlabel(f"{name} [-]")
    sizes = np.arange(20, experiment.size(620, 60), 20)
    axes[4].plot(
        sizes, ordinal.success_probability(sizes, 5, 0.05, noise=1.0), label="unconditional"
    )
    given = [ordinal.conditional_success_probability(n, 5, 0.05, n // 20, noise=1.0) for n in sizes]
    axes[4].plot(sizes, given, "--", label="given n alpha good")
    axes[4].set_xlabel("n [-]")
    cutoffs = experiment.size(range(2, 41, 2), [64])
    curves = np.array(experiment.each("hiring", hiring_point, [(cutoff,) for cutoff in cutoffs]))
    axes[5].plot(cutoffs, curves, label=["exact", "approximation"])
    axes[5].set_xlabel("Candidates rejected [count]")
    for number, axis in enumerate(axes, 1):
        axis.set(ylabel="Success probability [-]", title=f"Figure {number}")
        axis.legend(fontsize="small")
    experiment.save(figure, "figures")


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    draw_figures(experiment)
    pilots, trials, evaluations = experiment.size((20, 160, 60), (1, 1, 3))
    batches = np.array(
        experiment.each("cma", tuned_batch, [(b, evaluations) for b in range(pilots + trials)])
    )
    observed, true = batches[:pilots].reshape(-1, 2).T
    noise, threshold = ordinal.effective_noise(observed, true), np.quantile(true, 0.05)
    successes = sum(
        batch[np.argsort(batch[:, 0])[:5], 1].min() <= threshold for batch in batches[pilots:]
    )
    bounds = ordinal.pass_rate_bounds(successes, trials, 0.975)
    exact, approximate = (
        partial(formula, m=5, alpha=0.05)
        for formula in (ordinal.success_probability, ordinal.approximate_success_probability)
    )
    experiment.table(
        "Continuous ordinal optimisation",
        ["Quantity", "Published", "Measured"],
        [
            ["n 100, noise 1: exact", 0.9031, exact(100, noise=1.0)],
            ["n 100, noise 1: approximation", 0.8765, approximate(100, noise=1.0)],
            ["n 50, noise 2.0546: exact", 0.5906, exact(50, noise=2.0546)],
            ["n 50, noise 2.0546: approximation", 0.5549, approximate(50, noise=2.0546)],
            ["Best hiring cut-off", 14, ordinal.best_hiring_cutoff(*HIRING, noise=0.3).rejected],
            ["CMA-ES: effective noise", 2.0546, noise.noise],
            ["CMA-ES: p-value of normality", 0.0959, noise.normality_p_value],
            ["CMA-ES: predicted success", 0.5906, exact(50, noise=noise.noise)],
            ["CMA-ES: observed success", "95 of 160", f"{successes} of {trials}"],
            [
                "CMA-ES: its 95% interval",
                "0.52 to 0.67",
                f"{bounds.lower:.2f} to {bounds.upper:.2f}",
            ],
        ],
    )


if __name__ == "__main__":
    main()
