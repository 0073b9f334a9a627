"""`stable` passes what comes to rest, however slowly, and nothing else."""

import control
import numpy as np
import pytest
from scipy import stats

import robusttune as rt
from robusttune.loop.stability import Stability

UNSTABLE = {"A": 1, "B": 1, "dt": 0.1, "continuous": True}
ONE = {"u_min": -1, "u_max": 1}
Q = rt.Weights(1, 1)
RAMP = [[k / 10, k / 1000] for k in range(60)]
S = control.tf("s")
PID = control.tf([4, 4, 1], [0.05, 1, 0])
CUBIC = {
    "plant": {"dt": 0.1, "u_steady": [0], "x_steady": [0]},
    "dynamics": {"rates": lambda x, u, p: -x + u + u**3},
    "mpc": {"form": "tracking", "u_min": -4, "u_max": 4},
}


def lag(A, B, **keys):
    return {"A": A, "B": B, "dt": 1} | keys


class Relay:
    def __init__(self, p):
        self.step = lambda y, *, reference, measured: p["k"] * np.sign(reference - y)


def own(build):
    return {"space": rt.Space(k=stats.uniform(0.1, 1)), "build": build}


class Proportional:
    def __init__(self, p):
        self.step = lambda y, *, reference, measured: p["k"] * (reference - y)


def wound_up(model, dt, law, limit, steps, reference):
    """A linear controller with no anti-windup."""
    return {"k": 1}, {
        "plant": {"model": model, "dt": dt},
        "controller": own(lambda p: law) | {"u_min": -limit, "u_max": limit},
        "task": {"steps": steps, "reference": reference},
    }


def in_python(k, model, dt):
    task = {"steps": 100, "reference": 1}
    return {"k": k}, {
        "plant": {"model": model, "dt": dt},
        "controller": own(Proportional),
        "task": task,
    }


