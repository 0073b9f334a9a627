"""A log of one unit's test: its inputs and outputs over time."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from robusttune.errors import InputError, suggestion
from robusttune.problem import Array
from robusttune.readers.column_units import evident_unit
from robusttune.readers.headings import ROLE_WORDS, name_and_unit, words
from robusttune.readers.log_time import (
    Timeline,
    find_log_time,
    read_timeline,
    usual_period,
    working_unit,
)
from robusttune.readers.sources import MAX_TEXT_BYTES, located, read_bytes
from robusttune.readers.tables import Table, read_table
from robusttune.readers.time_column import seconds_per_count
from robusttune.readers.units import converted, seconds_in

Column = str | int

FEWEST_ROWS = 10
# So many usual periods with no row are a gap.
GAP = 5
# With a larger share of text, a column is not a signal with dropouts.
MOST_UNREADABLE = 0.25
# The table reader names its remedies as keys of a campaign.
_FLAGS = {"time_column_unit": "--time-unit", "decimal": "--decimal", "sheet": "--sheet"}


@dataclass(frozen=True)
class LogLayout:
    """Where the signals are. A column is a heading, or a number counted from 0."""

    inputs: Sequence[Column]
    outputs: Sequence[Column]
    time: Column | None = None
    time_unit: str | None = None
    row_period: float | None = None
    decimal: str | None = None
    sheet: str | None = None


class Signal(NamedTuple):
    """A logged signal, with NaN for each dropout. It `is_assumed` if its own log has no unit."""

    name: str
    unit: str
    values: Array
    is_assumed: bool = False


@dataclass(frozen=True, eq=False)
class Log:
    """A log as it was read. `times` never fall. At the rows `restarts` its clock restarted."""

    file: str
    digest: str
    times: Array
    time_unit: str
    restarts: Array
    inputs: list[Signal]
    outputs: list[Signal]
    reading: str
    time_is_assumed: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def period(self) -> float:
        return usual_period(self.times)


def read_log(path: Path, layout: LogLayout, like: Log | None = None) -> Log:
    """The log in this file, converted to any units that `like` or the layout has."""
    data = read_bytes(path, MAX_TEXT_BYTES)
    try:
        table = read_table(data, decimal=layout.decimal, sheet=layout.sheet)
        if [cells[0] for cells in table.columns] == list(map(str, table.places)):
            table = table.only(range(1, len(table.lines)))  # pandas' headings for unnamed columns
        if len(table.lines) < FEWEST_ROWS:
            raise InputError(f"it has under {FEWEST_ROWS} rows of data. Log the whole test.")
        names = [*layout.inputs, *layout.outputs]
        columns = [_column(table, name) for name in names]
        if len(set(columns)) < len(columns):
            raise InputError("one column is named twice in --inputs and --outputs. Name it once.")
        timeline = _timeline(table, layout, columns, like.time_unit if like else None)
        notes, signals, count = timeline.notes, [], len(layout.inputs)
        for k, column in enumerate(columns):
            unnamed = f"u{k + 1}" if k < count else f"y{k - count + 1}"
            with located(_title(table, column)):
                signal = _signal(table, column, timeline.rows, unnamed, notes)
                named = _named_unit(table, column, names[k])
                first = [*like.inputs, *like.outputs][k] if like else signal._replace(unit=named)
                own = signal.unit or named
                wanted = first.unit or own
                values, note = converted(signal.values, own, wanted)
                notes += [f"{first.name}{note}"] * bool(note)
            signals.append(Signal(first.name, wanted, values, not own))
    except InputError as error:
        raise InputError(_with_flags(str(error))) from None
    times, unit = timeline.times, timeline.unit
    if (gaps := np.diff(times)[np.diff(times) > GAP * usual_period(times)]).size:
        notes.append(f"gaps: {len(gaps):,}, the longest {gaps.max():.4g} {unit}")
    reading = "; ".join([f"{len(times):,} rows over {times[-1]:.6g} {unit}", *notes])
    digest, split = hashlib.sha256(data).hexdigest(), (signals[:count], signals[count:])
    return Log(
        str(path), digest, times, unit, timeline.restarts, *split, reading, timeline.is_assumed
    )


def in_common_units(logs: Sequence[Log]) -> list[Log]:
    """Logs, each read like the one before, with a warning where only others give a unit."""
    last, found = logs[-1], []
    is_timed = not all(log.time_is_assumed for log in logs)
    for log in logs:
        pairs = zip(log.inputs + log.outputs, last.inputs + last.outputs, strict=True)
        signals = [own._replace(unit=common.unit) for own, common in pairs]
        assumed = [("the time", log.time_unit)] * (log.time_is_assumed and is_timed)
        assumed += [(one.name, one.unit) for one in signals if one.is_assumed and one.unit]
        warnings = tuple(
            f"no unit: {name} has one in other logs and none here, so it is taken to be in {unit}. "
            "Write its unit in its heading, in brackets."
            for name, unit in assumed
        )
        inputs, outputs = signals[: len(log.inputs)], signals[len(log.inputs) :]
        found.append(replace(log, inputs=inputs, outputs=outputs, warnings=warnings))
    return found


def _with_flags(message: str) -> str:
    message = message.partition(" If they are the same, say so")[0]  # a key of campaigns
    if "[task]" not in message:
        return message
    for key, flag in _FLAGS.items():
        message = message.replace(f"{key} = ", f"{flag} ")
    return re.sub(r',? in \[task\](, or --decimal for a file of costs)?|or "steps" ', "", message)


def _title(table: Table, column: int) -> str:
    named = any(table.labels[column])
    return table.title(column) if named else f"column {table.places[column]}"


def _column(table: Table, name: Column) -> int:
    """The column with this name or number. Exact case goes first, as t and T may both occur."""
    text = str(name).strip()
    spellings = str, lambda t: name_and_unit(t)[0], lambda t: name_and_unit(t)[0].casefold()
    for rows, spelling in product(
        (table.labels, table.headings) * isinstance(name, str), spellings
    ):
        wanted = spelling(text)
        found = [c for c, own in enumerate(rows) if wanted in map(spelling, filter(None, own))]
        if len(found) > 1:
            places = " and ".join(str(table.places[c]) for c in found)
            raise InputError(f"columns {places} are both '{text}'. Give the number of one.")
        if found:
            return found[0]
    if text.isdecimal():
        if int(text) in table.places:
            return table.places.index(int(text))
        places = ", ".join(map(str, table.places[:30]))
        raise InputError(f"column {text} holds nothing. Counted from 0, it has columns {places}.")
    known = [heading for texts in table.labels for heading in texts if heading]
    hint = suggestion(text, known) if known else "It has no headings: give numbers, counted from 0."
    part = name_and_unit(text)[0].casefold()
    if len(alike := [f"'{one}'" for one in known if part and part in one.casefold()]) > 1:
        hint = f"Did you mean {' or '.join(alike[:30])}?"
    raise InputError(f"there is no column '{text}'. {hint}")


def _named_unit(table: Table, column: int, name: Column | None) -> str:
    """The unit that the user wrote after a column's name, unless that only repeats its heading."""
    if not isinstance(name, str) or name.strip() in table.headings[column]:
        return ""
    unit = name_and_unit(name)[1]
    return "" if words(unit) and set(words(unit)) <= ROLE_WORDS else unit


