"""One status for each controller, whatever is done to a run and wherever it is shown."""

import json
import os
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy
from scipy import stats

import robusttune as rt
from robusttune.running.workers import Workers
from robusttune.tuning.retest import retest
from tests.helpers import contents, gaussian_box, json_of, rate_campaign, use_another_cma, write

ACCEPTED_BY_LUCK = 'rule = "validated"\nrisk = 0.5\nseed = {}\nmax_samples = 64'


def exported(cli):
    _, _, err = cli("export", "run")
    fields = json.loads(Path("run/export/controller.json").read_text())
    assert (
        ("NOT RECOMMENDED" in err) == ("warning" in fields) == (fields["recommendation"] != "tuned")
    )
    return fields


def test_a_refutation_of_the_validated_rule_is_never_forgotten(cli):
    box = rt.load_problem(rate_campaign(0.42))
    seed = next(
        seed
        for seed in range(999)
        if rt.tune(box, rule="validated", risk=0.5, seed=seed, max_samples=64).status == "certified"
    )
    campaign = rate_campaign(0.42, ACCEPTED_BY_LUCK.format(seed))
    assert json_of(cli, "tune", campaign, "--out", "run")["status"] == "certified"
    assert json_of(cli, "fleet", "run", "--plants", 2000)["status"] == "refuted"
    assert json_of(cli, "tune", "run")["status"] == "refuted"
    for seed in range(8):
        flags = ["--plants", 1, "--confidence", 0.5, "--seed", seed]
        assert json_of(cli, "fleet", "run", *flags)["status"] == "refuted"
    assert (exported(cli)["status"], exported(cli)["confidence"]) == ("refuted", 0.99)
    assert "<strong>refuted" in Path(cli("report", "run")[1].strip()).read_text()


@pytest.mark.parametrize("seed", range(6))
def test_any_order_of_commands_keeps_the_promises(seed, cli, monkeypatch):
    rng = np.random.default_rng(seed)
    campaign = rate_campaign([0.6, 0.7, 0.8][seed % 3], "risk = 0.3\nmax_samples = 70")
    cli("tune", campaign, "--rule", ["copula", "validated"][seed % 2], "--out", "run", "--jobs", 1)
    refuted, confidences = set(), {}
    for _ in range(12):
        size = ["--plants", rng.choice([5, 60, 400]), "--seed", rng.integers(3)]
        command = [
            ["tune", "run", "--fleet-plants", size[1]],
            ["fleet", "run", *size, "--confidence", rng.choice([0.5, 0.99, 0.999])],
            ["select", "run", *size, "--finalists", rng.integers(2, 5)],
        ][rng.integers(3)]
        with monkeypatch.context() as patch:
            patch.setenv("STOP", str(rng.integers(100)) if rng.random() < 0.3 else "")
            code, out, err = cli(*command, "--jobs", 1, "--json")
        assert code in (0, 1, 130), err
        shutil.move("run", "moved")
        run = rt.open_run("moved")
        verdicts = {
            look.controller: run.result.verdict_on(look.controller) for look in run.result.record
        }
        advice, winner = run.advice, run.result.best_index
        shutil.move("moved", "run")

        assert refuted <= {
            index for index, verdict in verdicts.items() if verdict.status == "refuted"
        }
        refuted |= {index for index, verdict in verdicts.items() if verdict.status == "refuted"}
        for index, verdict in verdicts.items():
            if verdict.status == "certified":
                assert verdict.confidence == confidences.setdefault(index, verdict.confidence)
        if code != 130:
            shown = json.loads(out)
            assert (
                shown["status"] == run.result.verdict_on(shown.get("selected_index", winner)).status
            )
        fields = exported(cli)
        assert (fields["index"], fields["recommendation"]) == (advice.index, advice.choice)
        for suffix in {key.removeprefix("index") for key in fields if key.startswith("index")}:
            verdict = run.result.verdict_on(fields[f"index{suffix}"])
            assert (fields[f"status{suffix}"], fields[f"confidence{suffix}"]) == (
                verdict.status,
                verdict.confidence,
            )


