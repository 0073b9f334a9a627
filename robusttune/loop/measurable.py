"""Refusing a requirement that has nothing to measure, or that could be met by mistake."""

from collections.abc import Callable, Collection

import numpy as np

from robusttune.errors import InputError
from robusttune.evidence.limits import Limit, limit_text, sides
from robusttune.loop.basis import Basis
from robusttune.loop.measures import MEASURES
from robusttune.loop.steady_states import MOST_HELD, SteadyStates

# A last step within this share of the task's end is too late to show its overshoot.
LATE = 0.05


def nothing_to_measure(
    name: str, basis: Basis, why_no_poles: Callable[[], str | None]
) -> str | None:
    """Why a standard measure does not apply to this task, and what to use in its place."""
    needs = MEASURES[name].needs
    if needs == "step" and not basis.steps:
        other = "recovery_time or peak_error" if basis.recoveries else "offset or peak_error"
        return (
            "the reference has no step from one held value to another. Use "
            f"{other}{'' if basis.recoveries else ', or recovery_time after a disturbance'}"
        )
    if needs == "disturbance" and not basis.recoveries:
        return (
            "no disturbance changes from one held value to another. Give the task a measured or "
            "unmeasured input that does, or use settling_time"
        )
    return why_no_poles() if needs == "poles" else None


def check_requirement(
    name: str,
    limit: Limit,
    basis: Basis,
    why_no_poles: Callable[[], str | None],
    own_names: Callable[[], Collection[str]],
) -> list[str]:
    """Refuse it, or return any warning. `own_names` are the user's measures, which are let be."""
    if name not in MEASURES:
        return []
    why, doubt = nothing_to_measure(name, basis, why_no_poles), _doubt(name, limit, basis)
    refusal = why and f"it has nothing to measure, as {why}."
    if MEASURES[name].more_is_better and not isinstance(limit, dict):
        value = "45" if limit is True else limit_text(limit)
        refusal = f"more is better, so it needs a lower limit. Write {name} = {{ min = {value} }}."
    if not (refusal or doubt) or name in own_names():
        return []
    if refusal:
        raise InputError(f"requirements.{name}: {refusal}")
    return [f"requirements.{name}: {doubt}"]


def _doubt(name: str, limit: Limit, basis: Basis) -> str | None:
    """A warning, if the task does not follow a step or a disturbance for long enough."""
    measure, dt, unit = MEASURES[name], basis.model.dt, basis.signals.time_unit
    outputs, steps = basis.signals.y.names, basis.task.steps
    if measure.needs == "step":
        spans = [(f"the step of {outputs[s.output]}", s.start, s.end) for s in basis.steps]
    elif measure.needs == "disturbance":
        starts = dict(basis.recoveries)  # a recovery may go on through the next change
        spans = [("the disturbance", a, end) for a, end in basis.recoveries if end not in starts]
    else:
        return None
    if measure.unit == "time":
        highest = np.min(sides(limit).get("max", np.inf))
        short = [s for s in spans if np.inf > highest >= dt * (s[2] - s[1])]
        outcome = "so a response that takes longer fails, whatever the limit"
    else:
        delay = basis.model.delays.times.max() / dt if basis.model.delays else 0
        brief = [max(delay + 2, LATE * steps * (end == steps)) for _, _, end in spans]
        short = [s for s, rows in zip(spans, brief, strict=True) if s[2] - s[1] <= rows]
        outcome = "which is too short to show an overshoot"
    doubts = []
    if short:
        event, start, end = min(short, key=lambda span: span[2] - span[1])
        doubts.append(
            f"{event} at {dt * start:g} {unit} is followed for only {dt * (end - start):g} {unit}, "
            f"{outcome}. Hold it for longer."
        )
    if measure.needs == "step":
        doubts += [
            f"the reference of {output} changes from {dt * (row + 1):g} {unit} and is not held "
            "again, so that change is not judged. Hold it before the task ends."
            for output, row in zip(outputs, basis.last_held_rows, strict=True)
            if row < steps - 1
        ][:1]
    return " Also, ".join(doubts) or None


def uncovered(limits: Collection[str], held: SteadyStates) -> list[str]:
    """A warning, if a nonlinear plant's poles or margins are required where some are not taken."""
    names = [n for n in limits if n == "stable" or (n in MEASURES and MEASURES[n].needs == "poles")]
    if not (names and held.left_out):
        return []
    return [
        f"requirements.{names[0]}: poles and margins are taken {held.coverage}. The others are not "
        f"checked. To cover all, hold at most {MOST_HELD} sets."
    ]
