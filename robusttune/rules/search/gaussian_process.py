"""Gaussian-process regression over controllers and plants (Rasmussen and Williams, chapter 5).

Two runs covary by m (1 + interaction same) + 1 + same, where m is the Matern 5/2 kernel of their
positions and `same` is 1 on the same plant. So each plant has a level and a shape of its own.
"""

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from robusttune.problem import Array

# The priors of the interaction and the noise, which are shares of the variance: medians, and
# deviations of their logarithms. Those of the lengths deviate by 1.
SHARES, SHARE_DEVIATIONS, LEAST_NOISE = (0.01, 1e-4), (2.0, 3.0), 1e-8
FIT_EVALUATIONS = 8


class GaussianProcess:
    """Several outputs share one kernel, and each has its own variance.

    `logs` are the logarithms of each coordinate's length, the interaction and the noise.
    """

    def __init__(self, size: int) -> None:
        self.logs = np.log([*[2 * size**0.5] * size, *SHARES])

    @property
    def lengths(self) -> Array:
        return np.exp(self.logs[:-2])

    def observe(self, positions: Array, plants: Array, values: Array, *, refit: bool) -> None:
        """A row for each run. Only with `refit` does the kernel adapt, and only by a few steps."""
        self._positions, self._plants = positions, plants
        self._same = (plants[:, None] == plants).astype(float)
        self._mean, self._scale = values.mean(axis=0), values.std(axis=0) + 1e-300
        self._values = (values - self._mean) / self._scale
        if refit and self._values.any():
            self._fit()
        self._inverse, _ = _inverted(self._covariance(self.logs)[0])
        self._weights = self._inverse @ self._values
        self._variance = (self._weights * self._values).mean(axis=0)

    def predict(self, positions: Array, plants: Array) -> tuple[Array, Array]:
        """Means by position, plant and output; and deviations of the plants' average."""
        near, _ = _matern(positions / self.lengths, self._positions / self.lengths)
        same, interaction = self._plants[:, None] == plants, np.exp(self.logs[-2])
        shapes = (1 + interaction * same)[:, :, None] * self._weights[:, None]
        means = (near @ shapes.reshape(len(same), -1)).reshape(len(near), *shapes.shape[1:])
        means += (1 + same).T @ self._weights
        share = same.mean(axis=1)
        cross = near * (1 + interaction * share) + 1 + share
        left = 2 + (1 + interaction) / len(plants) - ((cross @ self._inverse) * cross).sum(axis=1)
        deviations = np.sqrt(left.clip(min=0)[:, None] * self._variance)
        return self._mean + self._scale * means, self._scale * deviations

    def _fit(self) -> None:
        from scipy import optimize

        size = self._positions.shape[1]
        span = np.sqrt(self._positions.var(axis=0).sum()) + 1e-6
        medians = np.log([*[3 * span] * size, *SHARES])
        deviations = np.array([*[1.0] * size, *SHARE_DEVIATIONS])

        def loss(normal: Array) -> tuple[float, Array]:
            misfit, slope = self.misfit(medians + deviations * normal)
            return misfit + normal @ normal / 2, deviations * slope + normal

        start, bounds = ((self.logs - medians) / deviations).clip(-3, 3), optimize.Bounds(-3, 3)
        how = {"method": "L-BFGS-B", "options": {"maxfun": FIT_EVALUATIONS, "ftol": 1e-4}}
        best = optimize.minimize(loss, start, jac=True, bounds=bounds, **how)
        self.logs = medians + deviations * best.x

    def misfit(self, logs: Array) -> tuple[float, Array]:
        """The outputs' mean negative log likelihood, but for a constant, and its gradient."""
        covariance, near, decay = self._covariance(logs)
        inverse, log_determinant = _inverted(covariance)
        values = self._values[:, self._values.any(axis=0)]
        weights, (interaction, noise) = inverse @ values, np.exp(logs[-2:])
        variances = (weights * values).mean(axis=0)
        slopes = (inverse - (weights / variances / len(variances)) @ weights.T) / 2
        pairs = slopes * decay * (1 + interaction * self._same)
        scaled = self._positions / np.exp(logs[:-2])
        by_length = 2 * (pairs.sum(axis=0) @ scaled**2 - (scaled * (pairs @ scaled)).sum(axis=0))
        by_share = interaction * (slopes * near * self._same).sum(), noise * slopes.trace()
        misfit = (len(values) * np.log(variances).mean() + log_determinant) / 2
        return misfit, np.append(by_length, by_share)

    def _covariance(self, logs: Array) -> tuple[Array, Array, Array]:
        scaled, (interaction, noise) = self._positions / np.exp(logs[:-2]), np.exp(logs[-2:])
        near, decay = _matern(scaled, scaled)
        covariance = near + (interaction * near + 1) * self._same + 1
        covariance.flat[:: len(near) + 1] += noise + LEAST_NOISE
        return covariance, near, decay


def squared_distances(these: Array, those: Array) -> Array:
    squares = (these**2).sum(axis=1)[:, None] + (those**2).sum(axis=1) - 2 * these @ those.T
    return np.maximum(squares, 0)


def _matern(these: Array, those: Array) -> tuple[Array, Array]:
    """The kernel between rows, and -2 times its slope by their squared distance."""
    distance = np.sqrt(5 * squared_distances(these, those))
    falling = np.exp(-distance)
    linear = (1 + distance) * falling
    return linear + distance**2 / 3 * falling, 5 / 3 * linear


def _inverted(covariance: Array) -> tuple[Array, float]:
    """With the logarithm of its determinant."""
    factor = linalg.cholesky(covariance, lower=True, check_finite=False)
    inverse_factor, _ = lapack.dtrtri(factor, lower=True)
    return inverse_factor.T @ inverse_factor, 2 * np.log(factor.diagonal()).sum()
