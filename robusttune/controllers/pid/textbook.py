"""First gains for one loop, from the nominal model alone."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robusttune.controllers.pid.algorithm import Coefficients
from robusttune.problem import Array
from robusttune.systems.modes import ON_CIRCLE, minimal_basis

# SIMC's gains are kept if the peak of the sensitivity is no higher than this.
GOOD_SENSITIVITY = 2.0
# Beyond this order, trying hundreds of loops would keep the user waiting.
LARGEST_SCANNED = 80
FREQUENCIES, CROSSOVERS = 300, 30


@dataclass(frozen=True, eq=False)
class Path:
    """The minimal model from one input to one output. The output is read before the move."""

    A: Array
    b: Array
    c: Array
    dt: float

    @classmethod
    def of(cls, A: Array, b: Array, c: Array, d: float, dt: float) -> "Path":
        if d:  # the last input becomes a state
            A, b, c = np.pad(A, (0, 1)), np.append(b, 1.0), np.append(c, d)
        V, W = minimal_basis(A, b[:, None], c[None]) if c.any() else (A[:, :0], A[:0])
        return cls(W @ A @ V, W @ b, c @ V, dt)

    @cached_property
    def poles(self) -> Array:
        return np.linalg.eigvals(self.A)

    @cached_property
    def sign(self) -> float:
        """The sign that integral action must have to be stable: that of the numerator at z = 1.

        It is the steady gain's, unless the plant has an odd number of real unstable poles.
        """
        system = np.block([[np.eye(len(self.A)) - self.A, -self.b[:, None]], [self.c, 0.0]])
        return float(np.linalg.slogdet(system)[0]) or 1.0

    @cached_property
    def has_steady_gain(self) -> bool:
        slower, slow = np.abs(self.response(self.angles[0] * np.array([1e-3, 1])))
        return bool(slower > slow / 100)

    @cached_property
    def angles(self) -> Array:
        speeds = np.abs(1 - self.poles)
        slowest = speeds[speeds > 100 * ON_CIRCLE].min(initial=0.03)
        resonances = np.angle(self.poles[self.poles.imag > 0])
        return np.append(np.geomspace(slowest / 30, np.pi, FREQUENCIES), 1.0001 * resonances)

    def response(self, angles: Array) -> Array:
        from scipy.linalg import schur, solve_triangular

        T, U = schur(self.A, output="complex")
        b, c, identity = U.conj().T @ self.b, self.c @ U, np.eye(len(T))
        return np.array([c @ solve_triangular(z * identity - T, b) for z in np.exp(1j * angles)])

    @cached_property
    def _response(self) -> Array:
        return self.response(self.angles)

    def step_response(self, steps: float) -> tuple[Array, Array]:
        """Times and outputs of the step response. The spacing doubles every 100 samples."""
        n = len(self.A)
        leap, state = np.block([[self.A, self.b[:, None]], [np.zeros(n), 1.0]]), np.eye(n + 1)[n]
        times, outputs, stride = [0], [0.0], 1
        while times[-1] < steps:
            for _ in range(100):
                state = leap @ state
                times.append(times[-1] + stride)
                outputs.append(self.c @ state[:n])
            leap, stride = leap @ leap, 2 * stride
        return self.dt * np.array(times), np.array(outputs)

    def judged(self, gains: Array, N: float) -> tuple[float, float]:
        """The loop's spectral radius and its peak sensitivity."""
        A, B, C, D = Coefficients.of(gains[:, None], self.dt, N).linear()
        b, c = self.b[:, None], self.c[None]
        loop = np.block([[self.A + b @ D @ c, b @ C], [B @ c, A]])
        sensitivity = 1 / np.abs(1 + _pid_response(gains, self.angles, self.dt, N) * self._response)
        return float(np.abs(np.linalg.eigvals(loop)).max()), float(sensitivity.max())


def _pid_response(gains: Array, angles: Array, dt: float, N: float) -> Array:
    A, B, C, D = Coefficients.of(gains[:, None], dt, N).linear()
    return -(D[0] + (C[0] * B[:, 0] / (np.exp(1j * angles)[:, None] - A.diagonal())).sum(axis=1))


def first_gains(path: Path, terms: str, N: float, duration: float) -> Array:
    """Kp, Ti and Td by SIMC, or where that does not hold by a scan of crossover frequencies."""
    simc = _simc(path, terms, duration)
    if simc is not None:
        if len(path.A) > LARGEST_SCANNED:
            return simc
        radius, peak = path.judged(simc, N)
        if radius < 1 and peak <= GOOD_SENSITIVITY:
            return simc
    return _scanned(path, terms, N)


def _only(terms: str, Kp: float, Ti: float, Td: float) -> Array:
    return np.array([Kp, Ti if "I" in terms else np.inf, Td if "D" in terms else 0.0])


def _simc(path: Path, terms: str, duration: float) -> Array | None:
    """Skogestad's rule, on a lag or an integrator with a delay that fits the step response.

    The derivative time of a third of the delay is Grimholt and Skogestad's.
    """
    sizes, integrators = np.abs(path.poles), np.abs(path.poles - 1) < 100 * ON_CIRCLE
    slowest = sizes[~integrators].max(initial=0.1)
    if integrators.sum() > 1 or slowest > 1 - ON_CIRCLE or not path.has_steady_gain:
        return None
    times, y = path.step_response(len(path.A) - 12 / np.log(max(slowest, 0.1)))
    if integrators.any():
        slope = (y[-1] - y[-2]) / (times[-1] - times[-2])
        delay = max(times[-1] - y[-1] / slope, 0.0) + path.dt / 2
        span = delay + max(delay, duration / 40, path.dt)
        return _only(terms, 1 / (slope * span), 4 * span, delay / 3)
    # The lag and the delay that pass through two points of the response.
    levels = np.array([0.353, 0.853])
    early, late = np.interp(levels, np.maximum.accumulate(y / y[-1]), times)
    first, second = -np.log1p(-levels)
    lag = (late - early) / (second - first)
    delay = max(early - first * lag, 0.0) + path.dt / 2
    lag = max(lag, delay / 3)
    span = delay + max(delay, lag / 10, path.dt)
    return _only(terms, lag / (y[-1] * span), min(lag, 4 * span), delay / 3)


def _scanned(path: Path, terms: str, N: float) -> Array:
    """Of the gains scanned, the quickest to settle among the most robust, or the least unstable."""
    count = CROSSOVERS if len(path.A) <= LARGEST_SCANNED else 3
    angles, tried = np.geomspace(path.angles[0], 1.0, count), {}
    signs = [path.sign] if path.has_steady_gain else [1.0, -1.0]
    for angle, size in zip(angles, np.abs(path.response(angles)), strict=True):
        time = path.dt / angle
        for sign, lag, lead in itertools.product(signs, (0.05, 1, 4, 15), (0.02, 0.5, 2)):
            gains = _only(terms, sign, lag * time, lead * time)
            gains[0] /= size * abs(_pid_response(gains, np.array([angle]), path.dt, N)[0])
            if (key := tuple(gains)) not in tried and np.isfinite(gains[0]):
                tried[key] = path.judged(gains, N)
    least = min((peak for radius, peak in tried.values() if radius < 1), default=np.inf)
    robust = [key for key in tried if tried[key][1] <= max(GOOD_SENSITIVITY, 1.2 * least)]
    return np.array(min(robust, key=lambda key: tried[key][0]))
