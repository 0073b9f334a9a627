import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, stats

from experiments.one_budget_errors import chance_of_passing
from robusttune.evidence.requirements import Requirements
from robusttune.evidence.stopped_comparison import compare_stopped, hardest_plants, stopped_sign_p
from robusttune.evidence.stopping import StoppedFleet, Stopping
from robusttune.outcomes import Outcome

FIRST = Stopping(0.05, 0.99, 1)


def fleet(costs):
    results = costs if isinstance(costs, dict) else dict(enumerate(costs))
    outcomes = {plant: Outcome(float(cost)) for plant, cost in results.items()}
    return StoppedFleet.of(outcomes, Requirements(None, None), FIRST, 0)


@pytest.mark.parametrize("plants", [140, 400])
def test_all_attempts_together_pass_a_borderline_controller_no_more_often_than_stated(plants):
    tests = [Stopping(0.05, 0.99, attempt).within(plants) for attempt in range(1, 8)]
    assert 0.003 < sum(chance_of_passing(test, 0.95, plants) for test in tests) <= 0.01


@given(st.integers(0, 6), st.sampled_from([0.01, 0.05, 0.3]), st.integers(1, 3))
def test_it_passes_at_the_plant_that_it_names_and_no_sooner(failures, risk, attempt):
    test = Stopping(risk, 0.99, attempt, failures=4)
    met = np.arange(test.plants_to_pass(failures)) >= failures
    assert test.bounds(met[:-1]).lower < 1 - risk <= test.bounds(met).lower
    exact = stats.binomtest(int(met.sum()), len(met), alternative="greater")
    assert test.bounds(met).lower == pytest.approx(
        exact.proportion_ci(1 - float(test.error_at(failures))).low
    )


def test_the_bounds_hold_for_someone_who_stops_whenever_they_are_wrong():
    test, rng, runs = Stopping(0.3, 0.7, 1, failures=3), np.random.default_rng(0), 150
    wrong = np.zeros(3)
    for costs in rng.random((runs, 40)):
        seen = [(test.bounds(costs[:n] < 0.7), test.cost_bound(costs[:n])) for n in range(1, 41)]
        wrong += np.any([(b.lower > 0.7, b.upper < 0.7, cost < 0.7) for b, cost in seen], axis=0)
    assert wrong.min() > 0
    assert wrong.max() <= stats.binom.ppf(0.99, runs, test.error)


def test_a_sign_test_that_is_read_after_every_plant_keeps_its_error():
    rng, runs, error = np.random.default_rng(0), 60, 0.2
    ours = fleet([1.0] * 20)
    wrong = sum(
        any(compare_stopped(ours, fleet(costs[:n]), error).wins_most for n in range(1, 21))
        for costs in rng.uniform(0, 2, (runs, 20))
    )
    assert 0 < wrong <= runs * error


@pytest.mark.parametrize("error", [0.008, 0.05])
def test_the_exact_chance_that_a_fair_coin_ever_passes_the_sign_test(error):
    undecided, wrong = np.ones(1), 0.0
    for plants in range(1, 301):
        undecided = np.convolve(undecided, [0.5, 0.5])
        passes = np.array([stopped_sign_p(w, plants - w) <= error for w in range(plants + 1)])
        wrong, undecided = wrong + undecided[passes].sum(), undecided * ~passes
    assert error / 2 < wrong <= error


def test_the_sign_test_sees_a_clear_majority():
    ratio, _ = integrate.quad(lambda p: 2 * (2 * p) ** 77 * (2 - 2 * p) ** 35, 0.5, 1)
    assert stopped_sign_p(77, 35) == pytest.approx(2 / ratio)
    assert stopped_sign_p(77, 35) < 0.008 < stopped_sign_p(7, 0)


def test_eight_wins_do_not_excuse_a_bad_tail():
    ours, first = fleet([0.9] * 99 + [100.0]), dict.fromkeys(range(8), 1.0)
    assert 99 in hardest_plants(ours)
    for there, better in ((1.0, False), (101.0, True)):
        theirs = fleet(first | dict.fromkeys(hardest_plants(ours), 1.0) | {99: there})
        found = compare_stopped(ours, theirs, 0.01)
        assert (found.wins_most, found.better, theirs.plants) == (True, better, 8)
