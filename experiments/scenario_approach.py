"""A state feedback for the `robust-stability` fleet from sampled LMIs, beside our three rules.

The scenario program finds the least gain bound with a Lyapunov function common to its plants:
A X + B Y + (A X + B Y)' + 2 DECAY X <= 0, X >= I, and u = Y inverse(X) x.
"""

import importlib
import time
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

import robusttune as rt
from experiments.harness import Experiment, panels

RISK, CONFIDENCE, DECAY = 0.05, 0.99, 0.1
# The entries of X and of Y, and the bound.
VARIABLES = 10 + 4 + 1
RULES = ("copula", "validated", "search")


feedback = importlib.import_module("robusttune.plants.robust-stability.feedback")


def by_scenarios(problem: Any, count: int, seed: int) -> np.ndarray:
    rng = np.random.default_rng([seed, 1])
    X, Y, bound = cp.Variable((4, 4), symmetric=True), cp.Variable((1, 4)), cp.Variable()
    constraints = [X >> np.eye(4), cp.norm(Y) <= bound]
    for _ in range(count):
        A, B = feedback.matrices(problem.sample_plant(rng))
        slope = A @ X + B[:, None] @ Y + DECAY * X
        constraints.append(slope + slope.T << 0)
    cp.Problem(cp.Minimize(bound), constraints).solve(cp.CLARABEL)
    return -np.linalg.solve(X.value, Y.value.ravel())


def design(method: str, seed: int, scenarios: int, plants: int) -> list[float]:
    problem, started = rt.load_problem("robust-stability"), time.process_time()
    if method == "scenario":
        gains, used, simulations = by_scenarios(problem, scenarios, seed), scenarios, 0
    else:
        drawn, draw = set(), problem.sample_plant
        counted = rt.BlackBox(
            feedback.space,
            lambda rng: (plant := draw(rng), drawn.add(plant))[0],
            problem.cost,
            problem.nominal_cost,
        )
        result = rt.tune(counted, 0, rule=method, seed=seed, risk=RISK, confidence=CONFIDENCE)
        gains, used, simulations = result.controller, len(drawn), result.simulations
    seconds = time.process_time() - started
    fleet = rt.fleet_test(problem, gains, plants=plants, seed=1000)
    return [
        used,
        simulations,
        seconds,
        fleet.pass_rate,
        np.quantile(fleet.costs, 0.95),
        np.linalg.norm(gains),
    ]


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    needed = rt.ordinal.scenario_samples(VARIABLES, RISK, 1 - CONFIDENCE)
    seeds, *sizes = experiment.size((5, needed, 10_000), (1, 10, 50))
    figure, (axis,) = panels(1, 1)
    rows = []
    for method in experiment.size(("scenario", *RULES), ("scenario", "validated")):
        found = np.array(
            experiment.each(method, design, [(method, s, *sizes) for s in range(seeds)])
        )
        used, simulations, seconds, rate, tail, size = np.median(found, axis=0)
        rows.append(
            [
                method,
                round(used),
                round(simulations),
                f"{seconds:.1f}",
                f"{rate:.2%}",
                f"{tail:.2f}",
                round(size),
            ]
        )
        axis.plot(found[:, 0], found[:, 4], "o", label=method)
    axis.set(xlabel="Plants used [count]", ylabel="Spectral abscissa, 95th percentile [1/s]")
    axis.legend()
    experiment.save(figure, "methods")
    header = [
        "Method",
        "Plants",
        "Simulations",
        "Seconds",
        "Stable",
        "Abscissa, 95th percentile",
        "Norm of the gains",
    ]
    experiment.table(f"Medians over {seeds} seeds", header, rows)


if __name__ == "__main__":
    main()
