"""A first period, horizon and task for a model, from its poles and its step responses."""

import math
from typing import NamedTuple

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.systems.model import System
from robusttune.systems.sampling import sampled

SHORTEST_HORIZON, LONGEST_HORIZON = 20, 500
# An unstable plant's horizon is cut where it has grown this much.
LARGEST_GROWTH = 1e4
# A task's steps, and its steps times the order squared, which keep a first search short.
FEWEST_STEPS, MOST_STEPS, MOST_WORK = 100, 50_000, 3e6
TIME_CONSTANTS, DELAYS = 6, 10
MARGINAL = 1e-7


class FirstTask(NamedTuple):
    """A task's sizes, in steps and in physical units.

    `lag` is the slowest time constant that shows, and `is_cut` says that the task is too short for
    it. `step` moves the outputs, and is 0 if they have only one steady state. `push` is the state
    to which the inputs move it, and `gain` the scaled outputs there for each input.
    """

    lag: float
    horizon: int
    steps: int
    is_cut: bool
    is_stable: bool
    y_scale: Array
    step: Array
    push: Array
    gain: Array


def first_period(system: System) -> float:
    """A period for a continuous model: a tenth of its slowest time constant, or less if needed."""
    poles = np.linalg.eigvals(system.A).ravel()
    speeds = np.abs(poles[np.abs(poles) > max(1e-12, 1e-11 * np.abs(poles).max())])
    speeds = speeds if speeds.size else np.ones(1)
    typical = np.exp(np.log(speeds).mean())
    dt = 1 / max(10 * speeds.min(), 2 * typical, 20 * poles.real.max())
    if poles.real.max() < -MARGINAL / dt:
        # Fast poles that hardly show in any output need not be followed.
        A, B, C, D, _ = sampled(system.A, system.B, system.C, system.D, dt, True, None)
        times, responses = _step_responses(A[0], B[0], C[0], D[0], _slowest(A[0]))
        sizes = np.abs(responses).max(axis=2)
        risen = (sizes > 0.63 * sizes.max(axis=0)).any(axis=1)
        dt *= max(1.0, times[risen.argmax()] / 50)
    longest_delay = system.delays.times.max() if system.delays else 0.0
    return float(f"{max(dt, longest_delay / 20):.1g}")


def first_task(system: System, dt: float, u_scale: Array, y_scale: Array | None) -> FirstTask:
    """The task at the first operating point. `y_scale` defaults to how far `u_scale` moves y."""
    matrices = system.A, system.B, system.C, system.D
    A, B, C, D = (M[0] for M in sampled(*matrices, dt, system.continuous, system.delays)[:4])
    B, D, poles = B * u_scale, D * u_scale, np.linalg.eigvals(A)
    growth = float(np.abs(poles).max())
    waiting = math.ceil(system.delays.times.max() / dt) if system.delays else 0
    if is_stable := growth < 1 - MARGINAL:
        lag = max(_settling(A, B, C, D) - waiting, 1.0) / 4
        span = lag
    else:  # feedback sets the pace, which is a few times the plant's own time constants
        speeds = np.abs(np.log(poles[np.abs(poles) > 0.1].astype(complex)))
        lag = 1 / speeds[speeds > 1e-5].min(initial=0.1)
        span = 4 * lag
    most = int(np.clip(MOST_WORK / len(A) ** 2, 1000, MOST_STEPS))
    wanted = max(FEWEST_STEPS, TIME_CONSTANTS * span + DELAYS * waiting)
    steps = int(float(f"{min(wanted, max(most, DELAYS * waiting)):.2g}"))
    longest = min(LONGEST_HORIZON, most // 10)
    horizon = min(waiting + int(np.clip(span, SHORTEST_HORIZON, longest)), LONGEST_HORIZON)
    if growth > 1 + MARGINAL:
        horizon = max(waiting + 2, min(horizon, int(math.log(LARGEST_GROWTH) / math.log(growth))))

    is_cut, damping = wanted > 1.1 * steps, max(growth, 1.0)
    state, reach = np.zeros(B.shape), np.zeros(len(C))
    for _ in range(steps if is_stable and not is_cut else steps // TIME_CONSTANTS):
        state = (A @ state) / damping + B
        reach = np.maximum(reach, np.abs(C @ state + D).max(axis=1))
    if not reach.any():
        raise InputError("no input moves any output of this model. Check B and C.")
    if y_scale is None:
        y_scale = np.where(reach > 1e-12 * reach.max(), reach, reach.max())
        y_scale = np.array([float(f"{value:.3g}") for value in y_scale])
    step = _resting_step(A, B, C / y_scale[:, None], D / y_scale[:, None]) * y_scale
    gain = (C @ state + D) / y_scale[:, None]
    push = state.sum(axis=1)[: system.A.shape[1]]
    return FirstTask(lag, horizon, steps, is_cut, is_stable, y_scale, step, push, gain)


def _slowest(A: Array) -> float:
    """The longest time constant of a stable matrix, in steps."""
    return -1 / math.log(max(np.abs(np.linalg.eigvals(A)).max(), 0.1))


def _step_responses(A: Array, B: Array, C: Array, D: Array, lag: float) -> tuple[Array, Array]:
    """Sample numbers, ever sparser until the plant has settled, and the step responses at each."""
    state, stride = np.zeros(B.shape), 1
    times, responses = [0], [D]
    while times[-1] < 20 * lag + 2 * len(A):
        for _ in range(50):
            state = A @ state + B
            times.append(times[-1] + stride)
            responses.append(C @ state + D)
        A, B, stride = A @ A, A @ B + B, 2 * stride
    return np.array(times), np.array(responses)


def _settling(A: Array, B: Array, C: Array, D: Array) -> float:
    """The steps until each output stays within 2% of its largest change."""
    times, responses = _step_responses(A, B, C, D, _slowest(A))
    left = np.abs(responses - responses[-1]).max(axis=2)
    unsettled = (left > math.exp(-4) * left.max(axis=0)).any(axis=1)
    return float(times[np.flatnonzero(unsettled).max(initial=0) + 1])


def _resting_step(A: Array, B: Array, C: Array, D: Array) -> Array:
    """Reachable steady outputs: the nearest to all ones, or else the direction of highest gain."""
    _, sizes, rows = np.linalg.svd(np.hstack([A - np.eye(len(A)), B]))
    resting = rows[np.sum(sizes > 1e-13 * sizes.max()) :].T
    outputs = np.hstack([C, D]) @ resting
    # Rounding is judged against the terms that cancelled, whatever the states' units.
    terms = (np.abs(np.hstack([C, D])) @ np.abs(resting)).max(initial=0.0)
    directions, gains, _ = np.linalg.svd(outputs, full_matrices=False)
    directions = directions[:, gains > max(1e-3 * gains.max(initial=0.0), 1e-8 * terms, 1e-10)]
    step = directions @ directions.T @ np.ones(len(C))
    step = directions[:, 0] if directions.size and np.abs(step).max() < 0.1 else step
    return np.where(np.abs(step) > 1e-9, step, 0.0)
