"""Folders and exports that the first release wrote."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import io

import robusttune as rt
from tests.helpers import ROOT, assert_holds, contents, json_of

FIXTURES = ROOT / "tests/fixtures/format-1"
KINDS = ["mpc", "box"]


def copied(name):
    return shutil.copytree(FIXTURES / name, Path(name))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("state", ["copula", "validated", "fleet", "select"])
def test_a_folder_opens_untouched_and_continues(kind, state, cli):
    folder = copied(f"{kind}-{state}")
    before, stored = contents(folder), json.loads((folder / "result.json").read_text())
    run = rt.open_run(folder)
    assert (run.status, run.recommendation) == ("certified", "tuned")
    assert (run.finalists is not None, run.fleet.plants) == (
        state == "select",
        60 if state == "fleet" else 40,
    )
    assert run.was_mpc == (kind == "mpc")
    assert run.fleet.unstable == (0 if kind == "mpc" else None)
    assert cli("export", folder, "--out", "export")[0] == 0
    assert state != "select" or cli("report", folder, "--out", "page.html")[0] == 0
    assert contents(folder) == before

    assert_holds(json_of(cli, "tune", folder), stored)
    assert (folder / "format-1/result.json").read_bytes() == before[folder / "result.json"]
    assert json_of(cli, "fleet", folder, "--plants", 70)["status"] == "certified"
    assert len(rt.open_run(folder).result.record) == len(run.result.record) + 1 + (kind == "mpc")


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_gives_the_same_run_afresh_and_after_an_interruption(kind, cli):
    def stored(rule):
        return json.loads((FIXTURES / f"{kind}-{rule}/result.json").read_text())

    folder = copied(f"{kind}-interrupted")
    assert_holds(json_of(cli, "tune", folder), stored("copula"))
    campaign = folder / "inputs/campaign.toml"
    assert_holds(json_of(cli, "tune", campaign, "--rule", "validated"), stored("validated"))


@pytest.mark.parametrize("kind", KINDS)
def test_an_export_keeps_every_field(kind):
    run, old = rt.open_run(copied(f"{kind}-select")), FIXTURES / f"{kind}-export"
    rt.export(run, "new")
    assert run.advice.index == run.result.best_index
    assert_holds(*(json.loads(Path(f, "controller.json").read_text()) for f in ("new", old)))
    assert Path("new/samples.csv").read_bytes() == (old / "samples.csv").read_bytes()
    for load, name in ((np.load, "controller.npz"), (io.loadmat, "controller.mat")):
        new, kept = (dict(load(Path(folder, name))) for folder in ("new", old))
        assert_holds(*({k: v.tolist() for k, v in d.items() if k[0] != "_"} for d in (new, kept)))


def test_a_refutation_that_only_the_journal_remembers_is_restored():
    assert rt.open_run(copied("box-overturned")).status == "refuted"


def test_a_fleet_test_from_before_the_run_was_continued_is_not_the_new_winners():
    folder = copied("box-fleet")
    stale = json.loads((folder / "fleet.json").read_text())
    stale["after_simulations"] -= 2
    (folder / "fleet.json").write_text(json.dumps(stale))
    for journal in (folder / "journal").glob("fleet-*.csv"):
        journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:41]))
    assert {look.fleet.plants for look in rt.open_run(folder).result.record} == {40}
