"""Whether a loop comes to rest, once its task's last row is held and the noise has stopped."""

from collections.abc import Callable

import numpy as np

from robusttune.loop.driver import Steps
from robusttune.loop.swings import Swings
from robusttune.problem import Array

# Swings, as shares of a signal's range in the run: one that is no motion, and one that is harmless.
STILL, SMALL = 1e-6, 1e-3
# It runs on for this many times the task, within these numbers of steps.
MOST_TASKS, STEPS_ALLOWED = 20, (5_000, 400_000)


def comes_to_rest(
    run: Steps,
    run_on: Callable[[Steps, int], Steps],
    swings: Swings,
    reference: Array,
    *,
    quiet_steps: int,
    delay_steps: int,
    decays_unless_limited: bool,
) -> bool:
    """Growth or a lasting swing fails. A slow return, or a rest against a limit, passes.

    `run_on` takes so many steps after a run. The task's last `quiet_steps` held its last row with
    no noise. `decays_unless_limited` is for a stable linear loop.
    """
    steps, half = run.done, max(10, run.done // 40, delay_steps + 5)
    swings.sizes[:] = 0
    swings.measure(run, half, grow=True)
    if quiet_steps >= 2 * half and _has_settled(run, half, swings):
        return True
    allowed, taken, suspicion, before = np.clip(MOST_TASKS * steps, *STEPS_ALLOWED), 0, 0, np.inf
    while True:
        half *= 2
        if (run := run_on(run, 2 * half)).done < 2 * half:
            return False
        swings.measure(run, half, grow=not taken)  # the first shows a step at the task's very end
        taken += 2 * half
        if _has_settled(run, half, swings):
            return True
        # An input may swing from limit to limit for as long as it takes to damp the plant.
        of_plant = swings.later[: -swings.inputs]
        worst = int((of_plant if of_plant.max() > SMALL else swings.later).argmax())
        earlier, later = swings.earlier[worst], swings.later[worst]
        signal = swings.signal(run, worst)[half:]
        oscillates = np.abs(np.diff(signal)).sum() > 2.5 * np.ptp(signal)
        if oscillates and later <= min(SMALL, 1.1 * earlier):
            return True  # such as an integrator's jitter along a kink
        lasts = oscillates and later > SMALL and later >= 0.999 * max(earlier, before)
        suspicion, before = suspicion + 1 if lasts else 0, later
        if taken >= allowed or (suspicion >= 2 and taken >= 2 * steps):
            if decays_unless_limited and not run.effect.any():
                return True
            if oscillates:
                return bool(later <= 0.99 * earlier)
            errors = np.abs(run.y[[half, -2]] - reference) / swings.sizes[: swings.outputs]
            return _slows_down(signal) or _approaches(*errors)


def _has_settled(run: Steps, half: int, swings: Swings) -> bool:
    earlier, later = max(swings.earlier.tolist()), max(swings.later.tolist())
    return later <= STILL or (later <= min(SMALL, earlier / 2) and not run.effect[-half:].any())


def _slows_down(signal: Array) -> bool:
    """Whether its speed tends to 0, and not to that of a ramp (by Aitken's extrapolation)."""
    first, second, third = np.diff(signal[:: (len(signal) - 1) // 3][:4])
    if not abs(third) < (1 - 1e-7) * abs(second) < abs(first):
        return False
    return bool((third - (third - second) ** 2 / (third - 2 * second + first)) / first < 0.5)


def _approaches(before: Array, now: Array) -> bool:
    """Whether every output that still moves is nearing its reference, from their errors."""
    return bool((now < before + STILL).all() and (now < before - STILL).any())
