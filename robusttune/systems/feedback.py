"""A linear controller around a linear plant."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from robusttune.problem import Array
from robusttune.systems.model import LinearPlant
from robusttune.systems.modes import ON_CIRCLE, hidden_poles, without
from robusttune.systems.signals import Wiring


class Feedback(NamedTuple):
    """z+ = A z + B y and u = C z + D y, from what is measured, stacked by operating point."""

    A: Array
    B: Array
    C: Array
    D: Array

    def at(self, points: Array) -> "Feedback":
        return Feedback(*[matrix.take(points, axis=0) for matrix in self])

    @classmethod
    def everywhere(cls, points: int, *matrices: Array) -> "Feedback":
        return cls(*(np.broadcast_to(matrix, (points, *matrix.shape)) for matrix in matrices))

    @classmethod
    def static(cls, gain: Array) -> "Feedback":
        return cls(gain[:, :0, :0], gain[:, :0], gain[:, :, :0], gain)


def as_wired(wiring: Wiring, plant: LinearPlant) -> tuple[Array, Array, Array]:
    """A, B and C from the manipulated inputs to what the controller measures."""
    moved = wiring.model.moved
    A, B, C = plant.A, plant.B if len(moved) == plant.B.shape[2] else plant.B[:, :, moved], plant.C
    if plant.readings:
        return A, B, plant.readings.C
    if not wiring.sees_outputs:
        return A, B, _identities(*A.shape[:2])
    if (D := plant.D[:, :, moved]).any():
        # Outputs are read before the move, so the last input is a state of the loop.
        points, n, m = B.shape
        step = np.zeros((points, n + m, n + 2 * m))
        step[:, :n, :n], step[:, :n, -m:], step[:, n:, -m:] = A, B, np.eye(m)
        A, B, C = step[:, :, :-m].copy(), step[:, :, -m:].copy(), np.concatenate([C, D], axis=2)
    return A, B, C


@lru_cache(maxsize=4)
def _identities(count: int, size: int) -> Array:
    return np.broadcast_to(np.eye(size), (count, size, size))


def closed_loop(A: Array, B: Array, C: Array, law: Feedback) -> Array:
    """The transition of the plant's state and then the controller's."""
    loop = A + B @ law.D @ C
    if not law.A.size:
        return loop
    rows = (loop, B @ law.C), (law.B @ C, law.A)
    return np.concatenate([np.concatenate(row, axis=2) for row in rows], axis=1)


def equilibria(law: Feedback, offsets: Array, scales: Array) -> Array:
    """For each controller of a stack, the rows G with G [y, u, 1] = 0 in its steady states.

    `offsets` are added to z+ and then u, and `scales` are the sizes of y and then u.
    """
    from scipy.linalg import matrix_balance, null_space

    n, m = law.A.shape[1], law.D.shape[1]
    found = np.zeros((len(offsets), m, len(scales) + 1))
    for rows, A, B, C, D, offset in zip(found, *law, offsets, strict=True):
        on_z = np.vstack([A - np.eye(n), C])
        rest = np.hstack([np.vstack([B, D]), -np.eye(n + m, m, -n)]) * scales
        # Each state of the controller has a unit of its own.
        per_input = np.append(np.ones(n), scales[-m:])[:, None]
        square = np.hstack([on_z, np.abs(rest[:, :-m]).sum(axis=1)[:, None] * np.ones(m)])
        unit = matrix_balance(square / per_input, permute=False, separate=True)[1][0]
        unit = unit * per_input[:, 0]
        mixes = null_space((on_z * unit[:n] / unit[:, None]).T, rcond=1e-10).T / unit
        U, sizes, _ = np.linalg.svd(mixes @ rest, full_matrices=False)
        mixes = (U.T @ mixes)[sizes > 1e-9 * sizes.max()][:m]
        rows[: len(mixes)] = mixes @ np.column_stack([rest / scales, offset])
    return found


def least_change(matrix: Array, wanted: Array) -> Array:
    """The least-squares solution, whatever the units of its rows and columns."""
    rows, columns = np.ones(len(matrix)), np.ones(matrix.shape[1])
    for _ in range(8):  # Ruiz's equilibration
        sizes = np.abs(matrix) / rows[:, None] / columns
        for scales, largest in ((rows, sizes.max(axis=1)), (columns, sizes.max(axis=0))):
            scales *= np.sqrt(np.where(largest > 1e-13, largest, 1.0))
    return np.linalg.lstsq(matrix / rows[:, None] / columns, wanted / rows, 1e-11)[0] / columns


def relevant_poles(
    wiring: Wiring,
    poles: Array,
    plant: LinearPlant,
    row: int,
    harmless: Callable[[], tuple[int, Array]],
) -> Array:
    """Drop the plant's constant and unobservable poles, and the controller's harmless ones."""
    if _decay(poles):
        return poles
    spare, free = harmless()
    for _ in range(spare):
        if (gaps := np.abs(poles - 1)).min() < 10 * ON_CIRCLE:
            poles = np.delete(poles, gaps.argmin())
    if not _decay(poles):
        A, B, C = plant.A[row], plant.B[row][:, wiring.model.moved], plant.C[row]
        limited = np.isfinite([wiring.signals.x.low, wiring.signals.x.high]).any(axis=0)
        C = np.vstack([C, np.eye(len(A))[np.flatnonzero(limited)]])  # which are measured too
        C = np.vstack([C, plant.readings.C[row]]) if plant.readings else C
        unmoved, unshown = hidden_poles(A, B, C)
        constant = unmoved[np.abs(unmoved) <= 1 + ON_CIRCLE]
        poles = without(poles, np.concatenate([constant, unshown, free]))
    return np.where(np.abs(np.abs(poles) - 1) < ON_CIRCLE / 100, 1.0, poles)


def _decay(poles: Array) -> bool:
    return bool(np.abs(poles).max(initial=0.0) < 1 - ON_CIRCLE)
