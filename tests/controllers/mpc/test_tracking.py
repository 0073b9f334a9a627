import json
from pathlib import Path

import control
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given, strategies as st
from scipy import signal

import robusttune as rt
from tests.helpers import ROOT

SOLVERS = ["auto", "osqp", "cvxpy"]
each_solver = pytest.mark.parametrize("solver", SOLVERS)
USUAL = rt.TrackingWeights()


def tracking(plant, mpc=None, solver="auto", **sections):
    return rt.mpc_problem(plant, mpc={"form": "tracking"} | (mpc or {}), solver=solver, **sections)


def servo(preview, solver="auto"):
    plant = {"A": [[0, 1], [0, -1]], "B": [[0, 0], [1, 0.5]], "C": [[1, 0]], "dt": 0.1}
    limits = {"u_min": -2, "u_max": 2, "du_max": 0.5}
    return tracking(
        plant | {"continuous": True, "measured_inputs": [1]},
        {"horizon": 15, "control_horizon": 3, "preview": preview} | limits,
        solver,
        estimator={"kind": "none"},
        task={"steps": 60, "reference": [[0, 0], [1, 1]], "measured": [[0, 0], [3.5, 1]]},
    )


@each_solver
def test_the_reference_values(solver):
    assert servo(False, solver).nominal_cost(USUAL) == pytest.approx(8.2046528, rel=1e-6)
    assert servo(True, solver).nominal_cost(USUAL) == pytest.approx(1.1460977, rel=1e-6)
    shell = rt.load_problem(ROOT / "plants/shell", solver)
    assert shell.nominal_cost(shell.baseline) == pytest.approx(7.9781778, rel=1e-6)


def random_tracking(seed):
    """Stable, unstable and integrating plants, of any shape, with every option."""
    rng = np.random.default_rng(seed)
    n, m, p, points = rng.integers(2, 5), rng.integers(1, 4), rng.integers(1, 3), rng.integers(1, 3)
    A = rng.normal(size=(points, n, n))
    A *= rng.choice([0.7, 1.15]) / np.abs(np.linalg.eigvals(A)).max(axis=1)[:, None, None]
    if seed % 3 == 0:
        A[:, :, 0] = np.eye(n)[0]
    horizon, whole_state = int(rng.integers(2, 10)), seed % 4 == 1
    plant = {
        "A": A,
        "B": rng.normal(size=(points, n, m + 2)),
        "C": rng.normal(size=(p, n)),
        "dt": 1,
    }
    plant |= {
        "D": rng.normal(size=(p, m + 2)) * (seed % 5 == 2),
        "measured_inputs": [0],
        "unmeasured_inputs": [2],
    }
    plant |= {
        "x_steady": 0.1 * rng.normal(size=(points, n)),
        "u_steady": 0.05 * rng.normal(size=(points, m + 2)),
    }
    limits = {"u_min": -rng.uniform(0.3, 1, m), "u_max": 0.8, "du_max": rng.uniform(0.2, 1, m)}
    limits |= {"y_max": rng.uniform(0.3, 1, p), "x_min": -rng.uniform(0.5, 2, n)}
    options = {"horizon": horizon, "control_horizon": int(rng.integers(1, horizon + 1))}
    options |= {"preview": bool(seed % 2), "terminal": "riccati" if seed % 7 < 2 else "none"}
    return {
        "plant": plant,
        "mpc": {"form": "tracking"}
        | options
        | {k: v for k, v in limits.items() if rng.random() < 0.8},
        "estimator": {"kind": "none"}
        if whole_state
        else {"disturbance": "output" if seed % 3 else "input"},
        "signals": {
            key: rng.uniform(0.3, 3, size)
            for key, size in (("x_scale", n), ("u_scale", m), ("y_scale", p))
        },
        "uncertainty": {"relative_std": 0.02, "noise_std": 0.02, "disturbance_std": 0.01},
        "candidates": {"input_range": [0.001, 0.1]} if seed % 2 else {},
        "task": {
            "steps": 14,
            "schedule": [[0, 0], [7, points - 1]],
            "reference": [[0, *rng.normal(size=p)], [6, *rng.normal(size=p)]],
            "measured": [[0, 0], [4, 0.3]],
            "unmeasured": 0.1,
        },
    }


@pytest.mark.parametrize(("solver", "seeds"), [("osqp", range(60)), ("cvxpy", range(10))])
def test_the_solvers_agree_on_random_constrained_plants(solver, seeds):
    relaxed = 0
    for seed in seeds:
        ours, other = (rt.mpc_problem(**random_tracking(seed), solver=s) for s in ("auto", solver))
        rng = np.random.default_rng(seed)
        drawn = ours.sample_controller(rng), ours.sample_plant(rng)
        assert other.cost(*drawn) == pytest.approx(ours.cost(*drawn), rel=1e-5), seed
        relaxed += ours.simulate(*drawn).relaxed_steps
    assert relaxed > 10


