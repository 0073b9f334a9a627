"""The poles of plant, filter and controller together, with no limit active."""

import numpy as np

from robusttune.mpc.formulation import Design
from robusttune.mpc.model import Model, Plant
from robusttune.mpc.modes import ON_CIRCLE, hidden_poles, minimal_basis, without
from robusttune.mpc.signals import Signals
from robusttune.mpc.tracking.estimator import Estimator
from robusttune.problem import Array


def loop_poles(
    model: Model, signals: Signals, estimator: Estimator, design: Design, plant: Plant, point: int
) -> Array:
    A, B, C = plant.A[point], plant.B[point][:, model.moved], plant.C[point]
    n, size, m = len(A), estimator.states, model.inputs
    # Each is a map of the loop's state: the plant's, the estimate, and the last input.
    x, z, last = np.split(np.eye(n + size + m), [n, n + size])
    seen = x if estimator.kind == "none" else C @ x + plant.D[point][:, model.moved] @ last
    expected = estimator.expectation[point, :, : size + m] @ np.vstack([z, last])
    z = z + design.law["gain"][point] @ (seen - expected)
    u = signals.u.scale[:, None] * design.law["K"][point, :, : size + m] @ np.vstack([z, last])
    estimate = estimator.prediction[point, :, : size + m] @ np.vstack([z, u])
    poles = np.linalg.eigvals(np.vstack([A @ x + B @ u, estimate, u]))

    def decaying() -> bool:
        return bool(np.abs(poles).max(initial=0.0) < 1 - ON_CIRCLE)

    if not decaying():
        for _ in range(_spare_inputs(model, signals, design, point)):
            if (gaps := np.abs(poles - 1)).min() < 10 * ON_CIRCLE:
                poles = np.delete(poles, gaps.argmin())
    if not decaying():
        if n == model.states:  # a limited state is measured too
            C = np.vstack([C, np.eye(n)[np.isfinite([signals.x.low, signals.x.high]).any(axis=0)]])
        unmoved, unshown = hidden_poles(A, B, C)
        constant = unmoved[np.abs(unmoved) <= 1 + ON_CIRCLE]
        poles = without(
            poles, np.concatenate([constant, unshown, estimator.uncorrected_poles(point)])
        )
    return np.where(np.abs(np.abs(poles) - 1) < ON_CIRCLE / 100, 1.0, poles)


def _spare_inputs(model: Model, signals: Signals, design: Design, point: int) -> int:
    """How many ways the inputs can rest elsewhere at no cost. Each leaves a harmless pole at 1."""
    key = f"spare inputs at {point}"
    if key not in design.matrices:
        from scipy.linalg import null_space

        plant, m, scale = model.nominal, model.inputs, signals.u.scale
        A, B, C = plant.A[point], plant.B[point][:, model.moved] * scale, plant.C[point]
        V, W = minimal_basis(A, B, C)
        outputs = np.hstack([C @ V, plant.D[point][:, model.moved] * scale])
        rows = np.vstack(
            [
                np.hstack([W @ A @ V - np.eye(len(W)), W @ B]),
                outputs[design.matrices["output"][point] > 0],
                np.eye(m, len(W) + m, len(W))[design.matrices["input"][point] > 0],
            ]
        )
        rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
        resting = null_space(rows, rcond=1e-10)[len(W) :]
        design.matrices[key] = np.array(
            np.linalg.matrix_rank(resting, tol=1e-8) if resting.size else 0
        )
    return int(design.matrices[key])
