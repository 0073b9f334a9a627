"""The steady states that the regulator steers to."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.systems.model import Model
from robusttune.systems.signals import Signals

# A reference that misses every steady state by no more than this share of itself was rounded.
ROUNDED_REFERENCE = 0.01


def steady_targets(
    model: Model, signals: Signals, points: Array, references: Array | None
) -> tuple[Array, Array]:
    """The steady x and u that hold each reference at its operating point.

    Without references it is the point's own steady state or, if that input is beyond its limits,
    one within them that has the same outputs.
    """
    x_target, u_target = model.x_steady[points], model.u_steady[points]
    for point in np.unique(points):
        here = points == point
        steady = model.u_steady[point]
        if references is not None:
            dx, du = _steady_shift(model, signals, point, references[here])
        elif (steady < signals.u.low).any() or (steady > signals.u.high).any():
            dx = du = np.zeros(1)
            with suppress(InputError):  # it then gets as near as the limits allow
                dx, du = _steady_shift(model, signals, point, model.y_steady[[point]])
        else:
            continue
        x_target[here] += dx
        u_target[here] += du
    return x_target, u_target


class SteadyMap(NamedTuple):
    """From a reference's change to the least change of [x, u], in multiples of `unit`.

    `spare` spans the changes that leave the outputs alone, and `miss` gives what is not reached.
    """

    shift: Array
    spare: Array
    miss: Array
    unit: Array


def steady_map(model: Model, signals: Signals, point: int) -> SteadyMap:
    from scipy.linalg import null_space

    (system, row_size, unit), n = _equations(model, signals, point), model.states
    wanted = np.eye(len(system))[:, n:] / row_size
    shift = _least_shifts(system, row_size, wanted, signals)[0]
    miss = (system[n:] @ shift - wanted[n:]) * row_size[n:] / signals.y.scale[:, None]
    return SteadyMap(shift, null_space(system, rcond=1e-12), miss, unit)


def _equations(model: Model, signals: Signals, point: int) -> tuple[Array, Array, Array]:
    """The matrix [A - I, B; C, D] equilibrated, its rows' divisors, and the units of [x, u]."""
    from scipy.linalg import matrix_balance

    n, plant, x_scale, u_scale = model.states, model.nominal, signals.x.scale, signals.u.scale
    A, B = plant.A[point] * x_scale / x_scale[:, None], plant.B[point] * u_scale / x_scale[:, None]
    output_rows = np.hstack([plant.C[point] * x_scale, plant.D[point] * u_scale])
    system = np.vstack([np.hstack([A - np.eye(n), B]), output_rows])
    # Equilibrate, or states in very different units would look like a loss of rank.
    column_size = np.ones(system.shape[1])
    column_size[:n] = matrix_balance(A, permute=False, separate=True)[1][0]
    row_size = np.abs(system * column_size).max(axis=1, keepdims=True)
    row_size[row_size < 1e-14] = 1.0
    return system * column_size / row_size, row_size, column_size * np.append(x_scale, u_scale)


def _least_shifts(
    system: Array, row_size: Array, wanted: Array, signals: Signals
) -> tuple[Array, Array]:
    """The least change of [x, u] for each column of `wanted`, and which are out of reach."""
    from scipy.linalg import null_space, pinv

    n, unreachable = len(signals.x.scale), np.zeros(wanted.shape[1], bool)
    shifts = np.linalg.lstsq(system, wanted, rcond=1e-12)[0]

    missed = np.abs(system @ shifts - wanted).max(axis=0) > 1e-7 * np.abs(wanted).max(axis=0)
    if missed.any():
        # The nearest outputs that some steady state has.
        steady = null_space(system[:n], rcond=1e-12)
        weights = row_size[n:] / signals.y.scale[:, None]
        asked = weights * wanted[n:, missed]
        rows = weights * system[n:]
        shifts[:, missed] = steady @ pinv(rows @ steady, atol=1e-10 * np.abs(rows).max()) @ asked
        gaps = np.abs(rows @ shifts[:, missed] - asked).max(axis=0)
        unreachable[missed] = gaps > ROUNDED_REFERENCE * np.abs(asked).max(axis=0)
    return shifts, unreachable


def _steady_shift(
    model: Model, signals: Signals, point: int, references: Array
) -> tuple[Array, Array]:
    """Moves from a point's steady state that hold each reference: the least, within the limits."""
    (system, row_size, to_physical), n = _equations(model, signals, point), model.states
    wanted = np.vstack([np.zeros((n, len(references))), (references - model.y_steady[point]).T])
    shifts, unreachable = _least_shifts(system, row_size, wanted / row_size, signals)
    if unreachable.any():
        raise InputError(
            f"no steady state of the model has the outputs {references[unreachable][0].tolist()}"
            '. The regulator needs one. Change them, or set form = "tracking" in [mpc].'
        )
    steady = np.concatenate([model.x_steady[point], model.u_steady[point]])
    low = (np.concatenate([signals.x.low, signals.u.low]) - steady) / to_physical
    high = (np.concatenate([signals.x.high, signals.u.high]) - steady) / to_physical
    slack = 1e-9 * (1 + np.abs(shifts.T))
    outside = (low - slack > shifts.T) | (high + slack < shifts.T)
    for index in np.flatnonzero(outside.any(axis=1)):
        within = _least_shift_within(system, shifts[:, index], low, high)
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


def _least_shift_within(system: Array, shift: Array, low: Array, high: Array) -> Array | None:
    """The least shift within the limits that has the same outputs. It needs spare inputs."""
    from scipy.linalg import null_space

    from robusttune.controllers.mpc.solvers.least_distance import nearest_point

    spare = null_space(system, rcond=1e-12)
    move = nearest_point(spare, low - shift, high - shift) if spare.size else None
    return None if move is None else shift + spare @ move
