"""A model's kind of time, its period and its unit: from the campaign, and from the model itself."""

from dataclasses import replace

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.readers.arrays import stack
from robusttune.readers.model_data import ModelData
from robusttune.readers.shapes import MAX_STATES
from robusttune.readers.units import seconds_in


def looks_continuous(poles: Array) -> bool:
    """A guess, for when nothing says."""
    return bool(np.abs(poles).max() > 1.2 or poles.real.mean() <= 0)


def is_unlike_discrete(data: ModelData) -> bool:
    """Sampling a physical plant leaves its slow poles near +1, and none far left."""
    A = stack("A", data.A)
    if not A.shape[1] == A.shape[2] <= MAX_STATES:
        return False
    poles = np.linalg.eigvals(A[0])
    return bool(poles.real.min() < -1.05 or (poles.real.max() <= 1e-9 and poles.real.min() < -1e-3))


def timing(data: ModelData, dt: float | None, continuous: bool | None) -> tuple[float, bool, str]:
    """The period, whether the model is continuous, and why, given what the campaign says."""
    own, beside = data.dt, data.period_from
    why = "as nothing says otherwise" if continuous is None else "as the campaign says"
    if beside and own and continuous is None and is_unlike_discrete(data):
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


def in_time_unit(data: ModelData, unit: str, continuous: bool | None = None) -> ModelData:
    """A model that has a time unit of its own, in this one. `continuous` overrules its period."""
    own = unit if data.time_unit is None else data.time_unit
    given, wanted = seconds_in(own), seconds_in(unit)
    if own == unit or (given and given == wanted):
        return data
    if not (given and wanted):
        raise InputError(f"the model's time is in {own}. Set time_unit to that in [signals].")
    ratio = given / wanted
    if (not data.dt) if continuous is None else continuous:
        data = replace(data, A=data.A / ratio, B=data.B / ratio)
    paths = data.paths and replace(data.paths, times=data.paths.times * ratio)
    return replace(data, dt=data.dt and data.dt * ratio, paths=paths, time_unit=unit)
