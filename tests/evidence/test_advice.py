"""Faults that name their cause, and advice that is checked against the outcomes."""

import pickle
from dataclasses import dataclass
from pathlib import Path

import pytest
from scipy import stats

import robusttune as rt
from robusttune.outcomes import Failure, outcome_of
from robusttune.report import summary
from robusttune.report.next_step import next_step
from tests.helpers import black_box_campaign, json_of, write

CAUSE = "at t = 3, x = 0, try smoothing sign(x)"
SEARCH = {"rule": "search", "max_simulations": 30, "fleet_plants": 100}


@dataclass
class Loop:
    """A closed loop whose measures are a function of the plant."""

    of_plant: object
    sample_controller = rt.Space(k=stats.uniform(0, 1))

    def sample_plant(self, rng):
        return rng.uniform()

    def measure_loop(self, controller, plant, names):
        safe = {"spectral_radius": 0.5, "limit_excess": 0.0, "runaway": False, "stable": True}
        return {"cost": controller["k"], **safe, **self.of_plant(plant or 0.0)}

    def cost(self, controller, plant):
        return self.measure_loop(controller, plant, ())["cost"]

    def nominal_cost(self, controller):
        return self.cost(controller, None)

    def plant_parameters(self, plant):
        return {"w": plant}


def stalls(plant):
    unsafe = {"spectral_radius": 2.0, "limit_excess": 9.0, "runaway": True}
    return {"cost": Failure("integrator", CAUSE), **unsafe} if plant > 0.7 else {}


def test_a_failure_is_an_infinite_cost_that_keeps_its_cause():
    failure = pickle.loads(pickle.dumps(Failure("integrator", CAUSE)))
    assert failure == float("inf")
    for returned in (failure, {"cost": failure}):
        assert outcome_of(returned, ("margin",))[:3] == (failure, "integrator", CAUSE)
    with pytest.raises(ValueError, match="kind must be"):
        Failure("error", CAUSE)


@pytest.mark.parametrize("jobs", [1, 2])
def test_failures_of_the_integrator_are_counted_and_are_the_advice(jobs):
    problem = Loop(stalls)
    rt.tune(problem, requirements={"stable": True}, out="run", n_jobs=jobs, **SEARCH)
    run = rt.open_run("run", problem)
    fleet = run.fleet
    assert 0 < fleet.faults["integrator"] == fleet.errors[CAUSE] == 100 - fleet.passed
    assert (fleet.unstable, fleet.over_limits, fleet.runaway) == (0, 0, 0)
    rows = dict(summary.certificate_rows(run.result, run.result.best_index))
    page = rt.report.write_html(run).read_text()
    for text in (run.result.explanation, next_step(run), rows["Faults in the test"], page):
        assert "stopped the integrator" in text
        assert CAUSE in text
        assert "fails most often" not in text


def test_a_rule_that_runs_out_on_faults_names_their_cause():
    result = rt.tune(Loop(lambda plant: stalls(1.0)), 0.5, max_samples=20)
    assert result.status == "exhausted"
    assert CAUSE in result.explanation
    assert "threshold" not in result.explanation


def test_a_run_that_gave_nan_is_not_counted_as_unsafe():
    problem = Loop(lambda plant: {"cost": float("nan"), "runaway": True} if plant > 0.5 else {})
    fleet = rt.fleet_test(problem, {"k": 0.1}, 1.0, 20)
    assert (fleet.faults["nan"] > 0, fleet.runaway) == (True, 0)


@pytest.mark.parametrize(
    ("flaw", "required", "advised"),
    [
        ({"runaway": True, "stable": False}, {}, ["stable"]),
        ({"runaway": True, "stable": False}, {"stable": True}, []),
        ({"limit_excess": 1.0}, {}, ["limit_excess"]),
        ({"limit_excess": 1.0}, {"limit_excess": {"max": 0.1}}, []),
        ({"limit_excess": 1.0, "spectral_radius": 2.0}, {"stable": True}, ["limit_excess"]),
    ],
)
def test_only_a_missing_requirement_that_would_help_is_advised(flaw, required, advised):
    problem = Loop(lambda plant: flaw)
    rt.tune(problem, requirements=required, out="run", **SEARCH)
    advice = next_step(rt.open_run("run", problem))
    assert [name for name in ("stable", "limit_excess") if f"`{name} =" in advice] == advised


def test_a_few_faults_do_not_hide_a_limit_within_reach():
    problem = Loop(lambda plant: stalls(1.0) if plant > 0.97 else {"m": 1 + plant / 10})
    result = rt.tune(problem, requirements={"m": 1}, **SEARCH | {"fleet_plants": 1000})
    assert result.fleet.faults
    assert "a limit of about 1.12 looks within reach." in result.explanation


def test_a_test_too_small_to_certify_is_said_to_be_so_before_any_simulation(cli):
    campaign = black_box_campaign("import sys; print('simulating', file=sys.stderr)")
    flags = ["--threshold", 9, "--out", "run", "--jobs", 1, "--fleet-plants"]
    _, out, err = cli("tune", campaign, *flags, 89)
    assert 0 <= err.index("at least 90, all passing") < err.index("simulating")
    assert "can never certify" in out
    assert "Raise --plants" in cli("fleet", "run", "--plants", 50, "--jobs", 1)[2]
    assert json_of(cli, "fleet", "run", "--plants", 90)["warnings"] == []
    assert "never certify" not in "".join(cli("tune", campaign, *flags, 90)[1:])


class Checked(Loop):
    def check_requirements(self, limits):
        if not isinstance(limits["m"], dict):
            raise rt.InputError("m needs a min")
        return ["m is low"]


def test_a_problem_checks_the_requirements_before_it_is_simulated():
    never, good = Checked(lambda plant: 1 / 0), Checked(lambda plant: {"m": 2.0})
    for start in (
        lambda problem, **how: rt.tune(problem, out="run", **SEARCH, **how),
        lambda problem, **how: rt.fleet_test(problem, {"k": 0.1}, plants=5, **how),
    ):
        with pytest.raises(rt.InputError, match="needs a min"):
            start(never, requirements={"m": 1})
        assert start(good, requirements={"m": {"min": 1}}).warnings == ["m is low"]
    with pytest.raises(rt.InputError, match="needs a min"):
        rt.Study(never, requirements={"m": 1}, out="study")
    with pytest.raises(rt.InputError, match="needs a min"):
        rt.select(never, [{"k": 0.1}, {"k": 0.2}], requirements={"m": 1})
    assert not Path("study").exists()


def test_plan_plans_the_search_where_there_is_no_nominal_cost(cli):
    write(
        "model.py",
        "import robusttune as rt\nfrom scipy import stats\n"
        "sample_controller = rt.Space(k=stats.uniform(0, 1))\n"
        "def sample_plant(rng): return rng.uniform()\n"
        "def cost(c, w): return {'cost': c['k'], 'm': w}\n",
    )
    tuning = "[tuning]\nrule = 'search'\nmax_simulations = 500\n[requirements]\nm = { min = 0.5 }"
    campaign = write("box.toml", f"[blackbox]\nfile = 'model.py'\n{tuning}")
    plan = json_of(cli, "plan", campaign)
    sizes = {need["key"]: need["size"] for need in plan["needs"]}
    assert (sizes["search"], sizes["fleet_test"], "copula" in sizes) == (500, 1000, False)
    assert plan["pilot"]["requirements"]["m"]["pass_rate"] == pytest.approx(0.5, abs=0.12)
    assert "Search, at most" in cli("plan", campaign)[1]
