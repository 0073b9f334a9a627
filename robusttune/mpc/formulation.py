"""The part of the MPC problem that no candidate changes: scaled model, horizon and limits."""

from typing import NamedTuple

import numpy as np

from robusttune.mpc.model import Model
from robusttune.mpc.signals import Signals
from robusttune.problem import Array

# A state or output limit counts as met within this share of its unit (see `Limited`).
LIMIT_TOLERANCE = 1e-6
# In a relaxed step a violation v costs VIOLATION_PENALTY (trace Q + trace R) v^2.
VIOLATION_PENALTY = 1000.0

# What the limits did in a step.
FREE, CONSTRAINED, RELAXED = 0, 1, 2


class Limited(NamedTuple):
    """The signals that have a limit: inputs, then slews, then states and outputs.

    Each is measured in its own unit, its scale or half its range if that is less, so that one
    tolerance suits them all.
    """

    source: Array  # the input it follows, or the number of inputs plus its row of `state_rows`
    gain: Array  # from its source to its unit
    first_slew: int
    first_soft: int
    state_rows: Array  # per point, unit rows that act on the scaled state
    low: Array
    high: Array


class Actuators(NamedTuple):
    """Hard limits in physical units."""

    low: Array
    high: Array
    du_max: Array


class Formulation:
    def __init__(self, model: Model, signals: Signals, horizon: int) -> None:
        self.model, self.signals, self.horizon = model, signals, horizon
        self.description = f"MPC regulator on the whole state, horizon {horizon}"
        self.nominal = model.discretise()
        x_scale, u_scale = signals.x.scale, signals.u.scale
        self.A = np.ascontiguousarray(self.nominal.A * x_scale / x_scale[:, None])
        self.B = np.ascontiguousarray(self.nominal.B * u_scale / x_scale[:, None])
        self.actuators = Actuators(signals.u.low, signals.u.high, signals.du_max)
        self.limited = _limited_signals(model, signals)

    def bounds_about(self, point: int, x_target: Array, u_target: Array) -> tuple[Array, Array]:
        """The limits as deviations from a steady state, each in its own unit."""
        limited = self.limited
        sources = np.concatenate(
            [
                u_target / self.signals.u.scale,
                limited.state_rows[point] @ (x_target / self.signals.x.scale),
            ]
        )
        at_target = sources[limited.source] * limited.gain[point]
        at_target[limited.first_slew : limited.first_soft] = 0.0
        return limited.low - at_target, limited.high - at_target


def violation_weights(Q: Array, R: Array) -> Array:
    """Per point, the price of a squared violation, measured as a distance in the scaled state."""
    return VIOLATION_PENALTY * (np.einsum("pii->p", Q) + np.einsum("pii->p", R))


def _limited_signals(model: Model, signals: Signals) -> Limited:
    x, u, y = signals.x, signals.u, signals.y
    points, m = model.points, model.inputs
    low = np.concatenate([u.low, -signals.du_max, x.low, y.low])
    high = np.concatenate([u.high, signals.du_max, x.high, y.high])
    scale = np.concatenate([u.scale, u.scale, x.scale, y.scale])
    half_range = (high - low) / 2
    unit = np.where(half_range > 0, np.minimum(scale, half_range), scale)
    kept = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
    hard, soft = kept[kept < 2 * m], kept[kept >= 2 * m] - 2 * m

    identity = np.broadcast_to(np.eye(model.states), (points, model.states, model.states))
    rows = np.concatenate([identity, model.C], axis=1)[:, soft] * x.scale
    lengths = np.linalg.norm(rows, axis=2)
    lengths[lengths == 0] = 1.0
    physical_gain = np.hstack([np.tile(u.scale[hard % m], (points, 1)), lengths])
    return Limited(
        source=np.concatenate([hard % m, m + np.arange(len(soft))]),
        gain=np.ascontiguousarray(physical_gain / unit[kept]),
        first_slew=int(np.sum(kept < m)),
        first_soft=len(hard),
        state_rows=np.ascontiguousarray(rows / lengths[:, :, None]),
        low=low[kept] / unit[kept],
        high=high[kept] / unit[kept],
    )
