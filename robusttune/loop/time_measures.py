"""Measures of the response to each step of the reference, and to each change of disturbance."""

from collections.abc import Callable

import numpy as np

from robusttune.loop.basis import Basis
from robusttune.loop.run_measures import Value, Weight
from robusttune.loop.trajectory import Trajectory
from robusttune.problem import Array

BAND = 0.02


def _worst(
    run: Trajectory, basis: Basis, weight: Weight, of_step: Callable[[Array, int], float]
) -> float:
    """`of_step` takes the progress from 0 to 1, and the rows of it before the reference moves."""
    weights, worst = np.broadcast_to(weight, run.y.shape[1]), 0.0
    for step in basis.steps:
        y = run.y[step.first : step.end, step.output]
        origin = y[0] if step.origin is None else step.origin
        if origin == step.target:
            continue
        progress, upset = (y - origin) / (step.target - origin), step.upset - step.first
        # What a disturbance does to a response that has settled is no part of the step.
        if upset < len(y) and (np.abs(progress[upset - 1 - upset // 10 : upset] - 1) < BAND).all():
            progress = progress[:upset]
        worst = max(worst, weights[step.output] * of_step(progress, step.start - step.first))
    return float(worst)


def _crossing(values: Array, level: float) -> float:
    """When they first reach a level, in steps. Interpolated, so that ties are rare."""
    k = int(np.argmax(values >= level))
    if values[k] < level:
        return float(len(values))
    return k - (values[k] - level) / (values[k] - values[k - 1]) if k else 0.0


def _rise_steps(progress: Array, early: int) -> float:
    if progress.max() < 0.9:
        return float(len(progress))
    return _crossing(progress, 0.9) - _crossing(progress, 0.1)


def _steps_to_stay_within(errors: Array, band: float) -> float:
    if errors[-1] >= band:
        return float(len(errors))
    return max(0.0, len(errors) - 1 - _crossing(errors[::-1], band))


def overshoot(run: Trajectory, basis: Basis, weight: Weight = 1.0) -> float:
    return _worst(run, basis, weight, lambda progress, early: progress.max() - 1)


def rise_time(run: Trajectory, basis: Basis, weight: Weight = 1.0) -> float:
    return run.dt * _worst(run, basis, weight, _rise_steps)


def settling_time(run: Trajectory, basis: Basis, weight: Weight = 1.0) -> float:
    def steps(progress: Array, early: int) -> float:
        return _steps_to_stay_within(np.abs(progress[early:] - 1), BAND)

    return run.dt * _worst(run, basis, weight, steps)


def recovery_time(run: Trajectory, basis: Basis, weight: Weight | None = None) -> Value:
    """Each output's longest, or with a weight the worst of those.

    The band is a share of the output's scale, or if it has none, of the error's own peak.
    """
    errors, times = np.abs(run.y - run.reference), np.zeros(run.y.shape[1])
    noise = 1e-9 * np.abs(run.y).max(axis=0)
    for start, end in basis.recoveries:
        own = errors[start:end]
        sizes = own.max(axis=0) if "y" in basis.signals.unscaled else basis.signals.y.scale
        for i in np.flatnonzero(own.max(axis=0) > noise):
            times[i] = max(times[i], run.dt * _steps_to_stay_within(own[:, i], BAND * sizes[i]))
    return times if weight is None else float((weight * times).max())
