"""robusttune init plant.fmu, and the manual's page."""

import json
import re
import tomllib
from pathlib import Path

import pytest

import robusttune as rt
from tests.dynamics.fmu.models import CS, ME, lag, write_fmu
from tests.helpers import ROOT, write

pytestmark = pytest.mark.slow


def started(cli, *arguments):
    code, out, err = cli("init", *arguments)
    assert code == 0, err
    return " ".join(out.split()), tomllib.loads(Path("campaign.toml").read_text())


def test_it_lists_what_the_fmu_has_and_writes_a_campaign_that_runs(cli):
    out, campaign = started(cli, write_fmu(), "--pid")
    assert "Inputs: demand (N.m), load Outputs: speed (rad/s) Parameters: inertia.J = 0.5," in out
    assert (campaign["fmu"]["inputs"], campaign["fmu"]["outputs"]) == (["demand"], ["speed"])
    assert campaign["fmu"]["parameters"]["inertia.J"] == {"nominal": 0.5, "std": 0.01, "cut": 3}
    text = (
        Path("campaign.toml").read_text().replace("max_simulations = 1500", "max_simulations = 60")
    )
    write("campaign.toml", text + "fleet_plants = 100\n")
    code, out, err = cli("tune", "campaign.toml", "--jobs", 1, "--json")
    assert (code, json.loads(out)["status"]) == (0, "certified"), err


def spring(**changes):
    parts = {"states": {"x": 0.0, "w": 0.0}, "results": "y = w", "parameters": {"k": 4.0, "s": 1.0}}
    return lag(rates="der_x = w; der_w = u - k * x - w", **parts | changes)


@pytest.mark.parametrize("kind", [CS, ME])
def test_a_state_is_controlled_where_no_output_can_be_held(kind, cli):
    _, campaign = started(cli, write_fmu(spring(), 3, (kind,)), "--pid", "--dt", 0.05)
    assert (campaign["fmu"]["outputs"], campaign["plant"]["dt"]) == (["x"], 0.05)
    assert list(campaign["fmu"]["parameters"]) == ["k"]


def test_an_output_that_cannot_be_held_gets_a_load_to_reject(cli):
    _, campaign = started(cli, write_fmu(spring()), "--pid", "--outputs", "y")
    assert campaign["task"].keys() == {"steps"}
    assert campaign["uncertainty"]["input_offset_std"] == [0.1]


def test_an_input_that_starts_at_its_limit_is_put_in_the_middle_of_its_range(cli):
    tank = lag(rates="der_x = u - sqrt(fmax(x, 0))", attributes={"u": {"min": "0", "max": "2"}})
    _, campaign = started(cli, write_fmu(tank), "--pid")
    assert (campaign["plant"]["u_steady"], campaign["pid"]["u_max"]) == ([1.0], [2.0])


@pytest.mark.parametrize("kind", [CS, ME])
def test_the_reference_has_none_of_the_solver_s_residue(kind, cli):
    heater = lag(
        states={"x": 0.0, "w": 0.0},
        inputs={"u": 20.0},
        rates="der_x = (gain * u - x) / 30; der_w = (x - w) / 8",
        results="y = 293.15 + w",
        attributes={"u": {"min": "0", "max": "100"}},
    )
    _, campaign = started(cli, write_fmu(heater, kinds=(kind,)), "--pid")
    assert campaign["task"]["reference"] == [353.15]


def test_without_a_steady_state_no_margins_are_required(cli):
    shaken = lag(
        rates="der_x = gain * u - x + 0.01 * sin(t)", attributes={"u": {"unit": "V\nx = ["}}
    )
    out, campaign = started(cli, write_fmu(shaken), "--pid")
    assert "no poles or margins are checked" in out
    assert "phase_margin" not in campaign["requirements"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--outputs", "sped"], "Did you mean 'speed'"),
        (["--dt", -1], "--dt must be a positive number"),
        (["--continuous"], "not apply to an FMU"),
    ],
)
def test_a_bad_option_writes_nothing(arguments, message, cli):
    code, _, err = cli("init", write_fmu(), *arguments)
    assert code == 2
    assert message in " ".join(err.split())
    assert not Path("campaign.toml").exists()


def test_the_campaign_in_the_manual_loads():
    write_fmu(name="drive.fmu")
    text = re.search("```toml\n(.*?)```", (ROOT / "docs/fmu.md").read_text(), re.DOTALL)[1]
    assert not rt.load_problem(write("campaign.toml", text)).origin.warnings
