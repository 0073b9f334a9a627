"""A task's steps of the reference and its changes of disturbance, which measures look at."""

from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from robusttune.problem import Array

ROUNDING = 1e-9
# A filtered change has arrived once it stays within this share for a third as long as it has taken.
ARRIVED = 0.01
# So many stairs, evenly spaced and each under this share of the task, are a table of a ramp.
FEWEST_STAIRS, LONGEST_STAIR = 4, 0.05


class Transition(NamedTuple):
    """A signal leaves `origin` at row `start`, and holds `target` until row `end`."""

    start: int
    end: int
    origin: float
    target: float


def transitions(values: Array, before: float) -> list[Transition]:
    """Each whole change from one held value to the next, whether it jumps, ramps or is filtered.

    `before` is the value before the first row. A change that never arrives is left out.
    """
    signal = _without_stairs(np.append(before, values))
    changes, noise = np.abs(np.diff(signal)), ROUNDING * np.abs(signal).max()
    moving, found = np.flatnonzero(changes > noise) + 1, []
    start = int(moving[0]) if moving.size else len(signal)
    while (arrival := _arrival(signal, start, noise)) is not None:
        origin, end = signal[start - 1], len(signal)
        reach = 0.1 * abs(signal[arrival] - origin)
        for k in moving[np.searchsorted(moving, arrival, "right") :].tolist():
            lately = changes[max(k - 3, arrival) : k - 1].max(initial=0.0)
            tail = changes[k - 1] <= 3 * lately or (
                k == arrival + 1 and changes[k - 1] < reach / 10
            )
            if not tail or abs(signal[k] - signal[arrival]) > reach:
                end = k
                break
        if abs(signal[end - 1] - origin) > noise:
            found.append(Transition(start - 1, end - 1, float(origin), float(signal[end - 1])))
        start = end
    return found


def _arrival(signal: Array, start: int, noise: float) -> int | None:
    for k in range(start, len(signal) - 1):
        if np.ptp(signal[k : k + (2 if k == start else 3)]) <= noise:
            return k
        end, band = k + max(4, (k - start) // 3), ARRIVED * abs(signal[k] - signal[start - 1])
        near = end < len(signal) and abs(signal[end] - signal[k]) <= band
        if near and np.ptp(signal[k : end + 1]) <= band:
            return k
    return None


def _without_stairs(signal: Array) -> Array:
    rows = np.flatnonzero(np.diff(signal)) + 1
    gaps, signs = np.diff(rows), np.sign(signal[rows] - signal[rows - 1])
    joined = (signs[1:] == signs[:-1]) & (gaps > 1) & (gaps <= max(2, LONGEST_STAIR * len(signal)))
    smooth, first = signal.copy(), 0
    for is_ramp, group in groupby(joined.tolist()):
        last = first + len(list(group))
        if is_ramp and last - first + 1 >= FEWEST_STAIRS and np.ptp(gaps[first:last]) <= 1:
            for a, b in pairwise(rows[first : last + 1].tolist()):
                smooth[a:b] = np.linspace(signal[a], signal[b], b - a, endpoint=False)
        first = last
    return smooth
