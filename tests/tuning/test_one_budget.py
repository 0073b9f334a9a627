"""max_total_simulations. Every test counts the calls of the cost itself."""

import json
import os
import re
import threading
from pathlib import Path

import pytest
from scipy import stats

import robusttune as rt
from experiments.one_budget_errors import claims
from robusttune.evidence.requirements import Requirements
from robusttune.evidence.stopped_comparison import compare_stopped
from robusttune.evidence.stopping import StoppedFleet, Stopping
from robusttune.evidence.tasks import TaskScope
from robusttune.outcomes import Outcome
from tests.helpers import black_box_campaign, json_of, write
from tests.tuning.test_listed_fleets import CAMPAIGN, Listed

RULES = ("search", "copula", "validated")
POOR, BEST = {"k": 2.5}, {"k": 1.0}


def note_call():
    """In a file, which workers can reach and no digest of the problem sees."""
    with open(os.environ["CALLS"], "ab") as file:
        file.write(b".")
        if file.tell() == int(os.environ.get("STOP_AT", -1)):
            raise KeyboardInterrupt


def calls():
    return Path("calls").stat().st_size


@pytest.fixture(autouse=True)
def _counted(monkeypatch, tmp_path):
    monkeypatch.setenv("CALLS", str(write(tmp_path / "calls", "")))


def bowl(controller, plant):
    return 1 + (controller["k"] - 1) ** 2 + abs(plant)


def box(baseline=None, cost=bowl):
    path = os.environ["CALLS"]

    def counted(controller, plant):
        os.environ["CALLS"] = path
        note_call()
        return cost(controller, plant)

    space = rt.Space(k=stats.uniform(0, 3))
    functions = lambda rng: rng.normal(0, 0.05), counted, lambda c: counted(c, 0.0)
    return rt.BlackBox(space, *functions, baseline=baseline)


def cliff(controller, plant):
    """The nominally best fail on a third of the fleet."""
    return controller["k"] + 10 * (controller["k"] < 0.6 and plant > 0.02)


def essentials(result):
    return result.to_dict() | {"budget": (result.budget.search, result.budget.test)}


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("limit", [{"threshold": 2}, {"threshold_quantile": 0.6}])
def test_every_rule_is_certified_and_recommended_within_the_budget(rule, limit):
    result = rt.tune(box(POOR), rule=rule, max_total_simulations=300, **limit)
    assert (result.status, result.recommendation, result.confidence) == ("certified", "tuned", 0.99)
    spent = result.budget
    assert calls() == spent.used <= 300
    assert (spent.search, spent.test) == (result.simulations, result.fleet.plants)
    assert spent.pilot == 30 * ("threshold_quantile" in limit)
    assert spent.baseline <= 14
    assert 0.95 <= result.fleet.lower_bound < 0.951
    assert result.guaranteed_cost == result.fleet.costs.max()


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("baseline", [None, POOR])
def test_too_small_a_budget_is_refused_with_the_least_that_certifies(rule, baseline):
    problem = box(baseline, lambda c, w: {"cost": bowl(c, w) + 9 * (c == POOR), "peak": 0.0})
    settings = {"rule": rule, "requirements": {"peak": 1}, "out": "run"}
    with pytest.raises(rt.InputError, match="cannot certify") as refusal:
        rt.tune(problem, max_total_simulations=50, **settings)
    least = int(re.search(r"least that can is (\d+)", str(refusal.value))[1])
    with pytest.raises(rt.InputError, match=f"least that can is {least}"):
        rt.tune(problem, max_total_simulations=least - 1, **settings)
    assert (calls(), Path("run").exists()) == (0, False)
    result = rt.tune(problem, max_total_simulations=least, **settings)
    # So short a search can only return its start, which is then tested as the baseline.
    tested = None if baseline and rule == "search" else result.best_index
    assert result.verdict_on(tested).status == "certified"
    assert calls() <= least


