"""How often a run under one budget claims what is false, where the truth is known.

Every controller of a problem has the same pass rate, just under the target, so each attempt is a
fresh chance of a wrong certificate. The chance is also summed exactly over the paths of a test.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

import robusttune as rt
from experiments.harness import Experiment, panels
from robusttune.evidence.stopping import Stopping

RISK, BUDGETS = 0.05, (300, 2000)


class Known(NamedTuple):
    """A plant is two numbers from U(0, 1). The cost is the `quantile` function of one of them."""

    quantile: Callable[[float], float]
    pass_rate: float
    baseline: bool = False


PROBLEMS = {
    "uniform, 94.9% pass": Known(lambda v: v, 0.949),
    "heavy tails, 94.9% pass": Known(lambda v: 1 / (1 - v) ** 2, 0.949),
    "whole numbers, 90% pass": Known(lambda v: float(int(10 * v)), 0.899),
    "uniform, 99% pass": Known(lambda v: v, 0.99),
    "all pass, and the baseline is as good": Known(lambda v: v, 1.0, baseline=True),
}


def claims(name: str, budget: int, seed: int, confidence: float = 0.99) -> list[int]:
    """Certified, wrongly; a guaranteed cost too low; wrongly better; attempts; calls."""
    known, calls = PROBLEMS[name], [0]

    def cost(controller: float, plant: Sequence[float]) -> float:
        calls[0] += 1
        return known.quantile(plant[controller < 0])

    box = rt.BlackBox(
        lambda rng: rng.random(),
        lambda rng: rng.random(2).tolist(),
        cost,
        lambda controller: controller + 0 * cost(controller, [0.5]),
        baseline=-1.0 if known.baseline else None,
    )
    # Little for the rule, which has nothing to find, leaves the most for further attempts.
    settings = {"max_total_simulations": budget, "max_simulations": 40, "confidence": confidence}
    result = rt.tune(box, known.quantile(known.pass_rate), seed=seed, **settings)
    assert result.budget
    certified, bound = result.status == "certified", result.guaranteed_cost
    return [
        certified,
        certified and known.pass_rate < 1 - RISK,
        bound is not None and bound < known.quantile(1 - RISK),
        bool(result.comparison and result.comparison.better),
        result.budget.attempts,
        calls[0],
    ]


def repeat(name: str, budget: int, runs: int) -> list[float]:
    first = 1_000_000 * (2 * list(PROBLEMS).index(name) + BUDGETS.index(budget))
    found = np.array([claims(name, budget, seed) for seed in range(first, first + runs)], float)
    return [*found[:, :4].sum(axis=0).tolist(), found[:, 4].mean(), found[:, 5].max()]


def chance_of_passing(stopping: Stopping, pass_rate: float, plants: int) -> float:
    """Within so many plants, were the test never to give up."""
    by_failures, passed = np.ones(1), 0.0
    needed = np.array([stopping.plants_to_pass(k) for k in range(plants // 10 + 2)])
    for count in range(1, plants + 1):
        by_failures = np.convolve(by_failures, [pass_rate, 1 - pass_rate])[: len(needed)]
        over = needed[: len(by_failures)] <= count
        passed += by_failures[over].sum()
        by_failures[over] = 0
    return passed


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    runs = experiment.size(1000, 1)
    cases = [(name, budget, runs) for name in PROBLEMS for budget in BUDGETS]
    rows = experiment.each("runs", repeat, cases)
    header = [
        "Certified",
        "Wrongly",
        "Cost too low",
        "Wrongly better",
        "Mean attempts",
        "Most calls",
    ]
    experiment.table(
        f"In {runs:,} runs, each claim may be wrong in 1%",
        ["Problem", "Budget", *header],
        [
            [*case[:2], *map(int, row[:4]), round(row[4], 1), int(row[5])]
            for case, row in zip(cases, rows, strict=True)
        ],
    )
    rates, sizes = (0.95, 0.98, 0.99, 0.995, 0.999), (98, 155, 500, 1000)
    tests = [Stopping(RISK, 0.99, 1).within(plants) for plants in sizes]
    chances = [
        [chance_of_passing(test, rate, plants) for rate in rates]
        for test, plants in zip(tests, sizes, strict=True)
    ]
    experiment.table(
        "The exact chance that a first attempt passes, by the true pass rate",
        ["Most plants", "Failures allowed", *(f"{rate:.1%}" for rate in rates)],
        [
            [plants, test.failures, *(f"{chance:.2%}" for chance in row)]
            for plants, test, row in zip(sizes, tests, chances, strict=True)
        ],
    )
    figure, (axis,) = panels(1, 1)
    for plants, row in zip(sizes, chances, strict=True):
        axis.plot(rates, row, "o-", label=f"at most {plants} plants")
    axis.set(xlabel="True pass rate [-]", ylabel="Chance of a certificate [-]")
    axis.legend()
    experiment.save(figure, "power")


if __name__ == "__main__":
    main()
