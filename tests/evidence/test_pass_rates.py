"""From outcomes to the plants that pass, the unsafe ones, and the advice when too few pass."""

import math

import numpy as np
import pytest

import robusttune as rt
from robusttune.evidence.limits import checked_limits
from robusttune.evidence.obstacles import obstacle
from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.requirements import Requirements
from robusttune.outcomes import Outcome, Outcomes
from robusttune.streams import Purpose

INF = math.inf


def outcomes_of(cost=None, **columns):
    """A column for each measure. None stands for one that was not measured."""
    rows = zip(*columns.values(), strict=True) if columns else [()] * len(cost)
    return Outcomes(
        Outcome(
            cost and cost[row],
            measures={k: v for k, v in zip(columns, values, strict=True) if v is not None},
        )
        for row, values in enumerate(rows)
    )


def fleet(limits=None, threshold=None, **columns):
    specification = Requirements(limits, threshold)
    return FleetResult(outcomes_of(**columns), specification, 0.99, 0, Purpose.FLEET_PLANT)


def test_limits_are_read_exactly():
    given = {"a": np.float32(2), "v": np.array([1, 2]), "w": [None, 3], "on": np.True_}
    assert checked_limits(given | {"off": False, "free": INF}) == {
        "a": 2.0,
        "v": [1.0, 2.0],
        "w": [INF, 3.0],
        "on": True,
    }


@pytest.mark.parametrize(
    "given", [[1], {"a": []}, {"cost": [1]}, {"cost": True}, {1: 1}, {"a": [True]}, {"a": -INF}]
)
def test_limits_that_mean_nothing_are_refused(given):
    with pytest.raises(ValueError, match="must"):
        checked_limits(given)


def test_with_no_limit_a_plant_passes_on_a_finite_cost():
    assert fleet(cost=[1.0, INF]).met.tolist() == [True, False]
    free = Requirements(None, None)
    assert [free.excess(Outcome(cost)) for cost in (1.0, INF)] == [-1, INF]
    assert (free.measures, free.passing_score, str(free)) == (("cost",), 0, "a finite cost")


def test_a_rule_passes_a_score_just_where_the_plant_passes():
    for limits, threshold in [(None, 2.0), ({"a": 1.0}, 2.0), ({"a": 1.0, "ok": True}, None)]:
        wanted = Requirements(limits, threshold)
        found = outcomes_of([2.0, 2.5, 1.0, INF, 1.0], a=[1, 0, 1.5, 0, 0], ok=[1, 1, 1, 1, 0])
        scored = [wanted.score(outcome) <= wanted.passing_score for outcome in found]
        assert scored == wanted.all_met(found).tolist()
        assert scored == [True, threshold is None, not limits, threshold is None, bool(threshold)]
    assert Requirements(None, 2.0).score(Outcome(1.5)) == 1.5
    assert Requirements({"v": [INF]}, None).excess(Outcome(None, measures={"v[0]": INF})) == -1


def test_what_was_not_measured_fails():
    assert fleet({"ok": True}, ok=[1, 0, INF, None]).met.tolist() == [True, False, False, False]
    assert fleet({"a": 1.0}, a=[1, None]).met.tolist() == [True, False]


def test_without_a_cost_plants_are_ranked_by_their_excess():
    assert fleet({"a": 2.0}, a=[1, 3]).costs.tolist() == [-0.5, 0.5]


def test_the_figures_of_a_fleet():
    costs = [float(cost) for cost in range(1, 101)]
    found = fleet({"ok": True}, 200.0, cost=costs, ok=[0] + [1] * 99)
    assert found.quantiles == {0.0: 1, 0.05: 5, 0.5: 50, 0.95: 95, 0.99: 99, 1.0: 100}
    assert found.worst() == [0, 99, 98, 97, 96]
    assert found.upper_bound == pytest.approx(0.99 ** (1 / 100))
    assert [(one.typical, one.worst) for one in found.requirements.values()] == [(50, 100), (1, 0)]
    box = rt.BlackBox(lambda rng: 0, lambda rng: 0)
    for index in (-1, 100):
        with pytest.raises(rt.InputError, match="index"):
            found.plant(box, index)
    vector = fleet({"v": [9.0, 9.0]}, **{"v[0]": [1, 2, 3], "v[1]": [6, 5, 4]})
    assert (vector.requirements["v"].typical, vector.requirements["v"].worst) == ([2, 5], [3, 6])
    assert str(Requirements({"v": [9.0, 1.5], "ok": True}, 2.0)) == (
        "cost at most 2, v at most [9, 1.5], ok"
    )


def test_loops_are_unsafe_just_beyond_their_limits():
    columns = {"cost": [1.0] * 3, "limit_excess": [0.01, 0.0101, 0.5], "runaway": [0, 0, 1]}
    found = fleet(spectral_radius=[0.999, 1, 2], **columns)
    assert (found.unstable, found.over_limits, found.runaway) == (2, 2, 1)
    assert fleet({"limit_excess": 0.1}, **columns).over_limits == 1
    assert list(fleet(**columns).hazards) == ["over_limits", "runaway"]
    # A black box may have a measure of either name.
    assert (
        fleet(cost=[1.0], runaway=[0]).hazards == fleet(cost=[1.0], limit_excess=[0]).hazards == {}
    )


@pytest.mark.parametrize(
    ("limits", "columns", "ending"),
    [
        ({}, {"a": [1]}, None),
        ({"a": 1.0}, {"a": [1, 0]}, None),
        ({"ok": True}, {"ok": [1, 0]}, "is ok, met in 1 of 2 simulations."),
        ({"a": 1.0}, {"a": [0, INF]}, "for any limit to help."),
        (
            {"a": -20.0},
            {"a": [-30, -10]},
            "In place of -20, a limit of about -9.8 looks within reach.",
        ),
        (
            {"b": 1.0, "a": 1.0},
            {"a": [5, 10, 50], "b": [0, 0, 2]},
            "51 would be met, but that is a factor of 51 from the one asked for. That alone is not "
            "enough, as b fails in 1 of them.",
        ),
        ({"b": 1.0, "a": 1.0}, {"a": [5, 10], "b": [2, 2]}, "as a fails in 2 of them."),
        ({"a": 1.0, "b": 1.0}, {"a": [0, 9], "b": [0, 9]}, "as b fails in 1 of them."),
        (
            {"v": [1.0, 9.0]},
            {"v[0]": [5, 10], "v[1]": [1, 2]},
            "[10.2, 9] looks within reach, but that is a factor of 10 from the one asked for.",
        ),
        ({"v": [1.0, 9.0]}, {"v[0]": [5, 10], "v[1]": [1, INF]}, "for any limit to help."),
    ],
)
def test_the_advice_follows_from_the_outcomes(limits, columns, ending):
    text = obstacle(Requirements(limits, None), outcomes_of(**columns), slice(None), 1.0)
    assert text.endswith(ending) if ending else not text
