"""The first three lines, in each outcome. A plant w is uniform, and passes if w <= the gain."""

import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import robusttune as rt
from robusttune.evidence.record import Look
from robusttune.evidence.requirements import Requirements
from robusttune.evidence.stopping import StoppedFleet, Stopping
from robusttune.outcomes import Outcome, Outcomes
from robusttune.report.extra_cost import extra_cost
from tests.helpers import write

MODEL = """
def sample_plant(rng): return rng.random()
def cost(c, w): return {{"cost": {cost}, "excess": w - c["gain"]}}
def nominal_cost(c): return {nominal}
baseline = {baseline}
"""
FRESH = "Tested on: 200 fresh plants of the simulated fleet."


def campaign(low, high, baseline=None, cost='c["gain"]', nominal="cost(c, 0.5)"):
    baseline = baseline and {"gain": baseline}
    write("model.py", MODEL.format(cost=cost, nominal=nominal, baseline=baseline))
    return write(
        "box.toml",
        f'[blackbox]\nfile = "model.py"\nspace = {{ gain = {{ low = {low}, high = {high} }} }}\n'
        '[requirements]\nexcess = 0\n[tuning]\nrule = "search"\n',
    )


@pytest.fixture
def opening(cli):
    def run(*arguments):
        code, out, err = cli(*arguments, "--jobs", 1)
        assert code in (0, 1), err
        return out.splitlines()[:3]

    return run


def tune(file, plants=200):
    return "tune", file, "--out", "run", "--max-simulations", 80, "--fleet-plants", plants


def test_certified_without_a_baseline(opening):
    assert opening(*tune(campaign(1, 2))) == [
        "Recommendation: tuned. Deploy the tuned controller for box (CERTIFIED).",
        "Why: it met every requirement on 200 of 200 plants, and there is no baseline.",
        FRESH,
    ]


def test_a_baseline_gives_way_if_it_costs_more(opening):
    why = opening(*tune(campaign(1, 2, baseline=2, cost='c["gain"] + 0.01 * w')))[1]
    assert why.endswith("on 200 of 200 plants, and cost less than the baseline on 200.")
    why = opening("fleet", "run", "--seed", 5, "--plants", 150)[1]
    assert why.endswith("(test 2), and cost less than the baseline on 200 of 200 (test 0).")


def test_a_baseline_that_is_not_beaten_is_kept(opening):
    assert opening(*tune(campaign(1, 2, baseline=1.5, cost="w"))) == [
        "Recommendation: baseline. Keep the baseline for box (CERTIFIED), and not the tuned "
        "controller (also CERTIFIED).",
        "Why: the baseline met every requirement on 200 of 200 plants; the tuned controller is not "
        "shown to be better.",
        FRESH,
    ]
    # Both are tested again, and the lines are about the baseline's tests.
    _, why, tested = opening("fleet", "run", "--seed", 5, "--plants", 150)
    assert "on 200 of 200 (test 1) and 150 of 150 plants (test 3);" in why
    assert tested.startswith("Tested on: 200 (test 1) and 150 fresh plants (test 3)")


@pytest.mark.parametrize(
    ("baseline", "cost", "choice", "ending"),
    [
        # The baseline is outside the space, and every candidate costs 25% more.
        (
            3,
            '(1 + w) * (1 if c["gain"] == 3 else 1.25)',
            "baseline",
            "; the tuned controller cost more on 200 of 200 plants (25% more at the median, 25% at "
            "the 95% quantile).",
        ),
        (
            0.5,
            '(1 + w) * (1 if c["gain"] == 0.5 else 1.25)',
            "tuned",
            ". But the tuned controller cost more than the baseline on 200 of 200 plants (25% more "
            "at the median, 25% at the 95% quantile).",
        ),
        (0.5, '-5 + 2 * (c["gain"] > 0.5)', "tuned", "200 of 200 plants (2 more at the median)."),
        # The tuned controller is cheaper on most plants, and far costlier on a fifth of them.
        (3, '3 if c["gain"] == 3 else 2 + 9 * (w > 0.8)', "baseline", "(50% more at the median)."),
    ],
)
def test_the_costlier_controller_is_named_with_how_much(opening, baseline, cost, choice, ending):
    action, why, _ = opening(*tune(campaign(1, 2, baseline, cost)))
    assert action.startswith(f"Recommendation: {choice}.")
    assert why.endswith(ending)
    if "; the tuned controller cost more" in ending:
        assert "cost more on most plants" in rt.open_run("run").advice.reason


def test_a_tradeoff_says_where_its_choice_costs_more(opening):
    file = campaign(1, 2, 0.5, '4 + (c["gain"] > 0.5)')
    sizes = "--max-simulations", 80, "--fleet-plants", 120
    action, why, _ = opening("tradeoff", file, "--vary", "excess=0,0.1", "--out", "runs", *sizes)
    assert action.startswith(f"Recommendation: for {Path(file).stem}, by the upper limit")
    assert "At 0.1 it cost more than the baseline on 120 of 120 plants (25% more" in why


def test_where_nothing_is_recommended_both_counts_are_given(opening):
    lines = opening(*tune(campaign(0.3, 0.6, baseline=0.4)))
    result = rt.open_run("run").result
    assert lines == [
        "Recommendation: none. Do not deploy the tuned controller for box (REFUTED).",
        f"Why: it met every requirement on {result.fleet.passed} of 200 plants, and 95% must pass; "
        f"the baseline passed on {result.baseline.passed} of 200 plants.",
        FRESH,
    ]


