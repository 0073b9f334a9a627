"""The limited signals, each in a unit that makes one tolerance suit them all."""

from typing import NamedTuple

import numpy as np

from robusttune.problem import Array
from robusttune.systems.model import Model
from robusttune.systems.signals import Signals

# A state or output limit counts as met within this share of its unit (see `Limited`).
LIMIT_TOLERANCE = 1e-6


class Limited(NamedTuple):
    """The signals that have a limit: inputs, then slews, then states and outputs.

    A signal's unit is the least of its scale, half its range, and the size of its one limit.
    """

    position: Array  # among all inputs, slews, states and outputs
    unit: Array
    source: Array  # the input it follows, or the number of inputs plus its row of `state_rows`
    gain: Array  # from its source to its unit
    first_slew: int
    first_soft: int
    state_rows: Array  # per point, unit rows that act on the scaled state
    low: Array
    high: Array


def limited_signals(model: Model, signals: Signals, y_size: Array | float = 0.0) -> Limited:
    """The signals that have a limit. `y_size` is how large each output gets in the task."""
    x, u, y = signals.x, signals.u, signals.y
    points, m = model.points, model.inputs
    low = np.concatenate([u.low, -signals.du_max, x.low, y.low])
    high = np.concatenate([u.high, signals.du_max, x.high, y.high])
    scale = np.concatenate([u.scale, u.scale, x.scale, y.scale])
    half_range = (high - low) / 2
    unit = np.where(half_range > 0, np.minimum(scale, half_range), scale)
    # A limit of 5e-7 on a signal whose scale was left at 1 must not drown in the tolerance.
    size = np.where(np.isfinite([low, high]), np.abs([low, high]), 0.0).max(axis=0)
    size[-len(y.scale) :] = np.maximum(size[-len(y.scale) :], y_size)
    unit = np.where(size > 0, np.minimum(unit, size), unit)
    kept = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
    hard, soft = kept[kept < 2 * m], kept[kept >= 2 * m] - 2 * m

    identity = np.broadcast_to(np.eye(model.states), (points, model.states, model.states))
    rows = np.concatenate([identity, model.nominal.C], axis=1)[:, soft] * x.scale
    lengths = np.linalg.norm(rows, axis=2)
    lengths[lengths == 0] = 1.0
    physical_gain = np.hstack([np.tile(u.scale[hard % m], (points, 1)), lengths])
    return Limited(
        position=kept,
        unit=unit[kept],
        source=np.concatenate([hard % m, m + np.arange(len(soft))]),
        gain=np.ascontiguousarray(physical_gain / unit[kept]),
        first_slew=int(np.sum(kept < m)),
        first_soft=len(hard),
        state_rows=np.ascontiguousarray(rows / lengths[:, :, None]),
        low=low[kept] / unit[kept],
        high=high[kept] / unit[kept],
    )
