"""Each form's problem in cvxpy as the manual states it, with the dynamics as constraints."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from robusttune.controllers.mpc.form import Design
from robusttune.controllers.mpc.regulator.form import VIOLATION_PENALTY, RegulatorForm
from robusttune.controllers.mpc.riccati import schur_riccati
from robusttune.controllers.mpc.tracking.form import TrackingForm
from robusttune.problem import Array


@dataclass(frozen=True, eq=False)
class Stated:
    """One step's problem, before its limits are added.

    `signals` are the limited ones over the horizon, each in its unit. `prices` weight the squared
    violations of the soft ones.
    """

    features: cp.Parameter
    u_before: cp.Parameter
    cost: cp.Expression
    dynamics: list[cp.Constraint]
    signals: list[cp.Expression]
    prices: Array
    first_move: cp.Expression


def regulator(form: RegulatorForm, design: Design, point: int) -> Stated:
    """Problem (92) of Chin et al."""
    A, B, limited, horizon = form.A[point], form.B[point], form.limited, form.horizon
    Q, R = design.matrices["Q"][point], design.matrices["R"][point]
    P, (n, m) = schur_riccati(A, B, Q, R), B.shape
    # Each variable is in units of the cost, whatever the units of its signal.
    x_unit, u_unit = (np.diag(M).clip(min=0) ** 0.5 for M in (P, R + B.T @ P @ B))
    x_unit[x_unit <= 1e-12 * x_unit.max()] = x_unit.max() or 1.0
    states, inputs = cp.Variable((horizon + 1, n)), cp.Variable((horizon, m))
    x, u = states @ np.diag(1 / x_unit), inputs @ np.diag(1 / u_unit)
    Qs, Ps, Rs = (M / np.outer(d, d) for M, d in ((Q, x_unit), (P, x_unit), (R, u_unit)))
    start, before = cp.Parameter(n), cp.Parameter((1, m))
    cost = cp.quad_form(states[horizon], Ps, assume_PSD=True) + sum(
        cp.quad_form(states[i], Qs, assume_PSD=True) + cp.quad_form(inputs[i], Rs, assume_PSD=True)
        for i in range(horizon)
    )
    following = (x[:-1] @ A.T + u @ B.T) @ np.diag(x_unit)
    slew, gain = cp.diff(cp.vstack([before, u]), axis=0), limited.gain[point]
    sources = [
        *(u[:, j] for j in limited.source[: limited.first_slew]),
        *(slew[:, j] for j in limited.source[limited.first_slew : limited.first_soft]),
        *(x[1:] @ row for row in limited.state_rows[point]),
    ]
    return Stated(
        start,
        before,
        cost,
        [states[0] == cp.multiply(x_unit, start), states[1:] == following],
        [factor * source for factor, source in zip(gain, sources, strict=True)],
        VIOLATION_PENALTY * (np.trace(Q) + np.trace(R)) / gain[limited.first_soft :] ** 2,
        u[0],
    )


def tracking(form: TrackingForm, design: Design, point: int) -> Stated:
    model, signals, estimator, limited = form.model, form.signals, form.estimator, form.limited
    horizon, moves = form.horizon, form.options.control_horizon
    m, size = model.inputs, estimator.states
    weight = {
        name: np.diag(np.sqrt(design.matrices[name][point])) for name in ("output", "move", "input")
    }
    features, every = cp.Parameter(form.features), np.ones((horizon, 1))
    states, du = cp.Variable((horizon + 1, size)), cp.Variable((moves, m))
    z, slew = states @ np.diag(estimator.scale), du @ np.diag(signals.u.scale)
    u = every @ features[None, size : size + m] + np.tri(horizon, moves) @ slew
    ahead = cp.reshape(features[size + m + 1 :], (form.window_rows, form.window_width), order="C")
    ahead = ahead[np.minimum(np.arange(horizon + 1), form.window_rows - 1)]
    before, after = (cp.hstack([z[at], u, every, ahead[at]]) for at in (slice(-1), slice(1, None)))
    head = estimator.prediction.shape[2]
    y, x = (after[:, :head] @ M[point].T for M in (estimator.outputs, estimator.model_states))
    errors = (y - after[:, head:]) @ np.diag(1 / signals.y.scale)
    effort = (u - every * model.u_steady[point, model.moved]) @ np.diag(1 / signals.u.scale)
    cost, counted = cp.sum_squares(du @ weight["move"]), horizon
    if form.options.terminal == "riccati":
        last = form.terminal_state(np.eye(after.shape[1]))[point] @ after[-1]
        values, vectors = np.linalg.eigh(form.terminal_weight(design.matrices)[point])
        cost += cp.sum_squares(last @ (vectors * values.clip(min=0) ** 0.5))
        counted -= 1  # the terminal weight includes the last error and input
    if counted:
        cost += cp.sum_squares(errors[:counted] @ weight["output"])
        cost += cp.sum_squares(effort[:counted] @ weight["input"])
    following = before[:, :head] @ (estimator.prediction[point].T / estimator.scale)
    sources = [block[:, j] for block in (u[:moves], slew, x, y) for j in range(block.shape[1])]
    return Stated(
        features,
        cp.Parameter((1, m)),
        cost,
        [states[0] == features[:size] / estimator.scale, states[1:] == following],
        [sources[index] / unit for index, unit in zip(limited.position, limited.unit, strict=True)],
        1 / design.law["softness"][point, limited.first_soft :],
        effort[0],
    )
