import signal

import control
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import solve_discrete_are

import robusttune as rt
from robusttune.loop.measures import TERMS
from tests.helpers import CART, cart

UNIT = rt.Weights(np.eye(2), [[0.1]])


def draws(problem, method, count):
    rng = np.random.default_rng(0)
    return [getattr(problem, method)(rng) for _ in range(count)]


def test_the_rotation_sampler_has_the_papers_distribution():
    weights = draws(cart(), "sample_controller", 2000)
    values, vectors = np.linalg.eigh([w.Q[0] for w in weights])
    assert stats.kstest(values.ravel(), "expon").pvalue > 0.01
    assert (
        stats.kstest(np.arctan(vectors[:, 1, 0] / vectors[:, 0, 0]) / np.pi + 0.5, "uniform").pvalue
        > 0.01
    )
    assert np.mean([w.R for w in weights]) == pytest.approx(0.01, rel=0.08)


def test_diagonal_and_around_samplers():
    diagonal = draws(
        cart(candidates={"sampler": "diagonal", "r_range": [1, 100]}), "sample_controller", 500
    )
    assert stats.kstest(np.log10([w.R.item() for w in diagonal]) / 2, "uniform").pvalue > 0.01
    around = cart(candidates={"sampler": "around", "spread": 2}, baseline={"Q": [4, 0], "R": 1})
    Q = np.array([w.Q[0] for w in draws(around, "sample_controller", 500)])
    assert stats.kstest(np.log2(Q[:, 0, 0] / 4), "norm").pvalue > 0.01
    assert not Q[:, 1].any()


def test_cma_candidates_are_better_repeatable_and_counted():
    problem = cart(candidates={"sampler": "cma-es", "evaluations": 30})
    calls, cost = [], problem.cost
    problem.cost = lambda *arguments: calls.append(1) or cost(*arguments)
    result = rt.tune(problem, max_samples=5)
    assert result.simulations == len(calls) == 5 * 32
    assert result.controller == rt.tune(problem, max_samples=5).controller
    plain = rt.tune(cart(candidates={"sampler": "diagonal"}), max_samples=50)
    assert np.median(result.nominal_costs) < np.median(plain.nominal_costs)


def test_spread_applies_to_the_matrices_as_given():
    plant = {"A": -2.0, "B": 3.0, "dt": 0.5, "continuous": True}
    uncertainty = {"relative_std": {"A": 0.1}, "absolute_std": {"A": 0.15}}
    problem = rt.mpc_problem(plant, task={"steps": 2}, uncertainty=uncertainty)
    poles = np.log([p.A.item() for p in draws(problem, "sample_plant", 1000)]) / 0.5
    assert stats.kstest(poles, stats.norm(-2, 0.25).cdf).pvalue > 0.01
    assert problem.nominal_plant.B.item() == pytest.approx(1.5 * (1 - np.exp(-1)))


def test_identified_models_and_physical_functions():
    A, B = np.array(CART["plant"]["A"]), np.array(CART["plant"]["B"])
    np.savez("units.npz", A=[A, A], B=[B, 2 * B])
    listed = cart(
        uncertainty={
            "relative_std": 0,
            "models": ["units.npz", control.ss(A, 3 * B, [1, 0], 0, 0.1)],
        }
    )
    assert {round(p.B[0, 1, 0], 6) for p in draws(listed, "sample_plant", 40)} == {0.1, 0.2, 0.3}
    physical = cart(
        uncertainty={"relative_std": 0, "function": lambda rng: (A, B / rng.uniform(2, 4))}
    )
    assert all(0.025 < p.B[0, 1, 0] < 0.05 for p in draws(physical, "sample_plant", 20))


def test_disturbances_belong_to_the_plant():
    problem = cart(uncertainty={"relative_std": 0, "input_offset_std": 0.2, "noise_std": 0.01})
    plant, other = draws(problem, "sample_plant", 2)
    assert problem.cost(UNIT, plant) == problem.cost(UNIT, plant) != problem.cost(UNIT, other)
    run = problem.simulate(UNIT, plant)
    pushes = run.x[1:] - (run.x @ plant.A[0].T + run.u @ plant.B[0].T)[:-1]
    np.testing.assert_allclose(
        pushes, np.tile(pushes[0, 1] * np.array([0.05, 1]), (59, 1)), atol=1e-12
    )