@given(st.integers(0, 999), st.sampled_from(["input", "output"]))
def test_a_stable_loop_has_no_offset_and_an_unstable_one_grows(seed, disturbance):
    rng = np.random.default_rng(seed)
    p, m = sorted(rng.integers(1, 4, 2))
    table = {"gain": np.eye(p, m) + 0.3 * rng.normal(size=(p, m)), "lag": rng.uniform(1, 6, (p, m))}
    problem = tracking(
        table | {"delay": rng.uniform(0, 3, (p, m)), "dt": 1},
        {"horizon": 15, "control_horizon": 3},
        estimator={"disturbance": disturbance},
        uncertainty={
            "relative_std": {"gain": 0.3, "lag": 0.2, "delay": 0.3},
            "input_offset_std": 0.5,
        },
        task={"steps": 3000, "reference": rng.normal(size=p)},
    )
    weights, plant = problem.sample_controller(rng), problem.sample_plant(rng)
    radius, run = problem.spectral_radius(weights, plant), problem.simulate(weights, plant)
    assume(abs(radius - 1) > 0.006)
    assert run.diverged if radius > 1 else np.abs(run.y[-1] - run.reference[-1]).max() < 1e-5


def test_the_filter_is_kalmans_and_the_radius_is_the_rate_of_decay():
    problem = tracking(
        {"A": 0.8, "B": 0.5, "C": 2, "dt": 1},
        uncertainty={"function": lambda rng: (0.8, 1.6, 2)},
        task={"steps": 80, "reference": 1},
    )
    weights = rt.TrackingWeights(move=30, input_noise=2, disturbance_noise=0.3, sensor_noise=5)
    A, C = np.diag([0.8, 1]), np.array([[2.0, 1]])
    predictor = control.dlqe(A, np.eye(2), C, np.diag([0.5, 0.3]), 5)[0]
    np.testing.assert_allclose(A @ problem.controller(weights).L[0], predictor)
    plant = problem.sample_plant(np.random.default_rng(0))
    error = problem.simulate(weights, plant).y[3:30, 0] - 1
    lagged = np.lib.stride_tricks.sliding_window_view(error, 5)
    recurrence = np.linalg.lstsq(lagged[:, :4], lagged[:, 4], rcond=1e-11)[0]
    radius = np.abs(np.roots([1, *-recurrence[::-1]])).max()
    assert problem.spectral_radius(weights, plant) == pytest.approx(radius, rel=1e-3)


@given(st.floats(0, 3.5), st.floats(0, 2))
def test_fractional_delays_are_exact_at_the_samples(first, second):
    lags = control.tf([[[2]], [[1, 1]]], [[[3, 1]], [[2, 1, 1]]])
    for plant, steps in (
        ({"model": lags}, [([2], [3, 1]), ([1, 1], [2, 1, 1])]),
        ({"model": control.ss([[-1]], [[1]], [[1], [2]], 0)}, [([1], [1, 1]), ([2], [1, 1])]),
        ({"gain": [[2], [-1]], "lag": [[3], [4]]}, [([2], [3, 1]), ([-1], [4, 1])]),
    ):
        problem = tracking(plant | {"delay": [[first], [second]], "dt": 0.5}, task={"steps": 2})
        model = problem.nominal_plant
        _, (found,) = signal.dstep((model.A[0], model.B[0], model.C[0], model.D[0], 0.5), n=12)
        for column, delay, system in zip(found.T, (first, second), steps, strict=True):
            exact = signal.step(system, T=[0, 5.5 - delay])[1][-1]
            assert column[-1] == pytest.approx(exact, rel=1e-7)


def test_a_plant_of_another_order_and_delay():
    truth = {"model": control.tf(1.2, [4, 5, 1]), "delay": 2.3}
    problem = tracking(
        {"gain": 1, "lag": 5, "delay": 1, "dt": 1},
        uncertainty={"models": [truth]},
        task={"steps": 200, "reference": 1},
    )
    run = problem.simulate(
        rt.TrackingWeights(move=10), problem.sample_plant(np.random.default_rng(0))
    )
    assert (run.y[2, 0], run.y[-1, 0], run.u[-1, 0]) == pytest.approx((0, 1, 1 / 1.2), abs=1e-6)


