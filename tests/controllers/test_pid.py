"""The PID in closed loop, against a published run, plain Python and python-control."""

import copy
import json
import pickle
from pathlib import Path

import control
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.integrate import solve_ivp
from scipy.io import loadmat, savemat

import robusttune as rt
from experiments import compiling_c
from experiments.compiling_c import write_sources
from tests.exporting import toolchain

LAG = {"gain": 2, "lag": 10, "delay": 3, "dt": 1}
GAINS = rt.PidGains(Kp=1.2, Ti=10, Td=1)


def lag_problem(task=None, plant=LAG, **sections):
    pid = {"terms": "PID", "u_min": -1, "u_max": 1} | sections.pop("pid", {})
    return rt.loop_problem(plant, pid=pid, task=task or {"steps": 60, "reference": 1}, **sections)


class PlainPid:
    def __init__(self, Kp, Ti, Td, h, u, limits=(-np.inf, np.inf), slew=np.inf, b=1.0, N=10.0):
        vars(self).update(Kp=Kp, Ti=Ti, Td=Td, h=h, u=u, limits=limits, slew=slew, b=b, N=N)
        self.I = None

    def __call__(self, y, r):
        Kp, Ti, Td, h, b, N = self.Kp, self.Ti, self.Td, self.h, self.b, self.N
        if self.I is None:
            self.I, self.D, self.y = self.u - Kp * (b * y - y), 0.0, y
        self.D = Td / (Td + N * h) * (self.D - Kp * N * (y - self.y))
        v = Kp * (b * r - y) + self.I + self.D
        self.u = np.clip(np.clip(v, self.u - self.slew, self.u + self.slew), *self.limits)
        tracking = np.sqrt(Ti * Td) if Td else Ti
        self.I += Kp * h / Ti * (r - y) + min(1, h / tracking) * (self.u - v)
        self.y = y
        return self.u


def test_the_reference_run():
    run = lag_problem().simulate(GAINS)
    assert np.square(run.y - 1).sum() == pytest.approx(5.5093984, abs=1e-7)
    assert run.y.max() == pytest.approx(1.0033665, abs=1e-7)
    assert 0 < run.constrained_steps == np.sum(run.u == 1)


@given(
    Kp=st.floats(0.1, 3),
    Ti=st.floats(0.3, 30) | st.just(np.inf),
    Td=st.floats(0.01, 3) | st.just(0.0),
    b=st.floats(0, 1),
    slew=st.floats(0.05, 3),
)
def test_it_is_the_plain_python_loop(Kp, Ti, Td, b, slew):
    limits = {"u_min": 3.0, "u_max": 5.5, "du_max": slew, "setpoint_weight": b}
    plant = {"A": 0.9, "B": 0.2, "dt": 0.5, "x_steady": 20, "u_steady": 4}
    task = {"steps": 50, "x0": 19, "u0": 4.2, "reference": [[0, 30], [12, 21]]}
    problem = lag_problem(task, plant, pid=limits | {"derivative_filter": 6})
    run = problem.simulate(rt.PidGains(Kp, Ti, Td))
    pid, x, moves = PlainPid(Kp, Ti, Td, 0.5, 4.2, (3, 5.5), slew, b, 6), 19.0, []
    for r in problem.reference[:, 0]:
        moves.append(pid(x, r))
        x = 20 + 0.9 * (x - 20) + 0.2 * (moves[-1] - 4)
    np.testing.assert_allclose(run.u[:, 0], moves, atol=1e-7)


def as_transfer_functions(Kp, Ti, Td, h, b, N=10):
    """On the reference, and on minus the measurement."""
    z, a = control.tf([1, 0], [1], h), Td / (Td + N * h)
    integral = Kp * h / Ti / (z - 1)
    return Kp * b + integral, Kp + integral + a * Kp * N * (z - 1) / (z - a)


