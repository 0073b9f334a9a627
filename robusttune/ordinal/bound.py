"""The analytic lower bound under a Gaussian copula, and its inversion.

Chin et al., "Ordinal Optimisation and the Offline Multiple Noisy Secretary Problem", Theorem 4.1
and Algorithms 1 to 3. A normal with mean mu and variance s2, both set by an angle omega, dominates
the least of n standard normals. Everything works in log n.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from robusttune.ordinal.arguments import broadcast, probability, real, whole
from robusttune.ordinal.copulas import gaussian_correlation
from robusttune.problem import Array

_LOG_LOG_2 = math.log(math.log(2))
_GRID = np.linspace(0, 1, 65)
_ZOOMS = 4


def _constants(log_n: float, omega: Array) -> tuple[Array, Array, Array, Array]:
    c1, c2 = 0.5 - omega / np.pi, 1 / (np.tan(omega) * (np.pi - 2 * omega))
    level = np.maximum(log_n + np.log(c1), 0.0)
    return c1, c2, -np.sqrt(level / c2), -_LOG_LOG_2 / (2 * c2 * (level - _LOG_LOG_2))


def _log_hazard(z: Array) -> Array:
    """log(-log Q(z)), which is log Phi(z) far in the lower tail."""
    return np.where(z < -30, log_ndtr(z), np.log(-log_ndtr(-np.maximum(z, -30))))


def certified(log_n: float, omega: Array) -> Array:
    """Whether each omega passes the paper's three sufficient conditions for dominance."""
    c1, c2, mu, s2 = _constants(log_n, omega)
    n = math.exp(min(log_n, 300))
    upper_tail = (n / 2 - c2 / s2) * (n * math.log(2) + mu**2 / s2 - np.log(c1)) >= (
        c2 * mu / s2
    ) ** 2
    z = np.outer(mu, 1 - _GRID**2)
    dominating = _log_hazard((z - mu[:, None]) / np.sqrt(s2)[:, None])
    return (mu < 0) & upper_tail & (log_n + _log_hazard(z) >= dominating).all(axis=1)


def best_over_omega(log_n: float, score: Callable[[Array, Array], Array]) -> float:
    """The highest score(mu, s2) over the certified angles; -inf if there are none."""
    widest = np.pi * (0.5 - math.exp(-log_n))
    if widest <= 0:
        return -math.inf
    # The certificate costs far more than the score and rarely binds, so try without it first.
    for certify in (False, True):
        low, high = 1e-9, widest * (1 - 1e-12)
        for _ in range(_ZOOMS):
            omega = low + (high - low) * _GRID
            scores = score(*_constants(log_n, omega)[2:])
            if certify:
                scores = np.where(certified(log_n, omega), scores, -np.inf)
            best = int(scores.argmax())
            low, high = omega[max(best - 1, 0)], omega[min(best + 1, len(omega) - 1)]
        if certify or certified(log_n, omega[best : best + 1])[0]:
            break
    return float(scores[best])


def bound_score(log_n: float, alpha: float, rho: float) -> float:
    """The bound's standard normal quantile."""
    level = ndtri(alpha)
    return best_over_omega(
        log_n, lambda mu, s2: (level - rho * mu) / np.sqrt(1 - rho**2 * (1 - s2))
    )


def lower_bound(n: float, alpha: float, rho: float) -> float:
    """`success_lower_bound` without its checks. It is 0 unless alpha and rho are positive."""
    if alpha <= 0 or rho <= 0:
        return 0.0
    return float(ndtr(bound_score(math.log(n), min(alpha, 1.0), min(rho, 1.0))))


def success_lower_bound(n: Any, alpha: Any, rho: Any = None, *, noise: Any = None) -> Any:
    """An analytic lower bound on the success probability, for any m, under a Gaussian copula.

    It is Theorem 4.1 of the secretary paper,
    `Phi((Phi^-1(alpha) - rho mu) / sqrt(1 - rho^2 + rho^2 s2))`. The normal with mean mu and
    variance s2 dominates the least of n standard normals, and is chosen to give the best bound.
    Arguments broadcast.

    Args:
        n: The number of candidates.
        alpha: The share of all possible candidates that counts as good, such as 0.05.
        rho: The correlation of a Gaussian copula between the observed and the true cost, from 0 to
            1.
        noise: In place of `rho`: the standard deviation of Gaussian noise on a standard normal
            cost, so that `rho = 1 / sqrt(1 + noise^2)`.

    Returns:
        The bound, or an array of them. It is 0 where n is too small for the theorem.
    """

    def single(n: Any, alpha: Any, rho: Any, noise: Any) -> float:
        rho = real("rho", gaussian_correlation(rho, noise), 0, 1)
        return lower_bound(whole("n", n), probability("alpha", alpha, "(]"), rho)

    return broadcast(single, n=n, alpha=alpha, rho=rho, noise=noise)


def log10_sample_size(alpha: Any, rho: Any = None, delta: Any = 0.05, *, noise: Any = None) -> Any:
    """The base-10 logarithm of the n at which `success_lower_bound` reaches 1 - delta.

    It works far beyond the range of `sample_size`. Arguments broadcast.

    Args:
        alpha: The share of all possible candidates that counts as good, such as 0.05.
        rho: The correlation of a Gaussian copula between the observed and the true cost, from 1e-6
            to 1.
        delta: The accepted probability of failure.
        noise: In place of `rho`: the standard deviation of Gaussian noise on a standard normal
            cost, so that `rho = 1 / sqrt(1 + noise^2)`.

    Returns:
        The logarithm, or an array of them.
    """

    def single(alpha: Any, rho: Any, delta: Any, noise: Any) -> float:
        rho = real("rho", gaussian_correlation(rho, noise), 1e-6, 1)
        return _log_size(probability("alpha", alpha), rho, probability("delta", delta)) / math.log(
            10
        )

    return broadcast(single, alpha=alpha, rho=rho, delta=delta, noise=noise)


def _log_size(alpha: float, rho: float, delta: float) -> float:
    from scipy.optimize import brentq

    def shortfall(log_n: float) -> float:
        return max(bound_score(log_n, alpha, rho), -1e6) + ndtri(delta)

    high = 2.0
    while shortfall(high) < 0:
        high *= 2
    return brentq(shortfall, math.log(2), high, xtol=1e-10)
