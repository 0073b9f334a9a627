"""Whether a loop comes to rest, once its task's last row is held and the noise has stopped."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robusttune.problem import Array

# Swings, as shares of a signal's range in the run: one that is no motion, and one that is harmless.
STILL, SMALL = 1e-6, 1e-3
# It runs on for this many times the task, within these numbers of steps.
MOST_TASKS, STEPS_ALLOWED = 20, (5_000, 400_000)


class Stretch(NamedTuple):
    """Some steps of a run: a row for each output, state and then input, and where a limit acted."""

    signals: Array
    effect: Array


def comes_to_rest(
    run: Stretch,
    run_on: Callable[[int], Stretch | None],
    reference: Array,
    scales: Array,
    *,
    inputs: int,
    quiet_steps: int,
    delay_steps: int,
    decays_unless_limited: bool,
) -> bool:
    """Growth or a lasting swing fails. A slow return, or a rest against a limit, passes.

    `run_on` takes so many more steps, and gives None if they diverge. The run's last `quiet_steps`
    held the last row with no noise. `decays_unless_limited` is for a stable linear loop.
    """
    steps = len(run.effect)
    sizes, length = _sizes(run.signals, scales), 2 * max(10, steps // 40, delay_steps + 5)
    if quiet_steps >= length and _has_settled(run, length, sizes):
        return True
    left, suspicion, before = int(np.clip(MOST_TASKS * steps, *STEPS_ALLOWED)), 0, np.inf
    taken = 0
    while True:
        length *= 2
        if (more := run_on(length)) is None:
            return False
        if not taken:  # which shows the response to a step at the very end
            sizes = np.maximum(sizes, _sizes(more.signals, scales))
        taken += length
        if _has_settled(more, length, sizes):
            return True
        earlier, later = _swings(more.signals, sizes)
        # An input may swing from limit to limit for as long as it takes to damp the plant.
        judged = later[:-inputs] if later[:-inputs].max() > SMALL else later
        free, worst = not more.effect.any(), int(judged.argmax())
        signal = more.signals[worst, length // 2 :]
        swings = np.abs(np.diff(signal)).sum() > 2.5 * np.ptp(signal)
        if swings and later[worst] <= min(SMALL, 1.1 * earlier[worst]):
            return True  # such as an integrator's jitter along a kink
        lasts = later[worst] > SMALL and later[worst] >= 0.999 * max(earlier[worst], before)
        suspicion = suspicion + 1 if lasts and swings else 0
        before = later[worst]
        if taken >= left or (suspicion >= 2 and taken >= 2 * steps):
            if free and decays_unless_limited:
                return True
            if swings:
                return bool(later[worst] <= 0.99 * earlier[worst])
            return _slows_down(signal) or _approaches(more.signals, reference, sizes)


def _sizes(signals: Array, scales: Array) -> Array:
    """Each signal's range, but not so small that its rounding would look like motion."""
    high, low = signals.max(axis=1), signals.min(axis=1)
    ranges = high - low
    least = np.maximum(1e-5 * np.maximum(high, -low), 1e-7 * (ranges / scales).max() * scales)
    return np.maximum(np.maximum(ranges, least), 1e-300)


def _swings(signals: Array, sizes: Array) -> Array:
    """A row for each half."""
    halves = signals.reshape(len(signals), 2, -1)
    return (halves.max(axis=2) - halves.min(axis=2)).T / sizes


def _has_settled(stretch: Stretch, length: int, sizes: Array) -> bool:
    earlier, later = map(max, _swings(stretch.signals[:, -length:], sizes).tolist())
    if later <= STILL:
        return True
    return later <= min(SMALL, earlier / 2) and not stretch.effect[-length // 2 :].any()


def _slows_down(signal: Array) -> bool:
    """Whether its speed tends to 0, and not to that of a ramp (by Aitken's extrapolation)."""
    first, second, third = np.diff(signal[:: (len(signal) - 1) // 3][:4])
    if not abs(third) < (1 - 1e-7) * abs(second) < abs(first):
        return False
    return bool((third - (third - second) ** 2 / (third - 2 * second + first)) / first < 0.5)


def _approaches(signals: Array, reference: Array, sizes: Array) -> bool:
    """Whether every output that still moves is nearing its reference."""
    outputs, middle = len(reference), signals.shape[1] // 2
    before, now = (np.abs(signals[:outputs, k] - reference) / sizes[:outputs] for k in (middle, -1))
    return bool((now < before + STILL).all() and (now < before - STILL).any())