FAILS = {
    "windup on a double integrator": wound_up(S**-2, 0.01, PID, 0.2, 1000, 300),
    "windup, long after a short task": wound_up(S**-2, 0.01, PID, 0.2, 100, 1000),
    "a swing that shrinks, but only to a limit cycle": (
        rt.PidGains(3.02, 710, 1.19),
        {
            "plant": {"model": 1 / (S + 0.0634) ** 2 / (0.1 * S + 1), "dt": 0.0223},
            "pid": {"terms": "PID", "u_min": -1.05, "u_max": 1.05, "du_max": 0.00651},
            "task": {"steps": 200, "reference": 4.77},
        },
    ),
    "nearing a reference that it cannot hold": (
        rt.PidGains(1, 50),
        {
            "plant": {"model": 1 / (S - 0.0005), "dt": 0.1},
            "pid": ONE,
            "task": {"steps": 100, "reference": 3000},
        },
    ),
    "creeping towards a limit that will not hold it": (
        rt.PidGains(2e-3, 1e6),
        {
            "plant": lag(1 + 1e-4, 1),
            "pid": {"u_min": -1e-4},
            "task": {"steps": 50, "reference": 0.97},
        },
    ),
    "a slow unstable mode behind a fast one": in_python(0.5, 1 / (S + 1) + 1e-5 / (S - 0.01), 0.1),
    "a slow undamped swing": in_python(0.01, S**-2, 0.01),
    "too slow to be shown to rest": (
        rt.PidGains(1),
        {"plant": lag(1, 0.01), "pid": ONE | {"terms": "P"}, "task": {"steps": 50, "x0": 1e5}},
    ),
    "under a ramp": (
        Q,
        {"plant": UNSTABLE, "mpc": ONE, "task": {"steps": 60, "x0": 1.2, "reference": RAMP}},
    ),
    "with a late step": (
        Q,
        {
            "plant": UNSTABLE,
            "mpc": ONE,
            "task": {"steps": 60, "x0": 1.2, "reference": [[0, 0], [5.7, 0.1]]},
        },
    ),
    "in a short task": (Q, {"plant": UNSTABLE, "mpc": ONE, "task": {"steps": 20, "x0": 1.2}}),
    "after the task": (Q, {"plant": UNSTABLE, "mpc": ONE, "task": {"steps": 3, "x0": 1.001}}),
    "a growing swing": (
        rt.Weights(np.eye(2), 1),
        {
            "plant": {"A": [[0, 1], [-1, 0.1]], "B": [[0], [1]], "dt": 0.1, "continuous": True},
            "mpc": {"u_min": -0.1, "u_max": 0.1},
            "task": {"steps": 200, "x0": [2, 0]},
        },
    ),
    "far from its operating point": (
        rt.TrackingWeights(1, 0.1),
        CUBIC | {"task": {"steps": 100, "reference": 16}},
    ),
    "at a steady state on the way": (
        rt.TrackingWeights(1, 0.1),
        CUBIC | {"task": {"steps": 300, "reference": [[0, 16], [5, 0]]}},
    ),
    "beyond what the input can hold": (
        rt.PidGains(1, 20),
        {
            "plant": {"A": 0.05, "B": 1, "dt": 0.5, "continuous": True},
            "pid": {"u_min": -0.04, "u_max": 0.04},
            "task": {"steps": 50, "reference": 1},
        },
    ),
    "a ramp against a limit": (
        rt.PidGains(1, 20),
        {
            "plant": lag(1, [[0.1, 0.1]], unmeasured_inputs=[1]),
            "pid": ONE,
            "task": {"steps": 50, "unmeasured": 1.01},
        },
    ),
    "a ramp from an offset, in noise": (
        rt.PidGains(1, 20),
        {
            "plant": lag(1, 0.1),
            "pid": {"u_min": -1e-3, "u_max": 1e-3},
            "uncertainty": {"input_offset_std": 1, "disturbance_std": 0.1},
            "task": {"steps": 50},
        },
    ),
    "a swing from a slew limit": (
        rt.PidGains(1, 3),
        {"plant": lag(1, 0.5), "pid": {"du_max": 0.05}, "task": {"steps": 80, "reference": 10}},
    ),
    "a relay": (
        {"k": 1},
        {"plant": lag(0.9, 0.1), "controller": own(Relay), "task": {"steps": 60, "reference": 0.5}},
    ),
}
PASSES = {
    "unwinding after an overshoot": wound_up(1 / S, 0.01, 1 + 0.01 / S, 0.1, 100, 12),
    "braking from a long way": wound_up(S**-2, 0.01, (5 * S + 1) / (0.05 * S + 1), 0.2, 100, 1000),
    "two slow lags, pushed to a limit": (
        rt.PidGains(2, 1e5),
        {
            "plant": lag(
                [[0.9999, 1e-4], [0, 0.9999]],
                [[0, 0], [1e-4, 1e-4]],
                C=[[1, 0]],
                unmeasured_inputs=[1],
            ),
            "pid": {"u_min": -1e-3},
            "task": {"steps": 50, "unmeasured": 3},
        },
    ),
    "slow, with no poles to show it": in_python(1, 1 / (1e4 * S + 1), 0.1),
    "fast, with no poles to show it": in_python(0.5, 1 / (S + 1), 0.1),
    "within reach": (Q, {"plant": UNSTABLE, "mpc": ONE, "task": {"steps": 5, "x0": 0.999}}),
    "near its operating point": (
        rt.TrackingWeights(1, 0.1),
        CUBIC | {"task": {"steps": 9, "reference": 0.1}},
    ),
    "at rest against a limit": (
        rt.PidGains(1, 5),
        {"plant": lag(0.9, 0.1), "pid": ONE, "task": {"steps": 20, "reference": 5}},
    ),
    "nonlinear, against a limit": (
        rt.TrackingWeights(1, 0.1),
        CUBIC | {"task": {"steps": 50, "reference": 500}},
    ),
    "very slow": (
        rt.PidGains(0.1, 1e5),
        {"plant": lag(0.5, 0.5), "pid": ONE, "task": {"steps": 50, "reference": 0.9}},
    ),
    "slewing a long way": (
        rt.PidGains(1),
        {"plant": lag(1, 0.01), "pid": ONE | {"terms": "P"}, "task": {"steps": 50, "x0": 1e3}},
    ),
    "drifting slowly to rest against a limit": (
        rt.PidGains(1, 100),
        {
            "plant": lag(1 - 1e-5, [[1e-3, 1e-3]], unmeasured_inputs=[1]),
            "pid": ONE,
            "task": {"steps": 50, "unmeasured": 3},
        },
    ),
    "ringing for long": (
        rt.Weights(np.eye(2), 1),
        {
            "plant": {"A": [[0, 1], [-1, 0]], "B": [[0], [1]], "dt": 0.1, "continuous": True},
            "mpc": {"u_min": -1e-3, "u_max": 1e-3},
            "task": {"steps": 100, "x0": [2, 0]},
        },
    ),
    "noisy": (
        rt.PidGains(3, 5),
        {
            "plant": lag(0.9, 0.1),
            "pid": ONE,
            "uncertainty": {"noise_std": 1, "disturbance_std": 0.3, "input_offset_std": 0.1},
            "task": {"steps": 100},
        },
    ),
    "a shaft that turns": (
        rt.PidGains(1, 5),
        {
            "plant": lag([[1, 1], [0, 0.9]], [[0], [0.1]], C=[[0, 1]]),
            "pid": ONE,
            "task": {"steps": 30, "reference": 0.5},
        },
    ),
    "still moving": (
        rt.PidGains(1, 5),
        {
            "plant": lag(0.9, 0.1),
            "pid": ONE,
            "task": {"steps": 90, "reference": [[k, np.sin(k)] for k in range(90)]},
        },
    ),
    "never moved": (
        rt.PidGains(1, 5),
        {"plant": lag(0.9, 0.1, x_steady=1e6), "pid": ONE, "task": {"steps": 9}},
    ),
}