def test_tracking_has_no_offset_with_a_direct_term():
    plant = {"A": 0.5, "B": 1, "C": 2, "D": 1, "dt": 1}
    run = rt.mpc_problem(plant, task={"steps": 40, "reference": [[0, 5], [20, -10]]}).simulate(
        rt.Weights(1, 1)
    )
    assert run.y[[19, 39], 0] == pytest.approx([5, -10])
    assert run.u[39, 0] == pytest.approx(-2)


def test_a_spare_input_takes_over_when_the_other_is_at_its_limit():
    plant = {"A": 0.5, "B": [[1, 1]], "dt": 1}
    problem = rt.mpc_problem(plant, mpc={"u_max": [0.5, 9]}, task={"steps": 30, "reference": 4})
    assert problem.simulate(rt.Weights(1, np.eye(2))).u[-1] == pytest.approx([0.5, 1.5])


def test_scales_are_a_change_of_units():
    in_mm = np.diag([1000.0, 1.0])
    plant = {
        "A": in_mm @ CART["plant"]["A"] @ np.linalg.inv(in_mm),
        "B": in_mm @ CART["plant"]["B"],
    }
    scaled = cart(
        plant=plant, task={"x0": [1000, 0]}, signals={"x_scale": [1000, 1], "y_scale": 1000}
    )
    assert scaled.nominal_cost(UNIT) == pytest.approx(cart().nominal_cost(UNIT))
    mpc = scaled.controller(UNIT)
    np.testing.assert_allclose(mpc.Q[0], np.diag([1e-6, 1]))
    np.testing.assert_allclose(
        mpc.P[0], solve_discrete_are(plant["A"], plant["B"], mpc.Q[0], mpc.R[0]), rtol=1e-8
    )


def test_cost_terms_against_python_control():
    sections = {"task": {"steps": 200, "x0": 0, "reference": 0.1}, "mpc": {"y_max": None}}
    weights = rt.Weights(np.diag([1.0, 0.0]), [[1.0]])
    run = cart(**sections).simulate(weights)
    info = control.step_info(run.y[:, 0], run.time, yfinal=0.1)
    found = {name: cart(**sections, cost={name: 2}).nominal_cost(weights) / 2 for name in TERMS}
    assert found["overshoot"] == pytest.approx(info["Overshoot"] / 100)
    assert found["rise_time"] == pytest.approx(info["RiseTime"], abs=0.1)
    assert found["settling_time"] == pytest.approx(info["SettlingTime"], abs=0.1)
    assert found["absolute_error"] == pytest.approx(np.abs(run.y - 0.1).sum())
    assert found["input_effort"] == pytest.approx((run.u**2).sum())
    mixed = cart(**sections, cost={"squared_error": 3, "function": lambda run: run.y.max()})
    assert mixed.nominal_cost(weights) == pytest.approx(3 * found["squared_error"] + run.y.max())
    limited = cart(mpc={"y_max": 0.5}, cost={"violation": 1})
    assert limited.nominal_cost(UNIT) == pytest.approx(
        (limited.simulate(UNIT).y - 0.5).clip(min=0).sum()
    )


def test_stepping_and_python_control_reproduce_the_trajectory():
    problem = cart(
        mpc={"du_max": 0.3}, task={"steps": 30, "u0": 0.2, "reference": [[0, 0], [1.5, 2]]}
    )
    run, plant = problem.simulate(UNIT), problem.nominal_plant
    following, told = problem.controller(UNIT), problem.controller(UNIT)
    np.testing.assert_allclose([following.step(x) for x in run.x], run.u, atol=1e-8)
    np.testing.assert_allclose(
        [told.step(x, reference=r) for x, r in zip(run.x, run.reference, strict=True)],
        run.u,
        atol=1e-8,
    )

    system = control.ss(plant.A[0], plant.B[0], np.eye(2), 0, 0.1, outputs=["x[0]", "x[1]"])
    mpc = told.to_control(reference_inputs=True)
    closed = control.interconnect([system, mpc], inputs="r[0]", outputs="x[0]")
    response = control.input_output_response(closed, run.time, run.reference.T, [1, 0, 0])
    np.testing.assert_allclose(response.outputs, run.y[:, 0], atol=1e-8)


