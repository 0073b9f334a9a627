"""What a good percentage of fit can hide: a wrong form of model, or a sensor that is stuck."""

import numpy as np

from robusttune.fitting.false_readings import deviation
from robusttune.fitting.output_error import OutputFit
from robusttune.problem import Array

# A fit under this is of a wrong form if its errors are also so many times the noise.
CLOSE_FIT, ABOVE_NOISE = 0.95, 6.0
# A reading is held if it is repeated on so many rows, and for so many times as long as is usual.
HELD_ROWS, HELD_LONGER = 15, 5
# The model leaves a held reading if it moves by this share of the range, and so many sensor steps.
LEFT_BY, LEFT_STEPS = 0.05, 3
# Noise over this share of the range, and over the sensor's step, never leaves a signal flat.
NOISY = 1e-4


def _resolution(values: Array) -> float:
    """The sensor's step, or less than the noise if it has none."""
    return float(np.median(np.diff(np.unique(values))))


def _noise(errors: Array) -> float:
    """The noise's standard deviation, from second differences, which slow errors barely move."""
    return deviation(np.diff(errors, 2)) / 6**0.5 if len(errors) > 2 else 0.0


def _errors_over_noise(fit: OutputFit) -> float:
    rounding = _resolution(fit.data.values[fit.kept]) / np.sqrt(12)
    noise = max(_noise(fit.errors), rounding)
    return float(np.sqrt(np.mean(fit.errors**2)) / noise)


def wrong_form(name: str, fit: OutputFit) -> str | None:
    """A warning, if the errors follow a pattern that is far above the noise."""
    if fit.fit >= CLOSE_FIT or (ratio := _errors_over_noise(fit)) < ABOVE_NOISE:
        return None
    return (
        f"wrong form of model: it explains {fit.fit:.0%} of {name}, but its errors follow a "
        f"pattern, at {ratio:.0f} times the noise, so margins from it may be far off. Look at its "
        "figure for overshoot, an inverse response, a disturbance or a nonlinearity."
    )


def stuck_sensor(name: str, fit: OutputFit, time_unit: str) -> str | None:
    """A warning about the longest run of one reading that neither rest nor rounding explains."""
    times, values, model = (a[fit.kept] for a in (fit.data.times, fit.data.values, fit.simulated))
    if not np.ptp(values):
        return None
    starts = np.append(0, np.flatnonzero(np.diff(values)) + 1)
    lengths = np.diff(starts, append=len(values))
    held = lengths >= max(HELD_ROWS, HELD_LONGER * np.median(lengths))
    far = max(LEFT_BY * np.ptp(values), LEFT_STEPS * _resolution(values))
    least = max(np.diff(np.unique(values)).min(), NOISY * np.ptp(values))
    noisy = _noise(fit.errors[~np.repeat(held, lengths)]) > least
    ends = values.min(), values.max()
    for k in sorted(np.flatnonzero(held), key=lambda k: -lengths[k]):
        rows, level = slice(starts[k], starts[k] + lengths[k]), values[starts[k]]
        # What is switched off, such as a flow, rests at its first reading with no noise.
        clipped = level in ends and level != values[0]
        if np.ptp(model[rows]) > far or (clipped and noisy):
            span = f"{level:g} from {times[rows][0]:.4g} to {times[rows][-1]:.4g} {time_unit}"
            if clipped:
                return (
                    f"saturated: {name} is flat at its extreme, {span}, so the gain and lag may "
                    "be too small. Keep the test within the range of the sensor and the actuator."
                )
            return (
                f"frozen: {name} stays at {span} while the model moves, so the lag and delay may "
                "be wrong. Check the sensor, and empty those cells or repeat the test."
            )
    return None