@pytest.mark.parametrize("seed", range(6))
def test_it_is_python_controls_loop(seed):
    rng = np.random.default_rng(seed)
    Kp, Ti, Td, b = rng.uniform([0.2, 1, 0.05, 0], [3, 5, 0.5, 1])
    plant = control.c2d(control.tf([rng.normal(0, 0.3), 1], np.poly(-rng.uniform(0.5, 2, 3))), 0.1)
    task, gains = {"steps": 150, "reference": 1}, rt.PidGains(Kp, Ti, Td)
    problem = rt.loop_problem(plant, pid={"terms": "PID", "setpoint_weight": b}, task=task)
    on_r, on_y = map(control.ss, as_transfer_functions(Kp, Ti, Td, 0.1, b))
    loop = control.feedback(control.ss(plant), on_y)
    expected = control.forced_response(loop * on_r, U=np.ones(150)).outputs
    np.testing.assert_allclose(problem.simulate(gains).y[:, 0], expected, atol=1e-6)
    assert problem.spectral_radius(gains) == pytest.approx(np.abs(loop.poles()).max(), abs=1e-7)


def test_feedthrough_counts_in_the_poles_a_step_late():
    # y(k) = x + 2 u(k - 1), so a gain over about 1/2 oscillates.
    plant = {"A": 0.5, "B": 0.01, "C": 1, "D": 2, "dt": 1}
    problem = rt.loop_problem(plant, pid={"terms": "P"}, task={"steps": 300, "reference": 1})
    for Kp in (0.4, 0.6):
        poles = np.linalg.eigvals([[0.5 - 0.01 * Kp, -0.02 * Kp], [-Kp, -2 * Kp]])
        assert problem.spectral_radius(rt.PidGains(Kp)) == pytest.approx(np.abs(poles).max())
        assert problem.simulate(rt.PidGains(Kp)).diverged == (Kp > 0.5)


def test_crossed_loops_and_an_idle_input_are_python_controls():
    rng = np.random.default_rng(0)
    A, B, C = np.diag([0.9, 0.8, 0.7]), rng.uniform(0.1, 1, (3, 4)), rng.uniform(0.1, 1, (2, 3))
    plant = {"A": A, "B": B, "C": C, "dt": 1, "unmeasured_inputs": [0], "u_steady": [0, 0, 7, 0]}
    task = {"steps": 40, "reference": [1, 2]}
    problem = rt.loop_problem(plant | {"y_steady": 0}, pid={"pairs": [[1, 1], [0, 3]]}, task=task)
    gains = rt.PidGains([0.1, 0.05], [8, 12])
    K = control.ss(np.eye(2), [[0, 0.1 / 8], [0.05 / 12, 0]], np.eye(2), [[0, 0.1], [0.05, 0]], 1)
    loop = control.feedback(control.ss(A, B[:, [1, 3]], C, 0, 1) * K, np.eye(2))
    run = problem.simulate(gains)
    np.testing.assert_allclose(
        run.y.T, control.forced_response(loop, U=run.reference.T).outputs, atol=1e-9
    )
    assert (run.u[:, 1] == 7).all()
    assert problem.spectral_radius(gains) == pytest.approx(np.abs(loop.poles()).max())


def test_on_a_nonlinear_plant_it_is_scipys_loop():
    def rates(x, u, p):
        return np.array([u[0] - p.valve * np.sqrt(x[0])])

    dynamics = {"rates": rates, "parameters": {"valve": {"nominal": 0.5, "std": 0.05}}}
    problem = rt.loop_problem(
        {"dt": 0.5, "u_steady": [1.0], "x_steady": [4.0]},
        dynamics=dynamics | {"tolerance": 1e-9},
        pid={"u_min": 0, "u_max": 2},
        task={"steps": 60, "reference": 9},
    )
    plant = problem.sample_plant(np.random.default_rng(1))
    pid, x, levels = PlainPid(1, 4, 0, 0.5, 1.0, (0, 2)), plant.p.valve**-2, []
    for _ in range(60):
        levels.append(x)
        held = ([pid(x, 9)], plant.p)
        x = solve_ivp(lambda t, x, u, p: rates(x, u, p), (0, 0.5), [x], args=held, rtol=1e-10).y[
            0, -1
        ]
    np.testing.assert_allclose(
        problem.simulate(rt.PidGains(1, 4), plant).y[:, 0], levels, rtol=1e-5
    )
    assert (
        rt.tune(problem, rule="search", max_simulations=150, fleet_plants=100).status == "certified"
    )


