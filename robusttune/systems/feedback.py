"""A linear controller around a linear plant."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robusttune.problem import Array
from robusttune.systems.model import LinearPlant
from robusttune.systems.modes import ON_CIRCLE, hidden_poles, without
from robusttune.systems.signals import Wiring
from robusttune.systems.stacks import in_parts


class Feedback(NamedTuple):
    """z+ = A z + B y and u = C z + D y, from what is measured, stacked by operating point."""

    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def everywhere(cls, points: int, *matrices: Array) -> "Feedback":
        return cls(*(np.broadcast_to(matrix, (points, *matrix.shape)) for matrix in matrices))

    @classmethod
    def static(cls, gain: Array) -> "Feedback":
        return cls(gain[:, :0, :0], gain[:, :0], gain[:, :, :0], gain)


def closed_loop_poles(wiring: Wiring, law: Feedback, plant: LinearPlant, points: Array) -> Array:
    """A row for each of these points."""
    moved = wiring.model.moved
    A, B, C = plant.A, plant.B[:, :, moved], plant.C
    if not wiring.sees_outputs:
        C = np.eye(A.shape[1])
    elif (D := plant.D[:, :, moved]).any():
        # Outputs are read before the move, so the last input is a state of the loop.
        n, m = B.shape[1:]
        A, C = np.pad(A, ((0, 0), (0, m), (0, m))), np.concatenate([C, D], axis=2)
        B = np.pad(B, ((0, 0), (0, m), (0, 0))) + np.eye(n + m, m, -n)
    loop = A + B @ law.D @ C
    if law.A.size:
        loop = np.block([[loop, B @ law.C], [law.B @ C, law.A]])
    return in_parts(np.linalg.eigvals, loop[points])


def relevant_poles(
    wiring: Wiring,
    poles: Array,
    plant: LinearPlant,
    point: int,
    harmless: Callable[[int], tuple[int, Array]],
) -> Array:
    """Drop the plant's constant and unobservable poles, and the controller's harmless ones."""
    if _decay(poles):
        return poles
    spare, free = harmless(point)
    for _ in range(spare):
        if (gaps := np.abs(poles - 1)).min() < 10 * ON_CIRCLE:
            poles = np.delete(poles, gaps.argmin())
    if not _decay(poles):
        A, B, C = plant.A[point], plant.B[point][:, wiring.model.moved], plant.C[point]
        if len(A) == wiring.model.states:  # a limited state is measured too
            limited = np.isfinite([wiring.signals.x.low, wiring.signals.x.high]).any(axis=0)
            C = np.vstack([C, np.eye(len(A))[limited]])
        unmoved, unshown = hidden_poles(A, B, C)
        constant = unmoved[np.abs(unmoved) <= 1 + ON_CIRCLE]
        poles = without(poles, np.concatenate([constant, unshown, free]))
    return np.where(np.abs(np.abs(poles) - 1) < ON_CIRCLE / 100, 1.0, poles)


def _decay(poles: Array) -> bool:
    return bool(np.abs(poles).max(initial=0.0) < 1 - ON_CIRCLE)
