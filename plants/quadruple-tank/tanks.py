"""The linearised quadruple tank, with the parameters of Johansson (2000). Lengths are in cm."""

from pathlib import Path

import numpy as np

AREAS = np.array([28.0, 32.0, 28.0, 32.0])
OUTLETS = np.array([0.071, 0.057, 0.071, 0.057])
LEVELS = np.array([12.4, 12.7, 1.8, 1.4])
PUMP_GAINS, VALVE_SHARES = np.array([3.33, 3.35]), np.array([0.70, 0.60])


def linearise(
    outlets: np.ndarray, gains: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    drain = outlets / np.sqrt(2 * LEVELS / 981)
    A = -np.diag(drain)
    A[0, 2], A[1, 3] = drain[2], drain[3]
    lower, upper = shares * gains, (1 - shares) * gains
    B = np.array([[lower[0], 0], [0, lower[1]], [0, upper[1]], [upper[0], 0]])
    return A / AREAS[:, None], B / AREAS[:, None]


def sample_tanks(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    return linearise(
        OUTLETS * rng.normal(1, 0.03, 4),
        PUMP_GAINS * rng.normal(1, 0.02, 2),
        VALVE_SHARES + rng.normal(0, 0.01, 2),
    )


if __name__ == "__main__":
    A, B = linearise(OUTLETS, PUMP_GAINS, VALVE_SHARES)
    np.savez(Path(__file__).with_name("nominal.npz"), A=A, B=B, C=0.5 * np.eye(2, 4))
