"""Far from zero, the C in floats is as good as its float arguments allow."""

import numpy as np
import pytest

import robusttune as rt
from experiments.compiling_c import Compiled, write_sources
from tests.exporting.test_c import checked
from tests.exporting.toolchain import closed_loop

A, B = np.array([[0.995, 0.004], [0, 0.98]]), np.array([[0.0], [0.02]])
PLANT = {"A": A, "B": B, "C": [[1, 0]], "dt": 1}
LIMITS = {"u_min": -0.3, "u_max": 0.3}
TRACKING = {"form": "tracking", "horizon": 30, "control_horizon": 3}
FAR = 1000.3


def at_steady_state(**keys):
    plant = PLANT | {"x_steady": [FAR, 2 * FAR]} | keys.pop("plant", {})
    return plant, {"steps": 600, "reference": FAR + 0.1} | keys.pop("task", {}), keys


CASES = {
    "tracking": at_steady_state(mpc=TRACKING | LIMITS | {"y_max": FAR + 0.095}),
    "two points": at_steady_state(
        plant={"A": [A, A], "x_steady": [[FAR, 2 * FAR], [FAR + 0.08, 2 * FAR + 0.1]]}
        | {"u_steady": [[0], [0.1]]},
        task={"schedule": [[0, 0], [200, 1]]},
        mpc=TRACKING | LIMITS | {"preview": True},
    ),
    "no steady state given": (
        PLANT | {"A": [[1, 0.004], [0, 0.98]]},
        {"steps": 600, "x0": [FAR, 0], "reference": FAR + 0.1},
        {"mpc": TRACKING | LIMITS, "estimator": {"disturbance": "input"}},
    ),
    "regulator": at_steady_state(mpc=LIMITS),
    "pid": at_steady_state(pid=LIMITS),
}


CONTROLLERS = {"regulator": rt.Weights(np.eye(2), np.eye(1)), "pid": rt.PidGains(2.0, 200.0)}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_small_moves_far_from_zero(case, monkeypatch):
    plant, task, sections = CASES[case]
    problem = rt.loop_problem(plant, task=task, signals={"y_scale": 0.1}, **sections)
    controller = CONTROLLERS.get(case, rt.TrackingWeights(move=10.0, disturbance_noise=1e-3))
    exact, step = problem.simulate(controller).u, Compiled.step

    def with_float_arguments(self, seen, reference, *others):
        return step(self, np.float32(seen), np.float32(reference), *others)

    def error(real):
        write_sources(problem, controller, single=real is np.float32)
        moves, codes = closed_loop(problem, controller, problem.nominal_plant, real)
        assert codes.min() >= 0
        return np.sqrt(np.mean((moves - exact) ** 2))

    monkeypatch.setattr(Compiled, "step", with_float_arguments)
    assert 3 * error(np.float64) > error(np.float32)
    assert checked().startswith("passed")
