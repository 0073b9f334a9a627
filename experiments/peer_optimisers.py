"""Four general optimisers, each set to the search's own problem.

A peer works in the search's coordinates, divided by its first steps, and from its start. It is
told a cost and a worst excess over the limits at each trial, and is stopped by `Spent`.
"""

import math
from collections.abc import Callable

import cma
import numpy as np
import optuna
from scipy import optimize, stats

from robusttune.rules.search.gaussian_process import GaussianProcess

# A peer aims this share inside each limit, and TPE looks so many first steps either way.
MARGIN, TPE_STEPS = 0.05, 4.0
# What a run that broke counts as, in the units of `Trial`.
FAILED = 50.0


class Spent(Exception):
    """The peer has had all its trials."""


class Trial:
    """The asinh of the mean cost, and of each plant's worst excess with the margin added."""

    def __init__(self, costs: list[float], excesses: list[float]) -> None:
        self.cost = min(math.asinh(np.mean(costs)), FAILED)
        self.excesses = np.arcsinh(np.add(excesses, MARGIN)).clip(-FAILED, FAILED)
        self.penalised = self.cost + 100 * float(self.excesses.clip(min=0).mean())


Objective = Callable[[np.ndarray], Trial]


def by_tpe(objective: Objective, size: int, seed: int) -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    ranges = dict.fromkeys(
        map(str, range(size)), optuna.distributions.FloatDistribution(-TPE_STEPS, TPE_STEPS)
    )
    sampler = optuna.samplers.TPESampler(seed=seed, multivariate=True)
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial(dict.fromkeys(ranges, 0.0))
    while True:
        trial = study.ask(ranges)
        study.tell(trial, objective(np.array([trial.params[name] for name in ranges])).penalised)


def by_cma(objective: Objective, size: int, seed: int) -> None:
    """It restarts with twice the population, and learns only a diagonal in many coordinates."""
    objective(np.zeros(size))
    for restart in range(9):
        options = {"seed": 1 + 10 * seed + restart, "verbose": -9, "verb_log": 0}
        options |= {"CMA_diagonal": size > 40, "popsize": 2**restart * (4 + int(3 * np.log(size)))}
        search = cma.CMAEvolutionStrategy(np.zeros(size), 1.0, options)
        while not search.stop():
            positions = search.ask()
            search.tell(positions, [objective(at).penalised for at in positions])


def by_cobyqa(objective: Objective, size: int, seed: int) -> None:
    """The limits are its constraint. Once it has converged, it restarts from a random point."""
    rng, start = np.random.default_rng(seed), np.zeros(size)
    limits = optimize.NonlinearConstraint(lambda at: objective(at).excesses.max(), -np.inf, 0)
    while True:
        optimize.minimize(
            lambda at: objective(at).cost,
            start,
            method="COBYQA",
            constraints=limits,
            options={"initial_tr_radius": 1.0, "final_tr_radius": 1e-3},
        )
        start = rng.standard_normal(size)


def by_gaussian_process(objective: Objective, size: int, seed: int) -> None:
    """The search's own regression on ranks, in a trust region as in Eriksson et al.'s TuRBO."""
    rng, centre = np.random.default_rng(seed), np.zeros(size)
    while True:
        points = centre + np.vstack([np.zeros(size), rng.standard_normal((5, size))])
        values = [objective(at).penalised for at in points]
        model, radius, misses = GaussianProcess(size), 1.0, 0
        while radius > 0.02:
            best = points[np.argmin(values)]
            near = np.argsort((((points - best) / model.lengths) ** 2).sum(axis=1))[:60]
            scores = stats.norm.ppf(stats.rankdata(np.take(values, near)) / (len(near) + 1))
            refit = len(values) % 6 == 0
            model.observe(points[near], np.zeros(len(near)), scores[:, None], refit=refit)
            shape = (model.lengths / stats.gmean(model.lengths)).clip(1 / 3, 2)
            draws = best + radius * shape * rng.uniform(-1, 1, (256, size))
            means, deviations = model.predict(draws, np.zeros(1))
            points = np.vstack([points, draws[np.argmin(means.ravel() - deviations.ravel())]])
            values.append(objective(points[-1]).penalised)
            if values[-1] < min(values[:-1]):
                radius, misses = min(1.25 * radius, 2.0), 0
            elif (misses := misses + 1) >= max(4, min(size, 10)):
                radius, misses = radius / 2, 0
        centre = 2 * rng.standard_normal(size)


PEERS = {"TPE": by_tpe, "CMA-ES": by_cma, "COBYQA": by_cobyqa, "GP": by_gaussian_process}