@pytest.mark.parametrize("seed", range(6))
def test_no_order_of_changes_moves_a_test_to_another_controller(seed, monkeypatch):
    """Tuning, studies and tests in turn, under other spaces, baselines and library versions."""
    rng, ran, stop = np.random.default_rng(seed), set(), [-1]
    rule = ["search", "validated", "copula"][seed % 3]

    def cost(c, plant=0.7):
        stop[0] -= 1
        if stop[0] == 0:
            raise KeyboardInterrupt
        ran.add((c["k"], plant))
        return (c["k"] - plant) ** 2

    def box(low=0, width=1, baseline=0.5):
        space = rt.Space(k=stats.uniform(low, width))
        baseline = baseline and {"k": baseline}
        return rt.BlackBox(space, lambda r: r.normal(0.7, 0.01), cost, cost, baseline=baseline)

    def tune(problem):
        rt.tune(problem, 0.01, **settings)

    def study(problem):
        with rt.Study(problem, 0.01, **settings) as rig:
            while trial := rig.ask():
                rig.tell(trial, cost(trial.controller, 0.7 if trial.nominal else trial.plant))
            rig.result()

    def fleet(problem):
        run = rt.open_run("run", problem)
        test = run.settings.for_fleet(plants=30, seed=int(rng.integers(3)))
        with Workers(problem, test) as workers:
            retest(run, workers, test)

    settings = {"rule": rule, "risk": 0.3, "max_simulations": 70, "fleet_plants": 20, "out": "run"}
    tune(box())
    changes = [{"width": 100}, {"low": -1, "width": 3}, {"baseline": 0.7}, {"baseline": None}]
    digests = {}
    for _ in range(14):
        command = [tune, study, fleet][rng.integers(3)]
        settings["max_simulations"] += int(rng.integers(40))
        with monkeypatch.context() as patch:
            if rng.random() < 0.5:
                use_another_cma(patch)
                patch.setattr(scipy, "__version__", "99.0")
            before = contents("run")
            with pytest.raises(rt.InputError, match="has changed"):
                command(box(**changes[rng.integers(4)]))
            assert contents("run") == before
            stop[0] = int(rng.integers(1, 90)) if rng.random() < 0.4 else -1
            with suppress(KeyboardInterrupt):
                command(box())
            stop[0] = -1
        run = rt.open_run("run")
        for entry, look in run.logbook.looks.items():
            k = run.candidate(entry.controller)["k"]
            plants = [look.fleet.plant(box(), index) for index in range(look.fleet.plants)]
            assert {(k, plant) for plant in plants} <= ran
            assert look.fleet.costs.tolist() == [(k - plant) ** 2 for plant in plants]
            assert entry.digest == run.digest(entry.controller)
            assert entry.digest == digests.setdefault(entry.controller, entry.digest)
    assert len(digests) >= 2


def test_a_second_look_prints_the_confidence_over_both(cli):
    campaign = rate_campaign(
        0.99, "risk = 0.1\nfleet_plants = 20\nrule = 'validated'\nconfidence = 0.99"
    )
    assert json_of(cli, "tune", campaign, "--out", "run")["status"] == "unconfirmed"
    second = json_of(cli, "fleet", "run", "--plants", 500)
    assert (second["status"], second["confidence"], exported(cli)["confidence"]) == (
        "certified",
        0.98,
        0.98,
    )


def test_a_pick_is_tested_on_plants_that_did_not_choose_it_and_is_exported_first(cli):
    write(
        "model.py",
        "def sample_controller(rng): return rng.random()\n"
        "def sample_plant(rng): return rng.random()\n"
        "def nominal_cost(c): return c\n"
        "def cost(c, w): return w - c\n",
    )
    campaign = write(
        "c.toml", '[blackbox]\nfile = "model.py"\n[tuning]\nthreshold = 0.6\nmax_samples = 9'
    )
    cli("tune", campaign, "--out", "run", "--jobs", 1)
    picked = json_of(cli, "select", "run", "--plants", 300)
    fields, run = exported(cli), rt.open_run("run")
    assert (picked["status"], picked["original_status"], run.status) == (
        "certified",
        "refuted",
        "refuted",
    )
    assert (fields["index"], fields["status"], fields["status_winner"]) == (
        picked["selected_index"],
        "certified",
        "refuted",
    )
    assert fields["controller"] == run.recommended != run.result.controller
    assert (run.recommendation, run.result.recommendation) == ("tuned", "none")
    (journal,) = Path("run/journal").glob("selection-[0-9a-f][0-9a-f]*")
    choosing = np.loadtxt(journal, delimiter=",", skiprows=1, usecols=2)
    assert not set(choosing) & set(run.finalists.fleet.costs)
    assert f"{run.recommended:.6g}" in rt.report.write_html(run).read_text()


