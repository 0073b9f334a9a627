import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import robusttune as rt
from tests.helpers import CART_TOML, ROOT, assert_same_result, contents, gaussian_box, write

SETTINGS = {"threshold_quantile": 0.4, "pilot_samples": 30, "risk": 0.2, "fleet_plants": 60}


def interrupted_after(calls):
    usual, left = gaussian_box(0.8).cost, iter(range(calls))

    def cost(c, w):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return usual(c, w)

    return gaussian_box(0.8, cost=cost)


def until_done(call):
    for interruptions in range(200):
        try:
            return call(interrupted_after(23)), interruptions
        except KeyboardInterrupt:
            for journal in Path("run/journal").iterdir():
                journal.write_bytes(journal.read_bytes() + b"12,nomi")
    raise AssertionError("no progress")


@pytest.mark.parametrize("rule", ["copula", "validated"])
def test_tuning_survives_interrupts_and_torn_lines(rule):
    result, interruptions = until_done(lambda box: rt.tune(box, rule=rule, out="run", **SETTINGS))
    assert interruptions > 3
    assert_same_result(result, rt.tune(gaussian_box(0.8), rule=rule, **SETTINGS))
    assert_same_result(result, rt.open_run("run").result)


def test_a_fleet_test_continues():
    fleet, interruptions = until_done(lambda box: rt.fleet_test(box, -1.0, 0, 100, out="run"))
    assert interruptions
    np.testing.assert_array_equal(fleet.costs, rt.fleet_test(gaussian_box(0.8), -1.0, 0, 100).costs)
    with pytest.raises(rt.InputError, match="controllers was"):
        rt.fleet_test(gaussian_box(0.8), -2.0, 0, 100, out="run")


def test_a_selection_continues():
    choice, interruptions = until_done(lambda box: rt.select(box, [1.0, 0.0, 2.0], out="run"))
    assert interruptions
    assert choice == rt.select(gaussian_box(0.8), [1.0, 0.0, 2.0])


@pytest.mark.parametrize("rule", ["copula", "validated"])
def test_an_exhausted_run_continues_under_a_larger_budget(rule):
    box = gaussian_box(0.8)
    for budget in (5, 10, 70):
        assert rt.tune(box, -0.9, rule=rule, max_samples=budget, out="run").status == "exhausted"
    assert_same_result(rt.tune(box, -0.9, rule=rule, out="run"), rt.tune(box, -0.9, rule=rule))


@pytest.mark.parametrize(
    ("box", "changes", "message"),
    [
        (gaussian_box(), {"seed": 1}, "seed was 0 and is now 1"),
        (gaussian_box(), {"threshold": 0.5}, "threshold was 0.0 and is now 0.5"),
        (gaussian_box(), {"max_samples": 10}, "more than max_samples"),
        (gaussian_box(0.9), {}, "another model: sample 0 on plant 0"),
    ],
)
def test_another_run_is_refused_and_nothing_is_overwritten(box, changes, message):
    settings = {"threshold": 0, "max_samples": 30, "out": "run"}
    rt.tune(gaussian_box(), **settings)
    before = contents("run")
    with pytest.raises(rt.InputError, match=message):
        rt.tune(box, **settings | changes)
    assert contents("run") == before


def test_a_changed_campaign_is_named_but_a_comment_is_no_change():
    rt.tune(rt.load_problem(write("cart.toml", CART_TOML)), max_samples=5, out="run")
    rt.tune(rt.load_problem(write("cart.toml", "# note" + CART_TOML)), max_samples=6, out="run")
    with pytest.raises(rt.InputError, match=r"mpc\.u_max was \[1\.0\] and is now \[2\.0\]"):
        rt.tune(
            rt.load_problem(write("cart.toml", CART_TOML.replace("u_max = [1.0]", "u_max = [2]"))),
            out="run",
        )


def test_a_second_writer_a_foreign_folder_and_a_damaged_journal_are_refused():
    with (
        rt.Study(gaussian_box(), 0, out="run"),
        pytest.raises(rt.InputError, match="another writer"),
    ):
        rt.tune(gaussian_box(), 0, out="run")
    write("mine/thesis.tex", "precious")
    with pytest.raises(rt.InputError, match="holds other files"):
        rt.tune(gaussian_box(), 0, out="mine")
    write("run/journal/tuning.csv", "candidate,plant,cost,fault\n0,nominal,0.1,\n7,7,0.2,\n")
    with pytest.raises(rt.InputError, match="line 3 is damaged"):
        rt.tune(gaussian_box(), 0, out="run")


@pytest.mark.parametrize(
    ("key", "value"), [("plants", "many"), ("plants", -1), ("purpose", 99), ("level", None)]
)
def test_a_damaged_record_of_tests_is_named(key, value):
    rt.tune(gaussian_box(), 9, rule="validated", out="run")
    record = json.loads(Path("run/evidence.json").read_text())
    record["looks"][0][key] = value
    write("run/evidence.json", json.dumps(record))
    with pytest.raises(rt.InputError, match=rf"evidence\.json is damaged, at looks\.0\.{key}"):
        rt.export(rt.open_run("run"))


@pytest.mark.parametrize("controller", [(1, 2.5), {"k": np.eye(2), "name": "pi"}, [np.arange(3)]])
def test_plain_controllers_come_back_as_they_were(controller):
    box = rt.BlackBox(lambda rng: controller, lambda rng: 0, lambda c, w: 0, lambda c: 0)
    rt.tune(box, 1, max_samples=2, out="run")
    assert repr(rt.open_run("run").result.controller) == repr(controller)


@pytest.fixture
def version_1():
    return shutil.copytree(ROOT / "tests/fixtures/run-format-1", Path("moved"))


def test_a_version_1_folder_opens_whole_under_another_numpy(version_1, monkeypatch):
    stored = json.loads((version_1 / "result.json").read_text())
    monkeypatch.setattr(np, "__version__", "99.0")
    monkeypatch.setattr(np.random, "PCG64", np.random.MT19937)
    run = rt.open_run(version_1)
    assert (run.result.status, run.result.samples) == ("certified", stored["samples"])
    assert run.problem.nominal_cost(run.result.controller) == pytest.approx(stored["nominal_cost"])
    for index in run.finalists.candidates:
        assert run.problem.nominal_cost(run.candidate(index)) == pytest.approx(
            run.result.nominal_costs[index]
        )
    assert (run.fleet.plants, run.baseline.plants, run.result.fleet.plants) == (60, 60, 40)
    with pytest.raises(rt.InputError, match=r"NumPy 2\.\S+ then, and 99\.0 now"):
        rt.tune(run.problem, out=version_1)


def test_a_version_1_folder_continues(version_1, cli):
    stored = json.loads((version_1 / "result.json").read_text())
    code, out, _ = cli("tune", version_1, "--fleet-plants", 80, "--jobs", 1, "--json")
    assert (code, json.loads(out)["best_index"]) == (0, stored["best_index"])


def test_a_newer_format_is_refused(version_1):
    write(version_1 / "run.json", '{"format": 4}')
    with pytest.raises(rt.InputError, match="Upgrade"):
        rt.open_run(version_1)
