"""Measures of the response to each step of the reference, and to each change of disturbance."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from robusttune.loop.basis import Basis
from robusttune.loop.run_measures import Value, Weight
from robusttune.loop.trajectory import Trajectory
from robusttune.problem import Array

BAND = 0.02


def _responses(run: Trajectory, basis: Basis) -> Iterator[tuple[int, Array, int]]:
    """Each step's output, its progress from 0 to 1, and its rows before the reference moves."""
    for step in basis.steps:
        y = run.y[step.first : step.end, step.output]
        origin = y[0] if step.origin is None else step.origin
        if origin == step.target:
            continue
        progress, upset = (y - origin) / (step.target - origin), step.upset - step.first
        # What a disturbance does to a response that has settled is no part of the step.
        if upset < len(y) and (np.abs(progress[upset - 1 - upset // 10 : upset] - 1) < BAND).all():
            progress = progress[:upset]
        yield step.output, progress, step.start - step.first


def _recoveries(run: Trajectory, basis: Basis) -> Iterator[tuple[int, Array]]:
    """Each output that a disturbance upsets, and its errors as shares of their size.

    That is the output's scale, or if it has none, the error's own peak.
    """
    errors = np.abs(run.y - run.reference)
    floor = np.maximum(1e-9 * np.abs(run.y).max(axis=0), basis.ripples)
    ends = dict(basis.recoveries)
    for start, first_end in basis.recoveries:
        for i in np.flatnonzero(errors[start:first_end].max(axis=0) > floor).tolist():
            end = first_end
            while True:
                own = errors[start:end, i]
                size = own.max() if "y" in basis.signals.unscaled else basis.signals.y.scale[i]
                own = own / max(size, basis.ripples[i] / BAND)
                if own[-1] < BAND or end not in ends:
                    break
                end = ends[end]  # it is still recovering at the next change, as from a pulse
            yield i, own


def _crossing(values: Array, level: float) -> float:
    """When they first reach a level, in steps. Interpolated, so that ties are rare."""
    k = int(np.argmax(values >= level))
    if values[k] < level:
        return math.inf
    return k - (values[k] - level) / (values[k] - values[k - 1]) if k else 0.0


def _rise_steps(progress: Array) -> float:
    end = _crossing(progress, 0.9)
    return end if end == math.inf else end - _crossing(progress, 0.1)


def _steps_to_settle(errors: Array) -> float:
    if errors[-1] >= BAND:
        return math.inf
    return max(0.0, len(errors) - 1 - _crossing(errors[::-1], BAND))


def _times(
    run: Trajectory,
    signals: Iterable[tuple[int, Array]],
    steps_of: Callable[[Array], float],
    weight: Weight | None,
) -> Array:
    """Each output's longest. One that is never reached is infinite, or in a cost its interval."""
    times = np.zeros(run.y.shape[1])
    for i, signal in signals:
        steps = steps_of(signal)
        times[i] = max(times[i], run.dt * (steps if weight is None else min(steps, len(signal))))
    return times if weight is None else weight * times


def overshoot(run: Trajectory, basis: Basis, weight: Weight = 1.0) -> float:
    weights = np.broadcast_to(weight, run.y.shape[1])
    found = (weights[i] * (progress.max() - 1) for i, progress, _ in _responses(run, basis))
    return float(max([0.0, *found]))


def rise_time(run: Trajectory, basis: Basis, weight: Weight | None = None) -> float:
    signals = ((i, progress) for i, progress, _ in _responses(run, basis))
    return float(_times(run, signals, _rise_steps, weight).max())


def _step_errors(run: Trajectory, basis: Basis) -> Iterator[tuple[int, Array]]:
    return ((i, np.abs(progress[early:] - 1)) for i, progress, early in _responses(run, basis))


def settling_time(run: Trajectory, basis: Basis, weight: Weight | None = None) -> float:
    return float(_times(run, _step_errors(run, basis), _steps_to_settle, weight).max())


def recovery_time(run: Trajectory, basis: Basis, weight: Weight | None = None) -> Value:
    """Each output's longest, or with a weight the worst of those."""
    times = _times(run, _recoveries(run, basis), _steps_to_settle, weight)
    return times if weight is None else float(times.max())


def shortfall(run: Trajectory, basis: Basis, name: str) -> float:
    """How far a time is from being reached: the worst mean error in an interval's later half."""
    found = (_recoveries if name == "recovery_time" else _step_errors)(run, basis)
    return float(max(errors[len(errors) // 2 :].mean() for _, errors in found))
