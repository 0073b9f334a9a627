"""Folders that were begun before the closed loop's measures were corrected."""

import json
import shutil
from pathlib import Path

import pytest

import robusttune as rt
from robusttune.loop.loop_problem import LoopProblem
from robusttune.tuning.advance_checks import EARLIER_MEASURES
from tests.helpers import ROOT, json_of
from tests.store.test_stored_searches import skip_unless_replayed


def shift(monkeypatch, name):
    measure = LoopProblem.measure_loop

    def shifted(*arguments):
        found = measure(*arguments)
        return found | ({name: found[name] + 1e-3} if name in found else {})

    monkeypatch.setattr(LoopProblem, "measure_loop", shifted)


@pytest.fixture
def folder():
    return shutil.copytree(ROOT / "tests/fixtures/format-2/tracking-finished", Path("old"))


def test_a_redefined_measure_need_not_repeat_and_the_result_says_so(folder, cli, monkeypatch):
    shift(monkeypatch, "spectral_radius")
    monkeypatch.setattr(LoopProblem, "check_requirements", pytest.fail, raising=False)
    assert rt.open_run(folder).result.warnings == [EARLIER_MEASURES]
    assert json_of(cli, "fleet", folder, "--plants", 45)["warnings"] == [EARLIER_MEASURES]
    code, out, err = cli("tune", folder, "--jobs", 1, "--json")
    skip_unless_replayed(err)
    assert (code, json.loads(out)["warnings"]) == (0, [EARLIER_MEASURES])
    assert (folder / "positions.jsonl").exists()
    assert rt.open_run(folder).result.warnings == [EARLIER_MEASURES]
    assert "measures" not in json.loads((folder / "run.json").read_text())


def test_any_other_measure_must_repeat(folder, cli, monkeypatch):
    shift(monkeypatch, "offset")
    assert "had offset" in cli("fleet", folder, "--plants", 45, "--jobs", 1)[2]


def test_a_new_folder_has_no_such_warning(folder, cli):
    flags = ["--out", "new", "--max-simulations", 20]
    assert EARLIER_MEASURES not in json_of(cli, "tune", folder, *flags)["warnings"]
    assert rt.open_run("new").manifest.redefined == set()
