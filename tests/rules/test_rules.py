import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import robusttune as rt
from experiments.wrong_acceptances import PROBLEMS, exact_acceptance
from robusttune.jobs import NOMINAL
from robusttune.rules.copula.procedure import Algorithm2, RiskSplit
from robusttune.rules.validated.procedure import SequentialTests
from tests.helpers import assert_same_result, gaussian_box, quantile, uniform_box


def plain_algorithm_2(z, x, threshold, delta, beta1, beta2):
    """The paper's steps, after every sample."""
    total = 0
    for n in range(2, len(z) + 1):
        with np.errstate(invalid="ignore"):
            total += 2 * np.nansum(np.sign(z[n - 1] - z[:n]) * np.sign(x[n - 1] - x[:n]))
        alpha = np.mean(x[:n] <= threshold) - math.sqrt(math.log(1 / beta1) / (2 * n))
        rho = math.sin(math.pi / 2 * max(0, total / (n * (n - 1))))
        rho -= math.pi * math.sqrt(math.log(1 / beta2) / (2 * (n // 2)))
        if alpha > 0 and rho > 0 and rt.ordinal.success_lower_bound(n, alpha, rho) >= 1 - delta:
            return n
    return None


def stopping_time(z, x, threshold, split):
    rule = Algorithm2(threshold, split, len(z))
    for cost in np.column_stack([z, x]).ravel().tolist():
        if not rule.done:
            rule.tell(cost)
    return len(rule.costs) if rule.stopped else None


@given(
    st.integers(0, 99), st.floats(0.05, 1), st.floats(-0.8, 1), st.floats(0.03, 0.4), st.booleans()
)
def test_it_stops_exactly_where_the_plain_version_does(seed, noise, threshold, share, rough):
    z, w = np.random.default_rng(seed).standard_normal((2, 400))
    x = z + noise * w
    if rough:
        z, x = z.round(1), np.where(x > 1.5, np.inf, x.round(1))
    split = RiskSplit(share, share / 2, share)
    assert stopping_time(z, x, threshold, split) == plain_algorithm_2(z, x, threshold, *split)


def test_stopping_times_at_the_papers_values():
    stops = []
    for seed in range(9):
        z, w = np.random.default_rng(seed).standard_normal((2, 4000))
        x = 0.9792 * z + math.sqrt(1 - 0.9792**2) * w
        stops.append(stopping_time(z, x, quantile(0.07), RiskSplit(0.025, 0.0125, 0.0125)))
    assert 2450 < np.median(stops) < 2900


def test_a_gaussian_problem_is_certified_and_the_claim_is_true():
    result = rt.tune(gaussian_box(), threshold=quantile(0.3))
    assert result.status == "certified"
    assert result.controller == result.nominal_costs.min() == result.nominal_cost
    assert result.simulations == 2 * result.samples
    assert result.samples == plain_algorithm_2(
        result.nominal_costs, result.costs, quantile(0.3), 0.025, 0.0125, 0.0125
    )
    assert (
        stats.norm.cdf(quantile(0.3), 0.95 * result.controller, math.sqrt(1 - 0.95**2))
        > result.fleet.lower_bound
    )
    assert not result.warnings


def test_the_uniform_example_is_refuted_and_never_validated():
    result = rt.tune(uniform_box(), threshold=0.03)
    assert result.status == "refuted"
    assert result.fleet.pass_rate == pytest.approx(0.725, abs=0.05)
    assert "floor" in result.explanation
    assert "Gaussian copula" in result.warnings[0]
    for seed in range(10):
        assert (
            rt.tune(uniform_box(), 0.03, rule="validated", seed=seed, max_samples=1000).status
            == "exhausted"
        )


@pytest.mark.parametrize(
    ("rho", "threshold", "words"),
    [(0.95, -50, "unreachable"), (0.0, 0, "no correlation"), (0.95, -1, "stops near")],
)
def test_exhaustion_is_explained(rho, threshold, words):
    result = rt.tune(gaussian_box(rho), threshold, max_samples=300)
    assert (result.status, result.samples, result.fleet) == ("exhausted", 300, None)
    assert words in result.explanation
    assert result.controller == result.nominal_costs.min()


def test_a_skipped_or_small_fleet_test_leaves_it_unconfirmed():
    assert {rt.tune(gaussian_box(), 0, fleet_plants=n).status for n in (0, 20)} == {"unconfirmed"}


def test_the_risk_split():
    result = rt.tune(gaussian_box(), 0, risk=0.2, nu=0.04, delta=0.1, max_samples=2)
    assert result.settings.split == pytest.approx((0.1, 0.03, 0.03))
    assert result.settings.for_fleet().plants == 1000
    assert (
        rt.tune(gaussian_box(), 0, risk=0.001, max_samples=2).settings.for_fleet().plants == 50_000
    )
    with pytest.raises(rt.InputError, match="within risk"):
        rt.tune(gaussian_box(), 0, delta=0.04, beta1=0.02)
    with pytest.raises(rt.InputError, match="Did you mean 'fleet_plants'"):
        rt.tune(gaussian_box(), 0, fleet_plant=3)


@pytest.mark.parametrize("name", PROBLEMS)
def test_wrong_acceptances_stay_within_the_stated_rate(name):
    known, rng, runs, wrong = PROBLEMS[name], np.random.default_rng(0), 300, 0
    for _ in range(runs):
        rule, controllers = SequentialTests(known.threshold, 0.05, 330), rng.random(330).tolist()
        while not rule.done:
            candidate, plant = rule.ask(1)[0]
            u = controllers[candidate]
            rule.tell(known.nominal(u) if plant == NOMINAL else known.cost(u, rng.random()))
        wrong += rule.stopped and known.pass_rate(u) < 0.96
    assert wrong <= stats.binom.ppf(0.99, runs, 0.01)


def test_at_the_boundary_the_exact_rate_is_within_eta_and_the_rule_follows_it():
    assert 0.008 < exact_acceptance(0.96, 20) <= 0.01
    rng, accepted = np.random.default_rng(0), 0
    for _ in range(1000):
        rule = SequentialTests(0.98, 0.05, 64)
        while not rule.done:
            rule.tell(rng.random())
        accepted += rule.stopped
    assert stats.binomtest(accepted, 1000, exact_acceptance(0.98, 1)).pvalue > 0.01


def test_a_sure_pass_takes_the_pool_and_148_plants():
    result = rt.tune(gaussian_box(), 50, rule="validated")
    assert (result.status, result.samples, result.simulations, result.fleet) == (
        "certified",
        64,
        212,
        None,
    )
    assert math.ceil(math.log(2 / 0.01) / math.log(0.995 / 0.96)) == 148


def test_no_plant_is_used_twice():
    seen = []
    box = gaussian_box(0.8, cost=lambda c, w: seen.append(w) or 0.8 * c + 0.6 * w)
    for rule in ("copula", "validated"):
        seen.clear()
        result = rt.tune(box, rule=rule, threshold_quantile=0.3, fleet_plants=200)
        assert len(set(seen)) == len(seen) == 200 + result.simulations - result.samples + 200


@pytest.mark.parametrize("rule", ["copula", "validated"])
def test_ask_and_tell_in_any_order_matches_tune(rule):
    box, settings = gaussian_box(0.8), {"rule": rule, "fleet_plants": 120}
    study = rt.Study(rt.BlackBox(box.sample_controller, box.sample_plant), -0.3, **settings)
    while not study.done:
        for trial in reversed([trial for _ in range(5) if (trial := study.ask())]):
            study.tell(
                trial,
                box.nominal_cost(trial.controller)
                if trial.nominal
                else box.cost(trial.controller, trial.plant),
            )
    assert_same_result(study.result(), rt.tune(box, -0.3, **settings))


def test_the_worst_plants_can_be_drawn_again_and_the_baseline_meets_them_too():
    box = gaussian_box(baseline=0.5)
    result = rt.tune(box, 0, rule="validated")
    worst = result.fleet.worst(1)[0]
    assert box.cost(result.controller, result.fleet.plant(box, worst)) == result.fleet.costs.max()
    np.testing.assert_allclose(
        result.baseline.costs - result.fleet.costs, 0.95 * (0.5 - result.controller)
    )
    np.testing.assert_array_equal(
        rt.fleet_test(box, result.controller, 0, 1000).costs, result.fleet.costs
    )
