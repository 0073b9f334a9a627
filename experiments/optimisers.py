"""The search against Optuna's TPE and plain CMA-ES, at equal numbers of simulations.

The peers get the search's own coordinates and start. They minimise the mean cost on some common
plants, or on the nominal one, with a penalty on missed requirements. Each is run with two numbers
of plants, and the better one is reported. TPE gets only the weights that all points share.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any
from unittest import mock

import cma
import numpy as np
import optuna

import robusttune as rt
from experiments.harness import Experiment, panels
from robusttune.evidence.requirements import Requirements
from robusttune.jobs import NOMINAL, Draws, Job
from robusttune.running.simulator import Simulator
from robusttune.space import search_space_of
from robusttune.streams import Purpose

CAMPAIGNS = [
    "afti16",
    "diesel",
    "diesel-engine",
    "diesel-wide",
    "lane-keeping",
    "nonlinear-tank",
    "quadruple-tank",
    "robust-stability",
    "shell",
    "wood-berry",
]
# By budget, the plants for each trial; 1 is the nominal plant.
PLANTS = {300: (1, 4), 3000: (5, 15), 40: (1,)}
FAILED, MARGIN, TPE_STEPS = 1e30, 0.05, 4.0

Objective = Callable[[np.ndarray], float]


def by_tpe(objective: Objective, space: Any, trials: int, seed: int) -> np.ndarray:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    size = len(space.low) if hasattr(space, "separate") else len(space.steps)
    names = [str(i) for i in range(size)]

    def position(values: Sequence[float]) -> np.ndarray:
        return np.pad(values, (0, len(space.steps) - size)) * space.steps

    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.enqueue_trial(dict.fromkeys(names, 0.0))
    study.optimize(
        lambda trial: objective(
            position([trial.suggest_float(n, -TPE_STEPS, TPE_STEPS) for n in names])
        ),
        n_trials=trials,
    )
    return position([study.best_params[name] for name in names])


def by_cma(objective: Objective, space: Any, trials: int, seed: int) -> np.ndarray:
    options = {"seed": seed + 1, "verbose": -9, "verb_log": 0}
    search = cma.CMAEvolutionStrategy(np.zeros(len(space.steps)), 1.0, options)
    for _ in range(trials // search.popsize):
        positions = search.ask()
        search.tell(positions, [objective(at * space.steps) for at in positions])
    return search.result.xbest * space.steps


PEERS = {"TPE": by_tpe, "CMA-ES": by_cma}


def without_margins(name: str) -> Any:
    problem = rt.load_problem(name)
    tuning = dict(problem.origin.tuning)
    if limits := tuning.get("requirements"):
        tuning["requirements"] = {k: v for k, v in limits.items() if not k.endswith("_margin")}
        object.__setattr__(problem, "origin", replace(problem.origin, tuning=tuning))
    return problem


def contest(name: str, budget: int, seed: int, plants: int) -> dict[str, list[float]]:
    """By method: the 95th percentile of the cost and the pass rate, on the same fresh plants."""
    problem = without_margins(name)
    result = rt.tune(problem, rule="search", max_simulations=budget, seed=seed, fleet_plants=0)
    wanted, simulator, space = result.specification, Simulator(problem), search_space_of(problem)

    def outcomes(controller: Any, stream: int, which: Sequence[int]) -> list[Any]:
        draws = Draws(stream, Purpose.PILOT_PLANT, known={0: controller}, required=wanted.measures)
        return [simulator.run(draws, Job(0, plant)) for plant in which]

    others = Requirements({k: v for k, v in wanted.limits.items() if k != "cost"}, None)

    def penalised(position: np.ndarray, which: Sequence[int]) -> float:
        runs = outcomes(space.controller_at(position), 100 + seed, which)
        cost = np.mean([run.cost for run in runs])
        excess = np.mean([math.log1p(max(0, others.excess(run) + MARGIN)) for run in runs])
        return min(FAILED, math.asinh(cost) + 100 * excess)

    winners = {"search": result.controller}
    for peer, optimise in PEERS.items():
        for count in PLANTS[budget]:
            which = [NOMINAL] if count == 1 else range(count)
            position = optimise(lambda at, w=which: penalised(at, w), space, budget // count, seed)
            winners[f"{peer} {count}"] = space.controller_at(position)
    found = {}
    for method, controller in winners.items():
        runs = outcomes(controller, 99, range(plants))
        tail = np.quantile([run.cost for run in runs], 0.95, method="inverted_cdf")
        found[method] = [float(tail), float(np.mean([wanted.excess(run) <= 0 for run in runs]))]
    return found


def certify(name: str, budget: int, seed: int) -> list[float]:
    """Whether it is certified, its 95th percentile, its guaranteed cost, and the overhead."""
    problem, inside = without_margins(name), []
    problem.prepare()
    run = Simulator.run

    def timed(*arguments: Any) -> Any:
        started, outcome = time.process_time(), run(*arguments)
        inside.append((started, time.process_time()))
        return outcome

    with mock.patch.object(Simulator, "run", timed):
        result = rt.tune(
            problem, rule="search", max_simulations=budget, seed=seed, fleet_plants=1000
        )
    searched = np.array(inside[: result.simulations])
    share = 1 - np.diff(searched).sum() / np.ptp(searched)
    tail = float(np.quantile(result.fleet.costs, 0.95, method="inverted_cdf"))
    return [result.status == "certified", tail, result.guaranteed_cost, share]


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    names, seeds, plants = experiment.size((CAMPAIGNS, 3, 500), (["robust-stability"], 1, 20))
    budgets, rows = experiment.size((300, 3000), (40,)), []
    figure, axes = panels(1, len(budgets))
    for budget, axis in zip(budgets, axes, strict=True):
        cases = [(name, budget, seed, plants) for name in names for seed in range(seeds)]
        contests = np.reshape(experiment.each("contests", contest, cases), (len(names), seeds))
        for name, runs in zip(names, contests, strict=True):
            medians = {
                method: np.median([run[method] for run in runs], axis=0) for method in runs[0]
            }
            best = [
                min(
                    (v for method, v in medians.items() if method.startswith(key)),
                    key=lambda v: (-min(v[1], 0.95), v[0]),
                )
                for key in ("search", *PEERS)
            ]
            rows.append([name, budget, *(f"{tail:.4g} ({rate:.0%})" for tail, rate in best)])
            for index, (peer, (tail, _)) in enumerate(zip(PEERS, best[1:], strict=True)):
                gap = 100 * (tail - best[0][0]) / abs(best[0][0])
                axis.plot(
                    gap,
                    name,
                    "ox"[index],
                    color=f"C{index}",
                    label=peer if name == names[0] else None,
                )
        axis.axvline(0, color="grey")
        axis.set(
            xscale="symlog",
            xlabel="95th percentile over the search's [%]",
            title=f"{budget} simulations",
        )
        axis.legend()
    experiment.save(figure, "optimisers")
    header = ["Campaign", "Simulations", "Search", *PEERS]
    experiment.table("Median 95th percentile of the cost (and pass rate)", header, rows)

    rows = []
    for name, budget in experiment.size([("diesel-wide", 3000), ("shell", 4000)], [("afti16", 40)]):
        cases = [(name, budget, seed) for seed in range(experiment.size(10, 1))]
        certified, *rest, share = np.array(experiment.each("certify", certify, cases), float).T
        rows.append(
            [
                name,
                budget,
                f"{certified.sum():.0f} of {len(cases)}",
                *np.median(rest, axis=1),
                f"{np.median(share):.0%}",
            ]
        )
    header = [
        "Campaign",
        "Simulations",
        "Certified",
        "95th percentile",
        "Guaranteed cost",
        "Optimiser's share of the time",
    ]
    experiment.table("The search alone: medians over seeds", header, rows)


if __name__ == "__main__":
    main()
