import csv
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import robusttune as rt
from tests.helpers import write

PLANT = {"gain": [[2, 1]], "lag": [[10, 5]], "delay": [[3, 0]], "dt": 1, "unmeasured_inputs": [1]}
FLEET = {"relative_std": {"gain": 0.1}, "noise_std": 0.002}
STEP = {"name": "step", "steps": 60, "reference": 1}
UPSET = {"name": "upset", "steps": 90, "unmeasured": [[0, 0], [10, 1]], "weight": 3}
PI = rt.PidGains(Kp=0.8, Ti=10)
SEARCH = {"rule": "search", "max_simulations": 120, "fleet_plants": 120}


def random_step(rng):
    return {"reference": [[0, 0], [rng.integers(1, 9), rng.uniform(0.5, 2)]]}


RANDOM = {"name": "random", "steps": 60, "function": random_step}


def loop(*tasks, fleet=FLEET, **sections):
    sections = {"pid": {}, "baseline": {"Kp": 0.3, "Ti": 10}} | sections
    return rt.loop_problem(PLANT, task=list(tasks), uncertainty=fleet, **sections)


def plant_of(problem, seed=0):
    return problem.sample_plant(np.random.default_rng(seed))


@pytest.mark.parametrize("family", [{"pid": {}}, {"mpc": {"form": "tracking", "u_max": 1}}])
def test_the_cost_is_the_weighted_mean_of_the_tasks_alone(family):
    plant = {"A": [[0.9, 0.1], [0, 0.8]], "B": [[0, 0.1], [0.3, 0]], "C": [[1, 0]], "dt": 1}
    plant["unmeasured_inputs"], tasks = [1], [STEP, UPSET | {"x0": [1, -1], "u0": 0.5}]
    fleet = {"relative_std": 0.02, "input_offset_std": 0.1}
    both, *alone = (
        rt.loop_problem(plant, task=task, uncertainty=fleet, **family) for task in (tasks, *tasks)
    )
    controller = both.sample_controller(np.random.default_rng(0))
    step, upset = (one.cost(controller, plant_of(one)) for one in alone)
    assert both.cost(controller, plant_of(both)) == pytest.approx((step + 3 * upset) / 4)
    run = both.simulate(controller, plant_of(both), task="upset")
    assert (run.task, np.square(run.y).sum()) == ("upset", pytest.approx(upset))


def test_a_plant_passes_when_it_passes_every_task():
    own = {"requirements": {"peak_error": 0.56, "offset": 1}}
    problem = loop(STEP, UPSET | own, requirements={"overshoot": 0.08, "offset": 0.003})
    fleet = rt.fleet_test(
        problem, PI, plants=150, requirements={"overshoot": 0.08, "offset": 0.001}
    )
    plants = [fleet.plant(problem, index) for index in range(150)]
    step, upset = (
        np.array([problem.simulate(PI, plant, task=name).y[:, 0] for plant in plants])
        for name in problem.tasks
    )
    on_step = (step.max(axis=1) <= 1.08) & (np.abs(step[:, -6:] - 1).max(axis=1) <= 0.001)
    on_upset = (np.abs(upset).max(axis=1) <= 0.56) & (np.abs(upset[:, -9:]).max(axis=1) <= 0.001)
    for name, met in (("step", on_step), ("upset", on_upset)):
        np.testing.assert_array_equal(fleet.tasks[name].met, met)
    assert 0 < fleet.passed == np.sum(on_step & on_upset) < min(on_step.sum(), on_upset.sum())
    assert list(fleet.requirements)[:3] == ["overshoot", "offset", "upset: peak_error"]
    assert list(fleet.tasks["upset"].requirements) == ["offset", "peak_error"]
    np.testing.assert_allclose(fleet.tasks["upset"].costs, np.square(upset).sum(axis=1))


