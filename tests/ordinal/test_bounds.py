import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from experiments.noisy_secretary import DELTAS, TABLE_1
from robusttune import ordinal as o
from robusttune.ordinal.bound import certified
from robusttune.ordinal.stopping import confident_bound

sizes, shares, correlations = st.integers(1, 10**12), st.floats(1e-6, 0.99), st.floats(0, 0.99)


def test_reference_values():
    assert o.success_lower_bound([100, 1e9], 0.05, rho=0.4) == pytest.approx(
        [0.213560, 0.790937], abs=1e-6
    )
    assert confident_bound(2658, 0.07, 0.9792, 0.0125, 0.0125) == pytest.approx(0.97519, abs=1e-5)


@pytest.mark.parametrize("rho", TABLE_1)
def test_table_1(rho):
    for delta, text in zip(DELTAS, TABLE_1[rho], strict=True):
        digits, _, exponent = text.partition("e")
        found = 10 ** (o.log10_sample_size(0.01, rho=rho, delta=delta) - int(exponent or 0))
        # The paper rounds up.
        assert 0 <= float(digits) - found < (0.001 if exponent else 1)


@given(sizes, shares, correlations)
def test_it_is_a_lower_bound(n, alpha, rho):
    assert o.success_lower_bound(n, alpha, rho) <= o.success_probability(n, 1, alpha, rho) + 1e-7


@given(sizes, shares, correlations)
def test_it_rises_wherever_the_rule_could_stop(n, alpha, rho):
    bound = max(0.5, o.success_lower_bound(n, alpha, rho))
    for larger in ((n + 1, alpha, rho), (n, alpha + 0.005, rho), (n, alpha, rho + 0.005)):
        assert max(0.5, o.success_lower_bound(*larger)) >= bound - 1e-10


def test_the_certificate_rejects_angles_with_too_few_samples():
    assert certified(math.log(100), np.array([0.8, 1.56])).tolist() == [True, False]


def test_theorem_3():
    assert o.stopping_time_bound(29156, 0.07, 0.8011) == pytest.approx(0.505, abs=5e-4)
    assert [round(o.stopping_time_bound(n, 0.07, 0.9792), 2) for n in (2000, 5000, 8000)] == [
        0,
        0.53,
        0.99,
    ]
    assert o.stopping_time_quantile(0.505, 0.07, 0.8011) == pytest.approx(29156, abs=5)
    assert 2600 < o.predicted_stopping_time(0.07, 0.9792) < 2750


def test_scenario_sizes():
    sizes = [
        o.scenario_samples(192, 0.0499, 1e-4, b) for b in ("exact", "alamo", "calafiore-campi")
    ]
    assert sizes == [4939, 6348, 29156]
    assert (o.chernoff_samples(0.01, 0.01), o.worst_case_samples(0.01, 0.01)) == (26492, 459)


@given(st.integers(1, 500), st.floats(0.001, 0.5), st.floats(1e-9, 0.5))
def test_exact_scenario_size_is_the_least(dim, epsilon, eta):
    n = o.scenario_samples(dim, epsilon, eta)
    assert stats.binom.cdf(dim - 1, n, epsilon) <= eta * (1 + 1e-9)
    assert stats.binom.cdf(dim - 1, n - 1, epsilon) > eta * (1 - 1e-9)


def test_clopper_pearson():
    assert o.pass_rate_bounds(10000, 10000).lower == pytest.approx(0.999540, abs=1e-6)
    assert o.pass_rate_bounds(980, 1000).lower == pytest.approx(0.967114, abs=1e-6)
    assert stats.binom.cdf(980, 1000, o.pass_rate_bounds(980, 1000).upper) == pytest.approx(0.01)
