"""The regulator's weights as a space to search."""

from collections.abc import Callable
from functools import partial

import numpy as np

from robusttune.controllers.mpc.regulator.weights import Weights
from robusttune.controllers.mpc.weight_space import REACH, WeightSpace
from robusttune.problem import Array

OFF_DIAGONAL_SHARE = 0.35
# Beyond e to this power either way, the QP is too ill-conditioned for the compiled solver.
EIGENVALUE_REACH = 6.0


def full_matrices(centre: Weights, points: int, separate: Array) -> WeightSpace:
    """The space of the matrices C^(1/2) exp(X) C^(1/2), for the centre C and any symmetric X."""
    roots = [
        _function_of(matrix, lambda values: np.sqrt(values.clip(min=0)))
        for matrix in (centre.Q, centre.R)
    ]
    upper = [np.triu_indices(root.shape[-1]) for root in roots]
    shares = np.concatenate([np.where(i == j, 1.0, OFF_DIAGONAL_SHARE) for i, j in upper])
    reach = EIGENVALUE_REACH * np.where(shares == 1, 1.0, 0.5)
    return WeightSpace(
        -reach, reach, shares, points, separate, partial(_exponentials, roots, upper)
    )


def _function_of(matrix: Array, function: Callable[[Array], Array]) -> Array:
    values, vectors = np.linalg.eigh(matrix, UPLO="U")
    return vectors * function(values)[..., None, :] @ vectors.mT


def _bounded_exp(values: Array) -> Array:
    return np.exp(values.clip(-EIGENVALUE_REACH, EIGENVALUE_REACH))


def _exponentials(
    roots: list[Array], upper: list[tuple[Array, Array]], logarithms: Array
) -> Weights:
    matrices = []
    for root, at, entries in zip(
        roots, upper, np.hsplit(logarithms, [len(upper[0][0])]), strict=True
    ):
        X = np.zeros((len(logarithms), *root.shape[-2:]))
        X[:, at[0], at[1]] = entries
        matrix = root @ _function_of(X, _bounded_exp) @ root
        matrices.append((matrix + matrix.mT) / 2)
    return Weights.unchecked(*matrices)


def scalings(centre: Weights, ranges: Array | None, points: int, separate: Array) -> WeightSpace:
    """The space of the centre with each signal's weight scaled.

    Any `ranges` bound the diagonals, and are widened to include the centre.
    """
    size = centre.Q.shape[-1] + centre.R.shape[-1]
    low, high = np.full(size, -REACH), np.full(size, REACH)
    if ranges is not None:
        diagonal = np.concatenate(
            [_diagonals(matrix).mean(axis=0) for matrix in (centre.Q, centre.R)]
        )
        low, high = np.log(ranges / diagonal)
    bounds = np.minimum(low, 0), np.maximum(high, 0)
    return WeightSpace(*bounds, np.ones(size), points, separate, partial(_scaled, centre))


def _diagonals(matrix: Array) -> Array:
    return np.atleast_2d(np.diagonal(matrix, axis1=-2, axis2=-1))


def _scaled(centre: Weights, logarithms: Array) -> Weights:
    return congruent(centre, np.hsplit(np.exp(logarithms / 2), [centre.Q.shape[-1]]))


def congruent(centre: Weights, roots: list[Array]) -> Weights:
    """D Q D and D R D, for the diagonals in `roots`. That keeps their definiteness and zeros."""
    Q, R = (
        M * (r[:, :, None] * r[:, None, :])
        for M, r in zip((centre.Q, centre.R), roots, strict=True)
    )
    return Weights.unchecked(Q, R)
