import json
from pathlib import Path

import pytest

from robusttune.evidence.comparison import compare_fleets
from robusttune.evidence.instability import instability_warning
from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.record import Look
from robusttune.evidence.requirements import Requirements
from robusttune.evidence.tasks import TaskScope
from robusttune.outcomes import Outcome, Outcomes
from robusttune.streams import Purpose
from tests.helpers import write

CAMPAIGN = f"""
[plant]
gain = 1
lag = 4
dt = 1
[uncertainty]
models = [{"{ gain = 1, lag = 4 }, " * 19}{{ gain = 5, lag = 4, delay = 3 }}]
[pid]
terms = "PI"
[task]
steps = 80
reference = 1
[candidates]
Kp_range = [1, 2]
Ti_range = [3, 5]
[requirements]
stable = true
[tuning]
rule = "search"
max_simulations = 60
"""


def loops(cost, restless):
    safe = {"limit_excess": 0.0, "spectral_radius": 0.5}
    rows = (Outcome(cost, measures=safe | {"runaway": i < restless}) for i in range(1000))
    return FleetResult(Outcomes(rows), Requirements(None, None), 0.99, 0, Purpose.FLEET_PLANT)


@pytest.mark.parametrize(("restless", "better"), [(0, True), (4, True), (5, False)])
def test_a_rival_that_is_shown_to_be_safer_is_not_beaten(restless, better):
    tuned = loops(1.0, restless)
    assert compare_fleets(tuned, loops(2.0, 0), 0.05, 0.01).better == better
    warning = instability_warning([Look(0, tuned, 0.99)], 0) or ""
    assert (f"{restless} of 1,000 tested loops not reaching a steady state" in warning) == bool(
        restless
    )


def test_a_model_that_meets_several_recordings_keeps_its_number():
    # Three models by four recordings. The second model fails on two of them.
    safe = {"limit_excess": 0.0, "runaway": 0.0}
    rows = (Outcome(1.0, measures=safe | {"spectral_radius": i in (5, 7)}) for i in range(12))
    limits = Requirements(None, None, [TaskScope(name="drive", drawn="list", recordings=4)])
    fleet = FleetResult(Outcomes(rows), limits, 0.99, 0, Purpose.LISTED_PLANT, listed=12)
    warning = instability_warning([Look(0, fleet, 0.99)], 0)
    assert "model 2 in your list (plants 5, 7 of the test)" in warning


def test_a_baseline_that_is_stable_on_every_listed_model_is_kept(cli):
    write("fleet.toml", CAMPAIGN + "[baseline]\nKp = 0.05\nTi = 6")
    found = json.loads(cli("tune", "fleet.toml", "--jobs", 1, "--json")[1])
    assert (found["status"], found["recommendation"]) == ("certified", "baseline")
    assert (
        "less safe, with 1 loop unstable or not reaching a steady state against 0"
        in found["reason"]
    )


def test_every_output_names_the_model_that_the_recommended_controller_leaves_unstable(cli):
    summary = cli("tune", write("fleet.toml", CAMPAIGN), "--jobs", 1, "--out", "run")[1]
    assert "Recommendation: tuned" in summary
    assert "ready to use" not in summary
    cli("report", "run")
    said = cli("export", "run", "--c", "c", "--out", "data")[2]
    files = "run/report.html", *Path("c").glob("*.h"), *Path("data").glob("*.json")
    assert len(files) > 2
    for text in (summary, said, *(Path(file).read_text() for file in files)):
        words = " ".join(text.replace(" * ", " ").split())
        assert "1 of 20 tested loops unstable: model 20 in your list" in words
