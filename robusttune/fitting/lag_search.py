"""The lags and delays that give a regression its least error: a grid, then SciPy from its best."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from robusttune.fitting.regression import Regression, TimeShape
from robusttune.problem import Array

# The grid and the first descents see only about so many rows.
COARSE_ROWS = 600
STARTS = 3
# In lengths of the log. A longer lag cannot be told from an integrator.
LONGEST_LAG = 10
# Equal lags would cancel in the response's formula.
_RATIOS = 1e-4, 0.999


@dataclass(frozen=True)
class LagSearch:
    """The search for `lags` time constants and a delay per input, in a log of this `duration`."""

    lags: int
    period: float
    duration: float

    def from_grid(self, whole: Regression) -> TimeShape:
        """A first fit. The error has many minima in the delay, so it starts from several."""
        data, count = whole.thinned(COARSE_ROWS), len(whole.stretches[0].moves)
        lags = np.tile(self._lags(self.duration / 10), (count, 1))
        best = TimeShape(lags, np.zeros(count), np.full(len(whole.gaps), 0.5))
        for _ in range(1 if len(data.inputs) == 1 else 2):
            for j in data.inputs:
                starts = self._starts(data, best, j, self._likely_delay(whole, j))
                best = min((self.refined(data, start, 1e-4) for start in starts), key=data.loss)
        return best

    def _lags(self, lag: float) -> Array:
        return lag * np.array([1.0, 0.25])[: self.lags]

    def _starts(self, data: Regression, shape: TimeShape, j: int, likely: float) -> list[TimeShape]:
        delays = [0.0, likely, *np.geomspace(self.period, 0.7 * self.duration, 18)]
        lags = np.geomspace(self.period, self.duration, 8 if self.lags else 1)
        columns, row, found = data.columns(shape), data.inputs.index(j), []
        for delay in delays:
            tries = []
            for lag in lags:
                tried = TimeShape(shape.lags.copy(), shape.delays.copy(), shape.earlier)
                tried.lags[j], tried.delays[j] = self._lags(lag), delay
                columns[row] = data.forced(j, tried)
                errors = data.solve(columns)[1]
                tries.append((errors @ errors, tried))
            found.append(min(tries, key=lambda one: one[0]))
        return [tried for _, tried in sorted(found, key=lambda one: one[0])[:STARTS]]

    def _likely_delay(self, data: Regression, j: int) -> float:
        """The delay at the cross-correlation's peak. A grid would miss it under a PRBS."""
        times, moves = data.times[data.parts[0]], data.stretches[0].moves[j]
        kept = data.weights[data.parts[0]] > 0
        if not len(moves.times) or kept.sum() < 3:
            return 0.0
        even, step = np.linspace(times[0], times[-1], len(times), retstep=True)
        held = moves.at(even)
        output = np.interp(even, times[kept], data.values[data.parts[0]][kept])
        spectra = [np.fft.rfft(np.diff(signal), 2 * len(even)) for signal in (held, output)]
        # Whitened, so that the match is the impulse response even where the input is smooth.
        power = np.abs(spectra[0]) ** 2
        match = np.fft.irfft(spectra[0].conj() * spectra[1] / (power + 0.1 * power.mean() + 1e-300))
        return float(step * max(np.abs(match[: len(even) // 2]).argmax() - 1, 0))

    def vector(self, data: Regression, shape: TimeShape) -> Array:
        """What SciPy varies: logarithms of the lags and of their ratios, delays, and the gaps."""
        inputs = list(data.inputs)
        logs = np.diff(np.log(shape.lags[inputs] / self.period), axis=1, prepend=0.0)
        return np.concatenate([logs.T.ravel(), shape.delays[inputs] / self.period, shape.earlier])

    def shape(self, data: Regression, like: TimeShape, vector: Array) -> TimeShape:
        """The inverse of `vector`. Inputs that the regression leaves out stay as in `like`."""
        inputs, lags, delays = list(data.inputs), like.lags.copy(), like.delays.copy()
        logs, own, earlier = np.split(vector, np.array([self.lags, self.lags + 1]) * len(inputs))
        lags[inputs] = self.period * np.exp(logs.reshape(self.lags, len(inputs)).T.cumsum(axis=1))
        delays[inputs] = self.period * own
        return TimeShape(lags, delays, earlier)

    def refined(self, data: Regression, start: TimeShape, tolerance: float = 1e-7) -> TimeShape:
        """The local minimum that is reached from `start`."""
        periods = self.duration / self.period
        ranges = [np.log([0.05, LONGEST_LAG * periods]), np.log(_RATIOS)][: self.lags]
        ranges = np.repeat([*ranges, (0.0, periods)], len(data.inputs), axis=0).tolist()
        low, high = np.transpose(ranges + [(0.0, 0.999)] * len(data.gaps))
        size = np.ptp(data.values[data.weights > 0]) or 1.0

        def errors(vector: Array) -> Array:
            return data.solve(data.columns(self.shape(data, start, vector)))[1] / size

        # From a bound itself, the first steps are too small to leave it.
        first = self.vector(data, start).clip(low + 0.05, high - 0.01)
        how = {"ftol": tolerance, "xtol": tolerance, "gtol": 1e-12, "max_nfev": 60}
        found = least_squares(errors, first, bounds=(low, high), x_scale="jac", **how)
        return self.shape(data, start, found.x)