def test_a_pole_left_on_the_unit_circle_is_noticed():
    problem = rt.mpc_problem({"A": np.diag([1, 0.5]), "B": [1, 1], "dt": 1}, task={"steps": 5})
    blind = rt.Weights(np.diag([0.0, 1.0]), 1)
    assert problem.nominal_cost(blind) == np.inf
    with pytest.raises(rt.InputError, match="no stabilising"):
        problem.simulate(blind)


def test_weights_are_checked_but_rounding_is_forgiven():
    assert rt.Weights([[1, 4e-15], [0, 1]], 1).Q[0, 1] == 2e-15
    for Q, R, message in [
        ([[1, 1], [0, 1]], 1, "symmetric"),
        (-1, 1, "semidefinite"),
        (1, 0, "R must be positive definite"),
    ]:
        with pytest.raises(rt.InputError, match=message):
            rt.Weights(Q, R)
    with pytest.raises(rt.InputError, match=r"\(2, 2\).*\(3, 3\)"):
        cart().nominal_cost(rt.Weights(np.eye(3), 1))


def test_a_small_matrix_that_is_read_as_a_diagonal_is_not_read_silently():
    def warnings(Q):
        plant = {"A": np.eye(4) / 2, "B": np.ones(4), "dt": 1}
        return rt.mpc_problem(plant, task={"steps": 2}, baseline={"Q": Q, "R": 1}).origin.warnings

    assert "must be 4 by 4" in "".join(warnings(np.eye(2)))
    assert not any(map(warnings, (1, np.ones(4), np.ones((4, 1)), np.eye(4))))


def test_300_states_run():
    A = 0.5 * np.eye(300) + 0.24 * (np.eye(300, k=1) + np.eye(300, k=-1))
    sections = {"mpc": {"u_min": -0.1, "u_max": 0.1}, "task": {"steps": 20, "x0": 1}}
    problem = rt.mpc_problem({"A": A, "B": np.eye(300)[:, :2], "dt": 1}, **sections)
    run = problem.simulate(problem.sample_controller(np.random.default_rng(0)))
    assert run.constrained_steps > 0
    np.testing.assert_allclose(run.x[1], A.sum(axis=1) + np.pad(run.u[0], (0, 298)))


def test_ctrl_c_at_any_moment_is_a_keyboard_interrupt():
    problem, rng = cart(), np.random.default_rng(0)
    problem.nominal_cost(problem.sample_controller(rng))

    def run_until_interrupted(delay):
        signal.setitimer(signal.ITIMER_REAL, delay)
        while True:
            problem.nominal_cost(problem.sample_controller(rng))

    usual = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for delay in rng.uniform(1e-4, 1e-3, 300):
            with pytest.raises(KeyboardInterrupt):
                run_until_interrupted(delay)
    finally:
        signal.signal(signal.SIGALRM, usual)


def test_targets_and_starts_respect_the_limits():
    plant, task = {"A": 0.9, "B": [[0.5, 0.3]], "dt": 1}, {"steps": 80}
    pinned = rt.mpc_problem(plant, mpc={"u_min": [-9, 1], "u_max": [9, 1]}, task=task)
    assert pinned.simulate(rt.Weights(1, np.eye(2))).u[-1] == pytest.approx([-0.6, 1])
    limits = {"u_min": 5, "u_max": 60, "du_max": 1}
    raised = rt.mpc_problem(plant, mpc=limits, task=task | {"reference": 100})
    assert raised.simulate(rt.Weights(1, np.eye(2))).u[0] == pytest.approx([6, 6])


def test_a_rounded_reference_gets_the_nearest_steady_state():
    B = np.random.default_rng(0).normal(size=(4, 2))
    reference = (2 * B @ [1, 1]).round(4)
    problem = rt.mpc_problem(
        {"A": 0.5 * np.eye(4), "B": B, "dt": 1}, task={"steps": 60, "reference": reference}
    )
    u = problem.simulate(rt.Weights(np.eye(4), np.eye(2))).u[-1]
    assert u == pytest.approx(np.linalg.lstsq(2 * B, reference)[0], abs=1e-9)
