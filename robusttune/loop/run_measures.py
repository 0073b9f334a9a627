"""Measures of a run's errors, inputs and limits."""

import math
from typing import TypeAlias

import numpy as np

from robusttune.loop.basis import Basis
from robusttune.loop.trajectory import Trajectory
from robusttune.problem import Array
from robusttune.systems.signals import Channel

# Each is one number, or one for each signal.
Value: TypeAlias = float | Array
Weight: TypeAlias = float | Array

# A signal that rides its limit crosses it by the solver's tolerance.
ROUNDING_EXCESS = 1e-8


def _scaled_sum_of_squares(values: Array, scale: Array, weight: Weight) -> float:
    return float((values.T @ values).diagonal() @ (weight / (scale * scale)))


def squared_error(run: Trajectory, basis: Basis, weight: Weight = 1.0) -> float:
    return _scaled_sum_of_squares(run.y - run.reference, basis.signals.y.scale, weight)


def absolute_error(run: Trajectory, basis: Basis, weight: Weight = 1.0) -> float:
    return float((np.abs(run.y - run.reference) * (weight / basis.signals.y.scale)).sum())


def input_effort(run: Trajectory, basis: Basis, weight: Weight = 1.0) -> float:
    return _scaled_sum_of_squares(run.u - run.u_target, basis.signals.u.scale, weight)


def input_moves(run: Trajectory, basis: Basis, weight: Weight = 1.0) -> float:
    moves = np.diff(run.u, axis=0, prepend=run.u_before[None])
    return _scaled_sum_of_squares(moves, basis.signals.u.scale, weight)


def _limited(run: Trajectory, basis: Basis) -> list[tuple[Array, Channel, str]]:
    signals = (run.x, basis.signals.x, "x"), (run.y, basis.signals.y, "y")
    return [found for found in signals if found[1].limited]


def violation(run: Trajectory, basis: Basis, weight: float = 1.0) -> float:
    total = 0.0
    for values, channel, _ in _limited(run, basis):
        beyond = np.maximum(values - channel.high, channel.low - values).clip(min=0)
        total += float((beyond / channel.scale).sum())
    return weight * total


def limit_excess(run: Trajectory, basis: Basis) -> float:
    excess = 0.0
    for values, channel, letter in _limited(run, basis):
        by_signal = np.ascontiguousarray(values.T)  # NumPy is slow along a short row
        beyond = np.maximum(by_signal.max(1) - channel.high, channel.low - by_signal.min(1))
        excess = max(excess, (beyond / basis.limit_sizes[letter]).max())
    return 0.0 if excess < ROUNDING_EXCESS else float(excess)


def offset(run: Trajectory, basis: Basis) -> Array:
    """Each output's largest error over the last tenth of the run."""
    last = -math.ceil(len(run.y) / 10)
    return np.abs(run.y[last:] - run.reference[last:]).max(axis=0) / basis.signals.y.scale


def peak_error(run: Trajectory, basis: Basis, weight: Weight | None = None) -> Value:
    """Each output's largest scaled error, or with a weight the worst of those."""
    peaks = np.abs(run.y - run.reference).max(axis=0) / basis.signals.y.scale
    return peaks if weight is None else float((weight * peaks).max())


def travel(run: Trajectory, basis: Basis, weight: Weight = 1.0) -> float:
    moves = np.abs(np.diff(run.u, axis=0, prepend=run.u_before[None]))
    return float((moves * weight).sum()) / (len(moves) * run.dt)
