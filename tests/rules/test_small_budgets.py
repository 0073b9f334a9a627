import math

import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import robusttune as rt
from robusttune.jobs import Job
from robusttune.rules.search.fleet_tail import FleetTail
from robusttune.rules.search.gaussian_process import LEAST_NOISE, GaussianProcess
from robusttune.rules.search.incumbent import Incumbent
from robusttune.rules.search.scores import Score, standing
from robusttune.rules.search.trials import Trials

SIX_GAINS = rt.Space(**{f"k{i}": stats.loguniform(0.01, 100) for i in range(6)})


def search(problem, simulations, seed, **settings):
    how = {"rule": "search", "max_simulations": simulations, "seed": seed, "fleet_plants": 0}
    return rt.tune(problem, **how | settings)


def observed(plants):
    rng, model = np.random.default_rng(0), GaussianProcess(3)
    positions = rng.normal(size=(25, 3))
    values = np.column_stack([np.sin(positions @ [1, 2, 0]), positions[:, 2] ** 2])
    model.observe(positions, rng.integers(plants, size=25), values, refit=False)
    return model, positions, values


def test_the_likelihoods_gradient_is_its_slope():
    model, _, _ = observed(plants=3)
    logs = np.log([1.5, 0.7, 3.0, 0.2, 0.01])
    slope = optimize.approx_fprime(logs, lambda at: model.misfit(at)[0], 1e-7)
    assert model.misfit(logs)[1] == pytest.approx(slope, rel=1e-4, abs=1e-5)


