import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import robusttune as rt
from robusttune.rules.search.procedure import Search
from robusttune.streams import Purpose, stream
from robusttune.tuning.tradeoff.varied import varied_of
from tests.helpers import ROOT, contents, gaussian_box, json_of, write

# The margin is 100 - 10 gain, within 1, so a margin of m costs about 10 / (100 - m).
MODEL = """
import os
baseline = {"gain": 2.0}
def sample_plant(rng): return rng.uniform(-1, 1)
def nominal_cost(c): return cost(c, 0.0)
def cost(c, w):
    if (left := os.environ.get("STOP")) == "0": raise KeyboardInterrupt
    if left: os.environ["STOP"] = str(int(left) - 1)
    margin = 100 - 10 * c["gain"] + w
    return {"cost": 1 / c["gain"] + 0.001 * w, "margin": margin, "effort": c["gain"],
            "both": [c["gain"], 50.0]}
"""
SMALL = {"max_simulations": 150, "fleet_plants": 40, "risk": 0.2}


def campaign(requirements="margin = { min = 10 }", tuning=""):
    write("model.py", MODEL)
    small = "".join(f"{key} = {value}\n" for key, value in SMALL.items())
    return write(
        "box.toml",
        '[blackbox]\nfile = "model.py"\nspace = { gain = { low = 1, high = 9 } }\n'
        f"[requirements]\n{requirements}\n[tuning]\n{small}{tuning}",
    )


def sweep(values, measure="margin", requirements="margin = { min = 10 }", **settings):
    return rt.tradeoff(rt.load_problem(campaign(requirements)), measure, values, **settings)


def test_each_point_is_tuned_to_its_value_and_the_baseline_is_the_campaigns():
    limits = "margin = { min = 10 }\neffort = 7"
    found = sweep([60, 20, 95, 40], requirements=limits, max_simulations=500, seed=2)
    *met, unmet = found.points
    assert [(p.value, p.status) for p in met] == [(v, "certified") for v in (20, 40, 60)]
    assert (unmet.value, unmet.status, unmet.recommendation) == (95, "refuted", "none")
    # At 20 the other requirement is the one that binds.
    for point, least in zip(met, (1 / 7, 1 / 5.9, 1 / 3.9), strict=True):
        assert least < point.guaranteed_cost < 1.25 * least
        assert point.value < point.worst < point.typical < point.worst + 2
        assert point.result.requirements == {"margin": {"min": point.value}, "effort": 7}
    assert found.baseline.guaranteed_cost == pytest.approx(0.5, abs=0.001)
    assert 79 < found.baseline.worst < found.baseline.typical < 81
    assert found.to_dict()["baseline"]["certified_at"] == [20, 40, 60]


def test_a_point_starts_from_the_nearest_usable_winner_from_loose_to_strict():
    found = sweep([0.5, 3, 0.7, 5], "effort", out="t")
    starts = {point.value: point.started_from for point in found.points}
    assert starts == {5: None, 3: 5, 0.7: 3, 0.5: 3}
    runs = {point.value: rt.open_run(point.out) for point in found.points}
    assert runs[5].candidate(0) == pytest.approx({"gain": 2.0})
    assert runs[3].candidate(0) == runs[5].result.controller
    assert runs[0.5].candidate(0) == runs[3].result.controller
    assert runs[3].candidate(None) == {"gain": 2.0}


def test_what_a_test_finds_does_not_steer_the_next_point():
    tested = {stream(0, Purpose.FLEET_PLANT, index).random() for index in range(40)}

    def controllers(penalty):
        def cost(c, w):
            return {"cost": 1 / c["gain"], "effort": c["gain"] + penalty * (w in tested)}

        box = rt.BlackBox(rt.Space(gain=stats.uniform(1, 8)), lambda rng: rng.random(), cost)
        points = rt.tradeoff(box, "effort", [5, 3], **SMALL).points
        return [p.result.controller for p in points], {p.status for p in points}

    (passing, good), (failing, bad) = controllers(0), controllers(100)
    assert (good, bad) == ({"certified"}, {"refuted"})
    assert passing == failing


def test_the_chance_of_error_is_split_and_what_was_spent_stays_spent(cli):
    found = sweep([20, 40], out="t", confidence=0.9)
    assert found.confidence == 0.9
    assert "choosing among 2 points" in found.explanation
    for point in found.points:
        result = rt.open_run(point.out).result
        assert result.confidence == result.verdict.cost_confidence == point.confidence == 0.95
        # With 95% confidence the 4th largest of 40 bounds 80%, and with 90% the 5th.
        assert point.guaranteed_cost == np.sort(result.fleet.costs)[-4]

    more = sweep([40, 50, 30], out="t", confidence=0.9)
    assert [p.confidence for p in more.points] == [0.975, 0.95, 0.975]
    assert (more.confidence, more.earlier) == (0.85, [20])
    assert [p.result.fleet.seed for p in more.points] == [1, 0, 1]
    assert more.points[1].result.to_dict() == found.points[1].result.to_dict()
    assert [p.started_from for p in more.points] == [40, 20, 40]

    # A larger budget gives another winner, whose test is a second one in that run.
    larger = sweep([20, 40], out="u", confidence=0.9, max_simulations=100)
    again = sweep([20, 40], out="u", confidence=0.9)
    assert [p.confidence for p in again.points] == [0.9, 0.9]
    assert (larger.confidence, again.confidence) == (0.9, 0.8)


