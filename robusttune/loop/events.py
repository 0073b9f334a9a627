"""A task's steps of the reference and its changes of disturbance, which measures look at."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from robusttune.loop.roughness import ROUNDING, Smoothed, smoothed
from robusttune.problem import Array

# A filtered change has arrived once it stays within this share for a third as long as it has taken.
ARRIVED = 0.01


class Transition(NamedTuple):
    """A signal leaves `origin` at row `start`, and holds `target` until row `end`."""

    start: int
    end: int
    origin: float
    target: float


class _Hold(NamedTuple):
    """The signal moves from row `start`, and stays near `value` from `arrival` until `end`."""

    start: int
    arrival: int
    end: int
    value: float


def transitions(values: Array, before: float) -> list[Transition]:
    """Each whole change from one held value to the next, whether it jumps, ramps or is filtered.

    `before` is the value before the first row. A change that never arrives is left out.
    """
    signal = smoothed(np.append(before, values), even_stairs=True)
    least, found = _least_step(signal), []
    for last, (start, _, end, target) in pairwise(_holds(signal)):
        if abs(target - last.value) > least:
            found.append(Transition(start - 1, end - 1, last.value, target))
    return found


def last_held_row(values: Array, before: float) -> int:
    """The last row in which the signal is held, or -1 if there is none."""
    return _holds(smoothed(np.append(before, values), even_stairs=True))[-1].end - 2


def held_values(values: Array) -> Array:
    """The value that is held in each row, or NaN where the signal is moving."""
    if values.min() == values.max():
        return values
    signal, held = smoothed(values, even_stairs=False), np.full(len(values), np.nan)
    for start, arrival, end, value in _holds(signal):
        band = ARRIVED * abs(value - signal.values[max(start - 1, 0)]) + _least_step(signal)
        held[arrival:end][np.abs(signal.values[arrival:end] - value) <= band] = value
    return held


def _least_step(signal: Smoothed) -> float:
    return max(signal.resolution, ROUNDING * np.abs(signal.values).max())


def _holds(signal: Smoothed) -> list[_Hold]:
    """Each held value, from the first row's. One too close to the one before is merged with it."""
    holds, least = list[_Hold](), _least_step(signal)
    for hold in _arrivals(signal):
        last = holds[-1] if holds else None
        if last and np.abs(signal.values[last.end : hold.end] - last.value).max() <= least:
            is_surer = hold.end - hold.arrival > last.end - last.arrival
            holds[-1] = last._replace(end=hold.end, value=(hold if is_surer else last).value)
        else:
            holds.append(hold)
    last = holds[-1]
    if (np.abs(signal.values[last.end :] - last.value) <= least).all():
        holds[-1] = last._replace(end=len(signal.values))
    return holds


def _arrivals(signal: Smoothed) -> Iterator[_Hold]:
    values, noise = signal.values.tolist(), ROUNDING * np.abs(signal.values).max()
    sizes, small = np.abs(np.diff(signal.values)), 2 * ARRIVED * np.ptp(signal.values)
    moving, changes = np.flatnonzero(sizes > noise) + 1, sizes.tolist()
    start = int(moving[0]) if moving.size else len(values)
    yield _Hold(0, 0, start, values[0])
    first = start
    while (arrival := _arrival(values, start, first, noise)) is not None:
        size, end, drifts = abs(values[arrival] - values[start - 1]), len(values), False
        grain = 1.9 * max(signal.resolution, noise) * (arrival > start)
        for k in moving[np.searchsorted(moving, arrival, "right") :].tolist():
            # A filter's tail goes on much as it has lately, where a new step stands out.
            change, since = changes[k - 1], max(k - 3 - (k - start) // 4, arrival)
            tail = (
                change <= grain
                or signal.filled[k]
                or (k == arrival + 1 and change < ARRIVED * size)
                or any(change <= 3 * changes[row] for row in range(k - 2, since - 1, -1))
            )
            if not tail or abs(values[k] - values[arrival]) > 0.1 * size:
                end, drifts = _departure(values, arrival, k, noise), tail
                break
        if not (drifts and size < small):  # or else it is only the crest of a slow ripple
            yield _Hold(start, arrival, end, _value(signal, arrival, end))
            start = end
        first = end


def _departure(values: list[float], arrival: int, row: int, noise: float) -> int:
    """Where a move that shows at `row` began: a smooth start is at first taken for a tail."""
    slowest = speed = last = values[row] - values[row - 1]
    start = latest = row
    for k in range(row - 1, arrival, -1):
        earlier = values[k] - values[k - 1]
        if abs(earlier) <= noise or earlier / speed < 0.1:
            return start
        if abs(speed := earlier) < 0.999 * abs(slowest):
            latest = k + 1
        if abs(speed) < 1.001 * abs(slowest):
            slowest, start = speed, k
    # It has drifted since it arrived, and moves on only where it speeds up.
    return latest if abs(slowest) < abs(last) / 2 else row


def _value(signal: Smoothed, arrival: int, end: int) -> float:
    """The held value: the last row, which a filter brings nearest, or with ripple the median."""
    rows = signal.values[arrival:end]
    return float(np.median(rows[len(rows) // 2 :]) if signal.ripple else rows[-1])


def _arrival(values: list[float], start: int, first: int, noise: float) -> int | None:
    """The row, from `first` on, at which a change that began at `start` has arrived."""
    origin = values[start - 1]
    for k in range(first, len(values) - 1):
        here = values[k]
        if abs(values[k + 1] - here) <= noise and (
            k == start or k + 2 == len(values) or abs(values[k + 2] - here) <= noise
        ):
            return k
        end, band = k + max(4, (k - start) // 3), ARRIVED * abs(here - origin)
        near = end < len(values) and abs(values[end] - here) <= band
        if near and max(values[k : end + 1]) - min(values[k : end + 1]) <= band:
            return k
    return None