def test_margins_are_the_worst_over_the_tasks():
    plant = {"A": [[[0.9]], [[0.9]]], "B": [[[0.1]], [[0.5]]], "dt": 1}
    tasks = [{"name": name, "steps": 30, "schedule": point} for point, name in enumerate("ab")]
    problem = rt.loop_problem(plant, pid={}, task=tasks)
    a, b = (problem.margins(PI, task=name)["gain_margin"] for name in "ab")
    assert (a - b, problem.margins(PI)["gain_margin"]) == pytest.approx((20 * np.log10(5), b))
    fleet = rt.fleet_test(problem, PI, requirements={"gain_margin": {"min": (a + b) / 2}})
    assert [found.passed for found in (fleet, *fleet.tasks.values())] == [0, 1, 0]


@pytest.mark.parametrize(
    "how",
    [
        SEARCH | {"requirements": {"overshoot": 0.2}},
        {"rule": "validated", "threshold": 14, "fleet_plants": 20},
        {"threshold_quantile": 0.5, "pilot_samples": 20, "max_samples": 60, "fleet_plants": 20},
    ],
)
@pytest.mark.parametrize("seen", [[STEP], [RANDOM, UPSET]])
def test_a_held_out_task_leaves_tuning_as_it_was(how, seen):
    held = RANDOM | {"name": "held", "held_out": True, "requirements": {"peak_error": 0.7}}
    before, after = (rt.tune(loop(*tasks), **how) for tasks in (seen, [held, *seen]))
    assert (before.best_index, before.simulations) == (after.best_index, after.simulations)
    np.testing.assert_array_equal(before.nominal_costs, after.nominal_costs)
    assert before.controller == after.controller
    assert after.status != "certified"


def test_every_simulation_is_counted_and_tuning_runs_no_held_out_one(monkeypatch):
    runs, run = [], rt.LoopProblem._run
    monkeypatch.setattr(rt.LoopProblem, "_run", lambda *a: runs.append(a[2].bench.name) or run(*a))
    problem = loop(STEP, UPSET, RANDOM | {"held_out": True})
    result = rt.tune(problem, **SEARCH | {"fleet_plants": 0})
    assert 80 < result.simulations == len(runs) <= 120
    assert "random" not in runs
    runs.clear()
    fleet = rt.fleet_test(problem, PI, 99, plants=10)
    assert fleet.to_dict()["simulations"] == len(runs) == 30
    runs.clear()
    picked = rt.select(problem, [PI, problem.baseline], max_simulations=200)
    assert (picked.simulations, "random" in runs) == (len(runs), False)


def test_the_validated_rules_own_test_does_not_vouch_for_a_held_out_task():
    held = UPSET | {"held_out": True, "requirements": {"peak_error": 0.01}}
    problem = rt.loop_problem(PLANT, pid={}, task=[STEP, held], uncertainty=FLEET)
    assert rt.tune(problem, 20, rule="validated", fleet_plants=0).status == "unconfirmed"
    result = rt.tune(problem, 20, rule="validated")
    assert (result.status, result.recommendation) == ("refuted", "none")
    assert 'only on the held-out task "upset"' in result.explanation
    both = rt.tune(problem, requirements={"peak_error": 0.5}, **SEARCH)
    assert (both.status, "held-out" in both.explanation) == ("refuted", False)


def test_a_random_task_has_its_own_stream_and_all_controllers_meet_the_same():
    def longer(rng):
        return random_step(rng) | {"steps": 70 + rng.integers(9), "u0": rng.random(5).sum()}

    problems = (
        loop(RANDOM),
        loop(RANDOM, fleet={"input_offset_std": 1}),
        loop(RANDOM | {"function": longer}),
    )
    plants = [[plant_of(problem, seed) for seed in range(20)] for problem in problems]
    sizes = [
        [problem.simulate(PI, plant).reference[-1, 0] for plant in own]
        for problem, own in zip(problems, plants, strict=True)
    ]
    assert sizes[0] == sizes[1] == sizes[2]
    assert len(set(sizes[0])) == 20
    assert all(np.array_equal(a.B, b.B) for a, b in zip(plants[0], plants[2], strict=True))
    copy, plant = pickle.loads(pickle.dumps((problems[0], plants[0][3])))
    assert copy.simulate(copy.baseline, plant).reference[-1, 0] == sizes[0][3]
    result = rt.tune(problems[0], requirements={"overshoot": 0.3}, **SEARCH)
    assert result.status == "certified"
    assert "about plants and manoeuvres together" in result.explanation
    assert np.corrcoef(result.fleet.costs, result.baseline.costs)[0, 1] > 0.9


