"""How often the validated rule accepts a poor controller, on problems whose truth is known."""

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

import robusttune as rt
from experiments.harness import Experiment, panels

PHI = NormalDist().cdf


class Known(NamedTuple):
    """A controller is u ~ U(0, 1), and a plant is v ~ U(0, 1)."""

    nominal: Callable[[float], float]
    cost: Callable[[float, float], float]
    threshold: float
    pass_rate: Callable[[float], float]


def by_conditional(conditional: Callable[[float], float]) -> Known:
    """A copula, through its conditional distribution at the threshold."""
    return Known(lambda u: u, lambda u, v: v - conditional(u), 0.0, conditional)


def normal(u: float) -> float:
    return NormalDist().inv_cdf(u)


PROBLEMS = {
    "Gaussian": by_conditional(lambda u: PHI((normal(0.2) - 0.8 * normal(u)) / 0.6)),
    "Clayton": by_conditional(lambda u: (1 + u * (1 / 0.2 - 1)) ** -2),
    "Frank": by_conditional(
        lambda u: 1 / (1 + math.exp(8 * (u - 0.4)) * math.expm1(-8 * 0.6) / math.expm1(-8 * 0.4))
    ),
    "cost with a floor": Known(
        lambda u: u, lambda u, v: u + 0.05 * normal(v), 0.095, lambda u: PHI((0.095 - u) / 0.05)
    ),
    "heavy tails": Known(
        normal,
        lambda u, v: normal(u) + 0.25 * math.tan(math.pi * (v - 0.5)),
        -0.5,
        lambda u: 0.5 + math.atan((-0.5 - normal(u)) / 0.25) / math.pi,
    ),
    "ties": Known(lambda u: round(u), lambda u, v: float(v < u / 5), 0.0, lambda u: 1 - u / 5),
    "just under the target": Known(lambda u: u, lambda u, v: v, 0.959, lambda u: 0.959),
}


def repeat(name: str, runs: int) -> dict[str, Any]:
    known = PROBLEMS[name]
    uniform = np.random.Generator.random
    problem = rt.BlackBox(
        lambda rng: uniform(rng), lambda rng: uniform(rng), known.cost, known.nominal
    )
    results = [
        rt.tune(problem, known.threshold, rule="validated", seed=seed, max_samples=500)
        for seed in range(runs)
    ]
    accepted = [result for result in results if result.status == "certified"]
    wrong = sum(known.pass_rate(result.controller) < 0.96 for result in accepted)
    return {"runs": runs, "accepted": len(accepted), "wrong": wrong}


def exact_acceptance(pass_rate: float, rounds: int) -> float:
    """If every candidate has this pass rate: the walk of docs/guarantees.md, summed over paths."""
    per_pass, per_failure, undecided = math.log(0.995 / 0.96), math.log(1 / 8), 1.0
    for j in range(1, rounds + 1):
        by_failures, accepted, plants = np.eye(1, 400)[0], 0.0, 0
        while by_failures.sum() > 1e-12:
            plants += 1
            by_failures = pass_rate * by_failures + (1 - pass_rate) * np.append(0, by_failures[:-1])
            evidence = plants * per_pass + np.arange(400) * (per_failure - per_pass)
            won = evidence >= math.log(j * (j + 1) / 0.01)
            accepted += by_failures[won].sum()
            by_failures[won | (evidence <= -2.5)] = 0
        undecided *= 1 - accepted
    return 1 - undecided


def diesel_simulations(rule: str, seed: int, max_samples: int) -> int:
    problem = rt.load_problem("diesel")
    return rt.tune(
        problem, rule=rule, seed=seed, max_samples=max_samples, fleet_plants=0
    ).simulations


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    rows = experiment.each("known", repeat, [(name, experiment.size(500, 1)) for name in PROBLEMS])
    experiment.table(
        "Wrong acceptances: the rule allows 1%",
        ["Problem", "Runs", "Accepted", "Wrongly"],
        [[name, *row.values()] for name, row in zip(PROBLEMS, rows, strict=True)],
    )
    # A budget of 500 candidates allows six rounds.
    exact = [[rate, f"{exact_acceptance(rate, 6):.2%}"] for rate in (0.959, 0.96)]
    experiment.table("The exact chance of acceptance", ["Pass rate", "Accepted"], exact)
    seeds, budget = experiment.size((range(20), 100_000), (range(1), 5))
    counts = {
        rule: experiment.each(rule, diesel_simulations, [(rule, seed, budget) for seed in seeds])
        for rule in ("validated", "copula")
    }
    figure, (axis,) = panels(1, 1)
    for rule, simulations in counts.items():
        axis.plot(seeds, simulations, "o", label=rule)
    axis.set(xlabel="Seed [-]", ylabel="Simulations [count]", yscale="log", xticks=seeds[::5])
    axis.legend()
    experiment.save(figure, "simulations")
    experiment.table(
        f"Simulations on the diesel over {len(seeds)} seeds",
        ["Rule", "Least", "Median", "Most"],
        [[rule, min(n), float(np.median(n)), max(n)] for rule, n in counts.items()],
    )


if __name__ == "__main__":
    main()