@pytest.mark.parametrize("name", FAILS | PASSES)
def test_stable(name):
    controller, sections = (FAILS | PASSES)[name]
    problem = rt.loop_problem(**sections)
    fleet = rt.fleet_test(problem, controller, plants=2, requirements={"stable": True})
    assert (fleet.pass_rate, fleet.faults) == (name in PASSES, {})
    assert (fleet.runaway + (fleet.unstable or 0) > 0) == (name in FAILS)
    assert fleet.over_limits == 0
    # The steps that it ran on for count towards nothing else.
    assert fleet.costs[0] == problem.cost(controller, fleet.plant(problem, 0))


def test_a_plant_is_linearised_where_the_loop_rests():
    """With no integral action, that is neither the operating point nor the reference."""
    plant, task = {"dt": 0.1, "u_steady": [0], "x_steady": [0]}, {"steps": 400, "reference": 20}
    problem = rt.loop_problem(plant, dynamics=CUBIC["dynamics"], pid={"terms": "P"}, task=task)
    u, decay = problem.simulate(rt.PidGains(0.2)).u[-1, 0], np.exp(-0.1)
    assert u == pytest.approx(2, abs=1e-4)
    assert problem.spectral_radius(rt.PidGains(0.2)) == pytest.approx(
        decay - 0.2 * 13 * (1 - decay), 1e-5
    )


@pytest.mark.parametrize("form", ["regulator", "tracking"])
def test_the_poles_of_an_mpc_are_those_where_it_comes_to_rest(form):
    mpc = {"form": form, "horizon": 5}
    weights = rt.Weights(1, 10) if form == "regulator" else rt.TrackingWeights(1, 30, 0.5, 1, 0.01)
    task = {"steps": 500, "reference": 0.8}
    sections = CUBIC | {"mpc": mpc, "task": task, "uncertainty": {"input_offset_std": 0.2}}
    problem = rt.loop_problem(**sections | {"dynamics": CUBIC["dynamics"] | {"tolerance": 1e-11}})
    plant = problem.sample_plant(np.random.default_rng(3))
    u = problem.simulate(weights, plant).u[:, 0]
    slope = 1 + 3 * (u[-1] + plant.offset[0]) ** 2
    linear = rt.loop_problem({"A": -1, "B": 1, "dt": 0.1, "continuous": True}, mpc=mpc, task=task)
    same = linear.nominal_plant
    same = type(same)(same.A, slope * same.B, same.C, same.D)
    assert slope > 1.3
    assert problem.spectral_radius(weights, plant) == pytest.approx(
        linear.spectral_radius(weights, same), 1e-5
    )


def steps_run_on(monkeypatch, problem, gains):
    """Whether it is stable, and for how many steps it was run on to show that."""
    taken, run_on = [], Stability._run_on
    monkeypatch.setattr(Stability, "_run_on", lambda *a: taken.append(a[-1]) or run_on(*a))
    return problem.measure_loop(gains, None, ["stable"])["stable"], sum(taken)


