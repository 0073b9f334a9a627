"""One task: the start, the schedule of operating points, the reference and the other inputs."""

from functools import partial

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
from robusttune.systems.signals import Channel, Signals
from robusttune.validation import Given

MAX_TRAJECTORY_ENTRIES = 20_000_000
_POINT = Channel(("point",), ("",), *np.ones((3, 1)))
SERIES = ("reference", "schedule", "measured", "unmeasured")


def read_task(section: TaskSection, model: Model, signals: Signals, sources: Sources) -> Task:
    most_steps = MAX_TRAJECTORY_ENTRIES // (model.states + model.inputs + model.outputs)
    if section.steps > most_steps:
        raise InputError(f"task.steps: the limit for a model of this size is {most_steps}.")

    series = partial(read_rows, section, model=model, signals=signals, sources=sources)
    given = {key: series(key) for key in SERIES[2:] if getattr(section, key) is not None}
    if signals.scheduler and "measured" in given:
        if section.schedule is not None:
            raise InputError(
                "task.schedule: plant.schedule_by picks the operating point. Remove one of them."
            )
        schedule = signals.scheduler.nearest(given["measured"])
    elif section.schedule is not None:
        schedule = _points(series("schedule")[:, 0], model)
    elif model.points > 1:
        raise InputError(
            "task.measured is missing. Give the inputs that plant.schedule_by names."
            if signals.scheduler
            else f"task.schedule: the plant has {model.points} operating points. Give rows of time "
            "and point."
        )
    else:
        schedule = np.zeros(section.steps, np.int64)
    exogenous = model.u_steady[schedule][:, [*model.measured, *model.unmeasured]]
    for key, values in given.items():
        exogenous[:, _columns(key, model)] = values
    has_reference = section.reference is not None
    reference = series("reference") if has_reference else model.y_steady[schedule]
    rows = schedule, np.ascontiguousarray(reference), np.ascontiguousarray(exogenous)
    start, at_rest = _start(section, model, signals, schedule[0]), section.start == "rest"
    return Task(*start, *rows, has_reference, has_x0=section.x0 is not None, at_rest=at_rest)


def _columns(key: str, model: Model) -> list[int]:
    """The columns of the "measured" or the "unmeasured" inputs, among the disturbances."""
    first = len(model.measured) * (key == "unmeasured")
    return list(range(first, first + len(getattr(model, key))))


def read_rows(
    section: TaskSection, key: str, model: Model, signals: Signals, sources: Sources
) -> Array:
    """One of the `SERIES`, with a row for each step."""
    channel = {"reference": signals.y, "schedule": _POINT}.get(key)
    channel = channel or signals.others.part(_columns(key, model))
    with located(f"task.{key}"):
        if not channel.names:
            raise InputError(f"there is no such input. List it in {key}_inputs in [plant].")
        return _series(section, key, channel, model.dt, signals, sources)


def _series(
    section: TaskSection, key: str, channel: Channel, dt: float, signals: Signals, sources: Sources
) -> Array:
    value, names, steps = getattr(section, key), channel.names, section.steps
    linear = section.between_rows == "linear" and key != "schedule"
    if not isinstance(value, str):
        return held(_inline_rows(value, len(names), dt, steps), dt, steps, linear=linear)
    clock = TimeBase(
        dt, signals.time_unit, section.time_column, section.time_column_unit, sources.as_format_2
    )
    columns = f"{key}_columns", getattr(section, f"{key}_columns")
    wanted = Wanted(names, channel.units, *columns, signals.same_units, sources.as_format_2)
    with located(value):
        table = read_table(
            sources.read(value),
            decimal=section.decimal,
            sheet=section.sheet,
            check_formulas=not sources.as_format_1,
        )
        if sources.as_format_1:
            rows = format_1.timed_rows(table, wanted.chosen or names, bool(wanted.chosen))
            return held(rows, dt, steps)
        values, reading = read_series(table, wanted, clock, steps, linear=linear)
    sources.readings.append(f"{value}: {reading}{'; linear between rows' * linear}.")
    return values


def _points(points: Array, model: Model) -> Array:
    if (unknown := points[~np.isin(points, range(model.points))]).size:
        raise InputError(
            f"task.schedule: there is no operating point {unknown[0]:g}. Count them from 0 to "
            f"{model.points - 1}."
        )
    return points.astype(np.int64)


def _start(section: TaskSection, model: Model, signals: Signals, point: int) -> tuple[Array, Array]:
    x0, u0, own = model.x_steady[point].copy(), model.u_steady[point, model.moved], model.A.shape[1]
    if section.start and (section.x0 is not None or section.u0 is not None):
        raise InputError('task.start: "rest" finds the state and the input. Leave out x0 and u0.')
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


def _inline_rows(value: Given, size: int, dt: float, steps: int) -> Array:
    """Constant values, rows of time and values, or the values of each step."""
    array = numeric("value", value)
    if array.shape == (steps, size) or (size == 1 and array.shape == (steps,)):
        return np.column_stack([dt * np.arange(steps), array])
    if array.ndim < 2:
        return np.append(0.0, vector("a constant", array, size, "column"))[None]
    if array.ndim > 2 or array.shape[1] != size + 1 or not len(array):
        raise InputError(f"each row must hold a time and {size} more; got shape {array.shape}.")
    return array