def test_a_test_too_small_for_the_split_is_announced_before_any_search(caplog):
    said = []
    found = sweep([20, 40], fleet_plants=22, progress=lambda s, _: said.append((s, caplog.text)))
    first = next(text for stage, text in said if "tuning" in stage)
    assert "99.5% confidence that takes at least 24" in first
    assert {point.status for point in found.points} == {"unconfirmed"}


def test_an_interrupted_command_continues_to_the_same_result(cli, monkeypatch):
    command = "tradeoff", campaign(), "--vary", "margin=20,40,60"
    whole = json_of(cli, *command, "--out", "whole")
    monkeypatch.setenv("STOP", "300")
    code, _, err = cli(*command, "--out", "cut", "--jobs", 1)
    assert (code, "Run the same command again" in err) == (130, True)
    assert sorted(path.name for path in Path("cut").glob("margin*")) == ["margin=20", "margin=40"]
    monkeypatch.delenv("STOP")
    continued = json_of(cli, *command, "--out", "cut")
    assert json.dumps(continued).replace('"cut', '"whole') == json.dumps(whole)
    before = contents("cut")
    assert json_of(cli, *command, "--out", "cut") == continued
    assert contents("cut") == before


def test_no_point_starts_from_one_that_the_time_cut_short(cli):
    command = "tradeoff", campaign(), "--vary", "margin=20,40", "--jobs", 1
    code, out, _ = cli(*command, "--max-seconds", 1e-9)
    assert (code, "The time ran out before 20, 40 had finished" in out) == (1, True)
    assert [path.name for path in Path("runs").glob("*/margin*")] == ["margin=20"]
    assert cli(*command)[0] == 0
    assert len(list(Path("runs").iterdir())) == 1


def test_a_point_is_an_ordinary_run(cli):
    command = "tradeoff", campaign(), "--vary", "margin=20,40"
    found = json_of(cli, *command)
    point = found["points"][1]
    same = json_of(cli, "tune", point["out"])
    assert {key: same[key] for key in same.keys() & point.keys()}.items() <= point.items()
    assert json_of(cli, "fleet", point["out"], "--plants", 60)["status_confidence"] == 0.995
    assert cli("export", point["out"])[0] == cli("replay", point["out"], "--plant", 3)[0] == 0
    longer = json_of(cli, "tune", point["out"], "--max-simulations", 200)
    assert longer["simulations"] > same["simulations"]
    # The chosen value is written into the campaign, which leaves the trade-off as it is.
    campaign("margin = { min = 40 }")
    after = json_of(cli, *command)["points"][1]
    assert (after["out"], after["guaranteed_cost"]) == (point["out"], longer["guaranteed_cost"])
    for name in ("report", "tune"):
        code, _, err = cli(name, found["out"])
        assert (code, "holds several runs. Give one" in err) == (2, True)


def test_the_table_the_files_and_the_advice_on_a_dearer_loose_point(cli, monkeypatch):
    # A search that stays at its start leaves the loosest point with the baseline.
    whole = Search._search

    def lazy_once(search, *start):
        monkeypatch.setattr(Search, "_search", whole)
        return search._review_start(*start)

    monkeypatch.setattr(Search, "_search", lazy_once)
    arguments = campaign(tuning='rule = "validated"'), "--vary", "margin=20,40,95", "--out", "t"
    code, out, err = cli("tradeoff", *arguments, "--jobs", 1)
    assert code == 0
    assert "uses the search, and not the campaign's validated rule" in err
    assert "The controller for margin at least 40 serves at 20 too, with a lower" in out
    rows = list(csv.DictReader(Path("t/tradeoff.csv").read_text().splitlines()))
    assert [(r["controller"], r["status"], r["served_by"]) for r in rows] == [
        ("tuned", "certified", "40.0"),
        ("tuned", "certified", ""),
        ("tuned", "refuted", ""),
        ("baseline", "", ""),
    ]
    line = next(line.split() for line in out.splitlines() if "t/margin=40" in line)
    assert line[:3] == ["40", "certified", "tuned"]
    shown = [float(rows[1][key]) for key in ("guaranteed_cost", "typical", "worst")]
    assert list(map(float, line[3:6])) == pytest.approx(shown, rel=1e-3)
    assert "baseline  certified at 40" in out
    # The opening lines, the table and the note all send the loosest value to the same controller.
    assert out.splitlines()[:3] == [
        "Recommendation: for box, by the lower limit on margin: at 20 deploy the controller tuned "
        "for 40; at 40 deploy the tuned controller; at 95 deploy nothing.",
        "Why: the tuned controller is certified but not shown to beat the baseline at 20; "
        "certified at 40; refuted at 95. The one tuned for 40 does better at 20. The baseline is "
        "certified and safe at 20, 40.",
        "Tested on: 40 fresh plants of the simulated fleet, at each value.",
    ]
    assert "tuned for 40" in next(line for line in out.splitlines() if "t/margin=20" in line)
    assert Path("t/tradeoff.png").read_bytes().startswith(b"\x89PNG")
    assert cli("tradeoff", campaign(), "--vary", "margin=95", "--jobs", 1)[0] == 1


