"""MAT files of version 4, 5 and 7.3, with their `ss` objects, structs and cell arrays."""

import io
import tempfile
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from robusttune.errors import InputError, import_extra, suggestion
from robusttune.readers.arrays import MAX_ENTRIES, check_entries, numeric, stack
from robusttune.readers.sources import MAX_UNPACKED_BYTES, damage_reported


def read_variables(data: bytes, wanted: Collection[str]) -> dict[str, Any]:
    """`wanted` names, in lower case, the variables that may not be skipped for their size."""
    import scipy.io

    with damage_reported("MAT file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if scipy.io.matlab.matfile_version(io.BytesIO(data))[0] == 2:
            _check_hdf5(data)
            return _read_with_objects(data)
        if (names := _plain_names(data, wanted)) is None:
            return _read_with_objects(data)
        loaded = scipy.io.loadmat(io.BytesIO(data), variable_names=names)
        return {name: loaded[name] for name in names}


def _plain_names(data: bytes, wanted: Collection[str]) -> list[str] | None:
    """The variables of a readable size, or None if there are objects, which SciPy cannot read."""
    import scipy.io

    try:
        listing = scipy.io.whosmat(io.BytesIO(data))
    except TypeError:
        return None
    if any(name == "__function_workspace__" for name, _, _ in listing):
        return None
    for name, shape, _ in listing:
        if name.lower() in wanted:
            check_entries(name, shape)
    return [name for name, shape, _ in listing if np.prod(shape, dtype=float) <= MAX_ENTRIES]


def _check_hdf5(data: bytes) -> None:
    h5py = import_extra("h5py", "matlab", "reading a MAT file of version 7.3")
    sizes: list[int] = []
    with h5py.File(io.BytesIO(data)) as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    if sum(sizes) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:.0f} MB. "
            "Save only the model."
        )


def _read_with_objects(data: bytes) -> dict[str, Any]:
    matio = import_extra("matio", "matlab", "reading MATLAB objects or a MAT file of version 7.3")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.mat"
        path.write_bytes(data)
        loaded = matio.load_from_mat(str(path))
    return {name: value for name, value in loaded.items() if not name.startswith("__")}


def _is_cell(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def _systems_in(value: Any) -> list[dict[str, Any]]:
    """The fields of each `ss` object or model struct in a variable, in MATLAB's order."""
    if getattr(value, "classname", None) == "ss":
        cores = np.asarray(value.properties["Data_"], dtype=object).ravel(order="F")
        return [_checked_ss(core.properties) for core in cores]
    if _is_cell(value):
        return [fields for item in value.ravel(order="F") for fields in _systems_in(item)]
    names = getattr(getattr(value, "dtype", None), "names", None) or ()
    if {"a", "b"} <= {name.lower() for name in names}:
        return [{name: item[name] for name in names} for item in value.ravel(order="F")]
    return []


def _checked_ss(fields: dict[str, Any]) -> dict[str, Any]:
    E = numeric("E", fields.get("e", []))
    if E.size and not np.array_equal(E, np.eye(len(E))):
        raise InputError("the model has an E matrix. Save ss(sys, 'explicit') instead.")
    delay = fields.get("Delay", np.empty(0))
    if any(np.any(delay[kind].item()) for kind in delay.dtype.names or ()):
        raise InputError("the model has delays. Save absorbDelay(c2d(sys, dt)) instead.")
    return fields


def find_systems(variables: dict[str, Any], variable: str | None) -> list[dict[str, Any]]:
    """One set of named arrays per model found, with any 3-D array stacked along its first axis."""
    holders = {name: found for name, value in variables.items() if (found := _systems_in(value))}
    if variable is not None:
        if variable not in holders:
            hint = suggestion(variable, holders) if holders else "Leave variable out."
            raise InputError(f"there is no ss object or model struct called '{variable}'. {hint}")
        systems = holders[variable]
    elif {"a", "abcd"} & {name.lower() for name in variables} or not holders:
        systems = [variables]
    elif len(holders) > 1:
        raise InputError(
            f'it holds the models {", ".join(holders)}. Name one with variable = "..." in [plant].'
        )
    else:
        systems = next(iter(holders.values()))
    return [{name: points_first(value) for name, value in fields.items()} for fields in systems]


def points_first(value: Any) -> Any:
    """MATLAB stacks along the last axis, or in a cell array."""
    if _is_cell(value):
        try:
            return np.concatenate([stack("cell", item) for item in value.ravel(order="F")])
        except ValueError:
            return value
    return np.moveaxis(value, 2, 0) if isinstance(value, np.ndarray) and value.ndim == 3 else value
