"""The user's own controller: a linear system, or an object with `step`."""

import copy
import json
from pathlib import Path
from types import SimpleNamespace

import control
import numpy as np
import pytest
from scipy import signal, stats

import robusttune as rt
from experiments import compiling_c
from experiments.compiling_c import write_sources
from tests.controllers.test_pid import GAINS, LAG, PlainPid, lag_problem
from tests.exporting import toolchain
from tests.helpers import write

SPACE, TASK = rt.Space(k=stats.loguniform(0.1, 3)), {"steps": 60, "reference": 1}
PLANT = control.c2d(control.ss(control.tf(1, [2, 3, 1])), 0.2)


def own(build, plant=PLANT, limits=None, space=SPACE, task=TASK, **sections):
    controller = {"space": space, "build": build} | (limits or {})
    return rt.loop_problem(plant, controller=controller, task=task, **sections)


def pi(p):
    return control.tf([p["k"], 0.5], [1, 0])


def sampled(system):
    return control.c2d(control.ss(system), 0.2, "tustin")


@pytest.mark.parametrize(
    ("build", "same"),
    [
        (pi, pi),
        (lambda p: control.ss(pi(p)), pi),
        (lambda p: sampled(pi(p)), pi),
        (lambda p: signal.lti([p["k"], 0.5], [1, 0]), pi),
        (lambda p: p["k"], None),
        (lambda p: control.tf(p["k"], 1), None),
        (lambda p: signal.lti([2 * p["k"]], [2]), None),
        (lambda p: signal.lti([], [], p["k"]), None),
        (lambda p: control.ss([], [], [], p["k"]), None),
        (lambda p: control.tf([p["k"], 0], [1, 0]), None),
    ],
)
def test_a_linear_system_gives_python_controls_loop(build, same):
    problem, given = own(build), {"k": 1.2}
    loop = control.feedback(PLANT * (sampled(same(given)) if same else 1.2))
    expected = control.forced_response(loop, U=np.ones(60)).outputs
    np.testing.assert_allclose(problem.simulate(given).y[:, 0], expected, atol=1e-9)
    assert problem.spectral_radius(given) == pytest.approx(np.abs(loop.poles()).max())


def full_pi(p):
    tops = [[[p["k"], 0.1], [0.1, -0.02]], [[0, 0.01], [0.3, 0.05]]]
    return control.tf(tops, [[[1, 0]] * 2] * 2)


@pytest.mark.parametrize("build", [full_pi, lambda p: p["k"] * np.eye(2)])
def test_a_matrix_of_them_works_about_the_steady_input_and_as_c(build):
    plant = {"gain": [[2, 0.3], [0.1, 1]], "lag": 4, "dt": 0.5, "u_steady": [3, 4], "y_steady": 9}
    problem = own(
        build, plant, {"u_max": 4.3}, task={"steps": 300, "reference": [[0, 9, 9], [2, 12, 9]]}
    )
    given = {"k": 0.9}
    run = problem.simulate(given)
    assert run.u[0] == pytest.approx([3, 4])
    assert run.u.max() == 4.3
    assert problem.spectral_radius(given) < 1
    write_sources(problem, given)
    np.testing.assert_allclose(
        toolchain.closed_loop(problem, given, problem.nominal_plant)[0], run.u
    )
    compiling_c.run(*compiling_c.CC, *compiling_c.STRICT, "check.c", "mpc.c", "-lm", "-o", "check")
    assert compiling_c.run("./check").startswith("passed")


class Stepped:
    def __init__(self, p):
        self.pid = PlainPid(p["k"], 10, 1, 1, 0.0, (-1, 1))

    def step(self, y, *, reference, measured):
        u = self.pid(y[0], reference[0])
        y[:] = reference[:] = np.nan  # which must harm nothing
        return u


def test_an_object_with_step_is_fresh_for_each_simulation():
    problem, expected = own(Stepped, LAG), lag_problem().simulate(GAINS)
    for _ in range(2):
        np.testing.assert_allclose(problem.simulate({"k": 1.2}).u, expected.u, atol=1e-12)
    online = problem.controller({"k": 1.2})
    for _ in range(2):
        assert [online.step(y) for y in expected.y] == pytest.approx(expected.u)
        online.reset()
    copy.copy(online).step(5)
    assert online.step(expected.y[0]) == pytest.approx(expected.u[0])


def test_it_is_told_the_measured_inputs_and_held_to_the_limits():
    class Forward:
        def step(self, y, *, reference, measured):
            return -measured

    plant = {"A": 0.5, "B": [[1, 1, 1]], "dt": 1, "measured_inputs": [2], "unmeasured_inputs": [0]}
    task = {"steps": 6, "measured": [[0, 0.5], [2, 3]], "unmeasured": 9}
    run = own(lambda p: Forward(), plant, {"u_min": -2, "du_max": 1}, task=task).simulate({"k": 1})
    assert run.u[:, 0].tolist() == [-0.5, -0.5, -1.5, -2, -2, -2]
    assert run.constrained_steps == 4


class Forgetful:
    seen = []  # noqa: RUF012

    def step(self, y, *, reference, measured):
        self.seen.append(y)
        return 1 / len(self.seen)


