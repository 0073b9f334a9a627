"""A log as the tests that it holds: one, or more where its clock and its outputs both restart."""

from typing import NamedTuple

import numpy as np

from robusttune.errors import InputError
from robusttune.fitting.false_readings import deviation
from robusttune.fitting.responses import Moves
from robusttune.problem import Array
from robusttune.readers.logs import GAP, Log

MAX_STRETCHES = 20
# An output that changes by this share of its range across a restart belongs to another test.
JUMP = 0.05


class Stretch(NamedTuple):
    """One test: the rows from `first` on, which begin at time `start` with the inputs at `rest`."""

    first: int
    start: float
    rest: Array
    moves: list[Moves]


def stretches_of(log: Log, before: Array | None) -> list[Stretch]:
    """The log's tests. `before` holds the inputs before a test, by default its first row's."""
    firsts = [0, *log.restarts[_jumps(log)].tolist()]
    if len(firsts) > MAX_STRETCHES:
        raise InputError(
            f"it holds {len(firsts)} tests, and the limit is {MAX_STRETCHES}. Check that --time "
            "names the time, or keep fewer."
        )
    found, period = [], log.period
    for first, end in zip(firsts, [*firsts[1:], len(log.times)], strict=True):
        rest, moves = np.zeros(len(log.inputs)), []
        for j, signal in enumerate(log.inputs):
            known = first + np.flatnonzero(np.isfinite(signal.values[first:end]))
            if not len(known):
                raise InputError(
                    f"{signal.name} is empty in the test from row {first}. Cut it out."
                )
            times, values = log.times[known], signal.values[known]
            rest[j] = values[0] if before is None else before[j]
            times[0] = log.times[first]
            holes = np.diff(times, prepend=times[0])
            usual = max(period, float(np.median(holes))) if len(known) > GAP**2 else np.inf
            moved = np.diff(values, prepend=rest[j]) != 0
            # An input that is logged only when it moves has no gaps.
            unseen = np.where(holes > GAP * usual, holes, 0.0)
            moves.append(Moves(times[moved], values[moved] - rest[j], unseen[moved]))
        found.append(Stretch(first, float(log.times[first]), rest, moves))
    return found


def input_levels(stretches: list[Stretch], j: int) -> Array:
    """Every value that input j takes."""
    return np.concatenate([s.rest[j] + np.append(0.0, s.moves[j].levels) for s in stretches])


def _jumps(log: Log) -> Array:
    """For each restart of the clock, whether some output jumps there."""
    jumps = np.zeros(len(log.restarts), bool)
    for signal in log.outputs:
        rows = np.flatnonzero(np.isfinite(signal.values))
        values = signal.values[rows]
        if len(values) < 2:
            continue
        steps = np.diff(values)
        size = np.ptp(np.quantile(values, [0.02, 0.98]))
        usual = max(JUMP * size, 5 * deviation(steps), 2 * np.quantile(np.abs(steps), 0.95))
        at = np.clip(np.searchsorted(rows, log.restarts) - 1, 0, len(steps) - 1)
        jumps |= np.abs(steps[at]) > usual
    return jumps
