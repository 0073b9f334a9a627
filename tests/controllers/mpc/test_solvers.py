"""One suite for the three solvers."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import robusttune as rt
from robusttune.loop import driver
from robusttune.loop.driver import run_loop
from tests.helpers import CART

SOLVERS = ["auto", "osqp", "cvxpy"]
each_solver = pytest.mark.parametrize("solver", SOLVERS)
UNIT = rt.Weights(np.eye(2), [[0.1]])


def cart(solver, steps=25, x0=(1.0, 0.0), **mpc):
    return rt.mpc_problem(CART["plant"], mpc=mpc, task={"steps": steps, "x0": x0}, solver=solver)


def scalar(solver, x0, steps):
    mpc = {"horizon": 15, "u_min": -1, "u_max": 1}
    return rt.mpc_problem(
        {"A": 2, "B": 1, "dt": 1}, mpc=mpc, task={"steps": steps, "x0": x0}, solver=solver
    )


def random_sections(seed):
    rng = np.random.default_rng(seed)
    n, m, points = rng.integers(1, 6), rng.integers(1, 4), rng.integers(1, 3)
    A = rng.normal(size=(points, n, n))
    A *= rng.uniform(0.6, 1.25) / np.abs(np.linalg.eigvals(A)).max(axis=1)[:, None, None]
    limits = {
        "u_min": -rng.uniform(0.3, 1, m),
        "u_max": rng.uniform(0.3, 1, m),
        "du_max": rng.uniform(0.2, 1, m),
    }
    limits |= {"x_max": rng.uniform(0.5, 3, n), "y_min": -rng.uniform(0.5, 2)}
    steady = {
        "x_steady": 0.1 * rng.normal(size=(points, n)),
        "u_steady": 0.05 * rng.normal(size=(points, m)),
    }
    return {
        "plant": {
            "A": A,
            "B": rng.normal(size=(points, n, m)),
            "C": rng.normal(size=(1, n)),
            "dt": 1,
        }
        | steady,
        "signals": {"x_scale": rng.uniform(0.3, 3, n), "u_scale": rng.uniform(0.3, 3, m)},
        "uncertainty": {"relative_std": 0.03, "noise_std": 0.01, "disturbance_std": 0.01},
        "mpc": {"horizon": int(rng.integers(1, 12))}
        | {k: v for k, v in limits.items() if rng.random() < 0.75},
        "task": {"steps": 14, "x0": rng.normal(size=n), "schedule": [[0, 0], [7, points - 1]]},
    }


def random_costs(seed, solver):
    problem, rng = (
        rt.mpc_problem(**random_sections(seed), solver=solver),
        np.random.default_rng(seed),
    )
    weights = problem.sample_controller(rng)
    return [problem.nominal_cost(weights), problem.cost(weights, problem.sample_plant(rng))]


@pytest.mark.parametrize(("solver", "seeds"), [("osqp", range(60)), ("cvxpy", range(12))])
def test_costs_agree_on_random_constrained_plants(solver, seeds):
    for seed in seeds:
        assert random_costs(seed, solver) == pytest.approx(random_costs(seed, "auto"), rel=1e-5), (
            seed
        )


@pytest.mark.parametrize("seed", [505, 513, 523])
def test_costs_agree_where_the_limits_cannot_hold_an_unstable_plant(seed):
    sections = random_sections(seed)
    sections["plant"]["A"] *= 1.5
    sections["task"]["x0"] *= 3
    sections["mpc"]["horizon"] = 20
    problems = [rt.mpc_problem(**sections, solver=solver) for solver in SOLVERS]
    weights = problems[0].sample_controller(np.random.default_rng(seed))
    costs = [problem.nominal_cost(weights) for problem in problems]
    assert 1e4 < costs[0] < np.inf
    assert costs == pytest.approx([costs[0]] * 3, rel=1e-5)


@each_solver
def test_without_limits_it_is_lqr(solver):
    A, B = np.array(CART["plant"]["A"]), np.array(CART["plant"]["B"])
    P = solve_discrete_are(A, B, UNIT.Q, UNIT.R)
    gain = np.linalg.solve(UNIT.R + B.T @ P @ B, B.T @ P @ A)
    run = cart(solver).simulate(UNIT)
    np.testing.assert_allclose(run.u, -run.x @ gain.T, atol=1e-7)
    np.testing.assert_allclose(run.x[1:], (run.x @ A.T + run.u @ B.T)[:-1], atol=1e-12)
    assert run.constrained_steps == 0


@each_solver
def test_hard_limits_hold_while_a_state_limit_is_relaxed(solver):
    problem = cart(solver, x0=(0, 1), u_min=-1, u_max=1, du_max=0.3, x_max=[0.2, np.inf])
    run = problem.simulate(UNIT)
    assert run.x[:, 0].max() > 0.2
    assert 0 < run.relaxed_steps <= run.constrained_steps
    assert np.abs(run.u).max() <= 1
    assert np.abs(np.diff(run.u[:, 0], prepend=0)).max() <= 0.3 + 1e-15
    assert run.u[:3, 0] == pytest.approx([-0.3, -0.6, -0.9], abs=1e-6)


@each_solver
def test_riding_a_limit_is_not_relaxing_it(solver):
    run = cart(solver, u_min=-1, u_max=1, x_min=[-np.inf, -0.3]).simulate(UNIT)
    assert run.x[:, 1].min() == pytest.approx(-0.3, abs=1e-7)
    assert run.relaxed_steps == 0


@each_solver
def test_an_unstable_plant_with_input_limits_is_never_infeasible(solver):
    weights = rt.Weights(1, 1)
    assert scalar(solver, 0.99, 3).simulate(weights).u[:, 0] == pytest.approx(-1, abs=1e-6)
    assert scalar(solver, 2, 3).nominal_cost(weights) == pytest.approx(4 + 9 + 25)


@each_solver
def test_divergence_costs_infinity(solver):
    assert scalar(solver, 2, 40).nominal_cost(rt.Weights(1, 1)) == np.inf


@each_solver
def test_a_small_limit_holds_beside_a_large_one(solver):
    plant = {"A": 0.9 * np.eye(2), "B": np.eye(2), "dt": 1}
    mpc = {"x_max": [1e-3, 1e4], "u_min": -1e4}
    problem = rt.mpc_problem(plant, mpc=mpc, task={"steps": 2, "x0": [1, 2e4]}, solver=solver)
    assert problem.simulate(rt.Weights(np.eye(2), 100 * np.eye(2))).x[1] == pytest.approx(
        [1e-3, 1e4], rel=1e-4
    )


@each_solver
def test_a_run_does_not_depend_on_earlier_ones_and_prints_nothing(solver, capfd):
    problem = cart(solver, steps=8, u_min=-1, u_max=1)
    first = problem.nominal_cost(UNIT)
    broken = problem.sample_plant(np.random.default_rng(0))
    assert (
        problem.cost(UNIT, type(broken)(broken.A * np.nan, broken.B, broken.C, broken.D)) == np.inf
    )
    assert problem.nominal_cost(UNIT) == first
    assert capfd.readouterr() == ("", "")


def test_unverified_steps_go_to_osqp(monkeypatch):
    problem = cart("auto", u_min=-1, u_max=1, du_max=0.4)
    expected = problem.simulate(UNIT)

    handed = []

    def refuses_odd_steps(address, end, decided):
        k = problem._cases._driver.record.read("step")
        problem.family.workspace.data.set(solves=k % 2 == 0)
        handed.append(decided)
        return run_loop(address, k + 1, decided)

    monkeypatch.setattr(driver, "run_loop", refuses_odd_steps)
    np.testing.assert_allclose(problem.simulate(UNIT).u, expected.u, atol=1e-7)
    assert sum(handed) == 12


def test_ctrl_c_inside_osqp_is_raised(monkeypatch):
    import osqp

    solve = osqp.OSQP.solve

    def interrupted(self, **options):
        result = solve(self, **options)
        result.info.status_val = osqp.SolverStatus.OSQP_SIGINT
        return result

    monkeypatch.setattr(osqp.OSQP, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        cart("osqp", u_max=1).nominal_cost(UNIT)


@each_solver
def test_state_and_input_keep_their_physical_values_at_a_switch(solver):
    plant = {
        "A": [[[0.5]], [[0.8]]],
        "B": 1,
        "dt": 1,
        "x_steady": [[2], [10]],
        "u_steady": [[1], [5]],
    }
    task = {"steps": 4, "schedule": [[0, 0], [2, 1]]}
    run = rt.mpc_problem(plant, mpc={"du_max": 0.5}, task=task, solver=solver).simulate(
        rt.Weights(1, 0.1)
    )
    assert run.u[:, 0] == pytest.approx([1, 1, 1.5, 2], abs=1e-6)
    assert run.x[:, 0] == pytest.approx([2, 2, 2, 10 + 0.8 * (2 - 10) + (1.5 - 5)], abs=1e-6)


@each_solver
def test_a_limit_in_metres_holds_as_in_micrometres(solver):
    plant = {
        "A": [[0, 1], [-4e6, -200]],
        "B": [0, 0.04],
        "C": [[1, 0]],
        "dt": 1e-4,
        "continuous": True,
    }
    mpc, task = {"y_max": 5.05e-7, "u_min": 0, "u_max": 100}, {"steps": 40, "reference": 5e-7}
    problem = rt.mpc_problem(plant, mpc=mpc, task=task, solver=solver)
    run = problem.simulate(rt.Weights(np.diag([1e14, 0]), 0.01))
    assert run.y.max() == pytest.approx(505e-9, rel=1e-5)
