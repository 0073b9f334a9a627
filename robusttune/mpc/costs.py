"""What a run costs: a weighted mix of standard terms and the user's own function."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from robusttune.mpc.signals import Signals
from robusttune.mpc.trajectory import Trajectory
from robusttune.problem import Array

SETTLING_BAND = 0.02


def _scaled_sum_of_squares(values: Array, scale: Array) -> float:
    return float(np.diagonal(values.T @ values) @ scale**-2)


def squared_error(run: Trajectory, signals: Signals) -> float:
    return _scaled_sum_of_squares(run.y - run.reference, signals.y.scale)


def absolute_error(run: Trajectory, signals: Signals) -> float:
    return float((np.abs(run.y - run.reference) / signals.y.scale).sum())


def input_effort(run: Trajectory, signals: Signals) -> float:
    return _scaled_sum_of_squares(run.u - run.u_target, signals.u.scale)


def violation(run: Trajectory, signals: Signals) -> float:
    total = 0.0
    for values, channel in ((run.x, signals.x), (run.y, signals.y)):
        beyond = np.maximum(values - channel.high, channel.low - values).clip(min=0)
        total += float((beyond / channel.scale).sum())
    return total


def _step_responses(run: Trajectory) -> Iterator[Array]:
    """Each output's progress, 0 to 1, from the start and from each change of its reference."""
    for y, reference in zip(run.y.T, run.reference.T, strict=True):
        starts = np.flatnonzero(np.diff(reference, prepend=np.nan) != 0)
        origins = np.concatenate([y[:1], reference[starts[1:] - 1]])
        for start, origin, piece in zip(starts, origins, np.split(y, starts[1:]), strict=True):
            if abs(reference[start] - origin) > 1e-9 * abs(origin):
                yield (piece - origin) / (reference[start] - origin)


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


def overshoot(run: Trajectory, signals: Signals) -> float:
    return max([0.0, *(float(progress.max()) - 1 for progress in _step_responses(run))])


def rise_time(run: Trajectory, signals: Signals) -> float:
    return run.dt * max(map(_rise_steps, _step_responses(run)), default=0.0)


def settling_time(run: Trajectory, signals: Signals) -> float:
    return run.dt * max(map(_settling_steps, _step_responses(run)), default=0.0)


TERMS = {
    term.__name__: term
    for term in (
        squared_error,
        absolute_error,
        input_effort,
        overshoot,
        rise_time,
        settling_time,
        violation,
    )
}


@dataclass(frozen=True)
class Cost:
    weights: Mapping[str, float]
    function: Callable[[Trajectory], float] | None = None

    def __call__(self, run: Trajectory, signals: Signals) -> float:
        if run.diverged:
            return np.inf
        total = sum(weight * TERMS[name](run, signals) for name, weight in self.weights.items())
        return float(total + (self.function(run) if self.function else 0.0))