def test_a_winner_that_fails_early_leaves_the_rest_to_another_attempt():
    result = rt.tune(box(cost=cliff), 5, max_total_simulations=900, max_simulations=40, seed=1)
    assert (result.status, result.confidence) == ("certified", 0.99)
    *failed, last = result.record
    assert len(failed) == result.budget.attempts - 1 > 0
    assert max(look.fleet.plants for look in failed) <= 24
    assert len({look.fleet.first_plant for look in result.record}) == len(result.record)
    # A first attempt would have needed 112.
    assert last.fleet.plants > 130
    assert calls() == result.budget.used


def test_a_baseline_that_is_as_good_is_certified_and_kept():
    result = rt.tune(box(BEST), 2, rule="search", max_total_simulations=300)
    assert (result.recommendation, result.verdict_on(None).status) == ("baseline", "certified")
    assert calls() <= 300


def test_a_baseline_that_the_budget_could_not_certify_must_still_be_beaten():
    def cost(controller, plant):
        return 1.0 if controller == BEST else 50.0 if plant > 0.08 else 0.9

    result = rt.tune(box(BEST, cost), 99, max_total_simulations=300)
    assert (result.status, result.recommendation) == ("certified", "none")
    assert "50 against 1" in result.reason


def test_one_early_failure_does_not_hand_a_cheaper_baseline_s_place_to_the_tuned_controller():
    seen = []

    def cost(controller, plant):
        if controller != {"k": 5}:
            return {"cost": 2.0, "peak": 0.0}
        seen.append(plant)
        return {"cost": 1.0, "peak": 2.0 * (len(seen) in (5, 20))}

    problem, limits = box({"k": 5}, cost), {"peak": 1}
    result = rt.tune(problem, requirements=limits, rule="search", max_total_simulations=300)
    assert (result.status, result.verdict_on(None).status) == ("certified", "unconfirmed")
    assert (result.comparison.test.wins, result.recommendation) == (0, "none")


def test_a_search_that_returns_the_baseline_says_so_and_tests_it_once():
    def cost(controller, plant):
        return 1 + abs(plant) + (controller["k"] != pytest.approx(1))

    result = rt.tune(box(BEST, cost), 9, rule="search", max_total_simulations=300)
    assert (result.recommendation, result.budget.test) == ("baseline", 0)
    assert any("is the baseline itself" in warning for warning in result.warnings)
    assert calls() == result.budget.used <= 300


def test_a_search_that_finds_nothing_better_leaves_the_baseline_room_for_a_failure():
    def cost(controller, plant):
        return 1 + abs(plant) + (controller["k"] != pytest.approx(1))

    result = rt.tune(box(BEST, cost), 9, rule="search", max_total_simulations=900)
    assert result.recommendation == "baseline"
    assert result.baseline.stopping.failures >= 1
    assert result.budget.search > result.budget.planned.search


def test_a_test_that_gave_up_is_repeated_only_if_it_can_be_larger():
    problem = box(cost=lambda controller, plant: 1 + 9 * (plant > 0.09))
    how = {"rule": "search", "max_simulations": 12, "out": "run"}
    first = rt.tune(problem, 5, max_total_simulations=150, **how)
    assert (first.status, first.budget.attempts) == ("unconfirmed", 1)
    needs = first.budget.another_needs
    assert rt.tune(problem, 5, max_total_simulations=needs, **how).budget.attempts == 1
    assert rt.tune(problem, 5, max_total_simulations=900, **how).budget.attempts == 2


def test_a_tail_is_not_called_higher_than_one_that_was_never_run():
    test, limits = Stopping(0.05, 0.99, 1), Requirements({}, 1000.0)
    costs = {plant: Outcome(float(plant + 1)) for plant in range(120)}
    ours, same = (
        StoppedFleet.of(dict(list(costs.items())[:n]), limits, test, 0) for n in (120, 23)
    )
    assert "were not compared" in str(compare_stopped(ours, same, 0.01))