def test_on_one_plant_it_predicts_as_scikit_learn_does():
    model, positions, values = observed(plants=1)
    interaction, noise = np.exp(model.logs[-2:])
    kernel = (1 + interaction) * kernels.Matern(model.lengths, nu=2.5) + 2.0
    theirs = GaussianProcessRegressor(
        kernel, alpha=noise + LEAST_NOISE, optimizer=None, normalize_y=True
    ).fit(positions, values)
    points = np.random.default_rng(1).normal(size=(10, 3))
    means, deviations = model.predict(points, np.array([0]))
    expected, spread = theirs.predict(points, return_std=True)
    assert means[:, 0] == pytest.approx(expected, abs=1e-6)
    # Ours estimates each output's variance, where theirs takes it as 1.
    assert deviations / deviations[0] == pytest.approx(spread / spread[0], rel=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_from_a_good_baseline_it_returns_nothing_worse(seed):
    def distance(c):
        return sum(math.log(gain / 2) ** 2 for gain in c.values())

    baseline = {f"k{i}": 2 * 1.05 ** (-1) ** i for i in range(6)}
    box = rt.BlackBox(
        SIX_GAINS, lambda rng: rng.random(), lambda c, w: 1 + distance(c) + w, baseline=baseline
    )
    assert distance(search(box, 120, seed).controller) <= distance(baseline) + 1e-9


@pytest.mark.parametrize("seed", range(5))
def test_it_returns_no_controller_that_it_saw_fail_where_another_passed_throughout(seed):
    passed = {}

    def measures(c, w):
        effort = math.log(math.prod(c.values())) + 0.2 * w
        passed.setdefault(tuple(c.values()), []).append(effort <= 3)
        return {"cost": sum(math.log(gain / 10) ** 2 for gain in c.values()), "effort": effort}

    box = rt.BlackBox(SIX_GAINS, lambda rng: rng.random(), measures)
    winner = search(box, 120, seed, requirements={"effort": 3}).controller
    assert all(passed[tuple(winner.values())])
    assert len(passed[tuple(winner.values())]) >= 3


@pytest.mark.parametrize("spread", [0.01, 0.15])
def test_it_aims_inside_a_limit_by_as_much_as_the_fleet_varies(spread):
    """The cost falls with the gain, and 95% of the fleet passes 1.645 deviations under 2."""

    def measures(c, w):
        return {"cost": 1 / c["gain"], "peak": c["gain"] + spread * w}

    box = rt.BlackBox(rt.Space(gain=stats.uniform(0.5, 3)), lambda rng: rng.normal(), measures)
    gains = [search(box, 150, s, requirements={"peak": 2}).controller["gain"] for s in range(7)]
    inside = (2 - np.array(gains)) / spread
    assert inside.min() > 1.645
    assert np.median(inside) < 6


def finish(steps, score_of):
    try:
        batch = next(steps)
        while True:
            batch = steps.send([score_of(*job) for job in batch])
    except StopIteration:
        pass


class Contest:
    """An incumbent among candidates with these (cost, excess) by plant. `runs` lists its jobs."""

    def __init__(self, table, starts_at_baseline=False):
        self._table, self._trials, self.runs = table, Trials(), []
        tail = FleetTail(risk=0.05, listed=0)
        tail.margins = [0.2]
        for number in range(len(table)):
            self._trials.candidate(np.array([float(number)]))
        self.incumbent = Incumbent(self._trials, tail, starts_at_baseline=starts_at_baseline)

    def _score(self, candidate, plant):
        self.runs.append((candidate, plant))
        cost, excess = self._table[candidate][plant]
        return Score(cost, (excess,))

    def enter(self, candidate, plants):
        finish(self._trials.run(Job(candidate, plant) for plant in plants), self._score)
        finish(self.incumbent.challenge(candidate), self._score)
        finish(self.incumbent.recall(), self._score)
        return self.incumbent.index


def test_a_failure_counts_on_a_plant_that_only_the_rival_has_seen():
    safe, cheap = (9.0, -0.5), (1.0, -0.5)
    contest = Contest([[safe] * 3, [(1.0, 0.5), cheap, cheap]])
    contest.enter(0, [1, 2])
    assert contest.enter(1, [0, 1, 2]) == 0


def test_a_rival_must_also_lead_on_the_incumbents_hardest_plant():
    contest = Contest([[(5.0, -0.5), (8.0, -0.5)], [(1.0, -0.5), (9.0, -0.5)]])
    contest.enter(0, [0, 1])
    assert contest.enter(1, [0]) == 0
    assert (1, 1) in contest.runs


def test_a_rival_that_is_behind_costs_no_further_runs():
    contest = Contest([[(5.0, -0.5)] * 3, [(6.0, -0.5)] * 3])
    contest.enter(0, [0, 1, 2])
    assert contest.enter(1, [0]) == 0
    assert contest.runs[3:] == [(1, 0)]


def test_where_a_new_plant_shows_up_the_later_winners_an_earlier_one_returns():
    start, early = [(9.0, -0.5)] * 2, [(2.0, -0.5)] * 2
    later = [[(1 - n / 100, -0.5), (1.0, 0.1)] for n in range(5)]
    contest = Contest([start, early, *later])
    assert [contest.enter(candidate, [0]) for candidate in range(7)] == list(range(7))
    assert contest.enter(6, [1]) == 1


@pytest.mark.parametrize(("starts_at_baseline", "winner"), [(True, 1), (False, 0)])
def test_a_cheaper_winner_near_its_limit_is_tested_rather_than_the_baseline_twice(
    starts_at_baseline, winner
):
    contest = Contest([[(3.0, -0.5)] * 2, [(2.5, -0.5), (2.5, -0.02)]], starts_at_baseline)
    contest.enter(0, [0, 1])
    assert contest.enter(1, [0, 1]) == winner


def test_breaking_comes_before_failing_and_that_before_the_cost():
    broke, fails, near, safe = (
        standing([Score(cost, (excess,))], [0.1])
        for cost, excess in [(math.inf, -1.0), (1.0, 0.01), (2.0, -0.01), (2.2, -0.2)]
    )
    assert safe < near < fails < broke


def test_a_yes_or_no_requirement_gets_no_margin():
    tail, yes, no = FleetTail(risk=0.05, listed=0), math.asinh(-1), math.asinh(1)
    scores = {p: Score(1.0, (no if p == 2 else yes, -0.5 + p / 20)) for p in tail.new_plants(6)}
    tail.learn(scores, list(scores))
    assert tail.margins[0] < 0.01 < 0.1 < tail.margins[1]


def test_a_plant_that_nothing_passes_on_is_given_up():
    tail, scores = FleetTail(risk=0.05, listed=0), {}
    for plant in tail.new_plants(10):
        scores[plant] = Score(1.0 + plant, (5.0 if plant == 3 else -0.5,))
    tail.learn(scores, list(scores))
    assert tail.hardest(scores)[0] == 3
    for _ in range(12):
        tail.note(3, scores[3])
    tail.learn(scores, [0, 1])
    assert 3 not in tail.hardest(scores)
    assert tail.passes(scores)


@pytest.mark.parametrize("seed", range(6))
def test_from_a_start_where_every_run_diverges_it_finds_the_tenth_that_works(seed):
    def cost(controller, plant):
        return (controller["k"] - 1.9 - plant) ** 2 if controller["k"] > 1.8 else math.inf

    space = rt.Space(k=stats.uniform(0, 2))
    problem = rt.BlackBox(space, lambda rng: rng.normal(0, 0.01), cost, baseline={"k": 0.3})
    assert search(problem, 240, seed).controller["k"] > 1.8


def test_under_one_budget_it_stays_inside_a_limit_towards_which_the_cost_falls_steeply():
    def measures(controller, plant):
        gain = controller["k"]
        return {"cost": 1 + 0.5 * (gain - 2) ** 2, "peak": 0.55 + 0.25 * gain + 0.08 * plant}

    problem = rt.BlackBox(rt.Space(k=stats.uniform(-2, 4)), lambda rng: rng.normal(), measures)
    how = {"requirements": {"peak": 1}, "max_total_simulations": 300}
    gains = [search(problem, 126, seed, **how).controller["k"] for seed in range(10)]
    failure_rates = stats.norm.sf((0.45 - 0.25 * np.array(gains)) / 0.08)
    # The chance of passing the test that 300 simulations in all can afford.
    assert stats.binom.cdf(1, 155, failure_rates).mean() > 0.8


@pytest.mark.slow
def test_a_measure_at_its_floor_does_not_hide_its_limit_from_a_long_search():
    def measures(controller, plant):
        logs = np.log(list(controller.values()))
        excess = max(logs.mean() + plant[0] * logs[0] + plant[1] * logs[1] - 2, 0.0)
        return {"cost": 1 + ((logs - 3) ** 2).sum(), "excess": excess}

    def pass_rate(controller):
        logs = np.log(list(controller.values()))
        return stats.norm.cdf((2 - logs.mean()) / (0.2 * np.hypot(*logs[:2])))

    problem = rt.BlackBox(SIX_GAINS, lambda rng: rng.normal(0, 0.2, 2).tolist(), measures)
    winners = [search(problem, 1200, seed, requirements={"excess": 0}) for seed in range(6)]
    assert np.mean([pass_rate(one.controller) for one in winners]) > 0.97