def test_one_plant_on_random_tasks_is_sampled_and_called_one_plant():
    result = rt.tune(loop(RANDOM, fleet={}), **SEARCH)
    assert (result.fleet.plants, result.fleet.exact) == (120, False)
    assert "The fleet is only the one plant" in result.explanation


def test_a_list_of_recordings_gives_a_claim_about_that_list():
    files = [str(write(f"r{size}.csv", f"time,y1\n0,0\n5,{size}\n")) for size in (1, 2, 3)]
    task = {"steps": 60, "reference": files}
    fleet = rt.fleet_test(loop(task, fleet={}), PI, requirements={"peak_error": 2.5})
    assert (fleet.exact, fleet.met.tolist()) == (True, [True, True, False])
    assert "the 3 listed cases of plant and recording" in fleet.rests_on
    problem = loop(task)
    result = rt.tune(problem, **SEARCH)
    assert "one of the 3 recordings" in result.explanation
    plants = [result.fleet.plant(problem, index) for index in range(120)]
    met = [problem.simulate(PI, plant).reference[-1, 0] - 1 for plant in plants]
    assert met == [plant.parameters()["recording of task"] for plant in plants]
    assert np.bincount(np.array(met, int)).min() > 25


def test_tables_may_be_interpolated():
    table = str(write("ramp.csv", "time,y1\n0,0\n2.5,5\n4,2\n"))
    for reference in (table, [[0, 0], [2.5, 5], [4, 2]]):
        task = {"steps": 6, "reference": reference}
        assert loop(task | {"between_rows": "linear"}).reference.ravel().tolist() == [
            0,
            2,
            4,
            4,
            2,
            2,
        ]
        assert loop(task).reference.ravel().tolist() == [0, 0, 0, 5, 2, 2]


class Integrator:
    total = 0.0

    def step(self, y, *, reference, measured):
        self.total += 0.03 * (reference - y)
        return self.total + 0.3 * (reference - y)


def own(build):
    return {"controller": {"space": {"k": {"low": 0.1, "high": 1}}, "build": build}}


def own_pi(parameters):
    import control

    return control.tf([3, 0.3], [10, 0])


FAMILIES = {
    "pid": ({"pid": {"terms": "PID", "setpoint_weight": 0.5}}, rt.PidGains(Kp=0.5, Ti=10, Td=1)),
    "p": ({"pid": {"terms": "P"}}, rt.PidGains(Kp=0.5)),
    "mpc": (
        {"mpc": {"form": "tracking", "horizon": 15, "preview": False}},
        rt.TrackingWeights(1, 3),
    ),
    "linear": (own(own_pi), {"k": 1}),
    "object": (own(lambda parameters: Integrator()), {"k": 1}),
}


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.booleans())
def test_a_start_at_rest_is_the_end_of_a_long_wait(family, seed, instrumented):
    sections, controller = FAMILIES[family]
    sections = sections | {"uncertainty": {"relative_std": {"gain": 0.1}, "input_offset_std": 0.3}}
    if instrumented:
        sections["sensors"] = {"delay": 0.4, "bias": 0.1, "gain": 1.1, "lag": 1}
        sections["actuators"] = {"lag": 0.5, "gain": 0.9, "deadband": 0.1, "delay": 1.2}

    def run(wait, **start):
        task = {"steps": wait + 40, "reference": 3, "unmeasured": [[0, 1], [wait + 10, 2]]}
        problem = rt.loop_problem(PLANT, task=task | start, **sections)
        return problem.simulate(controller, plant_of(problem, seed))

    rested, waited = run(0, start="rest"), run(1500)
    np.testing.assert_allclose(rested.y, waited.y[1500:], atol=1e-5)
    np.testing.assert_allclose(rested.u, waited.u[1500:], atol=1e-5)
    assert rested.u_before == pytest.approx(rested.u[0], abs=1e-6)


