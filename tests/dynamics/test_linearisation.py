"""The plant that is simulated is the one that was described, or the campaign is refused."""

import control
import numpy as np
import pytest

import robusttune as rt
from robusttune.dynamics.equations.dynamics import Dynamics

REST = {"dt": 0.1, "u_steady": [0.0], "x_steady": [0.0]}
MODEL = {"A": -1, "B": 1, "continuous": True}


@pytest.fixture(autouse=True)
def uncompiled(monkeypatch):
    """Nothing here is simulated."""
    monkeypatch.setattr(Dynamics, "compiled", {})


def lag(x, u, p):
    return u - x


def problem_of(rates=lag, outputs=None, plant=None, dynamics=None, **sections):
    dynamics = dynamics or {"rates": rates, "outputs": outputs}
    task = {"steps": 10}
    return rt.loop_problem(REST | (plant or {}), dynamics=dynamics, task=task, **sections)


@pytest.mark.parametrize("s", [1e-12, 1e-9, 1e-6, 1e-4, 1, 1e6, 1e12])
@pytest.mark.parametrize("u", [0, 3])
def test_slopes_at_any_size_of_state(s, u):
    model = problem_of(
        lambda x, u, p: s * (u - 2 * x / s - (x / s) ** 3), plant={"u_steady": [u]}
    ).model
    found = model.A.item(), model.B.item() / s, model.x_steady.item() / s
    assert found == pytest.approx((-5, 1, 1) if u else (-2, 1, 0), rel=1e-3, abs=1e-9)


@pytest.mark.parametrize(
    ("rates", "plant", "A", "B"),
    [
        (lambda x, u, p: u - np.tanh((x - 1000) / 1e-3), {"x_steady": [1000]}, -1000, 1),
        (lambda x, u, p: np.sin(u * 1e7) - x, {}, -1, 1e7),
        (lambda x, u, p: u + 300 - (x + 300), {"x_steady": [1e-13], "u_steady": [1e-13]}, -1, 1),
        (lambda x, u, p: u - x.astype(np.float32), {"x_steady": [7], "u_steady": [7]}, -1, 1),
        (lambda x, u, p: u - x**3, {}, 0, 1),
        (lambda x, u, p: u - x * np.abs(x), {}, 0, 1),
        (lambda x, u, p: u - 1e4 * (x - np.clip(x, -0.01, 0.01)), {}, 0, 1),
    ],
    ids=["narrow", "small input", "tiny guess", "floats", "cube", "drag", "end stops"],
)
def test_slopes_that_exist_are_found(rates, plant, A, B):
    problem = problem_of(rates, plant=plant)
    assert (problem.model.A.item(), problem.model.B.item()) == pytest.approx((A, B), 1e-3, 1e-4)
    assert not problem.origin.warnings


@pytest.mark.parametrize("plant", [{}, MODEL, {"u_steady": [300.02]}, {"u_steady": [0.05]}])
@pytest.mark.parametrize("step", [0.1, 5.0])
def test_rounded_outputs_are_refused(plant, step):
    with pytest.raises(rt.InputError, match=r"output 0 (moves in steps.*resolution|has no slope)"):
        problem_of(outputs=lambda x, u, p: step * np.round(x / step), plant=plant)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (lambda x, u, p: np.round(u, 1) - x, r"steps with u\[0\]"),
        (lambda x, u, p: u - x - 0.2 * np.sign(x), r"no slope in x\[0\]"),
        (lambda x, u, p: u - np.sqrt(x), "infinitely steep"),
        (lambda x, u, p: u - np.clip(u, -0.1, 0.1) - x, "deadband"),
        (lambda x, u, p: np.maximum(u - 1, 0) - x, "no input has any effect"),
    ],
)
def test_slopes_that_mislead_are_refused(rates, message):
    with pytest.raises(rt.InputError, match=message):
        problem_of(rates)


def test_a_kink_is_warned_of():
    (warning,) = problem_of(lambda x, u, p: u - x + 0.5 * np.abs(x)).origin.warnings
    assert "kink in x[0]" in warning


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (MODEL | {"delay": 5}, r"delay of 5.*\[actuators\]"),
        ({"gain": 1, "lag": 1, "delay": 5}, "delay of 5"),
        ({"delay": 5}, "plant.delay"),
        ({"B": 2}, "plant.B"),
        ({"C": 2}, "plant.C"),
        ({"D": 2}, "plant.D"),
        ({"E": 2}, "plant.E"),
        (MODEL | {"C": 2}, "Define outputs"),
        ({"y_steady": 20}, "plant.y_steady"),
        ({"continuous": False}, "continuous"),
    ],
)
def test_what_the_dynamics_would_drop_is_refused(plant, message):
    with pytest.raises(rt.InputError, match=message):
        problem_of(plant=plant, pid={})


@pytest.mark.parametrize(
    "key", ["relative_std", "absolute_std", "models", "function", "covariance"]
)
def test_spreads_of_linear_plants_are_refused(key):
    with pytest.raises(rt.InputError, match=key):
        problem_of(uncertainty={key: True})


def test_a_delay_that_is_accounted_for():
    plant = MODEL | {"delay": 0.5}
    problem_of(plant=plant, pid={}, dynamics={"rates": lag, "delay_in_model_only": True})
    problem_of(plant=plant, pid={}, actuators={"delay": {"low": 0.4, "high": 0.6}})
    with pytest.raises(rt.InputError, match="delay_in_model_only"):
        problem_of(plant=plant, pid={}, sensors={"delay": 0.01})


def system_of(update, output=None, **keys):
    return control.nlsys(update, output, **{"states": 1, "inputs": 1, "outputs": 1} | keys)


@pytest.mark.parametrize(
    "system",
    [
        system_of(lambda t, x, u, p: u - x + np.sin(t)),
        system_of(lambda t, x, u, p: u - x * (1 + (30 < t < 30.2))),
        system_of(lambda t, x, u, p: u - x * (1 + (t > 1e5))),
        system_of(lambda t, x, u, p: u - x, lambda t, x, u, p: x + 1e-3 * t),
        control.series(system_of(lambda t, x, u, p: u - x * np.exp(-t)), 2),
    ],
    ids=["forced", "pulse", "late", "drift", "connected"],
)
def test_a_system_that_varies_with_time_is_refused(system):
    with pytest.raises(rt.InputError, match="time-invariant"):
        problem_of(dynamics={"model": system})


def test_a_system_keeps_its_names_and_is_warned_of_if_it_may_vary():
    named = system_of(lambda t, x, u, p: u - x, inputs="valve", outputs="level")
    problem = problem_of(dynamics={"model": named})
    assert (problem.signals.y.names, problem.origin.warnings) == (("level",), ())
    far_off = system_of(lambda t, x, u, p: u - x - t * (x > 5))
    assert "held at 0" in problem_of(dynamics={"model": far_off}).origin.warnings[0]
    with pytest.raises(rt.InputError, match="its own rates and outputs"):
        problem_of(dynamics={"model": named, "outputs": lag})
