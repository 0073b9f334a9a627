"""Readings that look false before any model is fitted: spikes, and a failed sensor's 0 or -999."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from robusttune.problem import Array
from robusttune.readers.logs import Log

WINDOW = 7
# A failed sensor's value is this many times further from the others than they ever move in a row.
APART = 5
# What loggers write for a value that they lack.
_CODES = (-999, -999.25, -999.9, -999.99, -9999, -99999, -32768)


def deviation(errors: Array) -> float:
    """A robust standard deviation about 0, from the median absolute value."""
    return 1.4826 * float(np.median(np.abs(errors)))


def suspects(values: Array, quiet: int = 0) -> Array:
    """Which of these finite readings look false. A model that explains one clears it.

    The first `quiet` of them come before any input moves.
    """
    smooth = median_filter(values, WINDOW, mode="mirror")
    off = values - smooth
    found = np.zeros(len(values), bool)
    for side in (smooth.min(), smooth.max()):
        stuck = smooth == side
        others = smooth[~stuck]
        # A log that keeps its first value until an input moves is at rest there.
        if stuck.mean() < 0.3 and not stuck[: max(quiet, WINDOW)].all() and len(others) > WINDOW:
            away = np.abs(others - side).min()
            moving = np.abs(np.diff(smooth))[~stuck[1:] & ~stuck[:-1]]
            if away > APART * np.quantile(moving, 0.99) and away > 0.1 * np.ptp(others):
                found |= values == side
    size = np.ptp(smooth[~found])
    return found | (np.abs(off) > max(10 * deviation(np.diff(values)), 0.1 * size))


def without_false_inputs(log: Log) -> Log:
    """With a dropout where an input holds a logger's code, or the whole row one false value."""
    inputs, notes, output = [], [log.reading], log.outputs[0].values
    known, doubtful = np.isfinite(output), np.zeros(len(output), bool)
    if known.sum() > WINDOW:
        doubtful[known] = suspects(output[known])
    for signal in log.inputs:
        values = signal.values
        coded = np.isin(values, _CODES)
        others = np.abs(values[~coded & np.isfinite(values)])
        false = coded & (np.abs(values) > 2 * others.max(initial=0.0)) & bool(others.size)
        # Until the sensor's first true reading, an input of 0 is likelier true than false.
        false |= doubtful & (values == output) & np.maximum.accumulate(~doubtful)
        inputs.append(signal._replace(values=np.where(false, np.nan, values)))
        notes += [f"false readings of {signal.name} left out: {false.sum():,}"] * bool(false.any())
    return replace(log, inputs=inputs, reading="; ".join(notes))
