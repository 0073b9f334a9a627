"""[task]: the start, the schedule of operating points, and the reference."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from robusttune.campaign import schema
from robusttune.errors import InputError
from robusttune.mpc.formulation import Formulation
from robusttune.mpc.signals import Channel
from robusttune.mpc.task import Task, plan_task
from robusttune.problem import Array
from robusttune.readers.arrays import numeric, vector
from robusttune.readers.series import held, timed_rows
from robusttune.readers.sources import Sources, located
from robusttune.readers.tables import read_table


def build_task(section: schema.TaskSection, formulation: Formulation, sources: Sources) -> Task:
    model, signals = formulation.model, formulation.signals

    def series(value: Any, names: Sequence[str], chosen: bool = False) -> Array:
        if not isinstance(value, str):
            return held(_inline_rows(value, len(names)), model.dt, section.steps)
        with located(value):
            table = read_table(sources.read(value), decimal=section.decimal, sheet=section.sheet)
            rows = timed_rows(table, names, chosen, signals.time_unit)
            return held(rows, model.dt, section.steps)

    with located("task.schedule"):
        if section.schedule is None and model.points > 1:
            raise InputError(f"the plant has {model.points} points. Give rows of time and point.")
        points = series(0 if section.schedule is None else section.schedule, ["point"])[:, 0]
        if (unknown := points[~np.isin(points, range(model.points))]).size:
            raise InputError(
                f"there is no point {unknown[0]:g}. Count them from 0 to {model.points - 1}."
            )
    schedule = points.astype(np.int64)

    x0, u0 = model.x_steady[schedule[0]], model.u_steady[schedule[0]]
    if section.x0 is not None:
        x0 = vector("task.x0", section.x0, model.states, "state")
    if section.u0 is not None:
        u0 = vector("task.u0", section.u0, model.inputs, "input")
    for i in np.flatnonzero(np.abs(u0 - u0.clip(signals.u.low, signals.u.high)) > signals.du_max):
        raise InputError(
            f"task.u0: {signals.u.names[i]} starts at {u0[i]:g}, more than du_max outside its "
            "limits. Set u0 within them."
        )

    with located("task.reference"):
        names = section.reference_columns or signals.y.names
        if len(names) != model.outputs:
            raise InputError(f"reference_columns must name one column per output, {model.outputs}.")
        chosen = section.reference_columns is not None
        reference = None if section.reference is None else series(section.reference, names, chosen)
        if reference is not None:
            _check_within_limits(reference, signals.y)
        return plan_task(formulation, x0, u0, schedule, reference)


def _check_within_limits(reference: Array, y: Channel) -> None:
    for step, i in np.argwhere((reference < y.low) | (reference > y.high))[:1]:
        raise InputError(
            f"{y.names[i]} = {reference[step, i]:g} lies outside that output's limits. Widen "
            "mpc.y_min and mpc.y_max, or change the reference."
        )


def _inline_rows(value: Any, size: int) -> Array:
    """Constant values, or rows of time and values."""
    array = numeric("value", value)
    if array.ndim < 2:
        return np.append(0.0, vector("a constant", array, size, "column"))[None]
    if array.ndim > 2 or array.shape[1] != size + 1 or not len(array):
        raise InputError(f"each row must hold a time and {size} more; got shape {array.shape}.")
    return array
