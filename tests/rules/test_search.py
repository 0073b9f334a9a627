import math
import os
import signal

import numpy as np
import pytest
from scipy import stats

import robusttune as rt
from experiments.known_truth import PROBLEMS, repeat
from robusttune.rules.search.earlier.duels import Duels
from robusttune.rules.search.earlier.hard_plants import HardPlants, Score
from tests.helpers import (
    assert_same_result,
    cart,
    gaussian_box,
    json_of,
    lines_in,
    start_command,
    wait_until,
    write,
)

SPACE = rt.Space(
    gain=stats.loguniform(0.01, 100), lead=stats.uniform(-1, 2), taps=stats.randint(1, 9)
)


def bowl(c, w):
    return math.log(c["gain"] / 3) ** 2 + (c["lead"] - 0.25) ** 2 + abs(c["taps"] - 6) + 0.01 * w


def box(cost=bowl, **more):
    return rt.BlackBox(SPACE, lambda rng: rng.random(), cost, **more)


def search(problem, threshold=None, **settings):
    return rt.tune(
        problem,
        threshold,
        **{"rule": "search", "max_simulations": 500, "fleet_plants": 200} | settings,
    )


def test_it_finds_the_optimum_from_a_budget_alone_and_stops_once_converged():
    result = search(box(), max_simulations=100_000)
    assert result.controller == pytest.approx({"gain": 3, "lead": 0.25, "taps": 6}, rel=0.05)
    assert isinstance(result.controller["taps"], int)
    assert result.simulations < 20_000
    assert (result.status, result.recommendation) == ("certified", "tuned")
    assert result.guaranteed_cost == pytest.approx(0.0095, rel=0.1)


@pytest.mark.parametrize("budget", [10, 57, 430])
def test_it_spends_no_more_than_its_budget(budget):
    calls = []
    counted = box(lambda c, w: calls.append(0) or bowl(c, w))
    assert (
        search(counted, max_simulations=budget, fleet_plants=0).simulations == len(calls) <= budget
    )


def test_no_plant_of_the_search_is_evidence():
    plants = []
    result = search(box(lambda c, w: plants.append(w) or bowl(c, w)))
    searched, tested = plants[: result.simulations], plants[result.simulations :]
    assert len(set(tested)) == 200
    assert not set(searched) & set(tested)


def test_requirements_come_before_the_cost():
    def measures(c, w):
        return {"cost": bowl(c, w), "peak": c["gain"] * (1 + w)}

    result = search(box(measures), requirements={"peak": 2}, max_simulations=2000)
    assert result.status == "certified"
    assert 0.8 < result.controller["gain"] < 1.03


def test_nan_steers_it_away():
    result = search(
        box(lambda c, w: math.nan if c["gain"] > 0.5 else bowl(c, w)), max_simulations=1500
    )
    assert 0.3 < result.controller["gain"] <= 0.5


def test_it_starts_from_the_baseline_and_keeps_one_that_it_cannot_beat():
    result = search(box(baseline={"gain": 3.0, "lead": 0.25, "taps": 6}))
    assert result.recommendation == "baseline"


def test_a_black_box_without_a_space_is_told_how_to_write_one():
    with pytest.raises(rt.InputError, match=r"rt\.Space\(Kp="):
        search(gaussian_box())


def test_workers_ask_and_tell_and_a_larger_budget_give_the_same_result():
    expected = search(box())
    assert_same_result(search(box(), n_jobs=2), expected)
    search(box(), max_simulations=200, fleet_plants=0, out="run")
    assert_same_result(search(box(), out="run"), expected)
    study = rt.Study(box(), rule="search", max_simulations=500, fleet_plants=200)
    while not study.done:
        for trial in reversed(list(iter(study.ask, None))):
            study.tell(trial, bowl(trial.controller, trial.plant))
    assert_same_result(study.result(), expected)


