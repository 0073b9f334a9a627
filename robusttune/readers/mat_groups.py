"""The roles that InputGroup and OutputGroup give to signals, as set by setmpcsignals."""

from dataclasses import replace

from robusttune.errors import InputError
from robusttune.readers.arrays import numeric, stack
from robusttune.readers.matlab import MatRecord, MatValue, is_cell, texts
from robusttune.readers.model_data import ModelData


def _groups(value: MatValue) -> dict[str, set[int]]:
    """Channels from 0 by name in lower case, from a struct or the older rows of a cell."""
    named = dict(value.fields) if isinstance(value, MatRecord) else {}
    if is_cell(value) and value.ndim == 2 and value.shape[1] == 2:
        named = {"".join(texts(name)): channels for channels, name in value}
    groups = {}
    for name, given in named.items():
        channels = numeric(f"the group {name}", [] if given is None else given).ravel()
        if (channels < 1).any() or (channels % 1).any():
            raise InputError(f"the group {name} must list channels from 1. Correct it.")
        groups[name.lower()] = {int(channel) - 1 for channel in channels}
    return groups


def _among(groups: dict[str, set[int]], short: str, *starts: str) -> set[int]:
    own = [found for name, found in groups.items() if name == short or name.startswith(starts)]
    return set().union(*own)


def with_groups(data: ModelData, model: MatRecord) -> ModelData:
    """With its disturbances and unmeasured outputs. Groups of other names are only labels."""
    inputs, outputs = (_groups(model.get(name)) for name in ("InputGroup", "OutputGroup"))
    if not (inputs or outputs):
        return data
    unmeasured = _among(inputs, "ud", "unmeas", "noise", "dist")
    measured = _among(inputs, "md", "meas") - unmeasured
    count = data.paths.inputs if data.paths else stack("B", data.B).shape[2]
    if len(measured | unmeasured) == count:  # as identification calls all but the noise measured
        measured -= inputs.get("measured", set())
    return replace(
        data,
        measured=tuple(sorted(measured)),
        unmeasured=tuple(sorted(unmeasured)),
        unmeasured_outputs=tuple(sorted(_among(outputs, "uo", "unmeas"))),
    )
