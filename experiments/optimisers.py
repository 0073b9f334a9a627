"""Our rules against Optuna's TPE and CMA-ES, at equal numbers of simulations on the diesel.

The optimisers search the same 192 parameters, and spend every simulation on the nominal cost.
"""

from collections.abc import Sequence
from typing import Any

import cma
import numpy as np
import optuna
from scipy.linalg import expm

import robusttune as rt
from experiments.harness import Experiment, panels

# TPE takes about a second a trial beyond this, in 192 dimensions.
MOST_TPE_TRIALS = 1000


def weights_at(position: np.ndarray) -> rt.Weights:
    """From the unit cube: three decades of eigenvalues about the sampler's, and any rotation."""
    matrices = []
    for shares, size, least in zip(
        np.hsplit(position.reshape(12, 16), [10]), (4, 3), (1e-2, 1e-4), strict=True
    ):
        angles = np.zeros((12, size, size))
        angles[:, *np.triu_indices(size, 1)] = np.pi * (2 * shares[:, size:] - 1)
        rotation = expm(angles - angles.mT)
        matrices.append(rotation * least * 1000 ** shares[:, None, :size] @ rotation.mT)
    return rt.Weights(*matrices)


def by_tpe(problem: rt.MpcProblem, budget: int, seed: int) -> rt.Weights:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    names = [str(i) for i in range(problem.dimension)]
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(
        lambda trial: problem.nominal_cost(
            weights_at(np.array([trial.suggest_float(n, 0, 1) for n in names]))
        ),
        n_trials=budget,
    )
    return weights_at(np.array([study.best_params[name] for name in names]))


def by_cma(problem: rt.MpcProblem, budget: int, seed: int) -> rt.Weights:
    options = {"seed": seed + 1, "bounds": [0, 1], "verbose": -9, "verb_log": 0}
    search = cma.CMAEvolutionStrategy(np.full(problem.dimension, 0.5), 0.25, options)
    for _ in range(max(1, budget // search.popsize)):
        positions = search.ask()
        search.tell(positions, [problem.nominal_cost(weights_at(at)) for at in positions])
    return weights_at(np.array(search.result.xbest))


def contest(rule: str, seed: int, max_samples: int, plants: int) -> dict[str, Any]:
    problem = rt.load_problem("diesel")
    result = rt.tune(problem, rule=rule, seed=seed, max_samples=max_samples, fleet_plants=0)
    winners = {"robusttune": result.controller, "CMA-ES": by_cma(problem, result.simulations, seed)}
    if result.simulations <= MOST_TPE_TRIALS:
        winners["TPE"] = by_tpe(problem, result.simulations, seed)
    fleets = {
        name: rt.fleet_test(problem, weights, plants=plants, seed=seed)
        for name, weights in winners.items()
    }
    return {
        name: [result.simulations, fleet.pass_rate, fleet.mean_cost]
        for name, fleet in fleets.items()
    }


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    seeds, sizes = range(experiment.size(3, 1)), experiment.size((100_000, 1000), (6, 10))
    figure, axes = panels(1, 2)
    rows = []
    for rule, axis in zip(("validated", "copula"), axes, strict=True):
        contests = experiment.each(rule, contest, [(rule, seed, *sizes) for seed in seeds])
        for name in contests[0]:
            simulations, rates, costs = np.array([c[name] for c in contests if name in c]).T
            axis.plot([name] * len(costs), costs, "o")
            rows.append(
                [
                    rule,
                    name,
                    len(costs),
                    round(simulations.mean()),
                    f"{rates.mean():.1%}",
                    costs.mean(),
                ]
            )
        axis.set(
            xlabel="Method", ylabel="Mean fleet cost [-]", title=f"At the {rule} rule's budget"
        )
        axis.margins(x=0.2)
    experiment.save(figure, "optimisers")
    header = ["Budget of", "Method", "Seeds", "Simulations", "Pass rate", "Mean fleet cost"]
    experiment.table("At equal numbers of simulations", header, rows)


if __name__ == "__main__":
    main()