def test_the_terminal_weight_makes_it_the_infinite_horizon_controller():
    def first_move(horizon, terminal):
        plant = {"A": [[1.1, 0.2], [0, 0.7]], "B": [0, 1], "C": [[1, 0]], "dt": 1}
        mpc = {"horizon": horizon, "terminal": terminal}
        problem = tracking(plant, mpc, task={"steps": 3, "reference": 1})
        return problem.simulate(rt.TrackingWeights(move=3, input=0.2)).u

    np.testing.assert_allclose(first_move(1, "riccati"), first_move(60, "none"), rtol=1e-6)


def test_constants_and_integrators():
    falling = {"A": [[1, 0.1, 0], [0, 0.9, -0.1], [0, 0, 1]], "B": [0, 0.1, 0], "dt": 0.1}
    for C, x0 in (([[1, 0, 0]], [0, 0, 9.81]), ([[0, 1, 0]], [0, 0, 9.81])):
        plant, task = falling | {"C": C}, {"steps": 400, "x0": x0, "reference": 1}
        with pytest.raises(rt.InputError, match="tracking"):
            rt.mpc_problem(plant, task=task)
        for estimator in ({"disturbance": "input"}, {"kind": "none"}):
            problem = tracking(plant, task=task, estimator=estimator)
            assert problem.simulate(USUAL).y[-1] == pytest.approx(1, abs=1e-6)
            assert problem.spectral_radius(USUAL) < 1
    with pytest.raises(rt.InputError, match='not detectable.*disturbance = "input"'):  # noqa: RUF043
        tracking(falling | {"C": [[1, 0, 0]]}, task={"steps": 2})
    with pytest.raises(rt.InputError, match="not detectable"):
        tracking({"A": np.diag([1.1, 0.5]), "B": [1, 1], "C": [[0, 1]], "dt": 1}, task={"steps": 2})


def test_spare_inputs_are_no_instability():
    shell = rt.load_problem(ROOT / "plants/shell")
    assert 0.8 < shell.spectral_radius(shell.baseline) < 0.999


