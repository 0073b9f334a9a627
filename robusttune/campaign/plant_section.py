"""[plant] and [signals], with the limits of [mpc]."""

import numpy as np

from robusttune.campaign import schema
from robusttune.errors import InputError
from robusttune.mpc.model import Model, Plant, unstabilisable_pole
from robusttune.mpc.signals import Channel, Signals
from robusttune.problem import Array
from robusttune.readers.arrays import check_entries, numeric, per_point, stack, vector
from robusttune.readers.models import MATRICES, Fields, from_python, read_model
from robusttune.readers.sources import Sources, located


def build_model(section: schema.PlantSection, sources: Sources) -> Model:
    fields: Fields = {}
    if section.file is not None:
        with located(f"plant.file: {section.file}"):
            fields = read_model(section.file, sources.read(section.file), section.variable)
    elif section.model is not None:
        with located("plant"):
            fields = from_python(section.model)
    for name in (*MATRICES, "x_steady", "u_steady"):
        if getattr(section, name) is not None:
            fields[name] = numeric(f"plant.{name}", getattr(section, name))
    if "A" not in fields or "B" not in fields:
        raise InputError('plant: give A and B, or file = "model.mat".')
    with located("plant"):
        model = model_from_fields(fields, *_timing(section, fields.get("dt")))
        check_stabilisable(model)
    return model


def model_from_fields(fields: Fields, dt: float, continuous: bool) -> Model:
    plant = shaped(fields)
    points, n, m = plant.B.shape
    x_steady, u_steady = (
        per_point(name, _rows(fields.get(name, np.zeros(size)), size), (points, size))
        for name, size in (("x_steady", n), ("u_steady", m))
    )
    return Model(plant.A, plant.B, plant.C, plant.D, dt, continuous, x_steady, u_steady)


def _rows(array: Array, size: int) -> Array:
    """A row per point, from rows, columns or a cell array of vectors."""
    if array.ndim == 2 and array.shape[1] != size and array.shape[0] == size:
        return array.T
    return array.reshape(len(array), -1) if array.ndim == 3 else np.atleast_2d(array)


def shaped(fields: Fields, max_points: int | None = schema.MAX_POINTS) -> Plant:
    """A, B, C and D stacked by point, with their shapes checked against each other."""
    A = stack("A", fields["A"])
    if A.shape[1] != A.shape[2]:
        raise InputError(f"A must be square; got shape {fields['A'].shape}.")
    n = A.shape[1]
    B = stack("B", fields["B"][:, None] if fields["B"].shape == (n,) else fields["B"])
    points, m = max(len(A), len(B)), B.shape[2]
    for what, size, limit in (
        ("states", n, schema.MAX_STATES),
        ("inputs", m, schema.MAX_INPUTS),
        ("operating points", points, max_points or points),
    ):
        if size > limit:
            raise InputError(f"it has {size} {what}, and the limit is {limit}. Reduce the model.")
    check_entries("A", (points, n, n))
    if B.shape[1] != n:
        raise InputError(f"B must have one row per state, {n} in all; got shape {B.shape[1:]}.")
    C = stack("C", fields.get("C", np.eye(n)))
    p = C.shape[1]
    D = stack("D", fields["D"]) if np.any(fields.get("D", 0)) else np.zeros((1, p, m))
    return Plant(
        per_point("A", A, (points, n, n)),
        per_point("B", B, (points, n, m)),
        per_point("C", C, (points, p, n)),
        per_point("D", D, (points, p, m)),
    )


def _timing(section: schema.PlantSection, own: Array | None) -> tuple[float, bool]:
    """The period and the kind of time, from the campaign and from the model itself."""
    dt, continuous = section.dt, section.continuous
    if own is not None:
        if continuous is not None and continuous != (own == 0):
            kind = "continuous" if own == 0 else "discrete"
            raise InputError(f"the model says that it is {kind}. Leave continuous out.")
        if own > 0 and dt is not None and not np.isclose(dt, own, rtol=1e-6, atol=0):
            raise InputError(f"dt is {dt}, but the model is sampled at {own}. Leave dt out.")
        dt, continuous = float(own) if own > 0 else dt, bool(own == 0)
    if dt is None:
        raise InputError("dt is missing. Give the controller's sampling period.")
    return dt, bool(continuous)


def check_stabilisable(model: Model) -> None:
    plant = model.discretise()
    if not np.isfinite(plant.A).all():
        raise InputError("the model overflows within one period. Shorten dt.")
    for point, (A, B) in enumerate(zip(plant.A, plant.B, strict=True)):
        if (pole := unstabilisable_pole(A, B)) is not None:
            where = f" at point {point}" if model.points > 1 else ""
            hint = "" if model.continuous else ", or set continuous = true if A is continuous-time"
            raise InputError(
                f"the model cannot be stabilised{where}: no input moves its discrete pole of "
                f"modulus {abs(pole):.6g}. Check A and B, or remove that mode{hint}."
            )


def build_signals(section: schema.SignalsSection, mpc: schema.MpcSection, model: Model) -> Signals:
    x = _channel("x", "state", model.states, section, mpc)
    u = _channel("u", "input", model.inputs, section, mpc)
    y = _channel("y", "output", model.outputs, section, mpc)
    du_max = _limit("du_max", mpc, model.inputs, "input", np.inf)
    if (du_max <= 0).any():
        raise InputError(f"mpc.du_max must be positive; got {du_max.tolist()}.")
    direct = model.D.any(axis=(0, 2)) & (np.isfinite(y.low) | np.isfinite(y.high))
    if direct.any():
        raise InputError(
            f"mpc.y_min, mpc.y_max: output {y.names[direct.argmax()]} has a non-zero D, and such "
            "an output cannot be limited. Make its limits inf, or add an actuator lag to the model."
        )
    return Signals(x, u, y, du_max, section.time_unit)


def _limit(key: str, mpc: schema.MpcSection, size: int, per: str, none: float) -> Array:
    value = getattr(mpc, key)
    limit = vector(f"mpc.{key}", none if value is None else value, size, per, infinite=True)
    if (limit == -none).any():
        raise InputError(
            f"mpc.{key} holds {-none}, which nothing can meet. For no limit use {none}."
        )
    return np.where(limit * np.sign(none) >= 1e20, none, limit)


def _channel(
    letter: str, per: str, size: int, section: schema.SignalsSection, mpc: schema.MpcSection
) -> Channel:
    names = getattr(section, f"{letter}_names") or [f"{letter}{i + 1}" for i in range(size)]
    units = getattr(section, f"{letter}_units") or [""] * size
    for key, texts in (("names", names), ("units", units)):
        if len(texts) != size:
            raise InputError(
                f"signals.{letter}_{key} must have one entry per {per}, {size} in all; "
                f"got {len(texts)}."
            )
    scale = vector(f"signals.{letter}_scale", getattr(section, f"{letter}_scale"), size, per)
    if (scale <= 0).any():
        raise InputError(f"signals.{letter}_scale must be positive; got {scale.tolist()}.")
    low = _limit(f"{letter}_min", mpc, size, per, -np.inf)
    high = _limit(f"{letter}_max", mpc, size, per, np.inf)
    for i in np.flatnonzero(low > high):
        raise InputError(
            f"mpc.{letter}_min[{i}] = {low[i]:g} is above mpc.{letter}_max[{i}] = {high[i]:g}. "
            "Swap or correct them."
        )
    return Channel(tuple(names), tuple(units), scale, low, high)
