"""The search against four general optimisers, at equal numbers of simulations.

The peers get the search's coordinates, start, first steps and every limit, the threshold included.
Each runs in several ways, and its best way is reported, chosen with hindsight.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

import robusttune as rt
from experiments.harness import Experiment, panels
from experiments.held_out_problems import HELD_OUT
from experiments.peer_optimisers import PEERS, Spent, Trial
from robusttune.jobs import NOMINAL, Draws, Job
from robusttune.running.simulator import Simulator
from robusttune.space import search_space_of
from robusttune.streams import Purpose

CAMPAIGNS = [
    "afti16",
    "diesel",
    "diesel-wide",
    "lane-keeping",
    "nonlinear-tank",
    "quadruple-tank",
    "robust-stability",
    "shell",
    "wood-berry",
]
# The seeds of each group of budgets. A peer's one run serves a whole group.
SEEDS = {(100, 300): range(100, 110), (3000,): range(100, 110)}
JUDGING_PLANTS = 200
PASSING, NEAR = 0.95, 0.03

# By budget: the 95th percentile of the cost, and the pass rate.
Results = dict[str, list[float]]


@cache
def problem_named(name: str) -> tuple[Any, dict[str, Any]]:
    """Without required margins, which would take ten times as long as the simulations."""
    if name in HELD_OUT:
        return HELD_OUT[name]()
    problem = rt.load_problem(name)
    tuning = dict(problem.origin.tuning)
    if limits := tuning.get("requirements"):
        tuning["requirements"] = {k: v for k, v in limits.items() if not k.endswith("_margin")}
        object.__setattr__(problem, "origin", replace(problem.origin, tuning=tuning))
    return problem, {}


class Contest:
    """One problem and seed. All that it judges meet the same plants, which none has seen."""

    def __init__(self, name: str, seed: int, plants: int) -> None:
        self.problem, self._settings = problem_named(name)
        self.seed, self._plants, self._simulator = seed, plants, Simulator(self.problem)
        self.space, self.wanted = search_space_of(self.problem), self.search(12).specification

    def search(self, budget: int) -> Any:
        how = {"max_simulations": budget, "seed": self.seed, "fleet_plants": 0}
        return rt.tune(self.problem, rule="search", **how, **self._settings)

    def run(self, controller: Any, seed: int, plants: Sequence[int]) -> tuple[list[float], ...]:
        """The cost and the worst excess on each plant."""
        draws = Draws(seed, Purpose.PILOT_PLANT, known={0: controller})
        draws = replace(draws, required=self.wanted.measures)
        runs = [self._simulator.run(draws, Job(0, plant)) for plant in plants]
        costs = [np.inf if run.fault else run.cost for run in runs]
        return costs, [self.wanted.excess(run) for run in runs]

    def judge(self, controller: Any) -> list[float]:
        costs, excesses = self.run(controller, 20_000 + self.seed, range(self._plants))
        tail = np.quantile(costs, 0.95, method="inverted_cdf")
        return [float(tail), float(np.mean(np.less_equal(excesses, 0)))]

    def peer(self, peer: str, plants: int, budgets: Sequence[int]) -> Results:
        """Its best trial within each budget."""
        which, size = [NOMINAL] if plants == 1 else range(plants), len(self.space.steps)
        if peer == "COBYQA" and len(getattr(self.space, "separate", ())):
            # Its first model of every point's weights would take more trials than it has.
            size = len(self.space.low)
        trials: dict[bytes, tuple[Trial, Any]] = {}

        def objective(at: np.ndarray) -> Trial:
            if (key := at.tobytes()) not in trials:
                if len(trials) == max(budgets) // plants:
                    raise Spent
                position = np.pad(at, (0, len(self.space.steps) - size)) * self.space.steps
                controller = self.space.controller_at(position)
                trials[key] = Trial(*self.run(controller, 10_000 + self.seed, which)), controller
            return trials[key][0]

        with suppress(Spent):
            PEERS[peer](objective, size, self.seed)
        tried = list(trials.values())
        best = [np.argmin([t.penalised for t, _ in tried[: b // plants]]) for b in budgets]
        judged = {index: self.judge(tried[index][1]) for index in set(best)}
        return {str(budget): judged[index] for budget, index in zip(budgets, best, strict=True)}


def plant_counts(peer: str, budgets: Sequence[int]) -> tuple[int, ...]:
    """The ways to run a peer: on how many common plants each trial. 1 is the nominal one."""
    if max(budgets) <= 300:
        return 1, 4
    # Only CMA-ES is quick enough for the 750 trials of a large budget on four plants.
    return (4, 10) if peer == "CMA-ES" else (10,)


def by_search(name: str, seed: int, budgets: Sequence[int], plants: int) -> dict[str, Results]:
    contest = Contest(name, seed, plants)
    return {"Search": {str(b): contest.judge(contest.search(b).controller) for b in budgets}}


def by_peers(name: str, seed: int, budgets: Sequence[int], plants: int) -> dict[str, Results]:
    contest = Contest(name, seed, plants)
    return {
        f"{peer} {count}": contest.peer(peer, count, budgets)
        for peer in PEERS
        for count in plant_counts(peer, budgets)
    }


def best_way(runs: list[dict[str, Results]], method: str, budget: int) -> tuple[float, float]:
    """The medians over the seeds of the way that passes, or most nearly, and then costs least."""
    medians = [
        np.median([run[way][str(budget)] for run in runs], axis=0)
        for way in runs[0]
        if way.startswith(method)
    ]
    return tuple(min(medians, key=lambda one: (-min(one[1], PASSING), one[0])))


def gap(ours: tuple[float, float], peers: list[tuple[float, float]]) -> float:
    """By what share the search's cost is over the best passing peer's; infinite if it fails.

    Where no peer passes, the search is ahead if it passes, or does so at least as often as any.
    """
    passing = [tail for tail, rate in peers if rate >= PASSING]
    if not passing:
        return -np.inf if ours[1] >= min(PASSING, max(rate for _, rate in peers)) else np.inf
    return (ours[0] - min(passing)) / abs(min(passing)) if ours[1] >= PASSING else np.inf


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    groups = {"Bundled": CAMPAIGNS, "Held out": list(HELD_OUT)}
    groups = experiment.size(groups, {"Bundled": ["robust-stability"]})
    seeds, plants = experiment.size((SEEDS, JUDGING_PLANTS), ({(20,): [0]}, 20))
    names = [name for group in groups.values() for name in group]
    cases = [(name, seed, own, plants) for own in seeds for seed in seeds[own] for name in names]
    both = experiment.each("peers", by_peers, cases), experiment.each("search", by_search, cases)
    budgets, runs = [budget for own in seeds for budget in own], defaultdict(list)
    for (name, _, own, _), theirs, ours in zip(cases, *both, strict=True):
        for budget in own:
            runs[name, budget].append(theirs | ours)
    figure, axes = panels(1, len(budgets))
    for title, group in groups.items():
        rows, level = [], dict.fromkeys(budgets, 0)
        for name in group:
            for budget, axis in zip(budgets, axes, strict=True):
                ours, *peers = (
                    best_way(runs[name, budget], one, budget) for one in ("Search", *PEERS)
                )
                level[budget] += (behind := gap(ours, peers)) <= NEAR
                cells = [f"{tail:.4g} ({rate:.1%})" for tail, rate in (ours, *peers)]
                rows.append([name, budget, *cells, "yes" if behind <= NEAR else "no"])
                axis.barh(name, 100 * np.clip(behind, -0.5, 0.5), color=f"C{int(behind > NEAR)}")
                axis.set(title=f"{budget} simulations", xlabel="Over the best peer [%]")
        header = ["Problem", "Simulations", "Search", *PEERS, f"Within {NEAR:.0%}"]
        experiment.table(f"{title}: median 95th percentile (and pass rate)", header, rows)
        counts = [[f"{count} of {len(group)}" for count in level.values()]]
        experiment.table(f"{title}: level or ahead", [str(b) for b in budgets], counts)
    experiment.save(figure, "optimisers")


if __name__ == "__main__":
    main()
