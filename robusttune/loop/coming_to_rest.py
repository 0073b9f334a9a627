"""Whether a loop settles, once its task's last row is held and the noise has stopped."""

import math
from collections.abc import Callable

import numpy as np

from robusttune.loop.driver import Steps
from robusttune.loop.swings import Swings
from robusttune.problem import Array

# Swings, as shares of a signal's range in the run: one that is no motion, and one that is harmless.
STILL, SMALL = 1e-6, 1e-3
# A swing of up to this share is the integrator's jitter, as along a kink, if no state swings by
# more than so many times its tolerance.
JITTER, JITTER_TOLERANCES = 0.01, 10
# A return is arriving once a stretch moves it by under these shares: of its range, and of the last.
ARRIVING, SLOWING = 0.05, 0.8
# A loop is given this many times its task to settle, within these numbers of steps.
MOST_TASKS, STEPS_ALLOWED = 20, (5_000, 400_000)
# Where it is unclear, it runs on for this many steps: more for a stable linear loop, whose steps
# are cheap, and fewer where it would take more multiplications or stored numbers than these.
MOST_STEPS, MOST_LINEAR_STEPS, MOST_WORK, MOST_STORED = 300_000, 1_000_000, 2e9, 2e7


def comes_to_rest(
    run: Steps,
    run_on: Callable[[Steps, int], Steps],
    swings: Swings,
    reference: Array,
    *,
    quiet_steps: int,
    delay_steps: int,
    decays_unless_limited: bool,
    has_poles: bool = True,
    has_stable_poles: bool = False,
    step_error: float = 0.0,
) -> bool:
    """Run the loop on, in stretches of doubling length, until it is seen to settle or not to.

    A slow return, or a steady state at a limit, passes. What is not shown to settle fails.
    `run_on` takes so many steps after a run. The task's last `quiet_steps` held its last row with
    no noise. `decays_unless_limited` is for a stable linear loop. Unless the loop `has_poles`,
    nothing else would find a slow unstable mode. `step_error` is the integrator's tolerance.
    """
    steps, half = run.done, max(10, run.done // 40, delay_steps + 5)
    swings.sizes[:] = 0
    swings.measure(run, half, grow=True)
    if quiet_steps >= 2 * half and _has_settled(run, half, swings, has_poles):
        return True
    allowed = steps_to_settle(steps)
    taken, suspicion, before, approached = 0, 0, math.inf, steps
    while True:
        half *= 2
        if (run := run_on(run, 2 * half)).done < 2 * half:
            return False
        # The first shows a step at the task's very end, and the last ones a slow loop's range.
        swings.measure(run, half, grow=not 0 < taken < allowed)
        taken += 2 * half
        if _has_settled(run, half, swings, has_poles):
            return True
        # An input may swing from limit to limit for as long as it takes to damp the plant.
        of_plant = swings.later[: -swings.inputs]
        worst = int((of_plant if of_plant.max() > SMALL else swings.later).argmax())
        earlier, later, size = swings.earlier[worst], swings.later[worst], swings.sizes[worst]
        signal = swings.signal(run, worst)[half:]
        oscillates = _oscillates(signal)
        harmless = JITTER if _is_jitter(run.x[half:], step_error) else SMALL
        if oscillates and later <= min(harmless, 1.1 * earlier):
            return True
        lasts = oscillates and later > SMALL and later >= 0.999 * max(earlier, before / size)
        suspicion, before = suspicion + 1 if lasts else 0, later * size
        is_free = decays_unless_limited and not run.effect.any()
        if suspicion >= 2 and taken >= 2 * steps:
            return is_free
        if not oscillates and _approaches(run.y[[0, -2]], reference, swings):
            approached = steps + taken
        if has_stable_poles and taken >= steps and _is_arriving(run, half, swings):
            return True
        if taken < allowed:
            continue
        moving = np.flatnonzero(swings.later > STILL).tolist()
        is_last = taken >= _most_steps(run, decays_unless_limited)
        if is_free and (is_last or _stays_free(run, half, swings, moving)):
            return True
        if oscillates:
            if later >= 0.999 * earlier or is_last:
                return bool(later <= 0.99 * earlier) and _dies_away(swings.signal(run, worst))
        elif is_last:
            return all(_slows_down(run, half, swings, i, 0.45) for i in moving)
        elif moving and all(_slows_down(run, half, swings, i, 0.01) for i in moving):
            if _stays_as_it_is(run, half, swings, moving, reference):
                return True
        # An integral that has wound up takes about as long again to unwind.
        elif taken >= 8 * approached and later > STILL and _runs_away(signal):
            return False
        if is_last:
            return False


def steps_to_settle(task_steps: int) -> int:
    """How long a loop is given to settle."""
    return min(max(MOST_TASKS * task_steps, STEPS_ALLOWED[0]), STEPS_ALLOWED[1])


def _most_steps(run: Steps, is_linear: bool) -> float:
    states = run.x.shape[1]
    width, work = states + run.y.shape[1] + run.u.shape[1], run.controller.work + states**2
    most = MOST_LINEAR_STEPS if is_linear else MOST_STEPS
    return float(min(most, MOST_WORK / work, MOST_STORED / width))


def _has_settled(run: Steps, half: int, swings: Swings, has_poles: bool) -> bool:
    earlier, later = max(swings.earlier.tolist()), max(swings.later.tolist())
    if later > STILL and (later > min(SMALL, earlier / 2) or run.effect[-half:].any()):
        return False
    # A fast decay may hide a slow drift.
    return has_poles or all(
        _slows_down(run, half, swings, i, 0.01)
        or (swings.later[i] <= STILL and _oscillates(swings.signal(run, i)[-2 * half :]))
        for i in np.flatnonzero(swings.later > STILL / 1000).tolist()
    )


def _is_arriving(run: Steps, half: int, swings: Swings) -> bool:
    """Whether a slow return is so near its end, with no limit in its way, that poles decide."""
    moving = np.flatnonzero(swings.later > SMALL).tolist()
    slowing = all(
        swings.later[i] <= min(ARRIVING, SLOWING * swings.earlier[i])
        and not _oscillates(swings.signal(run, i)[half:])
        for i in moving
    )
    return (
        bool(moving) and slowing and not run.effect.any() and _stays_free(run, half, swings, moving)
    )


def _is_jitter(states: Array, step_error: float) -> bool:
    if not step_error:
        return False
    allowed = JITTER_TOLERANCES * step_error * np.abs(states).max(axis=0)
    return bool((np.ptp(states, axis=0) <= allowed).all())


def _oscillates(signal: Array) -> bool:
    return bool(np.abs(signal[1:] - signal[:-1]).sum() > 2.5 * (signal.max() - signal.min()))


def _approaches(outputs: Array, reference: Array, swings: Swings) -> bool:
    """Whether some output has neared or passed its reference, from the first row to the second."""
    before, now = (outputs - reference) / swings.sizes[: swings.outputs]
    return bool((np.sign(before) * (before - now) > SMALL).any())


def _moves(signal: Array) -> list[float]:
    """How far it goes in each third."""
    return list(np.diff(signal[:: (len(signal) - 1) // 3][:4]).tolist())


def _limit(first: float, second: float, third: float) -> float:
    """Where a sequence tends, by Aitken's extrapolation. It is exact for a geometric one."""
    bend = third - 2 * second + first
    return third - (third - second) ** 2 / bend if bend else math.inf


def _slows_down(run: Steps, half: int, swings: Swings, index: int, share: float) -> bool:
    """Whether its speed tends to under this share of what it is, as an exponential's does.

    That of a ramp does not, nor that of a swing which is about to turn. A small jitter passes.
    """
    signal = swings.signal(run, index)[-half:]
    if _oscillates(signal):
        return bool(swings.later[index] <= min(SMALL, 1.1 * swings.earlier[index]))
    first, second, third = _moves(signal)
    slower = abs(third) < (1 - 1e-7) * abs(second) < abs(first)
    return slower and abs(_limit(first, second, third)) <= share * abs(third)


def _destination(signal: Array) -> float:
    """Where it would end, if its speed kept falling at the present rate."""
    _, second, third = _moves(signal)
    if _oscillates(signal) or third * second <= 0:
        return float(signal[-1])
    ahead = third**2 / (second - third) if abs(third) < abs(second) else third * math.inf
    return float(signal[-1] + ahead)


def _stays_free(run: Steps, half: int, swings: Swings, moving: list[int]) -> bool:
    """Whether no input is heading past a limit."""
    first = len(swings.sizes) - swings.inputs
    return all(
        low <= _destination(swings.signal(run, i)[half:]) <= high
        for i, (low, high) in enumerate(swings.input_limits, first)
        if i in moving
    )


def _stays_as_it_is(
    run: Steps, half: int, swings: Swings, moving: list[int], reference: Array
) -> bool:
    """Whether the trend can last: an output that passes its reference would release a limit."""
    for i in moving if run.effect[-half:].any() else []:
        if i < swings.outputs:
            signal = swings.signal(run, i)[half:]
            if (_destination(signal) - reference[i]) * (signal[-1] - reference[i]) < 0:
                return False
    return _stays_free(run, half, swings, moving)


def _dies_away(signal: Array) -> bool:
    """Whether a swing's size is heading for 0, and not for that of a limit cycle."""
    first, second, third = (float(np.ptp(part)) for part in np.array_split(signal, 3))
    is_even = first - second <= second - third
    return third < second < first and (is_even or _limit(first, second, third) <= 0.1 * third)


def _runs_away(signal: Array) -> bool:
    """Whether it is a ramp, a parabola or a growing exponential, and not a slow loop's start."""
    first, second, third = _moves(signal)
    if abs(third) < (1 - 1e-7) * abs(second):
        return False
    is_even = abs(third - 2 * second + first) <= 1e-7 * abs(third)
    return is_even or abs(_limit(first, second, third)) <= 0.01 * abs(third)
