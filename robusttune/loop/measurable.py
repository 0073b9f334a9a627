"""Refusing a requirement that has nothing to measure, or that could be met by mistake."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from robusttune.errors import InputError
from robusttune.evidence.limits import Limit, limit_text, sides
from robusttune.loop.basis import Basis
from robusttune.loop.measures import MEASURES


def nothing_to_measure(name: str, basis: Basis, has_poles: Callable[[], bool]) -> str | None:
    """Why a standard measure has none, and what to use in its place."""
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
    if needs == "poles" and not has_poles():
        return (
            "this controller has no linear model. Return a linear system from build, or use stable"
        )
    return None


def check_requirements(
    limits: Mapping[str, Limit],
    basis: Basis,
    has_poles: Callable[[], bool],
    own_names: Callable[[], Collection[str]],
) -> list[str]:
    """Returns warnings. `own_names` are the user's measures, of which nothing is assumed."""
    warnings = []
    for name, limit in limits.items():
        if name not in MEASURES:
            continue
        refusal, doubt = (
            nothing_to_measure(name, basis, has_poles),
            _cannot_fail(name, limit, basis),
        )
        refusal = refusal and f"it has nothing to measure, as {refusal}."
        if MEASURES[name].more_is_better and not isinstance(limit, dict):
            value = "45" if limit is True else limit_text(limit)
            refusal = (
                f"more is better, so it needs a lower limit. Write {name} = {{ min = {value} }}."
            )
        if (refusal or doubt) and name not in own_names():
            if refusal:
                raise InputError(f"requirements.{name}: {refusal}")
            warnings.append(f"requirements.{name}: {doubt}")
    return warnings


def _cannot_fail(name: str, limit: Limit, basis: Basis) -> str | None:
    """A time that is never reached counts as the whole interval."""
    measure, highest = MEASURES[name], sides(limit).get("max", np.inf)
    if measure.unit != "time" or measure.needs not in ("step", "disturbance"):
        return None
    spans = (
        basis.recoveries
        if measure.needs == "disturbance"
        else [(s.start, s.end) for s in basis.steps]
    )
    shortest = basis.model.dt * min((end - start for start, end in spans), default=np.inf)
    if not np.inf > np.min(highest) >= shortest:
        return None
    return (
        f"one {measure.needs} is followed for only {shortest:g} {basis.signals.time_unit}, so a "
        "response that never gets there would pass. Lengthen the task, or lower the limit."
    )
