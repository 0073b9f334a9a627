"""Finding a table's time, and reading it in the model's unit."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.readers.headings import name_and_unit, names_of, words
from robusttune.readers.stamps import elapsed_seconds, is_stamp
from robusttune.readers.tables import Table
from robusttune.readers.units import seconds_in, time_unit_of

_TIME_WORDS = {"time", "timestamp", "datetime", "clock", "elapsed", "zeit", "uhrzeit", "temps"}
_TIME_WORDS |= {
    "tiempo",
    "tempo",
    "tijd",
    "tid",
    "czas",
    "\u65f6\u95f4",
    "\u6642\u9593",
    "\u6642\u523b",
    "\u0432\u0440\u0435\u043c\u044f",
}
_COUNTERS = (["index"], ["unnamed", "0"], ["step"], ["steps"], ["sample"], ["samples"], ["k"])
# Larger numbers are seconds, or milliseconds, since 1970.
EPOCH_SECONDS, EPOCH_MILLISECONDS = 1e9, 1e12
# A unit with a factor: "0.1 s", "0,1 s", "x10 ms" or "1/100 s".
_SCALED = re.compile(
    r"[x\u00d7*]? ?(1/)?(0,\d{1,9}|\d{0,9}\.?\d{1,9}(?:e-?\d)?) ?[x\u00d7*]? ?(\D+)"
)


@dataclass(frozen=True)
class TimeBase:
    """The controller's period and its unit, and what the campaign says of the time column."""

    dt: float
    unit: str
    column: str | int | None = None
    column_unit: str | None = None
    as_format_2: bool = False


def seconds_per_count(unit: str) -> float | None:
    """The seconds in a time column's unit, such as "0.1 s". None if it is not known."""
    if not (found := _SCALED.fullmatch(unit.strip())):
        return seconds_in("min" if unit == "m" else unit)
    factor, seconds = float(found[2].replace(",", ".")), seconds_in(found[3])
    if not factor or not seconds:
        return None
    return seconds / factor if found[1] else seconds * factor


def is_counter(table: Table, column: int) -> bool:
    """Whether it is pandas' index, or a column of step numbers."""
    names = names_of(table, column)
    blank = not names and column == 0 and any(names_of(table, c) for c in range(table.width))
    return (blank or any(name in _COUNTERS for name in names)) and not is_stamp(
        table.columns[column][0]
    )


def stated_unit(table: Table, column: int) -> str:
    """The unit that a time column's heading gives, if any."""
    for text in table.labels[column][::-1]:
        name, unit = name_and_unit(text)
        found = words(name)
        # A lone m is more likely a name than minutes.
        if not unit and found and (time_unit_of(found[-1]) or (found[-1] == "m" and found[1:])):
            unit = found[-1]
        if unit:
            return unit
    return ""


def time_likelihood(table: Table, column: int) -> int:
    """How much the column looks like a time, from 0 to 3. Over 1, its heading or stamps say so."""
    names, unit = names_of(table, column), stated_unit(table, column)
    bare = [[word for word in name if not time_unit_of(word) and word != "in"] for name in names]
    if any(len(name) == 1 and name[0] in _TIME_WORDS for name in bare) or is_stamp(
        table.columns[column][0]
    ):
        return 3
    # A capital T is as often a temperature, and h a level.
    small_t = any(name_and_unit(text)[0].split("_")[0] == "t" for text in table.labels[column])
    spelt_unit = bool(time_unit_of(unit)) and (len(unit) > 1 or any(bare))
    if (small_t and ["t"] in bare) or any(set(name) & _TIME_WORDS for name in names) or spelt_unit:
        return 2 if not unit or (unit != "m" and seconds_per_count(unit)) else 0
    return int(column == 0 or (["t"] in bare and not unit))


def _rises(table: Table, column: int) -> bool:
    try:
        values = table.numbers([column])[:, 0]
    except InputError:
        return is_stamp(table.columns[column][0])
    return bool((np.diff(values) > 0).all() and not 0 < values[0] < EPOCH_SECONDS)


def find_time(table: Table, clock: TimeBase, taken: Collection[int]) -> int | None:
    """The time's column, or None. It is not among `taken`, which have exactly a signal's name."""
    if isinstance(clock.column, str):
        return table.require(clock.column)
    if clock.column is not None:
        if clock.column >= table.width:
            raise InputError(f"time_column counts from 0, so it must be under {table.width}.")
        return clock.column
    free = [c for c in range(table.width) if c not in taken and not is_counter(table, c)]
    scores = {column: time_likelihood(table, column) for column in free}
    for first in free[:1]:
        scores[first] = max(scores[first], 1)
    best = [column for column in free if scores[column] == max(scores.values())]
    rising = [column for column in best if _rises(table, column)] if len(best) > 1 else best
    if len(rising) > 1 and not all(_agree(table, clock, rising[0], other) for other in rising[1:]):
        raise InputError(
            f"{' and '.join(map(table.title, rising))} could each be the time. Name it with "
            'time_column = "..." in [task].'
        )
    return next(iter(rising or best), None)


def is_named_as_time(table: Table, column: int) -> bool:
    return time_likelihood(table, column) > 1


def _agree(table: Table, clock: TimeBase, first: int, second: int) -> bool:
    times = [read_time(table, column, clock)[0] for column in (first, second)]
    return bool(np.allclose(times[0], times[1], rtol=0, atol=1e-6 * clock.dt))


def read_time(table: Table, column: int, clock: TimeBase) -> tuple[Array, str]:
    """The times in the model's unit, and how they were written."""
    given, wanted = clock.column_unit or stated_unit(table, column), seconds_in(clock.unit)
    if is_stamp(table.columns[column][0]):
        hint = clock.column_unit or " ".join(table.labels[column])
        cells = table.columns[column]
        times = elapsed_seconds(cells, table.lines, hint, as_format_2=clock.as_format_2)
        given, words_for = "s", "stamps from the first row"
        if wanted is None:
            raise InputError(
                f"its times are stamps, and time_unit = '{clock.unit}' is no unit of time."
            )
    else:
        times, words_for = table.numbers([column])[:, 0], given or f"{clock.unit}, as dt is"
        if times[0] >= EPOCH_SECONDS:
            given = given or ("ms" if times[0] >= EPOCH_MILLISECONDS else "s")
            times, words_for = times - times[0], f"{given} from the first row"
    if given in ("step", "steps", "sample", "samples"):
        return times * clock.dt, "steps"
    whole = (times == times.round()).all()
    if not given and whole and clock.dt != 1 and clock.column is None and is_counter(table, column):
        given = "steps or time"  # which is no unit, and is refused below
    if not given or given == clock.unit or (wanted is None and seconds_in(given)):
        return times, words_for
    if (seconds := seconds_per_count(given)) is None or wanted is None:
        raise InputError(
            f"the unit of the time in {table.title(column)} is not clear. Give what one count "
            'of it is, such as time_column_unit = "ms", "0.1 s", or "steps" or another, in [task].'
        )
    return times * (seconds / wanted), words_for
