"""What the controller is asked to do: a schedule of operating points and of steady targets."""

from typing import NamedTuple

import numpy as np

from robusttune.errors import InputError
from robusttune.mpc.formulation import Formulation
from robusttune.problem import Array

# A run has diverged once a scaled state is this many times its start and its targets.
DIVERGENCE_FACTOR = 1e8


class Task(NamedTuple):
    """Steps with the same point and reference share a target. All but the bounds are physical."""

    x0: Array
    u0: Array
    target_of_step: Array
    point: Array
    reference: Array
    x_target: Array
    u_target: Array
    low: Array
    high: Array
    divergence: float


def plan_task(
    formulation: Formulation, x0: Array, u0: Array, schedule: Array, reference: Array | None
) -> Task:
    """Without a reference, the target of each step is the steady state of its point."""
    model = formulation.model
    wanted = schedule[:, None] if reference is None else np.column_stack([schedule, reference])
    _, first_step, target_of_step = np.unique(
        wanted, axis=0, return_index=True, return_inverse=True
    )
    point = schedule[first_step].astype(np.int64)
    x_target, u_target = model.x_steady[point], model.u_steady[point]
    resting = np.einsum("pij,pj->pi", model.C, model.x_steady)
    resting += np.einsum("pij,pj->pi", model.D, model.u_steady)
    if reference is not None:
        for p in np.unique(point):
            here = point == p
            dx, du = _steady_shift(formulation, p, reference[first_step[here]], resting[p])
            x_target[here] += dx
            u_target[here] += du
    bounds = [formulation.bounds_about(*at) for at in zip(point, x_target, u_target, strict=True)]
    largest = np.abs(np.vstack([x0, x_target]) / formulation.signals.x.scale).max()
    return Task(
        x0=np.array(x0, dtype=float),
        u0=np.array(u0, dtype=float),
        target_of_step=target_of_step.ravel().astype(np.int64),
        point=point,
        reference=resting[point] if reference is None else reference[first_step],
        x_target=x_target,
        u_target=u_target,
        low=np.array([low for low, _ in bounds]),
        high=np.array([high for _, high in bounds]),
        divergence=DIVERGENCE_FACTOR * max(1.0, float(largest)),
    )


def _steady_shift(
    formulation: Formulation, point: int, references: Array, resting: Array
) -> tuple[Array, Array]:
    """Moves from a point's steady state that hold each reference: the least, within the limits."""
    from scipy.linalg import matrix_balance

    model, signals = formulation.model, formulation.signals
    n = model.states
    output_rows = np.hstack([model.C[point] * signals.x.scale, model.D[point] * signals.u.scale])
    system = np.vstack(
        [np.hstack([formulation.A[point] - np.eye(n), formulation.B[point]]), output_rows]
    )
    wanted = np.vstack([np.zeros((n, len(references))), (references - resting).T])
    # Equilibrate, or states in very different units would look like a loss of rank.
    column_size = np.ones(system.shape[1])
    column_size[:n] = matrix_balance(formulation.A[point], permute=False, separate=True)[1][0]
    row_size = np.abs(system * column_size).max(axis=1, keepdims=True)
    row_size[row_size < 1e-14] = 1.0
    system, wanted = system * column_size / row_size, wanted / row_size
    shifts = np.linalg.lstsq(system, wanted, rcond=1e-12)[0]

    missed = np.abs(system @ shifts - wanted).max(axis=0) > 1e-7 * np.abs(wanted).max(axis=0)
    if missed.any():
        raise InputError(
            f"no steady state of the model has the outputs {references[missed][0].tolist()}. "
            "Track no more outputs than there are independent inputs, or change the reference."
        )

    to_physical = column_size * np.concatenate([signals.x.scale, signals.u.scale])
    steady = np.concatenate([model.x_steady[point], model.u_steady[point]])
    low = (np.concatenate([signals.x.low, signals.u.low]) - steady) / to_physical
    high = (np.concatenate([signals.x.high, signals.u.high]) - steady) / to_physical
    slack = 1e-9 * (1 + np.abs(shifts.T))
    outside = (low - slack > shifts.T) | (high + slack < shifts.T)
    for index in np.flatnonzero(outside.any(axis=1)):
        within = _least_shift_within(system, wanted[:, index], low, high)
        if within is None:
            entry = np.flatnonzero(outside[index])[-1]
            needed = steady[entry] + shifts[entry, index] * to_physical[entry]
            raise InputError(
                f"holding the outputs at {references[index].tolist()} needs "
                f"{(signals.x.names + signals.u.names)[entry]} = {needed:.6g}, beyond its limit. "
                "Widen the limit or change the reference."
            )
        shifts[:, index] = within
    physical = shifts.T * to_physical
    return physical[:, :n], physical[:, n:]


def _least_shift_within(system: Array, wanted: Array, low: Array, high: Array) -> Array | None:
    """With spare inputs, another steady state may hold the same outputs inside the limits."""
    from scipy.linalg import null_space

    from robusttune.mpc.solvers.least_distance import nearest_point

    shift = np.linalg.lstsq(system, wanted, rcond=1e-12)[0]
    spare = null_space(system, rcond=1e-12)
    move = nearest_point(spare, low - shift, high - shift) if spare.size else None
    return None if move is None else shift + spare @ move
