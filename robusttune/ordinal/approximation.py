"""Approximation (4.14) of Chin et al., "... Continuous Problems under Gaussian Noise"."""

import numpy as np
from scipy.special import ndtri

from robusttune.ordinal.arguments import probability, real, whole
from robusttune.ordinal.copulas import gaussian_correlation
from robusttune.ordinal.success import MAX_N

MAX_M = 200


def approximate_success_probability(
    n: int, m: int, alpha: float, rho: float | None = None, *, noise: float | None = None
) -> float:
    """Treat the m best observations as jointly Gaussian. It tends to underestimate."""
    from scipy.stats import multivariate_normal

    n = whole("n", n, 2, MAX_N)
    m, alpha = whole("m", m, 1, min(n - 1, MAX_M)), probability("alpha", alpha)
    rho = real("rho", gaussian_correlation(rho, noise), 0, 1)
    tails = np.arange(1, m + 1) / n
    quantiles = -ndtri(tails)
    densities = np.exp(-(quantiles**2) / 2) / np.sqrt(2 * np.pi)
    bridge = np.minimum.outer(tails, tails) * (1 - np.maximum.outer(tails, tails))
    covariance = rho**2 * bridge / (n * np.outer(densities, densities)) + (1 - rho**2) * np.eye(m)
    failure = multivariate_normal.cdf(
        np.full(m, -ndtri(alpha)),
        rho * quantiles,
        covariance,
        maxpts=100_000 * min(m, 5),
        abseps=1e-7,
        rng=np.random.default_rng(0),
    )
    return float(1 - failure)