def test_tests_of_an_earlier_winner_do_not_count_for_a_later_one(cli):
    cli("tune", rate_campaign(2), "--max-samples", 1, "--out", "run", "--jobs", 1)
    first = rt.open_run("run").result.best_index
    assert json_of(cli, "fleet", "run", "--plants", 200)["status"] == "certified"
    later = json_of(cli, "tune", "run", "--max-samples", 30)
    run = rt.open_run("run")
    assert (later["best_index"] != first, run.status, run.fleet) == (True, "exhausted", None)


@pytest.mark.parametrize("rule", ["copula", "validated"])
@pytest.mark.parametrize("edited", ["code", "a file that it reads"])
def test_evidence_from_a_changed_model_is_refused(rule, edited, monkeypatch):
    def box(edge):
        return gaussian_box(
            cost=lambda c, w: 9 if w > float(os.getenv("EDGE", edge)) else c + 0.3 * w
        )

    for seed in range(5):
        settings = {"rule": rule, "seed": seed, "risk": 0.1, "out": f"run{seed}"}
        assert rt.tune(box(9), 0.5, **settings).status == "certified"
        before = contents(".")
        with monkeypatch.context() as patch:
            if edited != "code":
                patch.setenv("EDGE", "0.84")
            with pytest.raises(rt.InputError, match="changed"):
                rt.tune(box(0.84 if edited == "code" else 9), 0.5, **settings)
        with pytest.raises(rt.InputError, match="changed"):
            rt.open_run(settings["out"], box(0.84))
        assert contents(".") == before
        assert rt.tune(box(8), 0.5, **settings).status == "certified"


def test_a_rig_with_another_fleet_is_refused():
    rt.Study(gaussian_box(), 0, out="run").close()
    with pytest.raises(rt.InputError, match="another fleet"):
        rt.Study(gaussian_box(sample_plant=lambda rng: 2 * rng.normal()), 0, out="run")


def test_no_setting_is_ignored_in_silence():
    strict = rt.tune(gaussian_box(), 9, rule="validated", confidence=0.9999999)
    assert (strict.confidence, strict.fleet.plants) == (0.9999999, 1000)
    assert "99.99999% confidence" in strict.explanation
    idle = {"delta": 0.01, "beta1": 0.01, "nu": 0.01, "pilot_samples": 50}
    warnings = rt.tune(gaussian_box(), 9, rule="validated", **idle).warnings
    assert [warning.split()[0] for warning in warnings] == list(idle)
    for rule in ("copula", "validated"):
        assert rt.tune(gaussian_box(), 0, rule=rule, max_simulations=70).simulations == 70


def test_the_validated_rule_returns_the_candidate_that_it_accepted():
    best = rt.tune(gaussian_box(), 0, max_samples=64).controller
    box = gaussian_box(cost=lambda c, w: 9 if c == best else 0)
    result = rt.tune(box, 1, rule="validated")
    assert len(result.rounds) > 1
    assert (result.status, box.cost(result.controller, 0)) == ("certified", 0)
    levels = [np.log(j * (j + 1) / 0.01) for j in range(1, len(result.rounds) + 1)]
    assert [test.level for test in result.rounds] == pytest.approx(levels)
    fleet = result.verdict.look.fleet
    assert (fleet.plants, fleet.passed) == (result.rounds[-1].plants,) * 2


@pytest.mark.parametrize(
    ("baseline", "threshold", "expected"),
    [
        (-9, 0, ("certified", "baseline")),
        (-9, -7, ("exhausted", "baseline")),
        (-1.5, 0, ("certified", "tuned")),
        (9, -7, ("exhausted", "none")),
    ],
)
def test_the_baseline_is_tested_whatever_becomes_of_tuning(baseline, threshold, expected):
    result = rt.tune(gaussian_box(baseline=baseline), threshold, rule="validated", max_samples=100)
    assert (result.status, result.recommendation) == expected
    assert result.baseline.plants == 1000
