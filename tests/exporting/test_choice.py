"""Every export writes the controller that its certificate is about."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import robusttune as rt
from tests.helpers import write

CAMPAIGN = """
plant = { gain = 2, lag = 10, delay = 3, dt = 1 }
uncertainty = { relative_std = 0.1 }
task = { steps = 60, reference = 1 }
pid = { terms = "PI" }
candidates = { Kp_range = [0.05, HIGHEST] }
tuning = { risk = 0.2, fleet_plants = 100, SETTINGS }
"""
SEARCH = 'rule = "search", max_simulations = 80'


def tuned(highest=1, settings=SEARCH, baseline=""):
    text = CAMPAIGN.replace("HIGHEST", str(highest)).replace("SETTINGS", settings) + baseline
    rt.tune(rt.load_problem(write("lag.toml", text)), out="run")
    return rt.open_run("run")


def exported(cli, *flags):
    """The gain in the C and its header, the data, and the warning."""
    code, _, warning = cli("export", "run", "--c", "c", "--out", "data", "--force", *flags)
    assert code == 0, warning
    gain = float(re.search(r"proportional\[1\] = \{(.*?)\}", Path("c/pid.c").read_text())[1])
    header = " ".join(Path("c/pid.h").read_text().replace(" * ", " ").split())
    return gain, header, json.loads(Path("data/controller.json").read_text()), warning


def assert_is(cli, run, index, *flags, recommended):
    gain, header, data, warning = exported(cli, *flags)
    verdict = run.result.verdict_on(index)
    assert [gain] == data["Kp"] == np.ravel(run.candidate(index).Kp).tolist()
    assert (data["index"], data["digest"]) == (index, run.digest(index))
    assert (data["status"], data["confidence"]) == (verdict.status, verdict.confidence)
    assert data["guaranteed_cost"] == verdict.guaranteed_cost
    assert data["guaranteed_cost_confidence"] == verdict.cost_confidence
    assert (data["recommendation"], data["reason"]) == (run.recommendation, run.advice.reason)
    assert (data["format"], data["risk"], data["dt"]) == (1, 0.2, 1)
    assert data["margins"].keys() == run.result.margins_of(index).to_dict().keys()
    assert ("This is the baseline" in warning) == (index is None and not recommended)
    assert (
        f"{'the baseline' if index is None else f'candidate {index}'}, digest {data['digest']}"
        in header
    )
    assert f"Status {verdict.status}" in header
    assert ("NOT RECOMMENDED" in header, "warning" in data, bool(warning)) == (not recommended,) * 3
    return data, warning


def test_a_recommended_baseline_has_a_flag_which_the_warning_names(cli):
    run = tuned(0.1, baseline="baseline = { Kp = 0.8, Ti = 10 }")
    assert run.recommendation == "baseline"
    data, warning = assert_is(cli, run, run.result.best_index, recommended=False)
    assert "--baseline" in warning
    assert (data["Kp_baseline"], "Kp_winner" in data) == ([0.8], False)
    data, _ = assert_is(cli, run, None, "--baseline", recommended=True)
    assert data["Kp_winner"] == run.result.controller.Kp.tolist()


def test_a_beaten_baseline_is_exported_only_with_a_warning(cli):
    run = tuned(baseline="baseline = { Kp = 0.1, Ti = 30 }")
    data, _ = assert_is(cli, run, run.result.best_index, recommended=True)
    assert not {"Kp_baseline", "Kp_winner", "Kp_selected"} & data.keys()
    _, warning = assert_is(cli, run, None, "--baseline", recommended=False)
    assert "--baseline" not in warning


def test_nothing_recommended_and_no_baseline(cli):
    run = tuned(settings=f"{SEARCH}, threshold = 0.1")
    assert_is(cli, run, run.result.best_index, recommended=False)
    with pytest.raises(rt.InputError, match="has no baseline"):
        rt.export_c(run, "other", baseline=True)


def test_a_recommended_pick_of_select_is_what_is_exported(cli):
    # The nominally best gain is too high for the fleet, whose plants have more gain.
    text = CAMPAIGN.replace("relative_std = 0.1", "models = [{ gain = 3 }], noise_std = 0.01")
    settings = 'rule = "validated", threshold = 40, max_samples = 400'
    write("lag.toml", text.replace("HIGHEST", "3").replace("SETTINGS", settings))
    assert cli("tune", "lag.toml", "--out", "run", "--jobs", 1)[0] == 0
    assert cli("select", "run", "--finalists", 20, "--plants", 400, "--jobs", 1)[0] == 0
    run = rt.open_run("run")
    pick, winner = run.finalists.index, run.result.best_index
    assert (run.recommendation, run.advice.index) == ("tuned", pick) != ("tuned", winner)
    data, _ = assert_is(cli, run, pick, recommended=True)
    assert (data["index_selected"], data["index_winner"]) == (pick, winner)
    assert data["Kp_winner"] == run.result.controller.Kp.tolist() != data["Kp"]
    assert "NOT RECOMMENDED" in data["warning_winner"]
