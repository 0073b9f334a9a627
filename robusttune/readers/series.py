"""What the tables mean: signals over time, and paired costs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.readers import format_2, headings
from robusttune.readers.column_units import unit_of
from robusttune.readers.sources import located, read_bytes
from robusttune.readers.tables import Table, read_table
from robusttune.readers.time_column import (
    TimeBase,
    find_time,
    is_counter,
    is_named_as_time,
    read_time,
)
from robusttune.readers.units import converted


@dataclass(frozen=True)
class Wanted:
    """Signals to read. `chosen` are their columns' headings, if the campaign's `key` gives them."""

    names: Sequence[str]
    units: Sequence[str]
    key: str
    chosen: Sequence[str] | None = None
    same_units: Mapping[str, str] = field(default_factory=dict)
    as_format_2: bool = False


def read_series(
    table: Table, wanted: Wanted, clock: TimeBase, steps: int, *, linear: bool = False
) -> tuple[Array, str]:
    """The signals at each step, and how the table was read."""
    if wanted.chosen is not None and len(wanted.chosen) != len(wanted.names):
        raise InputError(
            f"{wanted.key} must name one column for each of {', '.join(wanted.names)}."
        )
    exact = (
        [table.require(name) for name in wanted.chosen]
        if wanted.chosen
        else [table.find(name) for name in wanted.names]
    )
    time = _time_or_none(table, clock, [column for column in exact if column is not None], wanted)
    columns, how = (
        (exact, ["as named"] * len(exact)) if wanted.chosen else _matched(table, time, wanted)
    )
    if time is None:
        if len(set(np.diff(table.lines))) > 1:
            raise InputError(
                "it has no time column, and some rows are empty. Fill them, or add one."
            )
        times, said = (
            clock.dt * np.arange(len(table.lines)),
            ["no time column, so a row for each step"],
        )
    else:
        times, unit = read_time(table, time, clock)
        said = [f"time is {table.title(time)}, in {unit}"]
    values = []
    for column, name, unit, why in zip(columns, wanted.names, wanted.units, how, strict=True):
        assert column is not None
        with located(table.title(column)):
            signal, note = (
                format_2.in_unit(table, column, name, unit)
                if wanted.as_format_2
                else _in_unit(table, column, name, unit, wanted.same_units)
            )
        values.append(signal)
        said.append(f"{table.title(column)} is {name}, {why}{note}")
    try:
        return held(np.column_stack([times, *values]), clock.dt, steps, linear=linear), "; ".join(
            said
        )
    except InputError as error:
        assert time is not None
        raise InputError(
            f"{error} The time was taken from {table.title(time)}; name another with time_column "
            "in [task]."
        ) from None


def _time_or_none(table: Table, clock: TimeBase, taken: list[int], wanted: Wanted) -> int | None:
    time = find_time(table, clock, taken)
    counters = [column for column in range(table.width) if is_counter(table, column)]
    spare = table.width - len(counters) > len(wanted.names)
    if clock.column is not None or (time is not None and (spare or is_named_as_time(table, time))):
        return time
    if not counters and table.width > 1:
        # With no column to spare, only the signals' names show that none of them is the time.
        named = headings.by_name(table, range(table.width), wanted.names, wanted.key)
        return None if len(named) == table.width or len(taken) == table.width else time
    return counters[-1] if counters else None


def _matched(table: Table, time: int | None, wanted: Wanted) -> tuple[list[int], list[str]]:
    """Each signal's column, and how it was found: by name, or else unambiguously by position."""
    count = len(wanted.names)
    free = [c for c in range(table.width) if c != time and not is_counter(table, c)]
    found = headings.by_name(table, free, wanted.names, wanted.key)
    how = ["by name" if i in found else "by position" for i in range(count)]
    if len(found) < count and len(free) != count:
        raise InputError(
            f"it has {table.width} columns, and needs {count + 1}: time, then "
            f"{', '.join(wanted.names)}. Remove the others, or name yours with {wanted.key} in "
            "[task]. With decimal commas, separate the columns by semicolons."
        )
    left = [column for column in free if column not in found.values()]
    endings = [name[-1] for column in left for name in headings.names_of(table, column)[:1]]
    numbers = [int(word) for word in endings if word.isdecimal()]
    shuffled = len(numbers) == len(left) and numbers != sorted(numbers)
    if count - len(found) > 1 and (shuffled or any(free[i] != c for i, c in found.items())):
        raise InputError(
            f"it is not clear which signal each of {', '.join(map(table.title, left))} is. Name "
            f"the columns with {wanted.key} in [task], in the order {', '.join(wanted.names)}."
        )
    return [found[i] if i in found else left.pop(0) for i in range(count)], how


def _in_unit(
    table: Table, column: int, name: str, unit: str, same: Mapping[str, str]
) -> tuple[Array, str]:
    values, unit = table.numbers([column])[:, 0], unit or headings.name_and_unit(name)[1]
    if not table.is_percent(column):
        return converted(values, unit_of(table, column, name, unit, same), unit, same)
    if "%" in unit:
        return values, ""
    if unit:
        return converted(values, "%", unit, same)
    return values / 100, " (percentages as shares of 1)"


def held(rows: Array, dt: float, steps: int, *, linear: bool = False) -> Array:
    """The values at each step: held from each row until the next, or `linear` between them."""
    time = rows[:, 0]
    if (backwards := np.flatnonzero(np.diff(time) <= 0)).size:
        before, after = time[backwards[0] : backwards[0] + 2]
        raise InputError(f"time {after:g} follows {before:g}. Sort the rows, with each time once.")
    if time[0] > 1e-6 * dt:
        raise InputError(f"the first row is at time {time[0]:g}. Add a row for time 0.")
    if linear:
        return np.column_stack([np.interp(dt * np.arange(steps), time, c) for c in rows.T[1:]])
    return rows[np.searchsorted(time, dt * (np.arange(steps) + 1e-6), side="right") - 1, 1:]


def read_paired_costs(
    path: Path, decimal: str | None = None, readings: list[str] | None = None
) -> tuple[Array, Array]:
    """Nominal costs and costs on random plants. NaN and -inf are failures, ranked as +inf."""
    with located(path):
        table = read_table(read_bytes(path), decimal=decimal)
        nominal = table.find("nominal_cost", "nominal cost", "nominal", "z")
        fleet = table.find("cost", "fleet_cost", "fleet cost", "fleet", "plant_cost", "x")
        columns = [column for column in range(table.width) if not is_counter(table, column)]
        if len(columns) == 2:
            nominal, fleet = (
                columns[::-1] if nominal == columns[1] or fleet == columns[0] else columns
            )
        if nominal is None or fleet is None:
            raise InputError(
                f"it has {table.width} columns. Give two, the nominal cost and the cost on a "
                "random plant, or head those columns nominal_cost and cost."
            )
        values = table.numbers([nominal, fleet], finite=False)
    if readings is not None:
        readings.append(
            f"{path}: {table.title(nominal)} is the nominal cost, "
            f"and {table.title(fleet)} the cost on a plant."
        )
    values[~(values > -np.inf)] = np.inf
    return values[:, 0], values[:, 1]
