"""The modes of a linear system that no input moves, or that no output shows."""

import numpy as np

from robusttune.problem import Array

# A pole this close to the unit circle is on it.
ON_CIRCLE = 1e-7


def unstabilisable_pole(A: Array, B: Array) -> complex | None:
    """A pole on or outside the unit circle that no input moves (the Hautus test), if any."""
    from scipy.linalg import eig, matrix_balance

    # Balancing keeps the rank test from depending on the units of the states and inputs.
    A, (scale, _) = matrix_balance(A, permute=False, separate=True)
    B = B / scale[:, None]
    B = B / np.maximum(np.abs(B).max(axis=0), np.finfo(float).tiny)
    poles, left = eig(A, left=True, right=False)
    gaps, tested = np.abs(poles[:, None] - poles), set[complex]()
    for i in np.flatnonzero((np.abs(poles) >= 1 - 1e-9) & (poles.imag >= 0)):
        cluster = gaps[i] < 1e-5
        if cluster.sum() == 1 and np.abs(left[:, i].conj() @ B).max() > 1e-6:
            continue
        # Rounding scatters a repeated pole, but leaves the mean of the scatter in place.
        for pole in {poles[i], poles[cluster].mean()} - tested:
            tested.add(pole)
            singular_values = np.linalg.svdvals(np.hstack([A - pole * np.eye(len(A)), B]))
            if singular_values[-1] <= 1e-12 * max(singular_values[0], 1.0):
                return complex(pole)
    return None


def reachable_basis(A: Array, B: Array) -> tuple[Array, Array]:
    """V and W with W V = I, where the columns of V span the states that the inputs reach."""
    from scipy.linalg import matrix_balance

    # Balanced with the inputs in the loop, so that no state's unit can make it look unreachable.
    n = len(A)
    scale = np.abs(B).max(axis=1, initial=0.0)
    for _ in range(n):
        if scale.all():
            break
        scale = np.where(scale > 0, scale, np.abs(A * scale).max(axis=1))
    scale = np.where(scale > 1e-12 * scale.max(initial=0.0), scale, scale.max(initial=0.0) or 1.0)
    A, (more, _) = matrix_balance(A * scale / scale[:, None], permute=False, separate=True)
    scale = scale * more
    fresh = B / scale[:, None]
    fresh = fresh / np.maximum(np.linalg.norm(fresh, axis=0), 1e-300)
    # Without its identity, a finely sampled A shows its couplings.
    shifted = A - np.eye(n)
    shifted = shifted / max(np.abs(shifted).max(initial=0.0), 1e-300)
    basis = np.zeros((n, 0))
    while fresh.size and basis.shape[1] < n:
        for _ in range(2):
            fresh = fresh - basis @ (basis.T @ fresh)
        directions, sizes, _ = np.linalg.svd(fresh, full_matrices=False)
        directions = directions[:, sizes > 1e-9]
        basis, fresh = np.hstack([basis, directions]), shifted @ directions
    return basis * scale[:, None], basis.T / scale


def minimal_basis(A: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """V and W such that W A V, W B and C V have only the controllable and observable modes."""
    V, W = reachable_basis(A, B)
    left, right = reachable_basis((W @ A @ V).T, (C @ V).T)
    return V @ right.T, left.T @ W


def without(poles: Array, removed: Array) -> Array:
    """The poles less the `removed` ones, which may differ from them by rounding."""
    for pole in removed:
        if poles.size and (gaps := np.abs(poles - pole)).min() < 1e-4:
            poles = np.delete(poles, gaps.argmin())
    return poles


def hidden_poles(A: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """The uncontrollable poles, and the unobservable ones among the others."""
    (V, W), (small_V, small_W) = reachable_basis(A, B), minimal_basis(A, B, C)
    moved, both = np.linalg.eigvals(W @ A @ V), np.linalg.eigvals(small_W @ A @ small_V)
    return without(np.linalg.eigvals(A), moved), without(moved, both)
