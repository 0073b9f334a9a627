"""The same plant as an FMU and as [dynamics]."""

from pathlib import Path

import control
import numpy as np
import pytest

import robusttune as rt
from robusttune.problem import SAFETY
from tests.dynamics.fmu.models import CS, GAINS, ME, drawn, drive_problem, write_fmu

WAYS = {
    "2 co-simulation": (2, CS, {}),
    "3 co-simulation": (3, CS, {}),
    "2 exchange": (2, ME, {}),
    "3 exchange": (3, ME, {}),
    "2 with derivatives": (2, CS, {"providesDirectionalDerivative": "true"}),
    "3 with derivatives": (3, CS, {"providesDirectionalDerivatives": "true"}),
}
_known = {}


def fmu_of(way):
    version, kind, flags = WAYS[way]
    return write_fmu(version=version, kinds=(kind,), **flags)


def with_equations(file, name, **sections):
    """The equations take seconds to compile, so a test's cases share them by `name`."""
    if name not in _known:
        _known[name] = drive_problem(**sections)
    return drive_problem(file, **sections), _known[name]


def assert_alike(ours, theirs, controller=GAINS, close=2e-5, margins=2e-3, task=None):
    for seed in (None, 1):
        a, b = (None if seed is None else drawn(problem, seed) for problem in (ours, theirs))
        run, wanted = (
            ours.simulate(controller, a, task=task),
            theirs.simulate(controller, b, task=task),
        )
        assert np.ptp(wanted.y) > 0.05
        np.testing.assert_allclose(run.y, wanted.y, atol=close)
        np.testing.assert_allclose(run.u, wanted.u, atol=3 * close)
    if margins:
        assert ours.margins(controller, a) == pytest.approx(
            theirs.margins(controller, b), rel=margins
        )
    found, wanted = (
        ours.measure_loop(controller, a, SAFETY),
        theirs.measure_loop(controller, b, SAFETY),
    )
    assert found == pytest.approx(wanted, rel=max(10 * close, margins))
    assert not found["runaway"]


@pytest.fixture(scope="module")
def equations():
    return drive_problem()


@pytest.mark.parametrize("way", WAYS)
def test_runs_poles_and_margins_are_those_of_the_equations(way, equations):
    problem = drive_problem(fmu_of(way))
    assert_alike(problem, equations)
    source = {"c": "small test signals", "e": "its derivatives", "w": "its directional derivatives"}
    assert (
        f"from {source[way[2]]}, with a nominal fit of 99.9"
        in dict(problem.describe())["Linearised"]
    )
    assert (problem.signals.u.label(0), problem.signals.y.label(0)) == (
        "demand [N.m]",
        "speed [rad/s]",
    )
    assert list(drawn(problem).parameters()) == ["inertia.J", "friction"]
    assert problem.model.states == 2  # the angle is dropped


@pytest.mark.slow
@pytest.mark.parametrize("way", ["2 co-simulation", "3 exchange"])
def test_sensors_actuators_noise_and_offsets(way):
    sections = {
        "sensors": {"lag": 0.07, "delay": {"low": 0.02, "high": 0.16}, "bias": 0.01, "gain": 1.02},
        "actuators": {"lag": 0.04, "delay": 0.125, "gain": 0.95},
        "uncertainty": {"noise_std": 0.002, "input_offset_std": 0.05},
    }
    ours, theirs = with_equations(fmu_of(way), "instruments", **sections)
    assert_alike(ours, theirs, rt.PidGains(Kp=0.5, Ti=1.5), close=1e-4, margins=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["3 co-simulation", "2 exchange"])
def test_random_tasks_and_tasks_at_rest(way):
    def draw(rng):
        return {"reference": [[0, 2.0], [1, rng.uniform(2.5, 4)]]}

    sections = {
        "task": [
            {"name": "random", "steps": 50, "function": draw},
            {
                "name": "rest",
                "steps": 50,
                "reference": 4,
                "start": "rest",
                "unmeasured": [[0, 0.2], [2, 1]],
            },
        ],
        "sensors": {"delay": 0.2},
    }
    ours, theirs = with_equations(fmu_of(way), "tasks", **sections)
    for task in ours.tasks:
        assert_alike(ours, theirs, task=task)
    assert ours.simulate(GAINS, drawn(ours), task="rest").y[:20] == pytest.approx(4, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["2 exchange", "3 with derivatives"])
