"""A table's ripple and rounding, which are no steps of the signal that it stands for."""

from typing import NamedTuple

import numpy as np

from robusttune.problem import Array

# As shares of a signal's size: a change that is no step, and one that is only the arithmetic's.
ROUNDING, EXACT = 1e-9, 1e-14
# So many stairs, each under this share of the task, are a table of a curve.
FEWEST_STAIRS, LONGEST_STAIR = 4, 0.05
# A ripple's swings are under a share of the range: the first if they never pause, the second if
# they pause briefly. A signal with no range of its own may ripple by the third, of its value.
RIPPLE, PAUSING_RIPPLE, RIPPLE_OF_VALUE = 0.05, 0.01, 0.002


class Smoothed(NamedTuple):
    """A signal that is flat only where it is held. A change within `resolution` is no step.

    `filled` marks the rows that stood on a stair, and the row after each stair.
    """

    values: Array
    filled: Array
    resolution: float
    ripple: float


def smoothed(signal: Array, *, even_stairs: bool) -> Smoothed:
    """The signal without ripple or rounding. With `even_stairs`, a staircase becomes a ramp too."""
    band = ripple(signal)
    levels = _levels(signal, band) if band else signal
    rows, filled = _changes(levels), np.zeros(len(signal), bool)
    if len(rows) < FEWEST_STAIRS:
        return Smoothed(levels, filled, band, band)
    jumps, gaps = levels[rows] - levels[rows - 1], np.diff(rows)
    longest = max(2, LONGEST_STAIR * len(signal))
    unit = band or np.abs(jumps).min()
    # A log may have fewer rows than the task has steps.
    logged = min(np.median(np.diff(_changes(signal, EXACT))) + 1, longest) if band else 1
    is_fine = (np.abs(jumps) <= (4 if band else 2.5) * unit) & (unit <= 0.1001 * np.ptp(levels))
    beside = np.minimum(np.append(np.inf, gaps[:-1]), np.append(gaps[1:], np.inf))
    chained = (gaps <= logged) | (is_fine[1:] & is_fine[:-1] & (gaps <= 8 * (beside + 1)))
    stairs, resolution = gaps <= logged, band
    for first, end in _stretches(chained):
        own = gaps[first:end]
        if (own <= longest).sum() < FEWEST_STAIRS - 1:
            continue
        if own.max() >= 4 * own.min():  # as a curve's stairs lengthen where it levels out
            stairs[first:end], resolution = True, band or 1.5 * unit
        stairs[first:end] |= own.min() <= max(2, logged) or (even_stairs and bool(band))
    if even_stairs:
        onward = (jumps[1:] * jumps[:-1] > 0) & (gaps > 1) & (gaps <= longest)
        for first, end in _stretches(onward[1:] & onward[:-1] & (np.abs(np.diff(gaps)) <= 1)):
            stairs[first : end + 1] |= end - first + 2 >= FEWEST_STAIRS
    stairs &= gaps > 1
    inside = np.zeros(len(signal), bool)
    inside[rows[0] : rows[-1]] = np.repeat(stairs, gaps)
    filled[1:], inside[rows] = inside[:-1], False
    known = np.flatnonzero(~inside)
    values = np.interp(np.arange(len(signal)), known, levels[known])
    return Smoothed(values, filled, float(resolution), band)


def ripple(signal: Array) -> float:
    """The width of the band in which a held value wanders, or 0.

    Unlike small steps its swings hardly pause, and unlike a filter's ringing they do not die away.
    """
    rows = _changes(signal, EXACT)
    turns = rows[np.flatnonzero(np.diff(np.sign(signal[rows] - signal[rows - 1]))) + 1]
    if len(turns) < 5:
        return 0.0
    ends, lengths, reach = turns[1:] - 1, np.diff(turns), np.ptp(signal)
    sizes = np.abs(signal[ends] - signal[turns[:-1] - 1])
    pauses = (lengths > 4) & (np.abs(signal[ends] - signal[ends - lengths // 4]) < 0.02 * sizes)
    least = RIPPLE_OF_VALUE * np.abs(signal).max() if np.median(sizes) > reach / 20 else 0.0
    is_small = sizes <= np.maximum(np.where(pauses, PAUSING_RIPPLE, RIPPLE) * reach, least)
    is_ripple = is_small & (~pauses | (lengths <= LONGEST_STAIR * len(signal)))
    lasting = sizes[1:][is_ripple[1:] & (sizes[1:] >= 0.9 * sizes[:-1])]
    if len(lasting) < 3:
        return 0.0
    return float(min(5 * np.median(lasting), 2.2 * lasting.max()))


def _levels(signal: Array, band: float) -> Array:
    """Each stretch that stays within the band becomes its median."""
    levels, first, low, high = signal.copy(), 0, signal[0], signal[0]
    for k, value in enumerate([*signal.tolist(), np.inf]):
        low, high = value if value < low else low, value if value > high else high
        if high - low > band:
            if k > first + 1:
                levels[first:k] = np.sort(signal[first:k])[(k - first) // 2]
            first, low, high = k, value, value
    return levels


def _changes(signal: Array, least: float = ROUNDING) -> Array:
    return np.flatnonzero(np.abs(np.diff(signal)) > least * np.abs(signal).max()) + 1


def _stretches(mask: Array) -> list[list[int]]:
    """The first index and the end of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(edges.reshape(-1, 2).tolist())