def test_a_campaign_file_survives_kill_9(cli):
    write(
        "model.py",
        "import os, time\n"
        "def sample_plant(rng): return rng.random()\n"
        "def cost(c, w):\n"
        "    time.sleep(float(os.environ.get('PAUSE', 0)))\n"
        "    return (c['Kp'] - 2) ** 2 + c['N'] + w\n",
    )
    write(
        "box.toml",
        '[blackbox]\nfile = "model.py"\n[blackbox.space]\n'
        "Kp = { low = 0.1, high = 10, log = true }\nN = { low = 1, high = 5, integer = true }\n"
        '[tuning]\nrule = "search"\nmax_simulations = 600\n',
    )
    process = start_command(
        "tune", "box.toml", "--out", "run", "--jobs", 1, env=os.environ | {"PAUSE": "0.01"}
    )
    wait_until(lambda: lines_in("run/journal/tuning.csv") > 30)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    resumed, whole = (json_of(cli, "tune", "box.toml", "--out", out) for out in ("run", "whole"))
    assert resumed["guaranteed_cost"] == whole["guaranteed_cost"]
    assert rt.open_run("run").result.controller == rt.open_run("whole").result.controller
    assert rt.open_run("run").result.controller["N"] == 1
    assert cli("report", "run")[0] == 0


def test_the_hardest_plants_are_kept_by_the_requirements_and_the_cost_in_turn():
    hard = HardPlants(risk=0.05)
    # The excess rises with the plant's number, and the cost is highest in the middle.
    hard.update({p: Score(p / 100, 20.0 - abs(p - 10.2), False) for p in hard.fresh(20)})
    assert list(hard.scores) == [19, 10, 18, 11, 17, 9]


@pytest.mark.parametrize(
    ("cost", "champion", "leading", "idle"),
    [(0.5, 7, True, 0), (1.01, 0, True, 1), (2.0, 0, False, 1)],
)
def test_a_duel_goes_to_the_lower_cost(cost, champion, leading, idle):
    duels = Duels(0, fresh_plants=2, leading=True)
    fight = duels.fight(7, dict.fromkeys(range(4), Score(-1.0, cost, True)), opening=False)
    assert next(fight) == [(0, plant) for plant in range(4)]
    with pytest.raises(StopIteration):
        fight.send([Score(-1.0, 1.0, True)] * 4)
    assert (duels.champion, duels.leading, duels.idle) == (champion, leading, idle)


@pytest.mark.parametrize("sampler", ["rotation", "diagonal"])
def test_on_an_mpc_it_beats_as_many_blind_draws(sampler):
    problem, rng = cart(candidates={"sampler": sampler}), np.random.default_rng(0)
    blind = min(problem.nominal_cost(problem.sample_controller(rng)) for _ in range(300))
    assert search(problem, max_simulations=300).nominal_cost < 1.002 * blind


@pytest.mark.parametrize("name", PROBLEMS)
def test_its_claims_are_wrong_no_more_often_than_stated(name):
    """At a confidence low enough for errors to show."""
    runs, settings = 30, {"confidence": 0.8, "fleet_plants": 200, "max_simulations": 150}
    _, *wrong = repeat(name, runs, **settings)["counts"]
    assert max(wrong) <= stats.binom.ppf(0.99, runs, 0.2)


def test_a_search_starts_from_the_position_of_another_and_keeps_its_baseline():
    problem = box(baseline={"gain": 50.0, "lead": -0.9, "taps": 1})
    first = search(problem, out="first")
    start = rt.open_run("first", problem).result.findings.position
    search(problem, search_start=start, max_simulations=10, out="second")
    second = rt.open_run("second", problem)
    assert second.candidate(0) == first.controller != problem.baseline
    assert second.candidate(None) == problem.baseline
    assert "search_start" not in first.settings.model_dump()
    with pytest.raises(rt.InputError, match="search_start has 2 numbers, and this search has 3"):
        search(problem, search_start=[0, 0])


def test_a_winner_that_mostly_fails_offers_no_position():
    assert search(box(), threshold=-1, max_simulations=100).findings.position is None


def test_a_folder_of_another_search_is_not_continued_but_still_opens(tmp_path):
    result = search(box(), max_simulations=40, out=tmp_path)
    manifest = tmp_path / "run.json"
    manifest.write_text(manifest.read_text().replace('"procedure": 3', '"procedure": 2'))
    with pytest.raises(rt.InputError, match="another version of the search"):
        search(box(), max_simulations=80, out=tmp_path)
    assert rt.open_run(tmp_path).result.controller == result.controller