def test_a_change_of_point_makes_no_bump():
    plant = {
        "A": [[[0.5]], [[0.8]]],
        "B": [[[1]], [[0.4]]],
        "x_steady": [[2], [10]],
        "u_steady": [[1], [5]],
    }
    task = {"steps": 80, "schedule": [[0, 0], [60, 1]], "reference": 6}
    run = tracking(plant | {"dt": 1}, task=task).simulate(USUAL)
    np.testing.assert_allclose(run.u[55:], 3, atol=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_stepping_reproduces_the_run_whatever_the_units(seed):
    sections = random_tracking(seed)
    problem, rng = rt.mpc_problem(**sections), np.random.default_rng(0)
    weights, plant = problem.sample_controller(rng), problem.sample_plant(rng)
    run, mpc = problem.simulate(weights, plant), problem.controller(weights)
    seen = (run.x if seed % 4 == 1 else run.y) + plant.noise
    np.testing.assert_allclose([mpc.step(y) for y in seen], run.u, atol=1e-7)

    factor, given = 1e-6, sections["plant"]
    given |= {name: factor * given[name] for name in "CD"}
    sections["signals"]["y_scale"] *= factor
    sections["mpc"]["y_max"] = factor * sections["mpc"].get("y_max", np.inf)
    sections["task"]["reference"] = [
        [t, *factor * np.array(r)] for t, *r in sections["task"]["reference"]
    ]
    np.testing.assert_allclose(
        rt.mpc_problem(**sections).simulate(weights).u, problem.simulate(weights).u, atol=1e-7
    )


def test_preview_by_hand_and_through_python_control():
    problem = servo(True)
    run, mpc, measured = problem.simulate(USUAL), problem.controller(USUAL), np.arange(60) >= 35
    moves = [
        mpc.step(x, reference=run.reference[k:], measured=measured[k:]) for k, x in enumerate(run.x)
    ]
    np.testing.assert_allclose(moves, run.u, atol=1e-8)

    problem = tracking(
        {"A": 0.9, "B": 0.3, "dt": 1}, {"du_max": 0.4}, task={"steps": 20, "reference": 1}
    )
    system = control.ss(0.9, 0.3, 1, 0, 1)
    mpc = problem.controller(USUAL).to_control(reference_inputs=True)
    closed = control.interconnect([system, mpc], inputs="r[0]", outputs="y[0]")
    response = control.input_output_response(closed, np.arange(20), 1)
    np.testing.assert_allclose(response.outputs, problem.simulate(USUAL).y[:, 0], atol=1e-8)


def test_the_export_is_enough_to_rebuild_the_controller():
    sections = {
        "plant": {
            "gain": [[2, 1]],
            "lag": [[4, 3]],
            "delay": [[1.5, 0]],
            "dt": 1,
            "measured_inputs": [1],
            "y_steady": 7,
        },
        "mpc": {"horizon": 6, "control_horizon": 2, "du_max": 0.3},
        "signals": {"y_scale": 2, "u_scale": 0.5},
        "task": {"steps": 6, "reference": 8, "measured": 0.2},
    }
    problem = tracking(**sections)
    result = rt.tune(problem, 1, max_samples=3, out="run")
    opened = rt.open_run("run", problem)
    rt.export(opened, "out")
    assert "sensor noise" in rt.report.write_html(opened).read_text()
    e = {
        key: np.array(value)
        for key, value in json.loads(Path("out/controller.json").read_text()).items()
    }
    run, z, u, v = problem.simulate(result.controller), e["z0"], e["u0"], np.array([0.2])

    def outputs(z, u):
        return e["Cz"] @ z + e["Dz"] @ u + e["hz"][:, 0] + e["Fz"] @ v

    def advanced(z, u):
        return e["Az"] @ z + e["Bz"] @ u + e["fz"][:, 0] + e["Ez"] @ v

    for y, expected in zip(run.y, run.u, strict=True):
        z = z + e["L"] @ (y - outputs(z, u))
        moves = cp.Variable((int(e["control_horizon"]), 1))
        cost, ahead = e["move"][0] * cp.sum_squares(moves / e["u_scale"][0]), z
        for i in range(e["horizon"]):
            planned = u + cp.sum(moves[: i + 1], axis=0)
            ahead = advanced(ahead, planned)
            cost += e["output"] @ cp.square((outputs(ahead, planned) - 8) / e["y_scale"])
        cp.Problem(cp.Minimize(cost), [cp.abs(moves) <= e["du_max"][0]]).solve(cp.CLARABEL)
        u = u + moves.value[0]
        z = advanced(z, u)
        assert u == pytest.approx(expected, abs=1e-4)
    for suffix in ("mat", "npz", "json"):
        again = tracking(**sections, baseline={"file": f"out/controller.{suffix}"})
        assert again.nominal_cost(again.baseline) == pytest.approx(result.nominal_cost)


def test_costs_on_moves_and_by_signal():
    cost = {"squared_error": [0, 2], "input_moves": [3]}
    plant = {"A": 0.5, "B": 1, "C": [[1], [2]], "dt": 1}
    problem = tracking(plant, cost=cost, task={"steps": 9, "reference": [1, 1], "u0": 0.1})
    run = problem.simulate(USUAL)
    expected = (
        2 * np.square(run.y[:, 1] - 1).sum()
        + 3 * np.square(np.diff(run.u[:, 0], prepend=0.1)).sum()
    )
    assert problem.nominal_cost(USUAL) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mpc": {"control_horizon": 11}}, "at most the horizon"),
        ({"mpc": {"form": "regulator", "preview": True}}, "preview is for the tracking form"),
        ({"plant": {"measured_inputs": [0]}}, "leave one to move"),
        ({"plant": {"delay": 30}}, "longer than the delays"),
        ({"plant": {"lag": -1}}, "lag must not be negative"),
        ({"task": {"measured": 1}}, "measured_inputs"),
        ({"baseline": {"Q": 1}}, "other form"),
        (
            {"candidates": {f"{name}_range": [1, 1] for name in ("output", "move", "noise")}},
            "nothing to tune",
        ),
        ({"baseline": {"move": [1, 2]}}, "one per manipulated input"),
        ({"uncertainty": {"relative_std": {"gian": 0.1}}}, "Did you mean 'gain'"),
    ],
)
def test_mistakes_are_named(changes, message):
    base = {
        "plant": {"gain": 1, "lag": 2, "dt": 1},
        "mpc": {"form": "tracking"},
        "task": {"steps": 3},
    }
    with pytest.raises(rt.InputError, match=message):
        rt.mpc_problem(
            **{key: base.get(key, {}) | changes.get(key, {}) for key in {*base, *changes}}
        )


def test_feedthrough_counts_in_the_poles():
    plant = {"A": 0.8, "B": 0.2, "C": 1, "D": 1, "dt": 1}
    problem = rt.mpc_problem(plant, mpc={"form": "tracking"}, task={"steps": 400, "reference": 1})
    weights, nominal = rt.TrackingWeights(), problem.nominal_plant
    other = type(nominal)(nominal.A, nominal.B, nominal.C, 6 * nominal.D)
    radius = problem.spectral_radius(weights, other)
    moves = np.abs(np.diff(problem.simulate(weights, other).u[:, 0]))
    assert problem.spectral_radius(weights) < 1 < radius
    assert moves[18] / moves[17] == pytest.approx(radius, rel=1e-3)
