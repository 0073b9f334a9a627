"""The tuned parameters of the MPC regulator."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from robusttune.errors import InputError
from robusttune.problem import Array


class Weights:
    """The weights of the MPC regulator's stage cost, `x' Q x + u' R u`, on the scaled signals.

    Each is one matrix, or a stack with one for each operating point. Both are copied and read-only.

    Args:
        Q: The weight on the state: symmetric and positive semidefinite.
        R: The weight on the input: symmetric and positive definite. For one input, a number will
            do.

    Raises:
        InputError: A matrix is not square, finite, symmetric, or as definite as it must be.
    """

    __slots__ = ("_Q", "_R", "on_trial")

    def __init__(self, Q: ArrayLike, R: ArrayLike) -> None:
        self._freeze(_checked("Q", Q, definite=False), _checked("R", R, definite=True))

    @classmethod
    def unchecked(cls, Q: Array, R: Array) -> Weights:
        """Weights without the checks, for samplers whose output is valid by construction."""
        weights = cls.__new__(cls)
        weights._freeze(Q, R)
        return weights

    def _freeze(self, Q: Array, R: Array) -> None:
        Q.flags.writeable = R.flags.writeable = False
        self._Q, self._R, self.on_trial = Q, R, False

    @property
    def Q(self) -> Array:
        """The weight on the scaled state."""
        return self._Q

    @property
    def R(self) -> Array:
        """The weight on the scaled input."""
        return self._R

    def stacked(self, points: int, states: int, inputs: int) -> tuple[Array, Array]:
        """Q and R with one matrix per point."""
        return _stacked("Q", self.Q, points, states), _stacked("R", self.R, points, inputs)

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Weights)
            and self.Q.item(0) == other.Q.item(0)  # which settles most, and quickly
            and np.array_equal(self.Q, other.Q)
            and np.array_equal(self.R, other.R)
        )

    def __deepcopy__(self, memo: dict[int, object]) -> Weights:
        return self

    def __repr__(self) -> str:
        return f"Weights(Q={self.Q!r}, R={self.R!r})"


def _checked(name: str, value: ArrayLike, *, definite: bool) -> Array:
    try:
        matrix = np.array(value, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a matrix of numbers, or a list of them.") from None
    if matrix.ndim > 3 or matrix.shape[-1] != matrix.shape[-2] or not matrix.size:
        raise InputError(f"{name} must be square, or a stack of squares; got {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} holds NaN or infinity. Give finite numbers.")
    # A unit diagonal makes the tests independent of each signal's units.
    size = np.sqrt(np.abs(np.diagonal(matrix, axis1=-2, axis2=-1)))
    size = np.where(size > 0, size, 1.0)
    balanced = matrix / (size[..., :, None] * size[..., None, :])
    if np.abs(balanced - balanced.mT).max() > 1e-8:
        raise InputError(f"{name} must be symmetric. Use ({name} + {name}') / 2.")
    if np.linalg.eigvalsh(balanced).min() <= (0.0 if definite else -1e-9):
        wanted = "definite" if definite else "semidefinite"
        raise InputError(f"{name} must be positive {wanted}. Raise its diagonal.")
    return np.ascontiguousarray((matrix + matrix.mT) / 2)


def _stacked(name: str, matrix: Array, points: int, size: int) -> Array:
    if matrix.shape == (points, size, size):
        return matrix.copy()
    if matrix.shape not in ((size, size), (1, size, size)):
        raise InputError(
            f"{name} must have shape {(size, size)} or {(points, size, size)}; got {matrix.shape}."
        )
    return np.broadcast_to(matrix, (points, size, size)).copy()
