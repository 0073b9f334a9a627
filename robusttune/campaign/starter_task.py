"""A first task for a model, from its step responses."""

import math
from typing import NamedTuple

import numpy as np

from robusttune.problem import Array
from robusttune.readers.model_data import ModelData

SHORTEST_HORIZON, LONGEST_HORIZON = 20, 60
# An unstable plant's horizon is cut where it has grown this much.
LARGEST_GROWTH = 1e4


class FirstTask(NamedTuple):
    """`reference` is empty if the plant can rest at no other outputs."""

    horizon: int
    is_stable: bool
    steps: int
    y_scale: list[float]
    reference: list[float]
    gain: Array


def _rounded(values: Array) -> list[float]:
    return [float(f"{value:.3g}") for value in values]


def first_task(A: Array, B: Array, C: Array, D: Array, data: ModelData, dt: float) -> FirstTask:
    """Each output is scaled by how far unit inputs move it, so that weights of 1 mean something."""
    (n, m), poles = B.shape, np.linalg.eigvals(A)
    growth, decaying = np.abs(poles).max(), np.abs(poles)[np.abs(poles) < 1 - 1e-7]
    slowest = -1 / math.log(max(decaying.max(initial=0.0), 0.1))
    waiting = int(np.ceil(data.paths.times.max() / dt)) if data.paths else 0
    horizon = waiting + int(np.clip(slowest, SHORTEST_HORIZON, LONGEST_HORIZON))
    if growth > 1 + 1e-7:
        horizon = max(waiting + 2, min(horizon, int(math.log(LARGEST_GROWTH) / math.log(growth))))
    state, reach = np.zeros((n, m)), np.zeros(len(C))
    for _ in range(horizon):
        state = (A @ state) / max(growth, 1.0) + B
        reach = np.maximum(reach, np.abs(C @ state + D).max(axis=1))
    scale = np.where(reach > 1e-12 * reach.max(), reach, reach.max() or 1.0)

    # A step to outputs that the plant can rest at: the largest such, and the nearest to all ones.
    _, sizes, rows = np.linalg.svd(np.hstack([A - np.eye(n), B]))
    resting = rows[np.sum(sizes > 1e-13 * sizes.max()) :].T
    outputs = np.hstack([C, D]) @ resting / scale[:, None]
    directions, gains, _ = np.linalg.svd(outputs, full_matrices=False)
    directions = directions[:, gains > max(1e-3 * gains.max(initial=0.0), 1e-10)]
    step = directions @ directions.T @ np.ones(len(C))
    step = directions[:, 0] if directions.size and np.abs(step).max() < 0.1 else step
    step = np.where(np.abs(step) > 1e-9, step, 0.0) * scale
    target = [float(f"{value:.6g}") for value in _steady_output(data, len(C)) + step]
    steps = int(np.clip(5 * horizon, 100, 1000))
    return FirstTask(
        horizon,
        bool(growth <= 1 - 1e-7),
        steps,
        _rounded(scale),
        target * bool(step.any()),
        (C @ state + D) / scale[:, None],
    )


def _steady_output(data: ModelData, outputs: int) -> Array:
    if data.y_steady is not None:
        return data.y_steady.ravel()[:outputs]
    if data.x_steady is None or data.paths:
        return np.zeros(outputs)
    states = data.A.shape[-1]
    return data.stacked_C(states)[0] @ data.x_steady.reshape(-1, states)[0]
