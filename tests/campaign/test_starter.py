import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from scipy.io import savemat

import robusttune as rt
from robusttune.campaign import starter_text as writing
from robusttune.campaign.starter_task import first_period
from robusttune.campaign.starter_text import Known, starter_text
from robusttune.readers.model_data import Labels
from robusttune.readers.python_systems import from_python
from robusttune.readers.shapes import shaped
from robusttune.readers.transfer import checked_table, first_order_table


@pytest.fixture
def untried(monkeypatch):
    """Without the short searches, which these sizes do not depend on."""
    monkeypatch.setattr(writing, "LARGEST_TRIED", 0)


def started(cli, *flags, **variables):
    savemat("m.mat", variables)
    assert cli("init", "m.mat", *flags)[0] == 0
    return rt.load_problem("campaign.toml"), tomllib.loads(Path("campaign.toml").read_text())


def companion(*lags):
    A, B, C, _ = signal.tf2ss([1e-6], np.poly(np.exp(-1 / np.array(lags))))
    return {"A": A, "B": B, "C": C, "Ts": 0.01}


@pytest.mark.parametrize(
    ("variables", "lag"),
    [
        ({"A": 0.9995, "B": 0.0005, "C": 1.0, "Ts": 0.01}, 20),
        ({"A": 0.9995, "B": 0.0005, "Ts": 0.01}, 20),
        ({"A": 0.5, "B": 3e4, "C": 1.0, "Ts": 60}, 87),
        (companion(300, 100, 20), 3),
        ({"A": [[0, 1], [-1e4, -2]], "B": [[0], [1]], "C": [[1, 0]], "Ts": 0}, 1),
        ({"A": [[-1e6, 0], [1e-3, -1e-3]], "B": [[1e6], [0]], "C": [[0, 1]], "Ts": 0}, 1000),
        ({"A": [[-100, 99], [99, -100]], "B": [[1], [0]], "C": [[1, 0]], "Ts": 0}, 1),
    ],
    ids=["slow", "slow state", "fast", "companion", "resonant", "stiff", "cancelling"],
)
def test_spread_horizon_and_task_follow_the_time_constant(cli, untried, variables, lag):
    problem, sections = started(cli, **variables)
    dt, rng = problem.model.dt, np.random.default_rng(1)
    assert 4 * lag <= sections["task"]["steps"] * dt <= max(10 * lag, 100 * dt)
    assert sections["mpc"]["horizon"] * dt >= lag / 5 or "C" not in variables
    radii = [np.abs(np.linalg.eigvals(problem.sample_plant(rng).A[0])).max() for _ in range(200)]
    lags = -dt / np.log(radii)
    assert lags == pytest.approx(lag, rel=0.25)
    assert lags.std() > 0.002 * lag


def test_the_period_resolves_the_plant():
    def period(*matrices):
        return first_period(shaped(from_python(matrices), True))

    assert period([[-0.01]], [[1]], [[1]]) == 10
    assert period([[0, 1], [4, 0]], [[0], [1]], [[1, 0]]) <= 0.03


@pytest.mark.parametrize("flags", [[], ["--pid"]])
@pytest.mark.parametrize("outputs", [{"C": 2.0}, {}])
def test_the_commented_examples_work(cli, untried, flags, outputs):
    started(cli, *flags, A=0.9, B=0.1, Ts=0.5, **outputs)
    text = Path("campaign.toml").read_text().replace("\n[task]", "\n[[task]]")
    examples = r"(?m)^# (\[\[task\]\]|\[sensors\]|\[actuators\]|max_total).*\n(# .*\n)*"
    text = re.sub(examples, lambda found: re.sub(r"(?m)^# ", "", found[0]), text)
    Path("campaign.toml").write_text(text)
    problem = rt.load_problem("campaign.toml")
    assert problem.tasks[1:] == ["second", "held out"]
    assert {"sensors", "actuators"} <= tomllib.loads(text).keys()
    assert problem.origin.tuning["max_total_simulations"] == 600


@pytest.mark.slow
@pytest.mark.parametrize("family", ["pid", "mpc"])
def test_a_starter_from_a_model_in_memory(tmp_path, family):
    model = first_order_table(checked_table({"gain": 0.7, "lag": 150, "delay": 17}))
    model = replace(
        model,
        u_steady=np.array([20.0]),
        y_steady=np.array([35.0]),
        labels=Labels(y_names=['T "1"'], y_units=["°C"]),
    )
    plant = "[plant]\ngain = 0.7\nlag = 150\ndelay = 17\ndt = 5\nu_steady = 20\ny_steady = 35"
    fleet = "[uncertainty]  # {{ mine }}\nrelative_std = { gain = 0.1, lag = 0.1, delay = 0.1 }"
    known = Known(plant=plant, fleet=fleet, u_scale=[30], y_scale=[10], u_min=[0], u_max=[100])
    text = starter_text(model, 5, family, known)
    assert plant in text
    assert fleet in text
    (tmp_path / "campaign.toml").write_text(text, encoding="utf-8")
    problem = rt.load_problem(tmp_path)
    assert (problem.signals.y.names, problem.signals.u.high) == (('T "1"',), 100)
    result = rt.tune(problem, n_jobs=1, max_simulations=400, fleet_plants=200)
    assert result.status == "certified"
    assert problem.simulate(result.controller).y[[0, -1], 0] == pytest.approx([35, 45], abs=0.2)


@pytest.mark.slow
def test_a_starter_takes_the_terms_that_its_plant_needs(cli):
    _, sections = started(cli, "--pid", A=[[0, 1], [1, 0]], B=[[0], [10]], C=[[1, 0]], Ts=0)
    assert sections["pid"]["terms"] == "PID"
    assert {"overshoot", "offset"} <= sections["requirements"].keys()