def test_a_start_at_rest_holds_an_unstable_plant_far_from_its_point_and_rests_at_a_limit():
    dynamics = {"rates": lambda x, u, p: (p.a * x[0] ** 2 - u[0],)}
    dynamics["parameters"] = {"a": {"low": 0.8, "high": 1.2}}
    task = {"steps": 100, "reference": [[0, 3], [2, 3.1]], "start": "rest"}
    plant, gains = {"dt": 0.05, "u_steady": 1, "x_steady": 1}, rt.PidGains(Kp=-14, Ti=1)
    problem = rt.loop_problem(plant, dynamics=dynamics, pid={"u_max": 14}, task=task)
    drawn = plant_of(problem)
    run = problem.simulate(gains, drawn)
    np.testing.assert_allclose(run.y[:40], 3, atol=1e-6)
    np.testing.assert_allclose(run.u[:40], 9 * drawn.p.a, atol=1e-5)
    overshoot = problem.measure_loop(gains, drawn, ["overshoot"])["overshoot"]
    assert overshoot == pytest.approx((run.y.max() - 3.1) / 0.1)
    limited = loop(STEP | {"start": "rest"}, pid={"u_max": 0.3}).simulate(PI)
    np.testing.assert_allclose(limited.y, 0.6, atol=1e-6)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda rng: 1 / 0, "raised ZeroDivisionError"),
        (lambda rng: [1], "Return a dict"),
        (lambda rng: {"referense": 1}, "Did you mean 'reference'"),
        (lambda rng: {"weight": 1}, "cannot set 'weight'"),
        (lambda rng: {"reference": np.nan}, "task.reference"),
        (lambda rng: {"reference": [[0, 1, 2]]}, "a time and 1 more"),
        (lambda rng: {"reference": "r.csv"}, "names a file"),
        (lambda rng: {"steps": 10**9}, "steps must be"),
        (lambda rng: {"reference": np.random.default_rng().random()}, "randomness from rng"),
    ],
)
def test_a_bad_random_task_is_refused_by_name(function, words):
    with pytest.raises(rt.InputError, match=f'task "random": .*{words}'):
        loop(STEP, RANDOM | {"function": function})


def test_a_rare_bad_task_stops_a_run_that_counts_errors_as_failures():
    def rare(rng):
        return {"reference": np.inf if rng.random() > 0.99 else 1}

    with pytest.raises(rt.InputError, match=r'task "random": what rare\(rng\) returned'):
        rt.fleet_test(loop(RANDOM | {"function": rare}), PI, 9, plants=900, on_error="fail")


@pytest.mark.parametrize(
    ("tasks", "words"),
    [
        ([], "from 1 to 50 tasks"),
        ([STEP, STEP], 'another task is named "step"'),
        ([STEP | {"held_out": True}], "no task to tune on"),
        ([STEP | {"weight": 0}], "weight 0"),
        ([STEP, {"name": "b"}], 'task "b": task.steps is missing'),
        (
            [STEP, UPSET | {"requirements": {"overshoot": 1}}],
            'task "upset": requirements.overshoot',
        ),
        ([STEP | {"requirements": {"phase_margin": 45}}], "min = 45"),
        ([STEP | {"start": "rest", "u0": 1}], "Leave out x0 and u0"),
        ([STEP | {"reference": ["a", "b"], "unmeasured": ["c"]}], "different numbers of tables"),
    ],
)
def test_bad_tasks_are_refused(tasks, words):
    with pytest.raises(rt.InputError, match=words):
        loop(*tasks)


