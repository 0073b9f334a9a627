import hashlib
import html
import json
import re
import runpy
import shlex
import shutil
import tomllib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

import robusttune as rt
from robusttune.fitting import fitter
from tests.fitting.logs import columns, saved, simulated, stepped
from tests.helpers import ROOT, json_of, write

EXAMPLES = ROOT / "plants" / "heater-logs"
SIGNALS = {"inputs": "u", "outputs": "y"}


def logs(*gains):
    return [
        saved(f"unit{k}.csv", columns(gain, [30 + k], 6 + k % 3 / 2, seed=k))
        for k, gain in enumerate(gains)
    ]


def test_the_example_logs_are_simulated_and_say_so():
    log_text = runpy.run_path(str(EXAMPLES / "simulate.py"))["log_text"]
    files = sorted(EXAMPLES.glob("*.csv"))
    assert [file.read_text() for file in files] == [log_text(k) for k in range(1, 11)]
    assert "SIMULATED" in log_text(1)


@pytest.mark.slow
def test_the_manual_s_first_command_and_its_python(cli):
    shutil.copytree(EXAMPLES, "plants/heater-logs")
    page, names = (ROOT / "docs/logs.md").read_text(encoding="utf-8"), {}
    shell, python = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    assert cli(*shlex.split(shell.splitlines()[0])[1:])[0] == 0
    exec(python, names)
    assert names["found"].campaign.read_text() == Path("heaters/campaign.toml").read_text()
    assert (names["found"].warnings, len(names["found"].figures)) == ([], 10)


def test_a_unit_far_from_the_rest_is_named_and_a_copy_counts_once():
    files = logs(2, 2.1, 1.9, 4, 2.05)
    result = rt.fit([*files, files[0]], **SIGNALS)
    assert [warning[:30] for warning in result.warnings] == [
        "unit3.csv: far from the rest: ",
        "unit0.csv: it is the same log ",
    ]
    assert "from 5 measured units, with 2 degrees" in result.fleet
    assert result.typical["gain"] == pytest.approx(np.prod([2, 2.1, 1.9, 4, 2.05]) ** 0.2, 0.01)


def test_every_refused_log_is_named_and_nothing_is_written(cli):
    flat = [saved(name, columns(steps=[(0, 1)])) for name in ("a.csv", "b.csv")]
    code, _, err = cli("fit", *logs(2), *flat, "--inputs", "u", "--outputs", "y", "--out", "out")
    assert (code, "a.csv: u stays" in err, "b.csv: u stays" in err) == (2, True, True)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"inputs": 1.5}, "no column '1.5'"),
        ({"time_unit": 5}, "time_unit must be a valid string"),
        ({"logs": None}, "logs must be files"),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(wrong, message):
    with pytest.raises(rt.InputError, match=message):
        rt.fit(**{"logs": logs(2)} | SIGNALS | wrong)


def test_the_limit_on_rows(monkeypatch):
    monkeypatch.setattr(fitter, "MAX_ROWS", 600)
    with pytest.raises(rt.InputError, match=r"unit2.csv: .* over 600 rows in all"):
        rt.fit(logs(2, 2, 2), **SIGNALS)


def test_two_logs_give_a_campaign_that_asks_for_the_spread(cli):
    files = logs(2, 2.2)
    odd = files[1].rename("{{ 7 }} 'b'.csv")
    flags = "--inputs", "u", "--outputs", 2, "--pid", "--json"
    found = json.loads(cli("fit", files[0], odd, *flags)[1])
    assert [unit["file"] for unit in found["units"]] == ["unit0.csv", odd.name]
    assert [unit["gain"] for unit in found["units"]] == pytest.approx([2, 2.2], rel=0.01)
    assert found["needs_spread"]
    problem = rt.load_problem("fitted")
    assert "How much do your units differ?" in problem.origin.warnings[0]
    assert [unit.file for unit in problem.measurements.units] == ["unit0.csv", odd.name]
    # The logs run from 40 to 50, and rest at 20.
    assert (problem.signals.u.low, problem.signals.u.high, problem.model.u_steady) == (40, 50, 45)
    assert problem.model.y_steady == pytest.approx(20 + 5 * 2.1, rel=0.01)
    assert cli("fit", files[0], "--inputs", "u", "--outputs", "y")[0] == 2  # it is not overwritten


