"""A model's kind of time, its period and its unit: from the campaign, and from the model itself."""

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.readers.arrays import stack
from robusttune.readers.shapes import MAX_STATES
from robusttune.readers.transfer import Fields
from robusttune.readers.units import seconds_in


def looks_continuous(poles: Array) -> bool:
    """A guess, for when nothing says."""
    return bool(np.abs(poles).max() > 1.2 or poles.real.mean() <= 0)


def poles_of(fields: Fields) -> Array:
    A = stack("A", fields["A"])
    usable = A.shape[1] == A.shape[2] <= MAX_STATES
    return np.linalg.eigvals(A[:1]).ravel() if usable else np.ones(1)


def is_unlike_discrete(fields: Fields) -> bool:
    """Sampling a physical plant leaves its slow poles near +1, and none far left."""
    poles = poles_of(fields)
    return bool(poles.real.min() < -1.05 or (poles.real.max() <= 1e-9 and poles.real.min() < -1e-3))


def timing(fields: Fields, dt: float | None, continuous: bool | None) -> tuple[float, bool, str]:
    """The period, whether the model is continuous, and why, given what the campaign says."""
    own = fields.get("dt")
    why = "as nothing says otherwise" if continuous is None else "as the campaign says"
    beside = fields.get("period_from")
    if beside and own and continuous is None and is_unlike_discrete(fields):
        raise InputError(
            f"its poles look continuous, but {beside} = {own:g} is saved beside it, which may be "
            "the controller's period. Say which it is: continuous = true or false in [plant]."
        )
    if beside and own is not None and continuous not in (None, bool(own == 0)):
        dt = dt or (float(own) if own > 0 else None)  # a loose variable is only a hint
    elif own is not None:
        if continuous is not None and continuous != (own == 0):
            kind = "continuous" if own == 0 else "discrete"
            raise InputError(f"the model says that it is {kind}. Leave continuous out.")
        if own > 0 and dt is not None and not np.isclose(dt, own, rtol=1e-6, atol=0):
            raise InputError(f"dt is {dt}, but the model is sampled at {own}. Leave dt out.")
        if continuous is None or not beside:
            why = (
                f"as {beside} = {own:g} is beside it; check that" if beside else "as the model says"
            )
        dt, continuous = float(own) if own > 0 else dt, bool(own == 0)
    if dt is None:
        raise InputError("dt is missing. Give the controller's sampling period.")
    return dt, bool(continuous), why


def in_time_unit(fields: Fields, unit: str) -> Fields:
    """A model that has a time unit of its own, in this one."""
    own = fields.get("time_unit", unit)
    given, wanted = seconds_in(own), seconds_in(unit)
    if own == unit or (given and given == wanted):
        return fields
    if not (given and wanted):
        raise InputError(f"the model's time is in {own}. Set time_unit to that in [signals].")
    changed, ratio = fields | {"time_unit": unit}, given / wanted
    if fields.get("dt", 0) == 0:
        changed |= {name: fields[name] / ratio for name in "AB"}
    return changed | {key: fields[key] * ratio for key in ("dt", "delays") if key in fields}
