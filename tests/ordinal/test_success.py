import copy
import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, special, stats

from robusttune import ordinal as o

copulas = st.one_of(
    st.floats(0, 1).map(o.Gaussian),
    st.floats(0.01, 50).map(o.Clayton),
    st.floats(0.01, 200).map(o.Frank),
    st.floats(1, 30).map(o.Gumbel),
    st.sampled_from([o.Independent(), o.Comonotone()]),
)
sizes, picks, shares = st.integers(50, 10**12), st.integers(1, 40), st.floats(1e-6, 0.9)


@pytest.mark.parametrize(
    ("arguments", "dependence", "expected"),
    [
        ((100, 5, 0.05), {"noise": 1}, 0.90309250),
        ((50, 5, 0.05), {"noise": 2.0546}, 0.59061338),
        ((100, 1, 0.05), {"rho": 0.4}, 0.24550126),
        ((1e9, 1, 0.05), {"rho": 0.4}, 0.80478689),
        ((3, 1, 0.5), {"copula": o.Clayton(1)}, 9 - 12 * math.log(2)),
        ((3, 1, 0.5), {"copula": o.Clayton(2)}, math.asinh(3**0.5) / 3**0.5),
        ((100, 5, 0.05), {"copula": o.Frank(4)}, 0.60057132),
        ((10**12, 5, 0.05), {"copula": o.Frank(4)}, 0.63965621),
        ((100, 5, 0.05), {"copula": o.Independent()}, 1 - 0.95**5),
        ((100, 5, 0.05), {"copula": o.Comonotone()}, 1 - 0.95**100),
        ((3, 1, 0.5), {"copula": lambda u, v: u * v / (u + v - u * v)}, 9 - 12 * math.log(2)),
        ((3, 1, 0.5), {"copula": lambda u, v: min(u, v)}, 7 / 8),
    ],
)
def test_reference_values(arguments, dependence, expected):
    assert o.success_probability(*arguments, **dependence) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("rho", [-0.5, 0.1, 0.6, 0.99, 0.99999])
@pytest.mark.parametrize(("n", "alpha"), [(10, 0.2), (10**6, 1e-5), (10**12, 1e-11)])
def test_best_of_n_against_the_papers_own_integral(n, alpha, rho):
    def integrand(z):
        density = n * stats.norm.pdf(z) * np.exp((n - 1) * special.log_ndtr(-z))
        return density * special.ndtr((special.ndtri(alpha) - rho * z) / math.sqrt(1 - rho**2))

    z = np.linspace(-12, 6, 200_001)
    expected = integrate.simpson(integrand(z), x=z)
    assert o.success_probability(n, 1, alpha, rho) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("k", [1, 950, 1000])
def test_largest_sizes_against_the_binomial_tail(k):
    found = o.success_probability(10**12, 1000, 1e-9, copula=o.Comonotone(), k=k)
    assert found == pytest.approx(stats.poisson.sf(k - 1, 1000), abs=1e-7)


@pytest.mark.parametrize(("n", "m", "alpha", "k"), [(100, 5, 0.05, 1), (10**12, 1000, 0.001, 20)])
def test_additive_gaussian_noise_is_the_gaussian_copula(n, m, alpha, k):
    noise = o.AdditiveNoise(stats.norm(3, 2), stats.norm(-1, 14))
    expected = o.success_probability(n, m, alpha, noise=7, k=k)
    assert o.success_probability(n, m, alpha, copula=noise, k=k) == pytest.approx(
        expected, abs=1e-8
    )


def test_cauchy_tail_is_half_signal_and_half_noise():
    noise = o.AdditiveNoise(stats.cauchy(), stats.cauchy())
    expected = 1 - (1 - 0.5 - 0.5 * 0.05) ** 5
    assert o.success_probability(10**12, 5, 0.05, copula=noise) == pytest.approx(expected, abs=1e-7)
    assert o.limiting_success_probability(5, 0.05, copula=noise) == pytest.approx(
        expected, abs=1e-6
    )


def test_bounded_noise_against_direct_simulation():
    x, y = stats.expon(), stats.uniform(-2, 4)
    rng = np.random.default_rng(0)
    true = x.rvs((40_000, 30), rng)
    chosen = np.take_along_axis(true, (true + y.rvs(true.shape, rng)).argsort()[:, :4], 1)
    simulated = np.mean((chosen <= x.ppf(0.2)).sum(axis=1) >= 2)
    noise = o.AdditiveNoise(x, y)
    assert o.success_probability(30, 4, 0.2, copula=noise, k=2) == pytest.approx(
        simulated, abs=0.01
    )
    own = o.simulate_success_probability(30, 4, 0.2, copula=noise, k=2)
    assert own.value == pytest.approx(simulated, abs=0.015)


def test_gumbel_against_its_textbook_formula():
    def gumbel(u, v):
        return np.exp(-(((-np.log(u)) ** 1.5 + (-np.log(v)) ** 1.5) ** (1 / 1.5)))

    expected = o.success_probability(500, 3, 0.03, copula=gumbel)
    assert o.success_probability(500, 3, 0.03, copula=o.Gumbel(1.5)) == pytest.approx(expected)


@pytest.mark.parametrize("copula", [o.Gaussian(0.5), o.Clayton(0.3), o.Frank(-2), o.Gumbel(1.2)])
def test_monte_carlo_agrees_within_its_error(copula):
    estimate = o.simulate_success_probability(10**6, 4, 0.02, copula=copula)
    exact = o.success_probability(10**6, 4, 0.02, copula=copula)
    assert abs(estimate.value - exact) <= 4 * estimate.standard_error + 1e-4


