"""[signals], with the limits of the controller's section."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robusttune.errors import InputError
from robusttune.loop.sections import LimitsSection, PlantSection, SignalsSection
from robusttune.problem import Array
from robusttune.readers.arrays import numeric, vector
from robusttune.readers.model_data import ModelData
from robusttune.readers.sources import Sources
from robusttune.readers.statements import check_units
from robusttune.systems.model import Model
from robusttune.systems.signals import Channel, Signals


def build_signals(
    section: SignalsSection, family: str, given: LimitsSection, model: Model, data: ModelData
) -> Signals:
    """The signals, with the model's own names and units wherever the section gives none."""
    limits = _Limits(family, given)
    own, columns = model.A.shape[1], model.u_steady.shape[1]
    sizes = {"x": own, "u": columns, "y": model.outputs}
    carried = {key: v for key, v in data.labels._asdict().items() if len(v) == sizes[key[0]]}
    carried |= {} if data.time_unit is None else {"time_unit": data.time_unit}
    unset = carried.keys() - section.model_fields_set
    section = section.model_copy(update={key: carried[key] for key in unset})
    x = limits.on(_channel("x", "state", own, section), "x", "state")
    y = limits.on(_channel("y", "output", model.outputs, section), "y", "output")
    inputs = _channel("u", "input", columns, _for_all_inputs(section, model))
    noun = "manipulated variable" if columns > model.inputs else "input"
    u = limits.on(inputs.part(model.moved), "u", noun)
    du_max = limits.read("du_max", model.inputs, "input", np.inf)
    if (du_max <= 0).any():
        raise InputError(f"{family}.du_max must be positive; got {du_max.tolist()}.")
    if model.delays:
        x = _with_past_inputs(x, inputs.part(model.sampled(model.system)[4].tolist()))
    others = inputs.part([*model.measured, *model.unmeasured])
    unscaled = frozenset(c for c in "xy" if f"{c}_scale" not in section.model_fields_set)
    return Signals(
        x, u, y, du_max, others, section.time_unit, unscaled, same_units=section.same_units
    )


def check_model_units(
    section: SignalsSection, plant: PlantSection, model: Model, data: ModelData, sources: Sources
) -> None:
    """Refuse units that contradict the model's own, unless [plant] gives that signal's matrix."""
    section = _for_all_inputs(section, model)
    for letter, matrix in zip("xuy", (plant.A, plant.B, plant.C), strict=True):
        key = f"{letter}_units"
        if matrix is None and (stated := getattr(section, key)):
            own = getattr(data.labels, key)
            check_units(f"signals.{key}", own, stated, section.same_units, sources)


def _for_all_inputs(section: SignalsSection, model: Model) -> SignalsSection:
    """With defaults for the disturbances, where a key covers only the manipulated variables."""
    columns, update = model.u_steady.shape[1], {}
    defaults = {"names": [f"u{j + 1}" for j in range(columns)], "units": [""] * columns}
    for key, whole in (defaults | {"scale": [1.0] * columns}).items():
        given = getattr(section, f"u_{key}")
        given = numeric("signals.u_scale", given).ravel().tolist() if key == "scale" else given
        if given and columns > len(given) == model.inputs:
            own = dict(zip(model.moved, given, strict=True))
            update[f"u_{key}"] = [own.get(j, default) for j, default in enumerate(whole)]
    return section.model_copy(update=update)


def _with_past_inputs(x: Channel, past: Channel) -> Channel:
    names = [f"{name}, {past.names[:i].count(name) + 1} back" for i, name in enumerate(past.names)]
    arrays = (np.append(getattr(x, key), getattr(past, key)) for key in ("scale", "low", "high"))
    return Channel((*x.names, *names), x.units + past.units, *arrays)


def _channel(letter: str, per: str, size: int, section: SignalsSection) -> Channel:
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
    return Channel(tuple(names), tuple(units), scale, np.full(size, -np.inf), np.full(size, np.inf))


class _Limits(NamedTuple):
    family: str
    section: LimitsSection

    def read(self, key: str, size: int, per: str, none: float) -> Array:
        value = getattr(self.section, key)
        limit = vector(
            f"{self.family}.{key}", none if value is None else value, size, per, infinite=True
        )
        if (limit == -none).any():
            raise InputError(
                f"{self.family}.{key} holds {-none}, which nothing can meet. For no limit use "
                f"{none}."
            )
        return np.where(limit * np.sign(none) >= 1e20, none, limit)

    def on(self, channel: Channel, letter: str, per: str) -> Channel:
        size = len(channel.names)
        low = self.read(f"{letter}_min", size, per, -np.inf)
        high = self.read(f"{letter}_max", size, per, np.inf)
        for i in np.flatnonzero(low > high):
            raise InputError(
                f"{self.family}.{letter}_min[{i}] = {low[i]:g} is above "
                f"{self.family}.{letter}_max[{i}] = {high[i]:g}. Swap or correct them."
            )
        return replace(channel, low=low, high=high)