def test_the_integral_does_not_wind_up():
    task = {"steps": 400, "reference": [[0, 5], [300, 1]]}  # 5 is out of reach
    run = lag_problem(task).simulate(rt.PidGains(1.2, 10))
    assert run.u[299, 0] == 1 > run.u[300, 0]


def test_starting_and_leaving_manual_mode_are_bumpless():
    pid = lag_problem(pid={"setpoint_weight": 0.3}).controller(GAINS)
    pid.reset(u=0.4)
    assert pid.step(0.8, reference=0.8) == pytest.approx(0.4)
    pid.memory = [-0.2, *pid.memory[1:]]
    assert pid.step(0.8, reference=0.8) == pytest.approx(-0.2)


def test_outside_the_simulator_it_is_the_same_controller():
    problem = lag_problem()
    run, pid = problem.simulate(GAINS), problem.controller(GAINS)
    assert [pid.step(y) for y in run.y[:5]] == pytest.approx(run.u[:5])
    for twin in (copy.deepcopy(pid), pickle.loads(pickle.dumps(pid)), pid):
        assert [twin.step(y, reference=1) for y in run.y[5:]] == pytest.approx(run.u[5:])
    response = control.input_output_response(pid.to_control(), run.time, run.y.T)
    np.testing.assert_allclose(response.outputs, run.u[:, 0], atol=1e-12)


PLANTS = {
    "lag and delay": ({**LAG, "gain": -2}, "PI", -1),
    "mostly delay": ({**LAG, "lag": 0.5, "delay": 20}, "PI", 1),
    "integrator": (control.tf(0.3, [2, 1, 0]), "PI", 1),
    "inverse response": (control.tf([-3, 1], [4, 4, 1]), "PID", 1),
    "unstable lag": (control.tf(1, [5, -1]), "PI", 1),
    "inverted pendulum": (control.tf(-1, [1, 0, -1]), "PID", -1),
    "double integrator": (control.tf(1, [1, 0, 0]), "PD", 1),
    "resonance": (control.tf(4, [1, 0.1, 4]), "PI", 1),
    "tiny units": (control.tf(1e-9, [900, 60, 1]), "PID", 1),
    "no steady gain": (control.tf([-1, 0], [1, 0.1, 4]), "P", -1),
    "no integral": (control.tf(1, [1, 3, 3, 1]), "P", 1),
}


def start_of(problem):
    space = problem.search_space()
    return space.controller_at(0 * space.steps)


@pytest.mark.parametrize(("plant", "terms", "sign"), PLANTS.values(), ids=PLANTS)
def test_with_no_baseline_it_starts_stable_with_a_gain_margin(plant, terms, sign):
    plant = plant if isinstance(plant, dict) else {"model": plant, "dt": 0.05}
    problem = rt.loop_problem(plant, pid={"terms": terms}, task={"steps": 400, "reference": 1})
    start = start_of(problem)
    assert (np.sign(start.Kp), problem.origin.warnings) == (sign, ())
    for factor in (1, 1.5):
        assert problem.spectral_radius(rt.PidGains(factor * start.Kp, start.Ti, start.Td)) < 1


def test_the_textbook_rule_is_simc():
    plant = {"gain": 2, "lag": 10, "delay": 3, "dt": 0.05}
    start = start_of(rt.loop_problem(plant, pid={}, task={"steps": 900, "reference": 1}))
    assert (start.Kp[0], start.Ti[0]) == pytest.approx((10 / (2 * 2 * 3), 10), rel=0.015)


def test_it_starts_from_the_baseline_unless_that_is_unstable():
    good = lag_problem(baseline={"Kp": 0.5, "Ti": 7})
    assert (start_of(good).Kp, start_of(good).Ti) == (0.5, 7)
    assert start_of(good).Td > 0
    wrong = lag_problem(baseline={"Kp": -0.5, "Ti": 7})
    assert start_of(wrong) == start_of(lag_problem())
    assert "with the sign of [1]" in wrong.origin.warnings[0]


