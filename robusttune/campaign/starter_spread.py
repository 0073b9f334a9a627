"""A first spread of a model's entries, which moves its time constants by a few percent."""

from collections.abc import Callable

import numpy as np

from robusttune.problem import Array
from robusttune.systems.model import System

LARGEST_SPREAD = 0.02
# Standard deviations, as shares: of any pole's speed or damping, and of the steady gains.
POLE_SHIFT, GAIN_SHIFT = 0.05, 0.05


def first_spreads(system: System, dt: float, steps: int, usual: Array) -> tuple[float, float]:
    """Relative deviations for A and B. What is too slow to show in `steps` counts as that slow.

    One percent on each entry may be harmless, or may make a slow discrete pole unstable. `usual`
    has a gain for each output and input, beside which a smaller one does not matter.
    """
    A, B, C, D = system.A[0], system.B[0], system.C[0], system.D[0]
    rest = np.eye(len(A)) * (not system.continuous)
    slowest = 1 / (steps * dt) if system.continuous else 1 / steps
    rng, count = np.random.default_rng(0), 24 if len(A) <= 100 else 3
    on_A, on_B = (M * rng.standard_normal((count, *M.shape)) for M in (A, B))
    poles = np.linalg.eigvals(A)
    speeds = np.maximum(np.abs(poles - (not system.continuous)), slowest)
    decays = np.maximum(np.abs(_decay(poles, system.continuous)), slowest)

    def pole_shift(spread: float) -> float:
        moved = np.linalg.eigvals(A + spread * on_A)
        distances = np.abs(moved[:, :, None] - poles) / speeds
        damping = _decay(moved, system.continuous)[:, :, None] - _decay(poles, system.continuous)
        # Repeated poles split far more than the response changes, so speed counts for less.
        return _rms(np.maximum(distances / 4, np.abs(damping) / decays).min(axis=2).max(axis=1))

    def gains(A: Array, B: Array) -> Array:
        return C @ np.linalg.solve(rest + 1j * slowest * np.eye(len(rest)) - A, B) + D

    nominal = gains(A, B)
    sizes = np.maximum(np.abs(nominal), usual[:, system.delays.feeds] if system.delays else usual)

    def gain_shift(A: Array, B: Array) -> float:
        return _rms((np.abs(gains(A, B) - nominal) / sizes).max(axis=(1, 2)))

    def suits_A(spread: float) -> bool:
        return pole_shift(spread) <= POLE_SHIFT and gain_shift(A + spread * on_A, B) <= GAIN_SHIFT

    return _largest(suits_A), _largest(
        lambda spread: gain_shift(A, B + spread * on_B) <= GAIN_SHIFT
    )


def _decay(poles: Array, continuous: bool) -> Array:
    return -poles.real if continuous else 1 - np.abs(poles)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _largest(suits: Callable[[float], bool]) -> float:
    """The largest of 0.02, 0.01, 0.005 and so on that suits, or else 0."""
    tries = (float(f"{digit}e-{power}") for power in range(2, 13) for digit in (5, 2, 1))
    return next((spread for spread in tries if spread <= LARGEST_SPREAD and suits(spread)), 0.0)