def test_a_lower_tail_wins_where_the_budget_allows_a_test_of_it():
    def cost(controller, plant):
        return 1.0 if controller != BEST else 50.0 if plant > 0.04 else 0.9

    result = rt.tune(box(BEST, cost), 99, max_total_simulations=900, max_simulations=10)
    assert (result.recommendation, result.comparison.tail.finding) == ("tuned", "lower")
    assert calls() == result.budget.used <= 900


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_a_study_and_two_workers_run_the_same_simulations(rule):
    problem, settings = box(POOR, cliff), {"rule": rule, "max_total_simulations": 500}
    alone = rt.tune(problem, 5, **settings)
    assert rt.tune(problem, 5, n_jobs=2, out="run", **settings).to_dict() == alone.to_dict()
    study = rt.Study(problem, 5, **settings)
    while not study.done:
        for trial in reversed(list(iter(study.ask, None))):
            study.tell(trial, problem.cost(trial.controller, trial.plant or 0.0))
    assert study.result().to_dict() == alone.to_dict()
    assert calls() == 3 * alone.budget.used
    assert rt.open_run("run").result.to_dict() == alone.to_dict()


@pytest.mark.parametrize("stop", [10, 100, 175, 230])
def test_an_interrupted_run_continues_to_the_same_result(stop, monkeypatch):
    settings = {"rule": "search", "threshold_quantile": 0.6, "max_total_simulations": 300}
    monkeypatch.setenv("STOP_AT", str(stop))
    with pytest.raises(KeyboardInterrupt):
        rt.tune(box(POOR), out="run", **settings)
    continued = rt.tune(box(POOR), out="run", **settings)
    assert calls() == continued.budget.used <= 300
    assert essentials(continued) == essentials(rt.tune(box(POOR), **settings))


@pytest.mark.parametrize("rule", RULES)
def test_a_larger_budget_adds_to_the_run_and_covers_both_calls(rule):
    first = rt.tune(box(POOR), 2, rule=rule, max_total_simulations=200, out="run")
    for _ in range(5):
        again = rt.tune(box(POOR), 2, rule=rule, max_total_simulations=200, out="run")
    assert essentials(again) == essentials(first)
    assert calls() <= 200
    more = rt.tune(box(POOR), 2, rule=rule, max_total_simulations=600, out="run")
    assert more.simulations > first.simulations
    assert (more.recommendation, more.confidence) == ("tuned", 0.99)
    assert calls() == more.budget.used <= 600
    with pytest.raises(rt.InputError, match=f"already used {calls()} simulations"):
        rt.tune(box(POOR), 2, rule=rule, max_total_simulations=200, out="run")
    with pytest.raises(rt.InputError, match="begun under max_total_simulations"):
        rt.tune(box(POOR), 2, rule=rule, out="run")


def test_a_changed_model_is_still_refused():
    rt.tune(box(), 2, max_total_simulations=200, out="run")
    with pytest.raises(rt.InputError, match="another model"):
        rt.tune(box(cost=cliff), 2, max_total_simulations=400, out="run")


def test_a_controller_that_cannot_be_copied_is_not_run_twice_beyond_the_budget():
    def cost(controller, plant):
        note_call()
        return controller["k"]

    def draw(rng):
        return {"k": rng.random(), "lock": threading.Lock()}

    problem = rt.BlackBox(draw, lambda rng: 0, cost, lambda controller: cost(controller, 0))
    result = rt.tune(problem, 2, max_total_simulations=120)
    assert (result.status, calls()) == ("certified", result.budget.used)
    assert calls() <= 120


def test_a_short_list_is_tested_whole_and_a_long_one_sampled():
    for count, total, exact in ((5, 40, True), (400, 300, False)):
        problem = Listed([0.001 * i for i in range(count)], baseline={"k": 0.9})
        result = rt.tune(problem, 2, rule="search", max_total_simulations=total)
        assert (result.recommendation, result.fleet.exact) == ("tuned", exact)
        assert problem.runs.total() <= result.budget.used <= total