def test_it_says_when_no_gains_stabilise():
    plant, task = {"model": control.tf(1, [1, 0, 0]), "dt": 0.1}, {"steps": 50, "reference": 1}
    assert "No PI gains" in rt.loop_problem(plant, pid={}, task=task).origin.warnings[0]
    plant["model"] = control.tf([1, 0], [1, 2, 1])
    assert "no steady gain" in rt.loop_problem(plant, pid={}, task=task).origin.warnings[0]


def test_ranges_bound_every_candidate():
    problem = lag_problem(plant=LAG | {"gain": -2}, candidates={"Kp_range": [0.01, 0.02]})
    rng, space = np.random.default_rng(0), problem.search_space()
    drawn = [problem.sample_controller(rng) for _ in range(50)]
    drawn += [space.controller_at(rng.normal(0, 9, 3)) for _ in range(50)]
    sizes = -np.array([gains.Kp for gains in drawn])
    assert 0.01 <= sizes.min() < 0.011 < 0.019 < sizes.max() <= 0.02


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"pid": {"terms": "PIX"}}, "pid.terms"),
        ({"pid": {"pairs": [[0, 1]]}}, r"its own input, from \[0\]"),
        ({"pid": {"pairs": [[0, 0], [0, 0]]}}, "its own output"),
        ({"pid": {"pairs": [[0]]}}, r"\[output, input\]"),
        ({"pid": {"u_min": 2}}, r"pid.u_min\[0\] = 2 is above pid.u_max"),
        ({"pid": {"horizon": 3}}, "pid.horizon is not a known key"),
        ({"pid": {"terms": "P", "setpoint_weight": 0.5}}, "1 without integral action"),
        ({"pid": {"terms": "PI"}, "baseline": {"Kp": 1, "Td": 1}}, 'set terms = "PID"'),
        ({"baseline": {"Kp": 1, "Ti": 0}}, "baseline: Ti must be positive, or inf"),
        ({"baseline": {"Kp": [1, 2]}}, "one per loop, 1 in all"),
        ({"baseline": {"Ti": 1}}, "baseline: Kp is missing"),
        ({"candidates": {"Ti_range": [5, 1]}}, "lowest, highest"),
        ({"mpc": {}}, r"\[mpc\] or \[pid\], not both"),
        ({"solver": "osqp"}, "no solver"),
        ({"plant": {"A": np.eye(2) / 2, "B": [[0], [1]], "C": [[1, 0]], "dt": 1}}, "does not move"),
        (
            {"plant": {"A": np.diag([0.5, 2]), "B": [[1], [1]], "C": [[1, 0]], "dt": 1}},
            "not detectable",
        ),
    ],
)
def test_bad_input_is_named(sections, message):
    with pytest.raises(rt.InputError, match=message):
        lag_problem(**sections)


@pytest.mark.parametrize("rule", ["copula", "validated", "search"])
def test_every_rule_certifies_it(rule):
    problem = lag_problem(uncertainty={"relative_std": 0.02}, requirements={"stable": True})
    result = rt.tune(problem, 6.5, rule=rule, risk=0.1, fleet_plants=200, max_simulations=3000)
    assert result.status == "certified"
    assert problem.nominal_cost(result.controller) < 6


@pytest.mark.parametrize("terms", ["P", "PID"])
@pytest.mark.parametrize("real", [np.float64, np.float32])
def test_the_c_closes_the_same_loop(terms, real):
    plant = {"gain": [[1, -2, 0.3], [2, 0.5, 0.1]], "lag": 8, "delay": 2, "dt": 1, "y_steady": 50}
    limits = {"u_min": -1, "u_max": 1, "du_max": 0.3, "pairs": [[0, 1], [1, 0]], "terms": terms}
    problem = rt.loop_problem(
        plant,
        pid=limits | ({"setpoint_weight": [0.5, 1]} if "I" in terms else {}),
        uncertainty={"relative_std": {"gain": 0.05}, "noise_std": 0.01},
        task={"steps": 120, "reference": [[0, 55, 51], [50, 50.5, 50]], "u0": [0, 0.1, 0.9]},
    )
    gains, plant = start_of(problem), problem.sample_plant(np.random.default_rng(0))
    write_sources(problem, gains, single=real is np.float32)
    moves, codes = toolchain.closed_loop(problem, gains, plant, real)
    tolerance = 1e-9 if real is np.float64 else 1e-3
    np.testing.assert_allclose(moves, problem.simulate(gains, plant).u, atol=tolerance)
    assert not codes.any()
    compiling_c.run(*compiling_c.CC, *compiling_c.STRICT, "check.c", "mpc.c", "-lm", "-o", "check")
    assert compiling_c.run("./check").startswith("passed")