@pytest.mark.slow
def test_from_logs_to_the_report_and_the_c(cli):
    files = logs(2, 2.1, 1.9, 2.05, 1.95, 2, 2.2, 1.85)
    assert cli("fit", *files, "--inputs", "u", "--outputs", "y", "--pid")[0] == 0
    code, out, _ = cli("tune", "fitted", "--out", "run", "--jobs", 1, "--max-simulations", 300)
    words = " ".join(out.split())
    assert code == 0
    assert "Measured units 8 of 8 pass. With 99% confidence at least 56.23%" in words
    assert "Fitted fleet" in words
    assert "jointly log-normal" in words
    Path("fitted").rename("elsewhere")
    page = html.unescape(Path(cli("report", "run")[1].strip()).read_text())
    for file in files:
        assert hashlib.sha256(file.read_bytes()).hexdigest() in page
        assert f'alt="{file.name}" src="data:image/png' in page
    assert "at least 56.23%" in page
    again = json_of(cli, "fleet", "run", "--plants", 100, "--jobs", 1)
    assert again["measured_units"]["lower_bound"] == pytest.approx(0.01 ** (1 / 8))
    assert cli("export", "run", "--c", "c")[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "lags", "controller"), [("two-lags", [30, 9], "mpc"), ("integrator", [], "pid")]
)
def test_other_models_with_two_inputs_and_outputs(model, lags, controller):
    times, moves = np.arange(500.0), ([(10, 5), (250, -5)], [(130, 2), (380, -2)])
    gain, noise = np.array([[1.0, 0.5], [-0.3, 2.0]]), np.random.default_rng(0).normal(0, 0.02, 500)
    y = [noise + sum(simulated(times, moves[j], row[j], lags, 4) for j in (0, 1)) for row in gain]
    log = saved("a.csv", [times, *(stepped(times, m) for m in moves), *y], "t,a,b,y,z")
    how = {"model": model, "controller": controller, "spread": {"gain": 0.05, "delay": 0.1}}
    result = rt.fit(log, inputs=["a", "b"], outputs=["y", "z"], out="out", **how)
    assert result.units[0].gain == pytest.approx(gain, rel=0.02)
    sections = tomllib.loads(result.campaign.read_text())
    assert (controller in sections, sections["fitted"]["spread"]) == (True, how["spread"])
    problem = rt.load_problem(result.campaign)
    start = problem.search_space().controller_at(0 * problem.search_space().steps)
    run = problem.simulate(start, problem.measured_plant(0, np.random.default_rng(0)))
    assert (np.abs(run.y[-1] - problem.reference[-1]) < 0.1 * problem.signals.y.scale).all()


CELLS = [
    "",
    "0",
    "-999",
    "1e308",
    "-1e308",
    "1e-320",
    "nan",
    "x",
    "12:30",
    "2024-01-01",
    '"',
    "7,7",
]


@given(st.integers(0, 10**6))
def test_a_damaged_log_is_fitted_or_refused(seed):
    rng = np.random.default_rng(seed)
    rows = [[f"{v:.4g}" for v in row] for row in np.transpose(columns(times=8.0 * np.arange(30)))]
    for _ in range(rng.integers(1, 4)):
        first, column, cell = rng.choice([0, rng.integers(30)]), rng.integers(3), rng.choice(CELLS)
        for row in rows[first : first + rng.choice([1, 2, 12, 30])]:
            row[column] = cell
    log = write("log.csv", "\n".join(["time,u,y", *map(",".join, rows)]))
    with suppress(rt.InputError):
        unit = rt.fit(log, **SIGNALS, model=rng.choice(["lag", "integrator"])).units[0]
        assert np.isfinite([*unit.values.ravel(), unit.fit]).all()


@pytest.mark.parametrize("heading", ["temp°F", "temp_F", "y_degF", "y °F"])
def test_a_unit_within_a_name_is_not_mixed_with_another(heading):
    t, u, y = columns()
    files = [
        saved("k.csv", [t, u, y + 273.15], "time [s],u,temp_K"),
        saved("f.csv", [t, u, 1.8 * y + 32], f"time [s],u,{heading}"),
    ]
    found = rt.fit(files, inputs=1, outputs=2, spread=0.1)
    assert [unit.gain for unit in found.units] == pytest.approx([2, 2], rel=0.01)


def test_units_come_from_the_first_log_that_states_them_or_from_the_option():
    t, u, y = columns()
    files = [
        saved("bare.csv", [t, u, y], "time,u,y"),
        saved("c.csv", [t, u, y], "time [s],u,y [degC]"),
        saved("f.csv", [t, u, 1.8 * y + 32], "time [s],u,y [degF]"),
    ]
    found = rt.fit(files, **SIGNALS, spread=0.1)
    assert [unit.gain for unit in found.units] == pytest.approx([2, 2, 2], rel=0.01)
    assert [unit.log.outputs[0].unit for unit in found.units] == ["degC"] * 3
    assert [warning.split(" has ")[0] for warning in found.warnings] == [
        "bare.csv: no unit: the time",
        "bare.csv: no unit: y",
    ]
    for order in (files[::2], files[::-2]):
        found = rt.fit(order, inputs="u", outputs="y [degC]", time_unit="s", spread=0.1)
        assert [unit.gain for unit in found.units] == pytest.approx([2, 2], rel=0.01)
        assert (found.units[0].log.outputs[0].unit, found.warnings) == ("degC", [])


@pytest.mark.slow
def test_an_input_becomes_a_disturbance_as_the_campaign_says():
    (t, u, y), (_, d, more) = columns(), columns(0.8, steps=[(130, 5)], seed=1)
    log = saved("a.csv", [t, u, d, y + more], "time,u,d,y")
    path = rt.fit(log, inputs=["u", "d"], outputs="y", controller="pid", out="out").campaign
    text = path.read_text().replace("# unmeasured_inputs", "unmeasured_inputs")
    path.write_text(re.sub(r"(?m)^((u_min|u_max|input_offset_std) = .*?), .*?\]", r"\1]", text))
    assert rt.load_problem(path).model.unmeasured == (1,)
