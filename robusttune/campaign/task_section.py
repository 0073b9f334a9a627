"""[task]: the start, the schedule of operating points, the reference and the other inputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from robusttune.errors import InputError
from robusttune.loop.sections import TaskSection
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.readers import format_1
from robusttune.readers.arrays import numeric, vector
from robusttune.readers.series import Wanted, held, read_series
from robusttune.readers.sources import Sources, located
from robusttune.readers.tables import read_table
from robusttune.readers.time_column import TimeBase
from robusttune.systems.model import Model
from robusttune.systems.signals import Signals
from robusttune.validation import Given

MAX_TRAJECTORY_ENTRIES = 20_000_000


def read_task(section: TaskSection, model: Model, signals: Signals, sources: Sources) -> Task:
    most_steps = MAX_TRAJECTORY_ENTRIES // (model.states + model.inputs + model.outputs)
    if section.steps > most_steps:
        raise InputError(f"task.steps: the limit for a model of this size is {most_steps}.")
    clock = TimeBase(model.dt, signals.time_unit, section.time_column, section.time_column_unit)

    def series(
        key: str, names: Sequence[str], units: Sequence[str], default: Given = None
    ) -> Array:
        value = default if getattr(section, key) is None else getattr(section, key)
        if not isinstance(value, str):
            return held(_inline_rows(value, len(names)), model.dt, section.steps)
        wanted = Wanted(names, units, f"{key}_columns", getattr(section, f"{key}_columns"))
        with located(value):
            how: dict[str, Any] = {"decimal": section.decimal, "sheet": section.sheet}
            table = read_table(sources.read(value), **how, check_formulas=not sources.as_format_1)
            if sources.as_format_1:
                rows = format_1.timed_rows(table, wanted.chosen or names, bool(wanted.chosen))
                return held(rows, model.dt, section.steps)
            values, reading = read_series(table, wanted, clock, section.steps)
        sources.readings.append(f"{value}: {reading}.")
        return values

    with located("task.schedule"):
        if section.schedule is None and model.points > 1:
            raise InputError(f"the plant has {model.points} points. Give rows of time and point.")
        points = series("schedule", ["point"], [""], 0)[:, 0]
        if (unknown := points[~np.isin(points, range(model.points))]).size:
            raise InputError(
                f"there is no point {unknown[0]:g}. Count them from 0 to {model.points - 1}."
            )
    schedule = points.astype(np.int64)

    with located("task.reference"):
        y, given = signals.y, section.reference is not None
        reference = series("reference", y.names, y.units) if given else model.y_steady[schedule]

    exogenous, first = model.u_steady[schedule][:, [*model.measured, *model.unmeasured]], 0
    for key, columns in (("measured", model.measured), ("unmeasured", model.unmeasured)):
        own, first = list(range(first, first + len(columns))), first + len(columns)
        with located(f"task.{key}"):
            if (value := getattr(section, key)) is not None and not columns:
                raise InputError(f"there is no such input. List it in {key}_inputs in [plant].")
            if value is not None:
                channel = signals.others.part(own)
                exogenous[:, own] = series(key, channel.names, channel.units)
    start = _start(section, model, signals, schedule[0])
    reference, exogenous = np.ascontiguousarray(reference), np.ascontiguousarray(exogenous)
    return Task(*start, schedule, reference, exogenous, given)


def _start(section: TaskSection, model: Model, signals: Signals, point: int) -> tuple[Array, Array]:
    x0, u0, own = model.x_steady[point].copy(), model.u_steady[point, model.moved], model.A.shape[1]
    if section.x0 is not None:
        x0[:own] = vector("task.x0", section.x0, own, "state")
    if section.u0 is not None:
        u0 = vector("task.u0", section.u0, model.inputs, "input")
    within = u0.clip(signals.u.low, signals.u.high)
    too_far = np.abs(u0 - within) > signals.du_max
    if section.u0 is None:
        return x0, np.where(too_far, within, u0)
    for i in np.flatnonzero(too_far):
        raise InputError(
            f"task.u0: {signals.u.names[i]} starts at {u0[i]:g}, more than du_max outside its "
            "limits. Set u0 within them."
        )
    return x0, u0


def _inline_rows(value: Given, size: int) -> Array:
    """Constant values, or rows of time and values."""
    array = numeric("value", value)
    if array.ndim < 2:
        return np.append(0.0, vector("a constant", array, size, "column"))[None]
    if array.ndim > 2 or array.shape[1] != size + 1 or not len(array):
        raise InputError(f"each row must hold a time and {size} more; got shape {array.shape}.")
    return array
