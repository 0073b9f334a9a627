"""The shortest vector in a polyhedron, by Lawson and Hanson's reduction to NNLS."""

import numpy as np
from scipy.optimize import nnls

from robusttune.problem import Array


def nearest_point(G: Array, low: Array, high: Array) -> Array | None:
    """Least |w| with low <= G w <= high, or None if there is none."""
    rows, floors = np.vstack([G, -G]), np.concatenate([low, -high])
    rows, floors = rows[np.isfinite(floors)], floors[np.isfinite(floors)]
    if not (floors > 0).any():
        return np.zeros(G.shape[1])
    target = np.zeros(G.shape[1] + 1)
    target[-1] = 1.0
    # The reduction is accurate when |w| is near 1, so rescale until it is.
    size = floors.max() / max(np.abs(rows).max(), 1e-300)
    for _ in range(4):
        system = np.vstack([rows.T, floors / size])
        lengths = np.maximum(np.linalg.norm(system, axis=0), 1e-300)
        try:
            multipliers, distance = nnls(system / lengths, target, maxiter=30 * len(floors))
        except (RuntimeError, ValueError):
            return None
        if distance > 0.1:
            break
        size /= max(distance, 1e-8)
    held = multipliers > 0
    lengths = np.maximum(np.linalg.norm(rows[held], axis=1), 1e-300)
    w = np.zeros(G.shape[1])
    for _ in range(2):
        shortfall = (floors[held] - rows[held] @ w) / lengths
        w += np.linalg.lstsq(rows[held] / lengths[:, None], shortfall, rcond=1e-15)[0]
    # A plan that cannot hold an unstable plant has a huge w, and rounding errors to match.
    slack = 1e-9 + 1e-14 * (np.abs(rows) @ np.abs(w))
    return w if (rows @ w >= floors - slack).all() else None
