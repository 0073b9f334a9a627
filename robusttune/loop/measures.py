"""The standard measures of a run."""

import math
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from robusttune.loop.trajectory import Trajectory
from robusttune.problem import Array
from robusttune.systems.signals import Channel, Signals

# Each is one number, or one for each signal.
Value: TypeAlias = float | Array
Weight: TypeAlias = float | Array

SETTLING_BAND = 0.02
# A signal that rides its limit crosses it by the solver's tolerance.
ROUNDING_EXCESS = 1e-8


def _scaled_sum_of_squares(values: Array, scale: Array, weight: Weight) -> float:
    return float((values.T @ values).diagonal() @ (weight / (scale * scale)))


def squared_error(run: Trajectory, signals: Signals, weight: Weight = 1.0) -> float:
    return _scaled_sum_of_squares(run.y - run.reference, signals.y.scale, weight)


def absolute_error(run: Trajectory, signals: Signals, weight: Weight = 1.0) -> float:
    return float((np.abs(run.y - run.reference) * (weight / signals.y.scale)).sum())


def input_effort(run: Trajectory, signals: Signals, weight: Weight = 1.0) -> float:
    return _scaled_sum_of_squares(run.u - run.u_target, signals.u.scale, weight)


def input_moves(run: Trajectory, signals: Signals, weight: Weight = 1.0) -> float:
    moves = np.diff(run.u, axis=0, prepend=run.u_before[None])
    return _scaled_sum_of_squares(moves, signals.u.scale, weight)


def _limited(run: Trajectory, signals: Signals) -> list[tuple[Array, Channel]]:
    return [pair for pair in ((run.x, signals.x), (run.y, signals.y)) if pair[1].limited]


def violation(run: Trajectory, signals: Signals, weight: float = 1.0) -> float:
    total = 0.0
    for values, channel in _limited(run, signals):
        beyond = np.maximum(values - channel.high, channel.low - values).clip(min=0)
        total += float((beyond / channel.scale).sum())
    return weight * total


def _step_responses(run: Trajectory, weight: Weight) -> Iterator[tuple[float, Array]]:
    """Each output's weight, and its progress from 0 to 1 after each change of its reference."""
    weights = np.broadcast_to(weight, run.y.shape[1])
    for share, y, reference in zip(weights, run.y.T, run.reference.T, strict=True):
        starts = np.flatnonzero(np.diff(reference, prepend=np.nan) != 0)
        origins = np.concatenate([y[:1], reference[starts[1:] - 1]])
        for start, origin, piece in zip(starts, origins, np.split(y, starts[1:]), strict=True):
            if abs(reference[start] - origin) > 1e-9 * abs(origin):
                yield float(share), (piece - origin) / (reference[start] - origin)


def _crossing(progress: Array, level: float) -> float:
    """When the response first reaches a level, in steps. Interpolated, so that ties are rare."""
    k = int(np.argmax(progress >= level))
    if progress[k] < level:
        return float(len(progress))
    return k - (progress[k] - level) / (progress[k] - progress[k - 1]) if k else 0.0


def _rise_steps(progress: Array) -> float:
    if progress.max() < 0.9:
        return float(len(progress))
    return _crossing(progress, 0.9) - _crossing(progress, 0.1)


def _settling_steps(progress: Array) -> float:
    error = np.abs(progress - 1)
    if error[-1] >= SETTLING_BAND:
        return float(len(error))
    return max(0.0, len(error) - 1 - _crossing(error[::-1], SETTLING_BAND))


def _worst(run: Trajectory, weight: Weight, of_step: Callable[[Array], float]) -> float:
    return max([0.0, *(share * of_step(step) for share, step in _step_responses(run, weight))])


def overshoot(run: Trajectory, signals: Signals, weight: Weight = 1.0) -> float:
    return _worst(run, weight, lambda progress: float(progress.max()) - 1)


def rise_time(run: Trajectory, signals: Signals, weight: Weight = 1.0) -> float:
    return run.dt * _worst(run, weight, _rise_steps)


def settling_time(run: Trajectory, signals: Signals, weight: Weight = 1.0) -> float:
    return run.dt * _worst(run, weight, _settling_steps)


def offset(run: Trajectory, signals: Signals) -> Array:
    """Each output's largest error over the last tenth of the run."""
    last = -math.ceil(len(run.y) / 10)
    return np.abs(run.y[last:] - run.reference[last:]).max(axis=0) / signals.y.scale


def limit_excess(run: Trajectory, signals: Signals) -> float:
    excess = 0.0
    for values, channel in _limited(run, signals):
        by_signal = np.ascontiguousarray(values.T)  # NumPy is slow along a short row
        beyond = np.maximum(by_signal.max(1) - channel.high, channel.low - by_signal.min(1))
        excess = max(excess, (beyond / channel.scale).max())
    return 0.0 if excess < ROUNDING_EXCESS else float(excess)


def runaway(run: Trajectory, signals: Signals) -> bool:
    """Whether the limits have lost hold: they stay active, and the error grows ever faster."""
    if run.diverged or not run.effect[-1]:
        return run.diverged
    changes = np.flatnonzero((run.reference[1:] != run.reference[:-1]).any(axis=1))
    start = changes[-1] + 1 if changes.size else 0
    if len(run.y) - start < 8:
        return False
    errors = np.abs(run.y[start:] - run.reference[start:]) / signals.y.scale
    peaks = np.array([part.max() for part in np.array_split(errors, 4)])
    growth = np.diff(peaks)
    return bool(growth[0] > 0 and growth[2] >= 0.8 * growth[1] > 0 and peaks[3] > 2 * peaks[0])


class Measure(NamedTuple):
    """A function of a run and its signals. One that `[cost]` may weigh also takes the weight.

    That is one number, or one for each "input" or "output", as `weighed_by` says.
    """

    of_run: Callable[..., Value]
    weighed_by: Literal["input", "output", "number"] | None = None


MEASURES = {
    measure.of_run.__name__: measure
    for measure in (
        Measure(squared_error, "output"),
        Measure(absolute_error, "output"),
        Measure(input_effort, "input"),
        Measure(input_moves, "input"),
        Measure(overshoot, "output"),
        Measure(rise_time, "output"),
        Measure(settling_time, "output"),
        Measure(violation, "number"),
        Measure(offset),
        Measure(limit_excess),
        Measure(runaway),
    )
}
TERMS = [name for name, measure in MEASURES.items() if measure.weighed_by]