@pytest.mark.slow
def test_the_commands_say_how_the_budget_is_divided(cli):
    campaign = black_box_campaign("open('calls', 'ab').write(b'.')", "max_total_simulations = 300")
    planned = json.loads(cli("plan", campaign, "--json")[1])["budget"]
    assert sum(planned[key] for key in ("search", "test", "checks")) == 300
    assert "Least budget" in cli("plan", campaign)[1]
    assert calls() == 0
    spent = json_of(cli, "tune", campaign, "--out", "run")["budget"]
    assert spent["planned"] == planned
    summary = cli("tune", "run", "--max-total-simulations", 500, "--jobs", 1)[1]
    assert re.search(r"Budget +used \d+ of 500 simulations: \d+ on the search", summary)
    cli("report", "run")
    assert "of 500 simulations" in Path("run/report.html").read_text()
    assert json_of(cli, "fleet", "run", "--plants", 200)["status"] == "certified"


def test_a_closed_loop_s_summary_simulates_nothing(cli, monkeypatch):
    from robusttune.loop.driver import Driver

    run = Driver.run
    monkeypatch.setattr(Driver, "run", lambda *arguments: note_call() or run(*arguments))
    write("loop.toml", CAMPAIGN + "[uncertainty]\nrelative_std = 0.05")
    summary = cli("tune", "loop.toml", "--max-total-simulations", 150, "--jobs", 1)[1]
    assert "Recommendation: tuned" in summary
    assert 100 < calls() <= int(re.search(r"used (\d+) of 150", summary)[1]) <= 150


@pytest.mark.slow
def test_wrong_certificates_over_all_attempts_are_as_rare_as_stated():
    runs = [claims("uniform, 94.9% pass", 800, seed, confidence=0.8) for seed in range(80)]
    assert sum(run[4] for run in runs) > 160
    assert 0 < sum(run[1] for run in runs) <= 0.2 * len(runs)


class TwoTasks(Listed):
    """One of its tasks fails on half the fleet. Each run of a task is counted."""

    def __init__(self, failing):
        super().__init__(None)
        self.failing = failing

    def task_scopes(self, required):
        return [TaskScope(name="a", suffix="@a"), TaskScope(name="b", suffix="@b", held_out=True)]

    def sample_plant(self, rng):
        return rng.random()

    def measure_loop(self, controller, plant, names):
        found = {"cost": controller["k"]}
        for task in (task for task in ("@a", "@b") if f"cost{task}" in names):
            note_call()
            peak = 2 * (plant or 0.0) * (task == self.failing)
            found |= {f"cost{task}": controller["k"], f"peak{task}": peak}
        return found


@pytest.mark.parametrize(("failing", "retried"), [("@a", True), ("@b", False)])
def test_a_failure_on_a_held_out_task_leads_to_no_other_attempt(failing, retried):
    budgets = {"max_total_simulations": 700, "max_simulations": 20}
    result = rt.tune(TwoTasks(failing), requirements={"peak": 1}, **budgets)
    assert result.status != "certified"
    assert (result.budget.attempts > 1) == retried
    assert result.budget.test == 2 * sum(look.fleet.plants for look in result.record)
    # A closed loop is charged one probe, which this one does not make.
    assert calls() == result.budget.used - 2 <= 700


def test_the_simulations_that_draw_a_candidate_count_too():
    class Searching(Listed):
        search_simulations = 5

        def sample_plant(self, rng):
            return rng.random()

        def sample_controller(self, rng):
            return {"k": min(note_call() or rng.random() for _ in range(5))}

        def cost(self, controller, plant):
            return note_call() or controller["k"] + (plant or 0.0)

    for total in (250, 250, 600):
        result = rt.tune(Searching(None), 3, max_total_simulations=total, out="run")
        assert result.status == "certified"
        assert calls() <= result.budget.used <= total
