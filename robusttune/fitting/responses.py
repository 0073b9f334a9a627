"""Exact responses of lags and integrators to a held input, at any times."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtbtrs

from robusttune.problem import Array


class Moves(NamedTuple):
    """An input less its steady value: 0 until the first of `times`, then each level in turn.

    A move was first seen at its time. It may have come up to `unseen` earlier, in a gap.
    """

    times: Array
    levels: Array
    unseen: Array

    @property
    def first(self) -> float:
        """The time of the first move that is more than a measured input's noise."""
        sizes = np.abs(self.levels)
        return float(self.times[sizes >= 0.1 * sizes.max(initial=0.0)].min(initial=np.inf))

    def at(self, times: Array) -> Array:
        """The level that is held at each of these times."""
        return np.append(0.0, self.levels)[np.searchsorted(self.times, times, "right")]


def response(moves: Moves, lags: Array, times: Array) -> Array:
    """The unit-gain response of one lag, of two unequal lags, or with none of an integrator."""
    if not len(moves.times):
        return np.zeros(len(times))
    latest = np.maximum(np.searchsorted(moves.times, times, "right") - 1, 0)
    since, level = np.maximum(times - moves.times[latest], 0.0), moves.levels[latest]
    holds = np.diff(moves.times)
    if not len(lags):
        return np.append(0.0, np.cumsum(holds * moves.levels[:-1]))[latest] + level * since

    def lagged(lag: float) -> Array:
        # The state at each move follows from the one before: a bidiagonal system.
        bands = np.ones((2, len(moves.times)), order="F")
        bands[1, :-1] = -np.exp(-holds / lag)
        pushes = np.append(0.0, -np.expm1(-holds / lag) * moves.levels[:-1])
        state = dtbtrs(bands, pushes, uplo="L")[0][latest]
        return state - (level - state) * np.expm1(-since / lag)

    if len(lags) == 1:
        return lagged(lags[0])
    return (lags[0] * lagged(lags[0]) - lags[1] * lagged(lags[1])) / (lags[0] - lags[1])
