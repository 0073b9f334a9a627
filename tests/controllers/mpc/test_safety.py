"""Certificates that are true, on controllers that must not be deployed."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import robusttune as rt
from tests.helpers import cart

QUICK = {"rule": "validated", "fleet_plants": 300}
SLOW_POLE = {
    "plant": {"A": np.diag([0.9, 0.995]), "B": [0.1, 0.001], "C": [[1, 1]], "dt": 1},
    "uncertainty": {"absolute_std": {"A": [[0, 0], [0, 0.01]]}},
    "task": {"steps": 40, "reference": 1},
}
AT_ITS_LIMIT = {
    "plant": {"A": 0.9, "B": 0.1, "dt": 1},
    "uncertainty": {"relative_std": {"B": 0.2}},
    "mpc": {"y_max": 1},
    "task": {"steps": 60, "reference": 1},
}


def test_unstable_loops_are_counted_and_bar_the_recommendation():
    problem = rt.mpc_problem(**SLOW_POLE)
    result = rt.tune(problem, 2, **QUICK)
    A, B = (matrix[0] for matrix in (problem.model.A, problem.model.B))
    Q, R = result.controller.Q[0], result.controller.R[0]
    P = solve_discrete_are(A, B, Q, R)
    K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    plants = (result.fleet.plant(problem, index) for index in range(300))
    unstable = sum(max(abs(np.linalg.eigvals(p.A[0] - B @ K))) >= 1 for p in plants)
    assert result.fleet.unstable == unstable > 50
    assert (result.status, result.recommendation) == ("certified", "none")
    assert f"{unstable} unstable" in result.warnings[0]
    required = rt.fleet_test(problem, result.controller, plants=300, requirements={"stable": True})
    assert required.passed == 300 - unstable


def test_broken_limits_are_counted_even_in_the_rules_own_test():
    problem = rt.mpc_problem(**AT_ITS_LIMIT)
    result = rt.tune(problem, 2, rule="validated")
    fleet = result.verdict.look.fleet
    plants = (fleet.plant(problem, index) for index in range(fleet.plants))
    peaks = np.array([problem.simulate(result.controller, plant).y.max() for plant in plants])
    assert fleet.over_limits == np.sum(peaks > 1.01) > 40
    assert (result.status, result.recommendation) == ("certified", "none")
    eased = rt.tune(problem, 2, requirements={"limit_excess": 1.0}, **QUICK)
    assert (eased.fleet.over_limits, eased.recommendation) == (0, "tuned")


def test_a_loop_that_its_limits_cannot_hold_is_not_recommended():
    sections = {"mpc": {"u_min": -1, "u_max": 1}, "task": {"steps": 40, "x0": 8}}
    problem = rt.mpc_problem(
        {"A": 1.2, "B": 1, "dt": 1}, **sections, tuning={"threshold_quantile": 0.99}
    )
    result = rt.tune(problem, **QUICK)
    assert (result.fleet.runaway, result.fleet.unstable, result.recommendation) == (1, 0, "none")
    with pytest.raises(rt.InputError, match=r"result\.threshold"):
        rt.fleet_test(problem, result.controller)


def test_the_standard_measures_and_the_users_own():
    def own(run):
        return {"peak": run.y.max(), "cost": 1.0}

    problem = cart(cost={"squared_error": 1, "function": own}, signals={"y_scale": 2})
    weights, limits = rt.Weights(np.eye(2), 1), {"offset": [1.0], "peak": 2, "overshoot": 1}
    fleet = rt.fleet_test(problem, weights, plants=1, requirements=limits)
    run = problem.simulate(weights, fleet.plant(problem, 0))
    assert fleet.requirements["offset"].values.item() == np.abs(run.y[54:]).max() / 2
    assert fleet.requirements["peak"].values.item() == run.y.max()
    assert fleet.costs.item() == pytest.approx(1 + np.square(run.y / 2).sum())
    with pytest.raises(rt.InputError, match="Did you mean 'settling_time'"):
        rt.tune(problem, requirements={"settling": 3})
    masked = cart(cost={"function": lambda run: np.ma.masked})
    assert rt.fleet_test(masked, weights, plants=2).faults == {"nan": 2}


def test_the_noise_has_the_stated_deviation():
    problem = cart(uncertainty={"noise_std": 0.1}, task={"steps": 2000})
    assert problem.sample_plant(np.random.default_rng(0)).noise.std() == pytest.approx(
        0.1, rel=0.05
    )


def test_an_export_holds_the_gain_the_names_and_the_requirements():
    signals = {"y_names": ["位置"], "y_units": ["m"], "x_scale": [3, 2]}
    problem = cart(signals=signals, requirements={"stable": True})
    result = rt.tune(problem, out="run", **QUICK)
    run = rt.open_run("run", problem)
    rt.export(run, "out")
    fields, x = json.loads(Path("out/controller.json").read_text()), np.array([1e-3, 2e-3])
    np.testing.assert_allclose(
        problem.controller(result.controller).step(x), -np.dot(fields["K"], x)
    )
    assert (fields["y_names"], fields["y_units"]) == (["位置"], ["m"])
    assert fields["requirements"] == {"cost": 10.5, "stable": True}
    assert "data:image/svg+xml" in rt.report.write_html(run).read_text(encoding="utf-8")