def test_the_c_holds_its_input_on_a_bad_value_and_forgets_the_step():
    problem = lag_problem()
    write_sources(problem, GAINS)
    faulty, sound = compiling_c.Compiled(1), compiling_c.Compiled(1)
    first = faulty.step([0.9], [1])[1]
    assert faulty.step([np.nan], [1]) == (-1, first)
    assert faulty.step([0.9], [1], point=1) == (-2, first)
    sound.step([0.9], [1])
    assert faulty.step([0.95], [1]) == sound.step([0.95], [1])


def test_from_init_to_checked_c(cli):
    A, B = np.diag([-1.0, -0.5]), [[0.1, -2], [1, 0.2]]
    savemat("unit.mat", {"A": A, "B": B, "C": np.eye(2), "Ts": 0})
    assert cli("init", "unit.mat", "--pid", "--dt", 0.1)[0] == 0
    assert "pairs = [[0, 1], [1, 0]]" in Path("campaign.toml").read_text()
    how = "--out", "run", "--max-simulations", 200, "--fleet-plants", 100, "--jobs", 1
    code, out, _ = cli("tune", "campaign.toml", *how)
    assert code == 0
    assert "y1 by u2: Kp = -" in out
    assert cli("export", "run", "--c", "c", "--out", "data")[0] == 0
    compiling_c.run(
        *compiling_c.CC, *compiling_c.STRICT, "c/check.c", "c/pid.c", "-lm", "-o", "check"
    )
    assert compiling_c.run("./check").startswith("passed")
    gains, data = (
        rt.open_run("run").result.controller,
        json.loads(Path("data/controller.json").read_text()),
    )
    assert (data["Kp"], data["Ti"]) == (gains.Kp.tolist(), gains.Ti.tolist())
    assert loadmat("data/controller.mat")["Ki"][0] == pytest.approx(gains.Kp / gains.Ti)
    assert cli("report", "run")[0] == cli("replay", "run", "--plant", 0, "--out", "one.csv")[0] == 0
    assert f"{gains.Kp[0]:.5g}" in Path("run/report.html").read_text()


def test_gains_without_integral_action_are_stored():
    problem = lag_problem(pid={"terms": "PD"}, uncertainty={"relative_std": 0.02})
    result = rt.tune(problem, rule="search", max_simulations=60, fleet_plants=20, out="run")
    assert rt.open_run("run", problem).result.controller == result.controller
    assert result.controller.Ti == np.inf
    for file in rt.export(rt.open_run("run", problem))[:3]:
        again = lag_problem(pid={"terms": "PD"}, baseline={"file": str(file)})
        assert (again.baseline.by_loop(1) == result.controller.by_loop(1)).all()


def test_single_precision_leaves_no_offset_on_a_large_signal():
    plant = {"gain": 50, "lag": 100, "dt": 0.05, "y_steady": 101325, "u_steady": 40}
    task = {"steps": 10, "reference": 101345}
    problem = rt.loop_problem(plant, pid={"setpoint_weight": 0.5}, task=task)
    write_sources(problem, rt.PidGains(0.05, 100), single=True)
    pid, change = compiling_c.Compiled(1, np.float32), 0.0
    for _ in range(20_000):
        change += (50 * (pid.step([101325 + change], [101345])[1][0] - 40) - change) / 2000
    assert change == pytest.approx(20, abs=0.01)
    assert pid.step([1e12], [101345])[0] == -1


def test_the_header_names_operating_points_that_were_never_tested():
    plant = {"A": [[[0.9]], [[0.8]], [[2.0]]], "B": 0.1, "dt": 1}
    problem = lag_problem({"steps": 9, "schedule": [[0, 1]]}, plant)
    write_sources(problem, GAINS)
    assert "Not tested      operating points [0, 2]" in Path("mpc.h").read_text()