@pytest.mark.parametrize(
    ("plants", "why", "tested"),
    [
        (0, "it has had no fleet test", "ran only on the plants used for tuning"),
        (20, "20 of 20 plants, which does not show that 95% of the fleet passes", "20 fresh"),
    ],
)
def test_no_test_or_too_small_a_one(opening, plants, why, tested):
    lines = opening(*tune(campaign(1, 2), plants))
    assert lines[0].endswith("Do not deploy the tuned controller for box (UNCONFIRMED).")
    assert (why in lines[1], tested in lines[2]) == (True, True)


def test_one_budget_gives_the_plants_that_each_controller_ran_on(opening):
    lines = opening("tune", campaign(0.1, 2, 0.1), "--out", "run", "--max-total-simulations", 400)
    result = rt.open_run("run").result
    own, theirs = result.verdict.look.fleet, result.verdict_on(None).look.fleet
    assert theirs.plants < own.plants
    assert f" {theirs.passed} of {theirs.plants} plants. But " in lines[1]
    assert lines[1].endswith("more at the median).")
    assert lines[2].startswith(f"Tested on: {own.plants} fresh plants")


def test_a_pick_of_select_is_named_with_why_it_replaces_the_tuned_controller(opening):
    # The nominal plant prefers a low gain, and every other plant a high one.
    file = campaign(1, 2, 0.4, '-c["gain"]', nominal='dict(cost=c["gain"], excess=c["gain"] - 3)')
    opening("tune", file, "--out", "run", "--rule", "validated", "--fleet-plants", 200)
    action, why, tested = opening("select", "run", "--finalists", 5, "--plants", 150)
    run = rt.open_run("run")
    assert run.recommended["gain"] > run.result.controller["gain"]
    assert action.endswith(f"Deploy candidate {run.advice.index} for box (CERTIFIED).")
    assert why.startswith("Why: it met every requirement on 150 of 150 plants, and the baseline on")
    assert why.endswith("; it also beats the tuned controller.")
    assert tested == FRESH.replace("200", "150")
    assert "worst excess over a limit" in rt.report.write_html(run).read_text(encoding="utf-8")


def test_after_fleet_the_tables_are_of_the_test_just_made(cli):
    write(
        "loop.toml",
        "plant = { gain = 2, lag = 10, delay = 3, dt = 1 }\nuncertainty = { relative_std = 0.1 }\n"
        "task = { steps = 60, reference = 1 }\npid = {}\nbaseline = { Kp = 2.5, Ti = 10 }\n"
        'requirements = { phase_margin = { min = 30 } }\ntuning = { rule = "search", risk = 0.2 }',
    )
    cli(*tune("loop.toml", 40), "--jobs", 1)
    out = cli("fleet", "run", "--seed", 5, "--plants", 25, "--jobs", 1)[1]
    run = rt.open_run("run")
    assert f"{run.fleet.passed} of 25 plants (test 2), and the baseline" in out
    assert f"{run.baseline.passed} of 25 plants (test 3)." in out.splitlines()[1]
    shown = re.search(r"Phase \[degrees\] +(\S+) +(\S+) +(\S+)", out).groups()
    own, theirs = (test.outcomes.column("phase_margin") for test in (run.fleet, run.baseline))
    middle = [np.sort(margins)[12] for margins in (own, theirs)]
    assert shown == tuple(f"{value:.3g}" for value in (middle[0], own.min(), middle[1]))


def test_after_fleet_every_figure_of_an_earlier_test_names_it(cli):
    write(
        "loop.toml",
        "plant = { gain = 2, lag = 10, delay = 3, dt = 1 }\nuncertainty = { relative_std = 0.03 }\n"
        "task = { steps = 200, reference = 1 }\npid = {}\nbaseline = { Kp = 3, Ti = 10 }\n"
        "candidates = { Kp_range = [1.7, 1.71], Ti_range = [10, 10.1] }\n"
        'requirements = { stable = true }\ntuning = { rule = "search", risk = 0.2 }',
    )
    assert "test 0" not in cli(*tune("loop.toml", 40), "--jobs", 1)[1]
    out = " ".join(cli("fleet", "run", "--seed", 5, "--plants", 25, "--jobs", 1)[1].split())
    for words in (
        "of 40 plants in test 0 (the worst has",
        "confidence from fresh plants (test 0)",
        "of 40 loops (test 1) it left",
        "Comparison the tuned controller (test 0) cost less",
        "25 of 25 plants passed (test 2)",
    ):
        assert words in out
    assert re.search(r"of 25 \(test 3\); guaranteed cost \S+ \(test 1\)", out)
    assert "of 40 plants in test 1)" in rt.open_run("run").advice.reason


def test_a_refutation_by_a_smaller_test_is_told_apart_from_the_largest(opening):
    opening(*tune(campaign(0.3, 0.6), 50))
    opening("fleet", "run", "--seed", 5, "--plants", 80)
    explanation = rt.open_run("run").result.explanation
    assert re.search(r"of 50 fresh plants \(test 0\).*\(test 1\).* of 80 simulations", explanation)


def test_the_extra_cost_is_from_the_attempt_that_was_compared():
    def attempt(number, who, cost):
        outcomes = Outcomes([Outcome(cost)] * 9)
        fleet = StoppedFleet(outcomes, Requirements(None, None), Stopping(0.05, 0.99, number), 0)
        return Look(who, fleet, 0.99)

    record = [attempt(1, 0, 1.5), attempt(1, None, 1.0), attempt(2, 0, 3.0), attempt(2, None, 1.0)]
    result = SimpleNamespace(record=record, settings=SimpleNamespace(risk=0.05))
    assert extra_cost(result, 0, None) == "on 9 of 9 plants in test 2 (200% more at the median)"