def _timeline(table: Table, layout: LogLayout, taken: list[int], unit: str | None) -> Timeline:
    if layout.row_period is None:
        column = find_log_time(table, taken) if layout.time is None else _column(table, layout.time)
        if column in taken:
            raise InputError("the time is also named as a signal. Check --time.")
        given = layout.time_unit or _named_unit(table, column, layout.time)
        found = read_timeline(table, column, given or None, unit)
        found.notes[0] = found.notes[0].replace(table.title(column), _title(table, column), 1)
        return found
    if not (seconds := seconds_per_count(layout.time_unit or "s")):
        raise InputError(f"--time-unit '{layout.time_unit}' is not known. Use ms, s, min or h.")
    unit, rows = working_unit(layout.time_unit), np.arange(len(table.lines))
    period = layout.row_period * seconds / (seconds_in(unit) or 1.0)
    return Timeline(rows, rows * period, rows[:0], unit, [f"a row every {period:g} {unit}"])


def _signal(table: Table, column: int, rows: Array, unnamed: str, notes: list[str]) -> Signal:
    values, cells = table.readings(column)[rows], table.columns[column]
    missing = rows[np.isnan(values)]
    unreadable = [i for i in missing if str(cells[i]).lower() not in ("", "nan")]
    example = "".join(f"line {table.lines[i]} holds {cells[i]!r:.40}" for i in unreadable[:1])
    if len(unreadable) > MOST_UNREADABLE * len(rows):
        raise InputError(
            f"{len(unreadable):,} of its {len(rows):,} cells are not numbers: {example}. Check "
            "the column, and the decimal mark (--decimal)."
        )
    if len(missing) == len(rows):
        raise InputError("it holds no numbers. Name another column.")
    heading = next(filter(None, table.labels[column]), "")
    name = name_and_unit(heading)[0] or unnamed
    if len(missing):
        notes.append(f"dropouts in {name}: {len(missing):,}" + f" ({example})" * bool(example))
    return Signal(name, evident_unit(table, column), values)
