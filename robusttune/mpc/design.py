"""Everything about a controller that follows from its weights."""

from dataclasses import dataclass

import numpy as np

from robusttune.errors import InputError
from robusttune.mpc.compiled.condense import Law, condense, empty_law
from robusttune.mpc.compiled.riccati import solve_riccati
from robusttune.mpc.formulation import Formulation, violation_weights
from robusttune.mpc.weights import Weights
from robusttune.problem import Array

MAX_RESIDUAL = 1e-9


class NotStabilisingError(InputError):
    """The Riccati equation has no stabilising solution for these weights."""


@dataclass(frozen=True, eq=False)
class Design:
    """Scaled matrices, stacked by operating point."""

    weights: Weights
    Q: Array
    R: Array
    P: Array
    law: Law


def design_controller(formulation: Formulation, weights: Weights) -> Design:
    if not isinstance(weights, Weights):
        raise InputError(f"an MPC controller is a Weights(Q=, R=); got {type(weights).__name__}.")
    A, B = formulation.A, formulation.B
    points, n, m = B.shape
    Q, R = weights.stacked(points, n, m)
    limited, horizon = formulation.limited, formulation.horizon
    P, law = np.empty_like(Q), empty_law(points, n, m, len(limited.source), horizon)
    arguments = (A, B, Q, R, P, violation_weights(Q, R), limited, horizon, law)
    solve_riccati(A, B, Q, R, P)
    condense(*arguments)
    if not law.residual.max() < MAX_RESIDUAL:
        for point in np.flatnonzero(~(law.residual < MAX_RESIDUAL)):
            P[point] = schur_riccati(A[point], B[point], Q[point], R[point])
        condense(*arguments)
    return Design(weights, Q, R, P, law)


def schur_riccati(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """SciPy's solution, which can leave a pole on the unit circle without a word."""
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