def test_a_misspelt_measure_of_a_held_out_task_is_refused_before_tuning():
    problem = loop(STEP, UPSET | {"held_out": True, "requirements": {"peak_eror": 1}})
    with pytest.raises(rt.InputError, match=r"on task .upset.\. Did you mean 'peak_error'"):
        rt.tune(problem, **SEARCH)


def test_a_measure_of_a_task_that_is_not_there_is_refused():
    with pytest.raises(rt.InputError, match=r"no task @2\. They go from @0 to @1"):
        loop(STEP, UPSET).measure_loop(PI, None, ["overshoot@2"])


def test_a_study_gives_the_same_result():
    problem = loop(STEP, UPSET | {"held_out": True, "requirements": {"peak_error": 0.7}})
    study = rt.Study(problem, **SEARCH)
    with pytest.raises(rt.InputError, match=r"trial\.measures"):
        study.tell(trial := study.ask(), 1.0)
    while trial:
        study.tell(trial, problem.measure_loop(trial.controller, trial.plant, trial.measures))
        trial = study.ask()
    np.testing.assert_array_equal(
        study.result().fleet.costs, rt.tune(problem, **SEARCH).fleet.costs
    )


CAMPAIGN = """
[plant]
gain = [[2, 1]]
lag = [[10, 5]]
dt = 1
unmeasured_inputs = [1]
[uncertainty]
relative_std = { gain = 0.1 }
[pid]
[baseline]
Kp = 0.3
Ti = 10
[sensors]
delay = { low = 1, high = 3 }
[requirements]
overshoot = 1
[[task]]
name = "<b>steps</b>"
steps = 60
function = "tasks.py:draw"
[[task]]
name = "=upset, late"
steps = 60
unmeasured = [[0, 1], [10, 2]]
start = "rest"
held_out = true
requirements = { peak_error = 0.01 }
[tuning]
rule = "search"
fleet_plants = 100
"""


def test_every_output_goes_task_by_task_and_a_run_continues_on_other_workers(cli):
    write("campaign.toml", CAMPAIGN)
    write("tasks.py", "def draw(rng):\n    return {'reference': rng.uniform(1, 2)}\n")
    command = "tune", "campaign.toml", "--out", "run", "--max-simulations"
    cli(*command, 60, "--jobs", 2)
    said = " ".join(cli(*command, 120, "--jobs", 1)[1].split())
    assert 'only on the held-out task "=upset, late"' in said
    assert "=upset, late (held out): passed 0 of 100" in said
    run, fresh = rt.open_run("run"), rt.tune(rt.load_problem("campaign.toml"), max_simulations=120)
    np.testing.assert_array_equal(run.fleet.costs, fresh.fleet.costs)
    stored = json.loads((run.path / "result.json").read_text())["fleet"]["tasks"]
    assert [(task["passed"] > 90, task["held_out"]) for task in stored.values()] == [(1, 0), (0, 1)]
    replay = json.loads(cli("replay", "run", "--plant", 4, "--out", "y.csv", "--json")[1])
    upset = replay["tasks"]["=upset, late"]
    assert (upset["passed"], upset["measures"]["cost"]) == (
        False,
        run.fleet.tasks["=upset, late"].costs[4],
    )
    with open("y.csv", encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["task"] == "task: =upset, late"]
    assert sum(float(row["y: y1 [-]"]) ** 2 for row in rows) == pytest.approx(
        upset["measures"]["cost"]
    )
    page = rt.report.write_html(run).read_text()
    assert "Outputs and inputs: &lt;b&gt;steps" in page
    assert all(words in page for words in ("Task by task", "delay 1 to 3 s", "by draw(rng)"))
