"""Whether the limit cycle that quantisation causes is only a few quantisation steps wide."""

import numpy as np

from robusttune.loop.driver import Steps
from robusttune.loop.instruments import Instruments
from robusttune.problem import Array

FEWEST_HUNTING_STEPS = 400
# From a step under the set-point's to a step over it.
RESOLUTION_STEPS = 3
# An actuator's hunting is harmless while each output swings by under this share of its range.
OUTPUT_SHARE = 0.05


def hunts_within_resolution(
    hunting: Steps,
    smooth: Steps,
    task: Steps,
    instruments: Instruments,
    sees_outputs: bool,
    least_ranges: Array | float,
) -> bool:
    """Whether `hunting` swings by no more than a sensor's or an actuator's resolution explains.

    It follows on from `smooth`, in which the loop settled with no quantisation. An actuator's cycle
    must also be small beside the outputs' ranges in the `task`, or their `least_ranges`.
    """
    if hunting.done < len(hunting.effect):
        return False

    def added(name: str) -> Array:
        return _swing(getattr(hunting, name)) - _swing(getattr(smooth, name))

    def beyond_harmless(name: str, least: Array | float = 0.0) -> Array:
        ranges = np.ptp(np.vstack([getattr(run, name)[:-1] for run in (task, smooth)]), axis=0)
        allowed = OUTPUT_SHARE * np.maximum(ranges, least)
        return added(name) - allowed * instruments.actuator_resolution.any()

    def within(swing: Array, step: Array) -> bool:
        return bool(step.any() and (swing <= RESOLUTION_STEPS * step)[step > 0].all())

    sensors, actuators = instruments.sensor_resolution, instruments.actuator_resolution
    seen = beyond_harmless("y" if sees_outputs else "x")[: len(sensors)]
    if within(seen, sensors / instruments.sensor_gain):
        return True
    harmless = bool((beyond_harmless("y", least_ranges) <= 0).all())
    return harmless and within(added("u"), actuators)


def _swing(values: Array) -> Array:
    """By how much each signal turns back, in the run's second half. A slow return does not."""
    later = values[len(values) // 2 : -1]
    fall, rise = np.maximum.accumulate(later) - later, later - np.minimum.accumulate(later)
    return np.minimum(fall.max(axis=0), rise.max(axis=0))