def test_an_integrators_jitter_along_a_jump_is_no_swing(monkeypatch):
    """Every input from 1 to 1.5 holds this plant at exactly 11."""
    dynamics = {"rates": lambda x, u, p: 10 + u - x - 0.5 * (x > 11), "tolerance": 2e-3}
    plant, task = {"dt": 0.1, "u_steady": [0], "x_steady": [10]}, {"steps": 200, "reference": 11}
    problem = rt.loop_problem(plant, dynamics=dynamics, pid={}, task=task)
    gains = rt.PidGains(1, 0.6)
    assert 1e-3 < np.ptp(problem.simulate(gains).y[-50:]) < 1e-2
    assert steps_run_on(monkeypatch, problem, gains)[0]


def test_a_slow_nonlinear_return_is_left_to_its_poles_near_its_end(monkeypatch):
    sections = {key: CUBIC[key] for key in ("plant", "dynamics")}
    problem = rt.loop_problem(**sections, pid={}, task={"steps": 100, "reference": 0.1})
    stable, steps = steps_run_on(monkeypatch, problem, rt.PidGains(10, 30))
    assert stable
    assert steps < 1000


def tanks(x, u, p):
    return 0.1 * np.array([u[0] - np.sqrt(x[0]), np.sqrt(x[0]) - np.sqrt(x[1])])


def test_tanks_fill_from_empty_and_drain_again():
    task = {"steps": 400, "x0": [0, 0], "reference": [[0, 1], [200, -9]]}
    dynamics = {"rates": tanks, "outputs": lambda x, u, p: x[1:]}
    plant = {"dt": 1, "u_steady": [1], "x_steady": [1, 1]}
    problem = rt.loop_problem(plant, dynamics=dynamics, pid={"u_min": 0}, task=task)
    run = problem.simulate(rt.PidGains(1, 30))
    assert (run.y[199, 0], *run.x[-1]) == pytest.approx((1, 0, 0), abs=0.005)
    assert dict(problem.describe())["Task"].startswith("400 steps from x = [0, 0];")


def test_an_integrator_that_gives_up_is_its_own_kind_of_failure():
    plant, task = {"dt": 0.1, "u_steady": [1], "x_steady": [0.8]}, {"steps": 200, "reference": 0}
    friction = {"rates": lambda x, u, p: -x + u - 0.2 * np.sign(x)}
    problem = rt.loop_problem(plant, dynamics=friction, pid={}, task=task)
    fleet = rt.fleet_test(problem, rt.PidGains(1, 1), plants=1, requirements={"stable": True})
    assert (fleet.passed, fleet.faults, fleet.runaway or 0, fleet.over_limits or 0) == (
        0,
        {"integrator": 1},
        0,
        0,
    )
    assert "gave up at time 7, near x = " in next(iter(fleet.errors))
    assert "each plant's own steady state" in dict(problem.describe())["Task"]


def test_a_plant_that_blows_up_is_no_fault_of_the_integrator():
    plant, task = {"dt": 0.1, "u_steady": [0], "x_steady": [0]}, {"steps": 50, "x0": 3}
    problem = rt.loop_problem(
        plant, dynamics={"rates": lambda x, u, p: x * x - x + u}, pid=ONE, task=task
    )
    fleet = rt.fleet_test(problem, rt.PidGains(1, 1), 9, plants=1)
    assert (fleet.passed, fleet.faults, fleet.runaway) == (0, {}, 1)


def test_the_description_has_the_delays_and_says_if_the_task_keeps_moving():
    plant = {"gain": [[1, 2]], "lag": 5, "delay": [[3, 4.5]], "dt": 1}
    rows = dict(rt.loop_problem(plant, pid={"pairs": [[0, 0]]}, task={"steps": 9}).describe())
    assert rows["Model"].startswith("2 states")
    assert rows["Model"].endswith("delays of [3, 4.5] s")
    assert "from the steady state" in rows["Task"]
    moving = rt.loop_problem(**CUBIC, task={"steps": 60, "reference": RAMP})
    assert "keeps moving" in dict(moving.describe())["Linearised"]


@pytest.mark.parametrize("size", [1, 1e5])
@pytest.mark.parametrize(("resolution", "stable"), [(0.001, True), (1.2, False)])
def test_only_a_fine_actuator_may_hunt_on_a_task_that_holds_its_reference(size, resolution, stable):
    plant = {"gain": 1.5 * size, "lag": 8, "delay": 1.2, "dt": 0.5}
    task = {"steps": 100, "reference": size, "start": "rest"}
    problem = rt.loop_problem(plant, pid={}, task=task, actuators={"resolution": resolution})
    assert problem.measure_loop(rt.PidGains(1 / size, 8), None, ["stable"])["stable"] == stable
