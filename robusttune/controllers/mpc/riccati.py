"""The discrete Riccati equation, through LAPACK."""

import numpy as np

from robusttune.loop.family import NotStabilisingError
from robusttune.problem import Array
from robusttune.systems.stacks import in_parts

MAX_DOUBLINGS = 40
# A solution is accepted if it misses the equation by no more than this share of its size.
MAX_RESIDUAL = 1e-9


def doubled(A: Array, G: Array, H: Array, most: int = MAX_DOUBLINGS) -> tuple[Array, bool]:
    """The cost matrix of an LQR over 2^k steps. G is B R^-1 B' and H is Q; each may be a stack.

    By structure-preserving doubling (Chu, Fan, Lin and Wang). A tends to the 2^k-th power of the
    closed loop, so its decay, which this reports, also proves stability.
    """
    identity = np.eye(A.shape[-1])
    with np.errstate(all="ignore"):
        for _ in range(most):
            try:
                inverse = np.linalg.inv(identity + G @ H)
            except np.linalg.LinAlgError:
                break
            X = inverse @ A
            A, G, H = A @ X, G + A @ inverse @ G @ A.mT, H + A.mT @ H @ X
            if not (size := np.vdot(A, A)) > 1e-15:
                return (H + H.mT) / 2, bool(size >= 0)
    return (H + H.mT) / 2, False


def riccati(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """The stabilising solutions for a stack of systems, checked."""
    return in_parts(_riccati, A, B, Q, R)


def _riccati(A: Array, B: Array, Q: Array, R: Array) -> Array:
    P, contracts = doubled(A, B @ np.linalg.solve(R, B.mT), Q)
    if contracts:
        gain = np.linalg.solve(R + B.mT @ P @ B, B.mT @ P @ A)
        residual = np.abs(Q + A.mT @ P @ (A - B @ gain) - P).sum(axis=(1, 2))
        if (residual <= MAX_RESIDUAL * np.abs(P).sum(axis=(1, 2))).all():
            return P
    if len(A) > 1:
        return np.concatenate([_riccati(*(M[[i]] for M in (A, B, Q, R))) for i in range(len(A))])
    return schur_riccati(A[0], B[0], Q[0], R[0])[None]


def schur_riccati(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """SciPy's solution, checked, as that can silently leave a pole on the unit circle."""
    from scipy.linalg import solve_discrete_are

    try:
        with np.errstate(all="ignore"):
            P = solve_discrete_are(A, B, Q, R)
            gain = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
            if np.abs(np.linalg.eigvals(A - B @ gain)).max() < 1 - 1e-10:
                return P
    except ValueError:
        pass
    raise NotStabilisingError(
        "these weights give no stabilising controller. Q must weight every state that does not "
        "decay by itself."
    )
