"""State-space matrices from files and from python-control."""

import io
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from robusttune.errors import InputError
from robusttune.readers import matlab
from robusttune.readers.arrays import numeric, stack
from robusttune.readers.sources import damage_reported
from robusttune.readers.tables import check_unpacked_size
from robusttune.readers.transfer import transfer_matrix

MATRICES = ("A", "B", "C", "D")
_NAMES = {
    **{name.lower(): name for name in (*MATRICES, "x_steady", "u_steady", "ABCD", "nx", "dt")},
    "ts": "dt",
}

# The keys of [plant]. As in MATLAB, dt is 0 for continuous time and negative for an unknown period.
Fields = dict[str, Any]


def read_arrays(name: str, data: bytes, wanted: Sequence[str]) -> dict[str, Any]:
    """Every variable in an .npz or .mat file."""
    suffix = PurePath(name).suffix.lower()
    if suffix == ".mat":
        return matlab.read_variables(data, wanted)
    if suffix != ".npz":
        raise InputError("a model must be a .mat or an .npz file. Save it as one.")
    with damage_reported(".npz file of plain arrays"):
        check_unpacked_size(data)
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            return {key: archive[key] for key in archive.files if key.lower() in wanted}


def read_model(name: str, data: bytes, variable: str | None = None) -> Fields:
    variables = read_arrays(name, data, list(_NAMES))
    is_matlab = name.lower().endswith(".mat")
    systems = matlab.find_systems(variables, variable) if is_matlab else [variables]
    return join_points([_known_fields(system) for system in systems])


def from_python(model: Any) -> Fields:
    """A python-control or SciPy system, a tuple (A, B[, C[, D]]), a dict, or a list of systems."""
    if isinstance(model, Mapping):
        return _known_fields(model)
    if isinstance(model, tuple | list) and model:
        if isinstance(model[0], Mapping | tuple) or hasattr(model[0], "dt"):
            return join_points([from_python(item) for item in model])
        return _known_fields(dict(zip(MATRICES, model, strict=False)))
    if hasattr(model, "num") and hasattr(model, "den") and hasattr(model, "ninputs"):
        period = (
            {} if model.dt is None else {"dt": np.array(-1.0 if model.dt is True else model.dt)}
        )
        return transfer_matrix(model.num, model.den) | period
    if not all(hasattr(model, name) for name in (*MATRICES, "dt")):
        raise InputError(
            f"a {type(model).__name__} is not a state-space model. Convert it with control.ss, "
            "or give (A, B)."
        )
    fields = {name: getattr(model, name) for name in MATRICES}
    # python-control: True is an unknown period and equals 1; None is either kind of time.
    if model.dt is not None:
        fields["dt"] = -1 if model.dt is True else model.dt
    return _known_fields(fields)


def _known_fields(variables: Mapping[str, Any]) -> Fields:
    # Upper case last, so that A wins over an unrelated a.
    ordered = sorted(variables, key=lambda name: name in _NAMES.values())
    fields = {_NAMES[name.lower()]: variables[name] for name in ordered if name.lower() in _NAMES}
    if "ABCD" in fields and "A" not in fields:
        fields |= _unpack(stack("ABCD", fields["ABCD"]), fields.get("nx"))
    if "A" not in fields or "B" not in fields:
        raise InputError(
            f"found {', '.join(variables) or 'none of them'}, where A and B are needed. Save A "
            "and B, or ABCD with nx, or an ss object."
        )
    fields = {
        name: numeric(name, value) for name, value in fields.items() if name not in ("ABCD", "nx")
    }
    if "dt" in fields and fields["dt"].size:
        if np.ptp(fields["dt"]):
            raise InputError("the models have different sampling periods. Resample them to one.")
        fields["dt"] = np.array(fields["dt"].flat[0])
    return {name: value for name, value in fields.items() if value.size or name in "AB"}


def _unpack(packed: Any, states: Any) -> Fields:
    count = np.empty(0) if states is None else numeric("nx", states)
    if count.size != 1 or count.item() not in range(1, min(packed.shape[1:]) + 1):
        raise InputError("ABCD needs nx, its number of states, beside it. Save that too.")
    n = int(count.item())
    blocks = packed[:, :n, :n], packed[:, :n, n:], packed[:, n:, :n], packed[:, n:, n:]
    return dict(zip(MATRICES, blocks, strict=True))


def join_points(systems: Sequence[Fields]) -> Fields:
    """Several models as the operating points of one."""
    if len(systems) == 1:
        return systems[0]
    shapes = [{name: value.shape for name, value in system.items()} for system in systems]
    for index, shape in enumerate(shapes):
        if shape != shapes[0]:
            raise InputError(f"model {index} has {shape}, but model 0 has {shapes[0]}. Match them.")
    return _known_fields(
        {
            name: np.concatenate([stack(name, system[name]) for system in systems])
            if name in MATRICES
            else np.array([system[name].ravel() for system in systems])
            for name in systems[0]
        }
    )