def test_mpc_in_both_forms_on_the_fmu_s_states(way):
    limits = {"u_max": 2.2, "x_max": [np.inf, 2.1]}
    tracking = {"mpc": {"form": "tracking", "horizon": 15} | limits}
    ours, theirs = with_equations(fmu_of(way), "tracking", **tracking)
    assert ours.signals.x.names == ("w", "torque")
    assert_alike(ours, theirs, rt.TrackingWeights(), close=1e-4)

    regulator = {"plant": {"unmeasured_inputs": []}, "task": {"unmeasured": None}}
    regulator["mpc"] = {"x_max": limits["x_max"]}
    if "exchange" in way:
        regulator["task"] |= {"x0": [1.0, 0.5]}
        regulator["uncertainty"] = {"disturbance_std": 0.01}
    ours, theirs = drive_problem(fmu_of(way), **regulator), drive_problem(**regulator)
    assert_alike(ours, theirs, rt.Weights(Q=np.eye(2), R=np.eye(2)), close=1e-4)


def test_an_mpc_on_the_fitted_model_tracks_without_offset():
    problem = drive_problem(
        write_fmu(), mpc={"form": "tracking", "horizon": 15}, task={"steps": 200}
    )
    run = problem.simulate(rt.TrackingWeights(), drawn(problem))
    assert run.y[-1] == pytest.approx(3, abs=1e-3)
    assert problem.spectral_radius(rt.TrackingWeights()) < 1


class Integral:
    def __init__(self, gain):
        self.gain, self.u = gain, 1.0

    def step(self, y, *, reference, measured):
        self.u += self.gain * (reference[0] - y[0])
        return [self.u]


@pytest.mark.slow
@pytest.mark.parametrize(
    "build", [lambda p: Integral(p["k"]), lambda p: control.tf(p["k"], [0.1, 0])]
)
def test_the_user_s_own_controller(build):
    own = {"controller": {"space": {"k": {"low": 0.01, "high": 0.03}}, "build": build}}
    assert_alike(drive_problem(write_fmu(), **own), drive_problem(**own), {"k": 0.02}, margins=0)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["2 co-simulation", "2 exchange"])
def test_several_operating_points(way):
    sections = {
        "plant": {"u_steady": [[1.0, 0.0], [2.4, 0.0]]},
        "mpc": {"form": "tracking", "horizon": 15},
        "task": {"schedule": [[0, 0], [3, 1]], "reference": [[0, 2.2], [3, 4]], "unmeasured": None},
    }
    ours, theirs = with_equations(fmu_of(way), "points", **sections)
    assert ours.model.y_steady.ravel() == pytest.approx([2, 4])
    weights = rt.TrackingWeights()
    assert ours.margins(weights) == pytest.approx(theirs.margins(weights), rel=0.02)
    # Fitted states are not the equations', so the two filters differ once the point changes.
    alike = slice(None if "exchange" in way else 30)
    run, wanted = ours.simulate(weights), theirs.simulate(weights)
    np.testing.assert_allclose(run.y[alike], wanted.y[alike], atol=1e-4)
    assert ours.nominal_cost(weights) == pytest.approx(theirs.nominal_cost(weights), rel=0.05)


def test_a_model_in_plant_is_the_controller_s_and_the_margins_stay_the_fmu_s(equations):
    rough = {"gain": [[1.5, -1.5]], "lag": [[1.0, 1.0]], "u_steady": [1.0, 0.0]}
    problem = drive_problem(Path(write_fmu()), plant=rough)
    assert problem.model.nominal.A[0, 0, 0] == pytest.approx(np.exp(-0.1))
    assert problem.margins(GAINS) == pytest.approx(equations.margins(GAINS), rel=2e-3)
