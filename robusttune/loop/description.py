"""A closed-loop problem in words."""

import numpy as np

from robusttune.evidence.wording import counted
from robusttune.loop.cost import Cost
from robusttune.loop.family import Family
from robusttune.loop.fleet import Fleet
from robusttune.loop.steady_states import SteadyStates
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.systems.signals import Signals

MAX_LISTED = 12
UNTESTED = "Not tested"


def numbers(values: Array) -> str:
    return _listed([f"{value:.6g}" for value in np.ravel(values)], ", ", "[{}]")


def _listed(items: list[str], separator: str, form: str = "{}") -> str:
    more = [f"and {len(items) - MAX_LISTED} more"] if len(items) > MAX_LISTED else []
    return form.format(separator.join(items[:MAX_LISTED] + more))


def describe_problem(family: Family, task: Task, fleet: Fleet, cost: Cost) -> list[tuple[str, str]]:
    model, signals = family.model, family.signals
    kind = "continuous, with the input held" if model.continuous else "discrete"
    period = f"{model.dt:g} {signals.time_unit}"
    reference = task.reference
    starts = np.append(0, np.flatnonzero(np.diff(reference, axis=0).any(axis=1)) + 1)
    references = [f"{numbers(reference[k])} from {k * model.dt:g}" for k in starts]
    others = "".join(
        f"; {name} from {column.min():g} to {column.max():g}"
        for name, column in zip(signals.others.names, task.exogenous.T, strict=True)
    )
    scales = ", ".join(f"{name} {numbers(getattr(signals, name).scale)}" for name in "yu")
    delays = ""
    if model.delays:
        delays = f"; delays of {numbers(np.unique(model.delays.times))} {signals.time_unit}"
    unvisited = np.setdiff1d(np.arange(model.points), task.schedule)
    skipped = [(UNTESTED, f"operating points {numbers(unvisited)}, which the task does not visit")]
    return [
        (
            "Model",
            f"{counted(model.A.shape[1], 'state')}, {counted(model.inputs, 'input')}, "
            f"{counted(model.outputs, 'output')} and {counted(model.points, 'operating point')}; "
            f"{kind}; period {period}{delays}",
        ),
        ("Fleet", fleet.description),
        ("Controller", family.description),
        (
            "Task",
            f"{len(reference):,} steps from {fleet.start_text(task)}; reference "
            f"{_listed(references, ', ')} {signals.time_unit}{others}",
        ),
        ("Limits", _limits(signals)),
        ("Linearised", linearised_text(fleet, SteadyStates.of(task))),
        ("Cost", f"{cost}, on signals divided by their scales: {scales}"),
        *(skipped if unvisited.size else []),
    ]


def linearised_text(fleet: Fleet, held: SteadyStates) -> str:
    """Where poles and margins are taken."""
    if fleet.linear:
        return "with no limit active" + ", at each operating point visited" * (
            len(held.visited) > 1
        )
    if held.left_out:
        return f"with no limit active, {held.coverage}"
    if held.keeps_moving:
        return (
            "with no limit active. The task keeps moving, so only at its end, where it pauses, and "
            "at the operating points that it visits"
        )
    return "with no limit active, at each plant's own steady state for each value that is held"


def _limits(signals: Signals) -> str:
    found = [
        f"{name} from {low:g} to {high:g} {unit}".rstrip()
        for channel in (signals.u, signals.y, signals.x)
        for name, unit, low, high in zip(
            channel.names, channel.units, channel.low, channel.high, strict=True
        )
        if np.isfinite([low, high]).any()
    ]
    slews = [f"moves within {numbers(signals.du_max)}"] if np.isfinite(signals.du_max).any() else []
    return _listed(slews + found, "; ") or "none"
