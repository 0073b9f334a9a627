import itertools

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats
from scipy.special import ndtri

from robusttune import ordinal as o
from robusttune.ordinal.kendall import KendallTally, concordance

values = st.sampled_from([-1.0, 0.0, 0.5, 1.0, 2.0, np.inf])


def gaussian_pairs(rho, n, seed):
    z, w = np.random.default_rng(seed).standard_normal((2, n))
    return z, rho * z + np.sqrt(1 - rho**2) * w


@given(st.lists(st.tuples(values, values), min_size=2, max_size=70), st.integers(1, 40))
def test_the_tally_is_the_double_sum(pairs, every):
    tally = KendallTally()
    for count, pair in enumerate(pairs, 1):
        tally.add(*pair)
        if count % every == 0:
            tally.concordance()
    signs = [
        ((a > c) - (a < c)) * ((b > d) - (b < d))
        for (a, b), (c, d) in itertools.combinations(pairs, 2)
    ]
    assert tally.concordance() == sum(signs)
    assert concordance(*np.transpose(pairs)) == sum(signs)


def test_tau_is_scipy_s_where_there_are_no_ties():
    z, x = gaussian_pairs(0.6, 10_001, 0)
    assert o.kendall_tau(z, x) == pytest.approx(stats.kendalltau(z, x).statistic, rel=1e-12)


def test_ties_count_zero():
    costs = [1.0] + [np.inf] * 98 + [np.nan]
    assert o.kendall_tau(costs, costs) == pytest.approx(0.02)


def test_estimates_cover_the_truth():
    found = o.estimate_dependence(*gaussian_pairs(0.8, 5000, 0), ndtri(0.1))
    assert (found.alpha, found.rho) == pytest.approx((0.1, 0.8), abs=0.015)
    assert found.alpha_lower < 0.1 < found.alpha_upper
    assert found.rho_lower < 0.8 < found.rho_upper


def test_effective_noise_ignores_monotone_maps_and_sees_other_noise():
    rng = np.random.default_rng(1)
    x, y = rng.standard_normal((2, 4000))
    found = o.effective_noise(np.exp(x + 2 * y), x**3)
    assert found.noise == pytest.approx(2, abs=0.12)
    assert min(found.normality_p_value, found.independence_p_value) > 0.01
    assert o.effective_noise(x + 0.2 * rng.standard_t(2, 4000), x).normality_p_value < 1e-6
    assert o.effective_noise(x + 0.3 * y * np.exp(x / 2), x).independence_p_value < 1e-6


def test_evidence_tells_a_floor_from_a_gaussian_copula():
    rng = np.random.default_rng(0)
    c = rng.random(5000)
    floor = o.copula_evidence(c, c + 0.05 * rng.standard_normal(5000), 0.03)
    assert 0 < floor.nu_lower < 1 - 0.72
    assert floor.nu > 0.1
    alarms = [
        o.copula_evidence(*gaussian_pairs(0.9, 2500, seed), ndtri(0.07)).nu_lower
        for seed in range(50)
    ]
    assert np.count_nonzero(alarms) <= 1
