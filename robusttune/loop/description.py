"""A closed-loop problem in words."""

import numpy as np

from robusttune.evidence.wording import counted
from robusttune.loop.cases import Cases
from robusttune.loop.cost import Cost
from robusttune.loop.fleet import Fleet
from robusttune.loop.named_task import NamedTask
from robusttune.loop.steady_states import SteadyStates
from robusttune.problem import Array
from robusttune.systems.signals import Signals

MAX_LISTED = 12
UNTESTED = "Not tested"


def numbers(values: Array) -> str:
    return _listed([f"{value:.6g}" for value in np.ravel(values)], ", ", "[{}]")


def _listed(items: list[str], separator: str, form: str = "{}") -> str:
    more = [f"and {len(items) - MAX_LISTED} more"] if len(items) > MAX_LISTED else []
    return form.format(separator.join(items[:MAX_LISTED] + more))


def describe_problem(cases: Cases, cost: Cost) -> list[tuple[str, str]]:
    family, fleet, tasks = cases.family, cases.fleet, cases.tasks
    model, signals = family.model, family.signals
    kind = "continuous, with the input held" if model.continuous else "discrete"
    period = f"{model.dt:g} {signals.time_unit}"
    if signals.scheduler:
        names = " and ".join(signals.others.names[i] for i in signals.scheduler.columns)
        period += f"; at each step the operating point nearest to {names}"
    places = dict.fromkeys(
        fleet.linearised_text(_where(fleet, SteadyStates.of(t.examples[0]))) for t in tasks
    )
    ideal = [("Instruments", "ideal sensors and actuators, with no lag, delay or resolution")]
    mean = ", as the weighted mean over the tasks" * (len(tasks) > 1)
    scales = ", ".join(f"{name} {numbers(getattr(signals, name).scale)}" for name in "yu")
    delays = ""
    if model.delays:
        delays = f"; delays of {numbers(np.unique(model.delays.times))} {signals.time_unit}"
    unvisited = np.setdiff1d(np.arange(model.points), [p for task in tasks for p in task.points])
    which = "the task does not visit" if len(tasks) == 1 else "no task visits"
    if any(task.function for task in tasks):
        which = "no fixed task visits, nor any of the first random draws"
    skipped = [(UNTESTED, f"operating points {numbers(unvisited)}, which {which}")]
    return [
        (
            "Model",
            f"{counted(model.A.shape[1], 'state')}, {counted(model.inputs, 'input')}, "
            f"{counted(model.outputs, 'output')} and {counted(model.points, 'operating point')}; "
            f"{kind}; period {period}{delays}",
        ),
        ("Fleet", fleet.description),
        ("Controller", family.description),
        *(_task_row(cases, task) for task in tasks),
        *(cases.instruments.describe() if cases.instruments else ideal),
        ("Limits", _limits(signals)),
        ("Linearised", "; on another task, ".join(places)),
        ("Cost", f"{cost}{mean}, on signals divided by their scales: {scales}"),
        *(skipped if unvisited.size else []),
    ]


def _task_row(cases: Cases, named: NamedTask) -> tuple[str, str]:
    signals, dt, task = cases.family.signals, cases.family.model.dt, named.examples[0]
    start = "rest at the first row" if task.at_rest else cases.fleet.start_text(task)
    parts = [f"{task.steps:,} steps from {start}"]
    starts = np.append(0, np.flatnonzero(np.diff(task.reference, axis=0).any(axis=1)) + 1)
    if named.drawn or len(starts) > MAX_LISTED:
        references = np.vstack([one.reference for one in named.examples])
        parts.append(f"reference {_ranges(signals.y.names, references)}")
    else:
        held = [f"{numbers(task.reference[k])} from {k * dt:g}" for k in starts]
        parts.append(f"reference {', '.join(held)} {signals.time_unit}")
    if signals.others.names:
        parts.append(
            _ranges(signals.others.names, np.vstack([t.exogenous for t in named.examples]))
        )
    if named.function:
        parts.insert(0, f"drawn afresh with each plant by {named.function}")
        parts[-1] += f", in {len(named.examples)} draws"
    elif named.drawn:
        parts.insert(0, f"one of {named.recordings:,} recordings, drawn with each plant")
    if len(cases.tasks) == 1:
        return "Task", "; ".join(parts)
    role = [f"weight {named.weight:g}", *["held out from tuning"] * named.held_out]
    return f"Task: {named.name}", "; ".join([*role, *parts])


def _ranges(names: tuple[str, ...], rows: Array) -> str:
    columns = zip(names, rows.T, strict=True)
    return _listed([f"{name} from {one.min():g} to {one.max():g}" for name, one in columns], ", ")


def _where(fleet: Fleet, held: SteadyStates) -> str:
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
