"""The time of a log, which may start late, repeat, restart, run backwards or be missing."""

from collections.abc import Collection
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.readers.headings import names_of
from robusttune.readers.stamps import is_stamp
from robusttune.readers.tables import Table
from robusttune.readers.time_column import (
    TimeBase,
    is_counter,
    read_time,
    seconds_per_count,
    stated_unit,
    time_likelihood,
)
from robusttune.readers.units import seconds_in, time_unit_of

# A clock that falls back by more periods than this has restarted. By fewer, rows are out of order.
MOST_DISORDER = 5
# The least that a count since 1970 can be in each unit.
_EPOCHS = {"ns": 1e18, "us": 1e15}
# Excel counts days. These are 1970 and 2100, and a little over an hour.
_SERIAL_DAYS, _SERIAL_STEP = (25569, 73051), 0.05
_DATE_WORDS = {"date", "datetime", "datum", "fecha"}


class Timeline(NamedTuple):
    """The table's `rows` in order, with `times` from 0 that run on where the clock restarts."""

    rows: Array
    times: Array
    restarts: Array
    unit: str
    notes: list[str]
    is_assumed: bool = False  # whether nothing gave the unit


def usual_period(times: Array) -> float:
    """The median time between rows that have different times."""
    steps = np.abs(np.diff(times))
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def _has_time(table: Table, column: int) -> Array:
    numeric = np.isfinite(table.readings(column))
    return numeric if numeric.mean() > 0.5 else np.array(list(map(is_stamp, table.columns[column])))


def _falls(table: Table, column: int) -> float:
    """The share of its changes that go against the rest. It is 1 if it never changes."""
    if is_stamp(table.columns[column][0]):
        return float(len(set(table.columns[column])) == 1)
    values = table.readings(column)
    steps = np.diff(values[np.isfinite(values)])
    rising, falling = (steps > 0).sum(), (steps < 0).sum()
    return min(rising, falling) / (rising + falling) if rising + falling > 3 else 1.0


def find_log_time(table: Table, taken: Collection[int]) -> int:
    """The column named most like a time. Of several, one that does not restart, and the finest."""
    free = [c for c in range(table.width) if c not in taken and not is_counter(table, c)]
    named = [c for c in free if time_likelihood(table, c) > 1]
    falls = {c: _falls(table, c) for c in named or free[:1]}
    usable = [c for c, share in falls.items() if share < (0.3 if named else 0.05)]
    if not usable:
        raise InputError(
            "no column looks like the time. Name it with --time, or if there is none, give the "
            "time between rows with --row-period."
        )
    return min(
        usable, key=lambda c: (-time_likelihood(table, c), falls[c], -len(set(table.columns[c])))
    )


def _is_serial_date(table: Table, column: int, given: str | None) -> bool:
    """Whether it holds Excel's dates as numbers. It raises if they could as well be seconds."""
    values = table.readings(column)
    if not _SERIAL_DAYS[0] <= np.median(values) <= _SERIAL_DAYS[1]:
        return False
    if any(_DATE_WORDS & set(name) for name in names_of(table, column)):
        return True
    if not given and 0 < usual_period(values) < _SERIAL_STEP:
        raise InputError(
            f"{table.title(column)} starts at {values[0]:.10g}, which could be seconds or a date "
            "in Excel's days. Say which with --time-unit s or --time-unit d."
        )
    return False


def read_timeline(table: Table, column: int, given: str | None, unit: str | None) -> Timeline:
    """The log's times, in `unit` if there is one. `given` stands in for the heading's unit."""
    rows = np.flatnonzero(_has_time(table, column))
    if len(rows) < len(table.lines) / 2:
        raise InputError(f"{table.title(column)} holds no times. Name the time with --time.")
    timed = table.only(rows.tolist()) if len(rows) < len(table.lines) else table
    stamped, own = is_stamp(timed.columns[column][0]), stated_unit(table, column)
    written = given or own
    if not stamped and not own and _is_serial_date(timed, column, given):
        own, written = "d", given or "s"
    if not stamped and not written:
        first = timed.readings(column)[0]
        given = written = next((name for name, least in _EPOCHS.items() if first >= least), "")
    unit = unit or ("s" if stamped else working_unit(written))
    if not stamped and not written and unit != "s":
        raise InputError(
            f"{table.title(column)} has no unit, and an earlier log is in {unit}. Write the unit "
            f"in its heading, as in 'Time ({unit})'."
        )
    if not stamped and seconds_per_count(own):
        given = own  # converted, and never relabelled
    times, how = read_time(timed, column, TimeBase(1.0, unit, column, given))
    assumed = how.endswith(", as dt is")
    how = how.replace(", as dt is", " (assumed: --time-unit gives another)")
    notes = [f"time is {table.title(column)}, in {how}"]
    if given and not stamped and seconds_per_count(given) not in (None, seconds_in(unit)):
        notes[0] += f", converted to {unit}"
    if left := len(table.lines) - len(rows):
        notes.append(f"rows left out as they have no time: {left:,}")
    if not (period := usual_period(times)):
        raise InputError(f"{table.title(column)} never changes. Name the time with --time.")
    if (np.diff(times) < 0).sum() > (np.diff(times) > 0).sum():
        rows, times = rows[::-1], times[::-1]
        notes.append("the newest row is first")

    steps = np.diff(times, prepend=times[0])
    # A time that is far from both its neighbours, which agree, was misprinted.
    across = steps[:-1] + steps[1:]
    far = np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])) > MOST_DISORDER * period
    if (lone := np.append(far & (np.abs(across) <= MOST_DISORDER * period), False)).any():
        rows, times = rows[~lone], times[~lone]
        steps = np.diff(times, prepend=times[0])
        notes.append(f"rows left out as their time is out of line: {lone.sum():,}")
    restarted = steps < -MOST_DISORDER * period
    times = times - times[0] + np.cumsum(np.where(restarted, period - steps, 0.0))
    order = np.argsort(times, kind="stable")
    if (order != np.arange(len(order))).any():
        notes.append("some rows were out of order")
    times = times[order] - times.min()
    distinct, first, counts = np.unique(times, return_index=True, return_counts=True)
    if np.median(counts) > 1 and _rows_differ(table, column, rows[order]):
        which = np.repeat(np.arange(len(distinct)), counts)
        times = times + period * (np.arange(len(times)) - first[which]) / counts[which]
        notes.append("the clock is coarser than the rows, so those of one time are spread evenly")
    return Timeline(rows[order], times, np.flatnonzero(restarted), unit, notes, assumed)


def _rows_differ(table: Table, column: int, rows: Array) -> bool:
    """Whether rows of one time are successive readings, and not one reading in several rows."""
    clock = table.columns[column]
    return any(
        cells[a] != cells[b] and "" not in (cells[a], cells[b])
        for a, b in pairwise(rows.tolist())
        if clock[a] == clock[b]
        for cells in table.columns
    )


def working_unit(written: str | None) -> str:
    """The unit of the results: the log's own, or seconds for any that is shorter."""
    unit = time_unit_of(written or "s")
    return unit if unit and (seconds_in(unit) or 0.0) > 1 else "s"
