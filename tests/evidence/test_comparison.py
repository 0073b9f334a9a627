import numpy as np
import pytest
from scipy import stats

import robusttune as rt
from experiments.wrong_recommendations import NOT_BETTER, fleet_of, times_better
from robusttune.evidence.comparison import compare_fleets
from robusttune.evidence.recommendation import recommend
from robusttune.evidence.record import Look, Standard
from robusttune.evidence.statistics import quantile_test
from robusttune.evidence.verdict import judge

STEADY, RISKY = np.ones(200), np.repeat([0.99, 10.0], [160, 40])


def cost(controller, plant):
    return 1.0 if controller == "steady" else 10.0 if plant > 0.8 else 0.99


@pytest.mark.parametrize(
    ("tuned", "baseline", "choice", "words"),
    [
        ("risky", "steady", "baseline", "but its 95% quantile of cost is higher: 10 against 1"),
        ("steady", "risky", "tuned", "but its 95% quantile of cost is lower: 1 against 10"),
    ],
)
def test_the_controller_with_the_lower_tail_is_recommended(tuned, baseline, choice, words):
    functions = lambda rng: tuned, lambda rng: rng.uniform(), cost, lambda controller: 1.0
    result = rt.tune(rt.BlackBox(*functions, baseline=baseline), 20, rule="validated")
    assert result.recommendation == choice
    assert words in result.reason
    assert result.to_dict()["comparison"]["better"] == (choice == "tuned")


@pytest.mark.parametrize(
    ("winner", "pick", "index", "words"),
    [(STEADY, RISKY, 0, "candidate 5 does not replace it"), (RISKY, STEADY, 5, "is lower")],
)
def test_a_pick_of_select_is_weighed_by_its_tail_too(winner, pick, index, words):
    record = [Look(0, fleet_of(winner), 0.99), Look(5, fleet_of(pick), 0.99)]
    found = recommend(record, {i: judge(record, i, Standard(0.05)) for i in (0, 5)}, None, 0.05)
    assert (found.index, words in found.reason) == (index, True)


def test_the_quantile_test_is_its_definition():
    rng = np.random.default_rng(0)
    for plants, risk in ((30, 0.3), (200, 0.05), (400, 0.2)):
        theirs = np.round(rng.normal(size=plants), 1)
        ours = np.round(theirs + rng.normal(-0.3, 0.3, plants), 1)
        theirs[0] = ours[1] = np.inf
        worst = 0.0
        for level in np.union1d(ours, theirs):
            we, they = ours >= level, theirs > level
            each = (
                stats.binom.cdf(we.sum(), plants, risk),
                stats.binom.sf(they.sum() - 1, plants, risk),
                stats.binom.cdf((we & ~they).sum(), (we != they).sum(), 0.5),
            )
            worst = max(worst, 3 * min(each))
        assert quantile_test(ours, theirs, risk) == pytest.approx(min(worst, 1))


def test_rounding_is_no_lower_tail():
    costs = np.random.default_rng(0).uniform(1, 2, 1000).round(1)
    assert quantile_test(costs * (1 - 1e-12), costs, 0.05) == 1


@pytest.mark.parametrize("name", NOT_BETTER)
def test_it_errs_no_more_often_than_it_states(name):
    runs, error = 200, 0.1
    assert times_better(name, 200, runs, error) <= stats.binom.ppf(0.99, runs, error)


@pytest.mark.parametrize(("bad", "words"), [(60, "observed 95% quantile"), (40, "upper bound")])
def test_the_sign_test_does_not_decide_for_a_far_higher_guaranteed_cost(bad, words):
    tuned, baseline = np.repeat([0.9, 100.0], [1000 - bad, bad]), np.ones(1000)
    record = [Look(0, fleet_of(tuned), 0.99), Look(None, fleet_of(baseline), 0.99)]
    ours, theirs = (judge(record, index, Standard(0.05)) for index in (0, None))
    found = recommend(record, {0: ours}, theirs, 0.05)
    assert (found.choice, found.comparison.tail.finding) == ("baseline", "")
    assert words in found.reason
    assert "guaranteed cost is 100 for the tuned controller, and 1 for the baseline" in found.reason


def test_a_tail_that_is_barely_higher_leaves_it_to_the_sign_test():
    tuned = fleet_of(np.repeat([0.9, 1.04], [945, 55]))
    assert compare_fleets(tuned, fleet_of(np.ones(1000)), 0.05, 0.01).better
