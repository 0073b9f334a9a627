"""A fleet of one plant, or of a few listed models."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import robusttune as rt
from tests.helpers import assert_same_result, json_of, write

CAMPAIGN = """
[plant]
gain = 1
lag = 4
dt = 1
[pid]
terms = "PI"
[task]
steps = 40
reference = 1
[baseline]
Kp = 0.2
Ti = 8
[requirements]
stable = true
[tuning]
rule = "search"
max_simulations = 80
"""
TWO = "[uncertainty]\nmodels = [{ gain = 0.8, lag = 4 }, { gain = 1.3, lag = 5 }]"


class Listed:
    """The cost of k on the plant w is k + w. Every simulation is counted."""

    sample_controller = rt.Space(k=stats.uniform(0, 1))

    def __init__(self, plants, baseline=None):
        self.listed_plants, self.baseline, self.runs = plants, baseline, Counter()

    def sample_plant(self, rng):
        return self.listed_plants[rng.integers(len(self.listed_plants))]

    def listed_index(self, plant):
        return self.listed_plants.index(plant)

    def plant_parameters(self, plant):
        return {"model": self.listed_index(plant)} if plant else {}

    def measure_loop(self, controller, plant, names):
        return {"cost": self.cost(controller, plant), "limit_excess": 0.0, "runaway": False}

    def cost(self, controller, plant):
        self.runs[controller["k"], plant or 0.0] += 1
        return controller["k"] + (plant or 0.0)

    def nominal_cost(self, controller):
        return self.cost(controller, None)


@pytest.mark.parametrize(("risk", "status"), [(0.25, "certified"), (0.24, "refuted")])
def test_the_status_follows_from_the_exact_pass_rate(risk, status):
    how = {"rule": "search", "max_simulations": 200, "fleet_plants": 10, "risk": risk}
    result = rt.tune(Listed([0.1, 0.2, 0.3, 9.0]), 2.0, **how)
    fleet, k = result.fleet, result.controller["k"]
    assert fleet.costs.tolist() == [k + 0.1, k + 0.2, k + 0.3, k + 9]
    assert (result.status, fleet.lower_bound, fleet.upper_bound) == (status, 0.75, 0.75)
    assert result.guaranteed_cost == k + (0.3 if status == "certified" else 9)
    assert "a list of 4 models" in result.explanation
    assert "confidence" not in result.explanation
    assert not any("never certify" in warning for warning in result.warnings)


@pytest.mark.parametrize(("baseline", "choice"), [(0.5, "tuned"), (0.0, "baseline")])
def test_one_plant_settles_the_comparison(baseline, choice):
    result = rt.tune(Listed([0.0], {"k": baseline}), 0.9, rule="validated")
    assert (result.recommendation, result.comparison.exact) == (choice, True)
    assert f"against {baseline:g} on the one plant" in result.reason


@pytest.mark.parametrize("plants", [[0.0], [0.1, 0.2, 0.3]])
@pytest.mark.parametrize("rule", ["copula", "validated", "search"])
def test_no_rule_simulates_a_pair_twice(rule, plants):
    problem = Listed(plants)
    result = rt.tune(problem, 0.9, rule=rule, max_simulations=300, fleet_plants=0)
    # The validated rule's test asks more of a plant than the nominal run did.
    again = [(result.controller["k"], 0.0)] * (rule == "validated" and plants == [0.0])
    assert [pair for pair, runs in problem.runs.items() if runs > 1] == again
    assert "fresh plants" not in result.explanation


def test_workers_and_a_study_give_the_same_result_as_tune():
    how = {"threshold": 0.9, "rule": "search", "max_simulations": 120}
    alone, problem = rt.tune(tuned := Listed([0.1, 0.2]), **how), Listed([0.1, 0.2])
    assert_same_result(alone, rt.tune(problem, n_jobs=2, **how))
    study = rt.Study(problem, **how)
    while not study.done:
        for trial in reversed(list(iter(study.ask, None))):
            study.tell(trial, problem.measure_loop(trial.controller, trial.plant, ()))
    assert_same_result(alone, study.result())
    assert problem.runs == tuned.runs


def test_fleet_test_keeps_the_rows_asked_for_and_simulates_each_plant_once():
    problem = Listed([0.1, 0.2])
    fleet = rt.fleet_test(problem, {"k": 0.0}, 1.0, plants=300)
    assert fleet.costs.tolist() == [fleet.plant(problem, row) for row in range(300)]
    assert list(problem.runs.values()) == [1, 1]
    assert "the 2 listed models; nothing is claimed" in fleet.to_dict()["rests_on"]
    assert rt.fleet_test(problem, {"k": 0.0}, 1.0).costs.tolist() == [0.1, 0.2]


def test_a_list_longer_than_the_test_is_sampled_and_called_a_list():
    problem = Listed(np.linspace(0.1, 0.2, 101).tolist())
    result = rt.tune(problem, 2.0, rule="search", max_simulations=30, fleet_plants=100)
    assert (result.status, result.confidence) == ("certified", 0.99)
    assert "100 of 100 draws from the 101 listed models" in result.explanation


def test_select_is_exact_on_a_list():
    problem = Listed([0.1, 0.3])
    found = rt.select(problem, [{"k": 0.5}, {"k": 0.4999}, {"k": 0.7}], best=2)
    assert (found.selected, found.simulations, problem.runs.total()) == ([1, 0], 6, 6)
    assert found.means == pytest.approx([0.7, 0.6999, 0.9])


@pytest.mark.parametrize(
    ("fleet", "plants", "words"), [("", 1, "is one plant"), (TWO, 2, "a list of 2 models")]
)
def test_every_command_tests_each_listed_plant_once(fleet, plants, words, cli):
    code, out, _ = cli("tune", write("c.toml", CAMPAIGN + fleet), "--out", "run", "--jobs", 1)
    assert code == 0
    assert json_of(cli, "fleet", "run", "--seed", 3)["plants"] == plants
    assert json_of(cli, "select", "run", "--finalists", 2)["fleet"]["plants"] == plants
    journals = list(Path("run/journal").glob("*fleet*"))
    assert {len(path.read_text().splitlines()) for path in journals} == {1 + plants}
    assert 2 <= len(journals) <= 3
    run = rt.open_run("run")
    replayed = cli("replay", "run", "--test", 0, "--plant", plants - 1, "--json")[1]
    assert repr(float(run.result.fleet.costs[-1])) in replayed
    assert cli("export", "run", "--c", "c")[0] == 0
    page, header = rt.report.write_html(run).read_text(), next(Path("c").glob("*.h")).read_text()
    assert words in out
    assert words in page
    for text in (out, page, header, cli("select", "run", "--finalists", 2, "--jobs", 1)[1]):
        assert "confidence" not in text
        assert "fresh plants" not in text
