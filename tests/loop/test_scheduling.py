import numpy as np
import pytest

import robusttune as rt
from experiments.compiling_c import CC, STRICT, Compiled, run
from robusttune.exporting.c.files import c_sources
from tests.helpers import write

GRID = [[0, speed, fuel] for speed in (1000, 2000) for fuel in (0.1, 0.2, 0.4)]
PLANT = {
    "A": [[[0.5 + 0.08 * i]] for i in range(6)],
    "B": [[[1 + 0.1 * i, 1e-4, 1]] for i in range(6)],
}
PLANT |= {"dt": 1, "u_steady": GRID, "measured_inputs": [1, 2], "x_steady": np.arange(6.0)[:, None]}
LOAD = [[0, 900, 0.05], [10, 1500, 0.15], [14, 1500, 0.3], [30, 2300, 0.5], [39, 1200, 0.22]]
TASK = {"steps": 40, "measured": LOAD, "between_rows": "linear"}
CONTROLLERS = {
    "mpc": ({"form": "tracking"}, rt.TrackingWeights(1, 1)),
    "pid": ({}, rt.PidGains(0.2, 3)),
}


def scheduled(family="pid", by=("speed", "fuel"), plant=PLANT, task=TASK):
    sections = {family: CONTROLLERS[family][0], "signals": {"u_names": ["u", "speed", "fuel"]}}
    return rt.loop_problem(plant | {"schedule_by": by}, task=task, **sections)


def test_the_nearest_point_is_taken_whatever_the_units():
    problem = scheduled()
    speed, fuel = problem.task.exogenous.T
    expected = 3 * (speed > 1500 + 1e-6) + (fuel > 0.15 + 1e-9) + (fuel > 0.3 + 1e-9)
    np.testing.assert_array_equal(problem.schedule, expected)
    np.testing.assert_array_equal(problem.reference[:, 0], expected)
    np.testing.assert_array_equal(scheduled(by=[1, 2]).schedule, expected)


@pytest.mark.parametrize("family", CONTROLLERS)
def test_python_and_c_pick_it_from_the_measured_inputs(family):
    problem, parameters = scheduled(family), CONTROLLERS[family][1]
    other = scheduled(family, task=TASK | {"measured": [[0, 900, 0.05], [39, 2100, 0.45]]})
    sources = c_sources(other, parameters, "mpc", False, {})
    for name, text in zip(("mpc.h", "mpc.c", "check.c"), sources, strict=True):
        write(name, text)
    run(*CC, *STRICT, "check.c", "mpc.c", "-lm", "-o", "check")
    assert "passed" in run("./check")
    simulated, online, compiled = (
        problem.simulate(parameters),
        other.controller(parameters),
        Compiled(1),
    )
    for y, measured, u in zip(simulated.y, simulated.measured, simulated.u, strict=True):
        assert online.step(y, measured=measured) == pytest.approx(u, abs=1e-9)
        assert compiled.step(y, None, measured, point=-7) == (0, pytest.approx(u, abs=1e-9))
    for bad in (None, [np.nan, 0.1], [1e200, 0.1]):
        assert compiled.step(y, None, bad) == (-1, pytest.approx(u))
    with pytest.raises(rt.InputError, match="schedule_by picks it"):
        online.step(y, point=1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"by": ["sped"]}, "Did you mean 'speed'"),
        ({"by": [0]}, "0 is not a measured input"),
        ({"by": "speed"}, "tells them apart"),
        ({"task": TASK | {"schedule": 1}}, "Remove one of them"),
        ({"task": {"steps": 9}}, "task.measured is missing"),
        ({"plant": PLANT | {"u_steady": [[0, 5, i] for i in range(6)]}}, "speed is the same"),
    ],
)
def test_what_cannot_pick_a_point_is_refused(changes, words):
    with pytest.raises(rt.InputError, match=words):
        scheduled(**changes)