@given(copulas, sizes, picks, shares)
def test_monotone_and_within_the_distribution_free_bounds(copula, n, m, alpha):
    p = o.success_probability(n, m, alpha, copula=copula)
    bounds = o.distribution_free_bounds(n, m, alpha)
    assert bounds.lower - 1e-7 <= p <= bounds.upper + 1e-7
    assert p <= o.limiting_success_probability(m, alpha, copula=copula) + 1e-7
    for larger in ((2 * n, m, alpha), (n, m + 1, alpha), (n, m, 1.1 * alpha)):
        assert o.success_probability(*larger, copula=copula) >= p - 1e-7


@given(sizes, picks, shares, st.floats(0, 20))
def test_more_noise_never_helps(n, m, alpha, noise):
    less, more = o.success_probability(n, m, alpha, noise=[noise, noise + 0.5])
    assert more <= less + 1e-7


def test_conditional_probabilities_average_to_the_unconditional():
    given_good = [o.conditional_success_probability(30, 5, 0.1, g, 0.6, k=2) for g in range(31)]
    total = stats.binom.pmf(range(31), 30, 0.1) @ given_good
    assert total == pytest.approx(o.success_probability(30, 5, 0.1, 0.6, k=2), abs=1e-8)
    blind = o.conditional_success_probability(200, 9, 0.1, 12, 0.0)
    assert blind == pytest.approx(o.blind_pick_probability(200, 12, 9), abs=1e-8)


def test_selection_by_threshold():
    joint = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).cdf(special.ndtri([0.05, 0.02]))
    expected = 1 - (1 - joint) ** 100
    assert o.threshold_success_probability(100, 5, 0.02, 0.6) == pytest.approx(expected, abs=1e-6)
    noise = o.AdditiveNoise(stats.norm(), stats.norm(0, 4 / 3))
    assert o.threshold_success_probability(100, 5, 0.02, copula=noise) == pytest.approx(
        expected, abs=1e-6
    )


def test_broadcasting():
    table = o.success_probability([[10], [100]], [1, 2, 3], 0.05, rho=0.4)
    assert table.shape == (2, 3)
    assert table[1, 0] == o.success_probability(100, 1, 0.05, rho=0.4)


def test_approximation():
    assert o.approximate_success_probability(100, 5, 0.05, noise=1) == pytest.approx(
        0.87648, abs=2e-5
    )
    assert o.approximate_success_probability(50, 5, 0.05, noise=2.0546) == pytest.approx(
        0.55968, abs=2e-5
    )


def test_inversion_and_what_blocks_it():
    assert o.sample_size(5, 0.05, noise=2.0546) == 9432
    m = o.selection_size(100, 0.05, noise=1)
    assert (
        o.success_probability(100, m - 1, 0.05, noise=1)
        < 0.95
        <= o.success_probability(100, m, 0.05, noise=1)
    )
    with pytest.raises(o.UnreachableError, match=r"tends to 0\.639656"):
        o.sample_size(5, 0.05, copula=o.Frank(4))
    with pytest.raises(o.UnreachableError) as blocked:
        o.selection_size(10, 0.05, rho=0.9)
    assert blocked.value.limit == pytest.approx(1 - 0.95**10)
    # A pool of processes hands an error back in this way.
    again = copy.deepcopy(blocked.value)
    assert (str(again), again.limit) == (str(blocked.value), blocked.value.limit)


def test_hiring():
    best = o.best_hiring_cutoff(70, 5, 0.01, noise=0.3)
    assert (best.rejected, round(best.probability, 4)) == (12, 0.3544)
    assert o.hiring_probability(70, 5, 0.01, 14, noise=0.3) == pytest.approx(0.3533, abs=5e-5)
    assert o.hiring_probability(10, 3, 0.1, 7, noise=0.3) == pytest.approx(1 - 0.9**3)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: o.success_probability(0, 1, 0.1, 0.5), "n"),
        (lambda: o.success_probability(10.5, 1, 0.1, 0.5), "n"),
        (lambda: o.success_probability(10, 11, 0.1, 0.5), "m"),
        (lambda: o.success_probability(10, 1, math.nan, 0.5), "alpha"),
        (lambda: o.success_probability(10, 1, 0.1, [0.5, 1.5]), "rho"),
        (lambda: o.success_probability(10, 1, 0.1, noise=-1), "noise"),
        (lambda: o.success_probability(10, 2, 0.1, 0.5, k=3), "k"),
        (lambda: o.success_probability(10, 1, 0.1), "rho, noise and copula"),
        (lambda: o.success_probability(10, 1, 0.1, copula=lambda u, v: u + v), "copula"),
        (lambda: o.Gumbel(0.5), "theta"),
        (lambda: o.AdditiveNoise(stats.norm(), stats.poisson(2)), "noise"),
        (lambda: o.success_lower_bound(10, 0.1, -0.2), "rho"),
        (lambda: o.log10_sample_size(0.1, rho=0.3, delta=0), "delta"),
        (lambda: o.scenario_samples(3, 0.1, 0.1, "alamos"), "alamo"),
        (lambda: o.subset_size(300), "good"),
        (lambda: o.subset_size(20, 10, curve="flat", noise=2.5), "180"),
    ],
)
def test_errors_name_the_argument(call, name):
    with pytest.raises(ValueError, match=rf"\b{name}\b"):
        call()