class SlowLearner:
    shared = {"bias": 0.0}  # noqa: RUF012
    steps = 0

    def step(self, y, *, reference, measured):
        self.steps += 1
        self.shared["bias"] += 0.01 * (self.steps % 20 == 0)
        return self.shared["bias"]


class Returning:
    def __init__(self, value):
        self.step = lambda y, *, reference, measured: value


SHARED = Returning(0.0)


@pytest.mark.parametrize(
    ("build", "sections", "message"),
    [
        (lambda p: SHARED, {}, "the same object each time"),
        (lambda p: Forgetful(), {}, "two runs on the same plant differed"),
        (lambda p: SlowLearner(), {}, "two runs on the same plant differed"),
        (lambda p: Returning("1"), {}, "step must return"),
        (
            lambda p: SimpleNamespace(step=lambda y: 0),
            {},
            "the controller's step: it raised TypeError",
        ),
        (lambda p: Returning([1, 2]), {}, "the plant's 1 inputs"),
        (lambda p: None, {}, "it returned a NoneType"),
        (lambda p: p["gain"], {}, "raised KeyError: 'gain'. It takes a dict of k"),
        (lambda p: control.tf([1, 1, 1], [1, 0]), {}, "improper"),
        (lambda p: control.tf(1, [1, 0], 0.3), {}, "sampled at 0.3, and the plant at 0.2"),
        (lambda p: np.eye(2), {}, "from 1 errors to 1 inputs"),
        (pi, {"baseline": {"kk": 1}}, "baseline: parameter: 'kk' is not known"),
        (pi, {"baseline": {}}, "baseline: k is missing"),
        (pi, {"space": SPACE.then(pi)}, "Move `then` into build"),
        (pi, {"space": {"k": 1}}, "controller.space.k: give its range"),
    ],
)
def test_what_cannot_be_trusted_is_refused_at_once(build, sections, message):
    with pytest.raises(rt.InputError, match=message):
        own(build, **sections)


def test_a_nan_is_a_failed_run():
    assert own(lambda p: Returning(np.nan)).nominal_cost({"k": 1}) == np.inf


def test_stability_is_not_claimed_without_poles():
    problem = own(Stepped, LAG, uncertainty={"relative_std": 0.02})
    assert rt.fleet_test(problem, {"k": 1.2}, 9, plants=5).unstable is None
    for k, passed in ((1.2, 5), (6, 0)):  # it is judged by coming to rest
        fleet = rt.fleet_test(problem, {"k": k}, plants=5, requirements={"stable": True})
        assert fleet.passed == passed
    with pytest.raises(rt.InputError, match="no linear model"):
        problem.margins({"k": 1.2})


@pytest.mark.parametrize("kind", [pi, Stepped])
def test_a_build_or_a_space_that_has_changed_exports_nothing(kind):
    outside = {"factor": 1}

    def problem_of(space):
        sections = {"space": space, "uncertainty": {"relative_std": 0.02}}
        return own(lambda p: kind({"k": p["k"] * outside["factor"]}), LAG, **sections)

    problem = problem_of(SPACE)
    rt.tune(problem, rule="search", max_simulations=30, fleet_plants=10, out="run")
    with pytest.raises(rt.InputError, match="the space has changed"):
        rt.open_run("run", problem_of(rt.Space(k=stats.loguniform(0.1, 0.6))))
    run = rt.open_run("run", problem)
    rt.export(run)
    outside["factor"] = 10
    with pytest.raises(rt.InputError, match="no longer gives the controller"):
        rt.export(run)


CAMPAIGN = """
plant = { gain = 2, lag = 10, delay = 3, dt = 1 }
uncertainty = { relative_std = 0.02 }
task = { steps = 60, reference = 1 }
baseline = { k = 0.1 }
tuning = { rule = "search", max_simulations = 100, fleet_plants = 100 }

[controller]
space = SPACE
build = "mine.py:BUILD"
"""
MINE = """
import control, robusttune as rt
from scipy import stats
space = rt.Space(k=stats.loguniform(0.05, 3))

def linear(p):
    return control.tf([p["k"], p["k"] / 10], [1, 0])

class stepped:
    def __init__(self, p):
        self.k, self.total = p["k"], 0.0

    def step(self, y, *, reference, measured):
        self.total += (reference - y) / 10
        return self.k * (reference - y + self.total)
"""


@pytest.mark.parametrize(
    ("build", "space", "jobs"),
    [
        ("linear", '"mine.py:space"', 1),
        ("stepped", "{ k = { low = 0.05, high = 3, log = true } }", 2),
    ],
)
def test_a_campaign_file_tunes_reports_and_exports_it(cli, build, space, jobs):
    write("mine.py", MINE)
    write("own.toml", CAMPAIGN.replace("SPACE", space).replace("BUILD", build))
    code, out, err = cli("tune", "own.toml", "--out", "run", "--jobs", jobs)
    assert code == 0, out + err
    assert ("poles" in out + err) == (build == "stepped")
    assert cli("report", "run")[0] == cli("export", "run")[0] == 0
    data = json.loads(Path("run/export/controller.json").read_text())
    assert (data["recommendation"], data["controller"]) == ("tuned", rt.open_run("run").recommended)
    code, _, err = cli("export", "run", "--c", "c")
    assert (code, "Python object" in err) == ((2, True) if build == "stepped" else (0, False))
