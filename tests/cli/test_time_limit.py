import time
from pathlib import Path

import numpy as np
import pytest

import robusttune as rt
from robusttune.cli import time_limit
from robusttune.running import workers
from tests.helpers import write

CAMPAIGN = """
[plant]
A = 0.5
B = 1
dt = 1
[task]
steps = 5
x0 = 1
[cost]
function = "slow.py:cost"
[tuning]
threshold = 0.5
"""


@pytest.fixture(autouse=True)
def _little_grace(monkeypatch):
    rt.load_problem("afti16").prepare()
    monkeypatch.setattr(time_limit, "GRACE_SECONDS", 1.0)
    write("campaign.toml", CAMPAIGN)


@pytest.mark.parametrize(
    "code", ["time.sleep(600)\ndef cost(run): return 1.0", "def cost(run): time.sleep(600)"]
)
def test_a_slow_set_up_is_given_up(cli, monkeypatch, code):
    monkeypatch.setattr(time_limit, "LARGE_STATES", 1)
    write("slow.py", f"import time\n{code}\n")
    status, _, error = cli("tune", "campaign.toml", "--max-seconds", 0.1, "--jobs", 1)
    assert status == 2
    assert "0.1 s ran out before the first simulation" in error


@pytest.mark.parametrize(
    ("points", "inputs", "horizon", "large"),
    [(1, 1, 10, False), (125, 1, 10, True), (124, 1, 10, False), (1, 2, 100, True)],
)
def test_points_and_moves_make_a_model_large_too(monkeypatch, points, inputs, horizon, large):
    monkeypatch.setattr(time_limit, "LARGE_STATES", 25)
    plant = {"A": [0.5 * np.eye(5)] * points, "B": [np.ones((5, inputs))] * points, "dt": 1}
    task = {"steps": 5, "x0": 1, "schedule": [[0, 0]]}
    problem = rt.mpc_problem(plant, mpc={"horizon": horizon}, task=task)
    assert time_limit.is_large(problem) == large


def test_a_small_model_always_gets_its_first_sample(cli):
    write("slow.py", "import time\ndef cost(run):\n    time.sleep(1.1)\n    return 1.0\n")
    status, out, _ = cli("tune", "campaign.toml", "--max-seconds", 0.1, "--jobs", 1, "--out", "run")
    assert (status, "EXHAUSTED" in out) == (1, True)
    assert Path("run/result.json").exists()


@pytest.mark.parametrize(("large_from", "simulated_again"), [(1, False), (500, True)])
def test_a_large_model_is_not_run_again_for_the_summary(
    cli, monkeypatch, large_from, simulated_again
):
    monkeypatch.setattr(time_limit, "LARGE_STATES", large_from)
    write("slow.py", "def cost(run): return 1.0")
    _, out, _ = cli("tune", "campaign.toml", "--max-samples", 2, "--jobs", 1)
    assert "EXHAUSTED" in out
    assert ("Limits in the plan" in out) == simulated_again


def test_a_simulation_that_would_end_long_after_the_limit_is_not_started(monkeypatch):
    now = [time.monotonic()]
    monkeypatch.setattr(workers.time, "monotonic", lambda: now[0])

    def a_minute(controller, plant=None):
        now[0] += 60
        return controller

    box, started = rt.BlackBox(lambda rng: rng.random(), lambda rng: 0, a_minute, a_minute), now[0]
    assert rt.tune(box, 0.01, max_seconds=250).status == "exhausted"
    assert now[0] - started == pytest.approx(240)
