"""What a model says beyond its matrices, which a campaign must honour or refuse."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from robusttune.errors import InputError
from robusttune.readers import format_2
from robusttune.readers.model_data import STEADY, ModelData
from robusttune.readers.shapes import steady_rows
from robusttune.readers.sources import Sources
from robusttune.readers.timing import in_time_unit
from robusttune.readers.units import conversion, same_units_key
from robusttune.systems.signals import Wiring


def from_file(
    data: ModelData,
    unit: str | None,
    continuous: bool | None,
    sources: Sources,
    replaced: Collection[str] = (),
) -> ModelData:
    """A file's model in the campaign's `unit` of time and kind of time, where it states them.

    `replaced` names the matrices that the campaign gives in place of the file's.
    """
    if sources.as_format_2:
        data = format_2.plain_model(data)
        return in_time_unit(data, unit) if unit else data
    if data.between_samples != "zoh":
        raise InputError(
            f"it was sampled with InterSample = '{data.between_samples}', and a controller holds "
            "its input over each period. Save the continuous model, as from d2c(sys, 'foh')."
        )
    if data.unmeasured_outputs and "C" not in replaced:
        raise InputError(
            f"its OutputGroup marks outputs {[i + 1 for i in data.unmeasured_outputs]} as "
            "unmeasured, and a controller here measures all. Save only the measured ones, as "
            "sys(rows, :), or give C and D in [plant]."
        )
    if data.dt is not None and data.period_from is None:
        continuous = None  # an object says for itself
    elif continuous is None:
        continuous = data.dt == 0
    elif continuous and data.paths and data.dt and data.dt > 0:
        # The period beside it is the controller's, so its delays were not in periods after all.
        data = replace(data, paths=replace(data.paths, times=data.paths.times / data.dt))
    return in_time_unit(data, unit, continuous) if unit else data


def check_units(
    key: str, own: Sequence[str], stated: Sequence[str], same: Mapping[str, str], sources: Sources
) -> None:
    """Refuse a model whose units are not those of `key`, as its matrices are never rescaled."""
    for given, wanted in zip(own, stated, strict=True) if len(own) == len(stated) else ():
        try:
            factor, offset = conversion(given, wanted, same) if given and wanted else (1, 0)
        except InputError:
            factor, offset = math.nan, 0
        if not math.isclose(factor, 1) or abs(offset) > 1e-9:
            sources.refuse(
                f"the model has {given} where {key} has {wanted}. Keep the model's unit: tables "
                f"are converted to it. If they are the same, say so with "
                f"{same_units_key(given, wanted)} in [signals]."
            )


def check_variant(data: ModelData, wiring: Wiring, sources: Sources) -> None:
    """Refuse a plant of the fleet whose units or steady state are not the model's."""
    model, signals = wiring.model, wiring.signals
    columns = np.argsort([*model.moved, *model.measured, *model.unmeasured])
    inputs = [(*signals.u.units, *signals.others.units)[j] for j in columns]
    for key, own, stated in (
        ("u_units", data.labels.u_units, inputs),
        ("y_units", data.labels.y_units, signals.y.units),
    ):
        check_units(f"signals.{key}", own, stated, signals.same_units, sources)
    steady = model.x_steady[:, : model.A.shape[1]], model.u_steady, model.y_steady
    for name, ours in zip(STEADY, steady, strict=True):
        if (own := getattr(data, name)) is None:
            continue
        try:
            rows = steady_rows(name, own, max(len(ours), own.size // ours.shape[1]), ours.shape[1])
            is_ours = np.allclose(rows, ours, rtol=1e-6, atol=1e-9 * np.abs(ours).max())
        except ValueError:
            is_ours = False
        if not is_ours:
            sources.refuse(
                f"its {name} or offset is not that of [plant], about which every plant runs. Save "
                "it without, and spread the offsets with input_offset_std or [sensors] bias."
            )
