"""The poles of plant, filter and controller together, with no limit active."""

import numpy as np

from robusttune.controllers.mpc.formulation import Design
from robusttune.controllers.mpc.tracking.estimator import Estimator
from robusttune.problem import Array
from robusttune.systems.model import Model, Plant
from robusttune.systems.modes import ON_CIRCLE, hidden_poles, minimal_basis, without
from robusttune.systems.signals import Signals
from robusttune.systems.stacks import in_parts


class LoopPoles:
    def __init__(self, model: Model, signals: Signals, estimator: Estimator) -> None:
        self._model, self._signals, self._estimator = model, signals, estimator
        self._spare: dict[tuple[int, bytes], int] = {}

    def __call__(self, design: Design, plant: Plant, points: Array) -> Array:
        by_point = in_parts(np.linalg.eigvals, self._transitions(design, plant, points))
        poles = np.concatenate(
            [self._telling(*found, design, plant) for found in zip(by_point, points, strict=True)]
        )
        return np.where(np.abs(np.abs(poles) - 1) < ON_CIRCLE / 100, 1.0, poles)

    def _transitions(self, design: Design, plant: Plant, points: Array) -> Array:
        estimator, moved, law = self._estimator, self._model.moved, design.law
        A, C = plant.A[points], plant.C[points]
        B, D = plant.B[points][:, :, moved], plant.D[points][:, :, moved]
        n, size, known = A.shape[1], estimator.states, estimator.states + len(moved)
        # Each is a map of the loop's state: the plant's, the estimate, and the last input.
        identity = np.broadcast_to(np.eye(n + known), (len(A), n + known, n + known))
        x, z, last = np.split(identity, [n, n + size], axis=1)
        seen = x if estimator.kind == "none" else C @ x + D @ last
        expected = estimator.expectation[points, :, :known] @ identity[:, n:]
        z = z + law["gain"][points] @ (seen - expected)
        u = self._signals.u.scale[:, None] * law["K"][points, :, :known] @ np.hstack([z, last])
        estimate = estimator.prediction[points, :, :known] @ np.hstack([z, u])
        return np.hstack([A @ x + B @ u, estimate, u])

    def _telling(self, poles: Array, point: int, design: Design, plant: Plant) -> Array:
        """Without those that no controller could change, or that do no harm."""
        if not _decaying(poles):
            for _ in range(self._spare_inputs(design, point)):
                if (gaps := np.abs(poles - 1)).min() < 10 * ON_CIRCLE:
                    poles = np.delete(poles, gaps.argmin())
        if _decaying(poles):
            return poles
        A, B, C = plant.A[point], plant.B[point][:, self._model.moved], plant.C[point]
        if len(A) == self._model.states:  # a limited state is measured too
            limited = np.isfinite([self._signals.x.low, self._signals.x.high]).any(axis=0)
            C = np.vstack([C, np.eye(len(A))[limited]])
        unmoved, unshown = hidden_poles(A, B, C)
        constant = unmoved[np.abs(unmoved) <= 1 + ON_CIRCLE]
        uncorrected = self._estimator.uncorrected_poles(point)
        return without(poles, np.concatenate([constant, unshown, uncorrected]))

    def _spare_inputs(self, design: Design, point: int) -> int:
        """How many ways the inputs can rest elsewhere at no cost. Each leaves a pole at 1."""
        on_outputs, on_inputs = (design.matrices[name][point] > 0 for name in ("output", "input"))
        key = point, on_outputs.tobytes() + on_inputs.tobytes()
        if key not in self._spare:
            from scipy.linalg import null_space

            model, scale = self._model, self._signals.u.scale
            plant, m = model.nominal, model.inputs
            A, B, C = plant.A[point], plant.B[point][:, model.moved] * scale, plant.C[point]
            V, W = minimal_basis(A, B, C)
            outputs = np.hstack([C @ V, plant.D[point][:, model.moved] * scale])
            at_rest = np.hstack([W @ A @ V - np.eye(len(W)), W @ B])
            inputs = np.eye(m, len(W) + m, len(W))
            rows = np.vstack([at_rest, outputs[on_outputs], inputs[on_inputs]])
            rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
            resting = null_space(rows, rcond=1e-10)[len(W) :]
            self._spare[key] = int(np.linalg.matrix_rank(resting, tol=1e-8)) if resting.size else 0
        return self._spare[key]


def _decaying(poles: Array) -> bool:
    return bool(np.abs(poles).max(initial=0.0) < 1 - ON_CIRCLE)