def test_the_figure_tells_uncertified_points_apart_and_marks_the_baseline():
    from matplotlib.figure import Figure

    found = sweep([20, 40, 95])
    ax = rt.report.plot_tradeoff(found, Figure().subplots())
    drawn = {line.get_label().split(":")[0]: line.get_xydata().tolist() for line in ax.lines}
    pairs, base = [[p.value, p.guaranteed_cost] for p in found.points], found.baseline
    assert drawn == {
        "certified": pairs[:2],
        "not certified, or unsafe": pairs[2:],
        "baseline": [[base.typical, base.guaranteed_cost], [base.worst, base.guaranteed_cost]],
    }


def test_one_pilot_sets_the_threshold_of_every_point():
    settings = {"threshold_quantile": 0.9, "pilot_samples": 20, "out": "t"}
    (first,), (later,) = (sweep([value], **settings).points for value in (20, 40))
    assert first.result.threshold == later.result.threshold > 0
    assert list(Path("t").rglob("pilot.csv")) == [Path("t/journal/pilot.csv")]


def test_a_list_of_limits_is_varied_where_it_limits():
    (point,) = sweep([4], "both", requirements="both = [8, inf]").points
    assert point.result.requirements == {"both": {"max": [4, math.inf]}}
    assert (point.status, point.worst) == ("certified", point.result.controller["gain"])


class Margins:
    def more_is_better(self, name):
        return name == "margin"


@pytest.mark.parametrize(
    ("name", "limits", "expected"),
    [
        ("x", {}, {"max": 5}),
        ("x", {"x": {"min": 1}}, {"min": 5}),
        ("x.min", {"x": 9.0}, {"min": 5, "max": 9}),
        ("x", {"x": {"min": 1, "max": 9}}, {"min": 1, "max": 5}),
        ("margin", {}, {"min": 5}),
        ("margin", {"margin": {"max": 9}}, {"max": 5}),
        ("margin", {"margin": {"min": 1, "max": 9}}, {"min": 5, "max": 9}),
    ],
)
def test_the_side_of_the_limit(name, limits, expected):
    varied = varied_of(Margins(), name, limits)
    assert varied.limits(limits, 5) == {name.removesuffix(".min"): expected}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("margn=1,2", "Did you mean 'margin'"),
        ("margin", "needs a measure and its values"),
        ("margin=", "needs a measure and its values"),
        ("margin=1,two", "'two' is not a number"),
        ("margin=1,nan", "nan is not a finite number"),
        ("margin=1,1.0", "1 is given twice"),
        ("margin=" + ",".join(map(str, range(21))), "Give at most 20"),
        ("cost=1,2", "cost cannot be varied"),
        ("stable=0,1", "stable is true or false"),
        ("margin.max=50,5", "cannot be at least 10 and at most 5"),
        ("margin=1 --vary effort=2", "one requirement at a time"),
        ("margin=1 --fleet-plants 0", "needs a test of each point"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, arguments, message):
    code, _, err = cli("tradeoff", campaign(), "--jobs", 1, "--vary", *arguments.split())
    assert (code, message in err) == (2, True), err
    assert not Path("runs").exists()


def test_it_needs_the_search_and_a_folder_of_its_own():
    with pytest.raises(rt.InputError, match=r"a trade-off uses the search.*rt\.Space"):
        rt.tradeoff(gaussian_box(), "effort", [1])
    with pytest.raises(rt.InputError, match="Leave the rule out"):
        sweep([1], rule="copula")
    with pytest.raises(rt.InputError, match="no list of values"):
        sweep([])
    sweep([20], out="t", max_simulations=20)
    with pytest.raises(rt.InputError, match=r"varied was margin\.min and is now effort\.max"):
        sweep([5], "effort", out="t")


def test_the_code_in_the_manual_runs():
    page, names = (ROOT / "docs/tradeoff.md").read_text(encoding="utf-8"), {}
    exec(page.split("```python")[1].split("```")[0], names)
    keys = {*names["found"].to_dict(), *names["strict"].to_dict()}
    assert {key for key in keys if f"`{key}`" not in page} == set()


def test_a_margin_on_one_plant_is_varied_from_below_and_claims_no_fleet():
    plant, task = {"gain": 2, "lag": 10, "delay": 3, "dt": 1}, {"steps": 60, "reference": 1}
    problem = rt.loop_problem(plant, pid={}, task=task)
    found = rt.tradeoff(problem, "phase_margin", [40, 70], max_simulations=400)
    loose, strict = found.points
    assert (found.side, strict.status) == ("min", "certified")
    assert strict.worst >= 70 > loose.worst
    assert strict.guaranteed_cost > loose.guaranteed_cost
    assert "the one plant" in found.explanation
    assert "confidence" not in found.explanation
