"""What the tables mean: signals over time, and paired costs."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.readers.sources import located, read_bytes
from robusttune.readers.tables import Table, read_table

_TIME_UNITS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], "s"),
    **dict.fromkeys(["ms", "msec", "milliseconds"], "ms"),
    **dict.fromkeys(["min", "minute", "minutes"], "min"),
    **dict.fromkeys(["h", "hour", "hours"], "h"),
}


def timed_rows(table: Table, names: Sequence[str], chosen: bool, time_unit: str) -> Array:
    """Time, then a column for each name: by heading if all are there or `chosen`, else in order."""
    time = table.find("time", "t") or 0
    for heading in table.headings[time]:
        stated = re.fullmatch(r"(?:.*[\[(_/]\s*)?(\w+)[\])]?", heading.casefold())
        unit = _TIME_UNITS.get(stated[1]) if stated else None
        if unit and unit != _TIME_UNITS.get(time_unit, unit):
            raise InputError(
                f"the time column is in {unit}, but dt is in {time_unit}. Convert the column, or "
                f'set time_unit = "{unit}" in [signals] if that is the unit of dt.'
            )
    if chosen or all(table.find(name) not in (None, time) for name in names):
        return table.numbers([time, *map(table.require, names)])
    if table.width != len(names) + 1:
        raise InputError(
            f"it has {table.width} columns, and needs {len(names) + 1}: time, then "
            f"{', '.join(names)}. Remove the others, or name yours with reference_columns in "
            "[task]. With decimal commas, separate the columns by semicolons."
        )
    return table.numbers([time, *(column for column in range(table.width) if column != time)])


def held(rows: Array, dt: float, steps: int) -> Array:
    """The values at each step, each row holding from its time until the next."""
    time = rows[:, 0]
    if (backwards := np.flatnonzero(np.diff(time) <= 0)).size:
        before, after = time[backwards[0] : backwards[0] + 2]
        raise InputError(f"time {after:g} follows {before:g}. Sort the rows, with each time once.")
    if time[0] > 1e-6 * dt:
        raise InputError(f"the first row is at time {time[0]:g}. Add a row for time 0.")
    return rows[np.searchsorted(time, dt * (np.arange(steps) + 1e-6), side="right") - 1, 1:]


def read_paired_costs(path: Path, decimal: str | None = None) -> tuple[Array, Array]:
    """Nominal costs and costs on random plants. NaN is a failure, and is ranked as +inf."""
    with located(path):
        table = read_table(read_bytes(path), decimal=decimal)
        nominal = table.find("nominal_cost", "nominal cost", "nominal", "z")
        fleet = table.find("cost", "fleet_cost", "fleet cost", "fleet", "plant_cost", "x")
        if table.width == 2:
            nominal = 1 if nominal == 1 or fleet == 0 else 0
            fleet = 1 - nominal
        if nominal is None or fleet is None:
            raise InputError(
                f"it has {table.width} columns. Give two, the nominal cost and the cost on a "
                "random plant, or head those columns nominal_cost and cost."
            )
        values = table.numbers([nominal, fleet], finite=False)
    values[np.isnan(values)] = np.inf
    return values[:, 0], values[:, 1]
