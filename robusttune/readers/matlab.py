"""MAT files of version 4, 5 and 7.3, as arrays, structs, cells and plain objects."""

import io
import tempfile
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

from robusttune.errors import InputError, import_extra
from robusttune.readers.arrays import MAX_ENTRIES, check_entries, stack
from robusttune.readers.isolation import TOO_LARGE, isolated
from robusttune.readers.sources import MAX_UNPACKED_BYTES, damage_reported

# What a variable holds: an array, a sparse matrix, a text, a `MatRecord`, or a cell of those.
MatValue: TypeAlias = Any

MAX_DEPTH = 30
# Properties of MATLAB's models that say nothing of the plant, and can be large.
_SKIPPED = {"Report", "UserData", "Utility", "EstimationOptions", "OptimMessenger", "pID"}


@dataclass(frozen=True, eq=False)
class MatRecord:
    """An object, or one element of a struct, whose `kind` is then "struct"."""

    kind: str
    fields: dict[str, MatValue]

    def get(self, *names: str) -> MatValue:
        """The first of these that is there and not empty, whatever its case or underscores."""
        found = {key.strip("_").lower(): value for key, value in self.fields.items()}
        values = (found.get(name.lower()) for name in names)
        return next((v for v in values if v is not None and 0 not in getattr(v, "shape", ())), None)


def read_variables(data: bytes, wanted: Collection[str]) -> dict[str, MatValue]:
    """The file's variables. One that is too large is skipped, unless `wanted` (in lower case)."""
    import scipy.io  # noqa: F401 - once here, and not in every child

    if (variables := isolated(lambda: _read_plain(data, wanted))) is not None:
        return variables
    with warnings.catch_warnings(action="ignore"):
        matio = import_extra(
            "matio", "matlab", "reading MATLAB objects or a MAT file of version 7.3"
        )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.mat"
        path.write_bytes(data)
        return isolated(lambda: _read_with_objects(matio, path))


def _read_plain(data: bytes, wanted: Collection[str]) -> dict[str, MatValue] | None:
    """The variables of a readable size, or None if the file is beyond SciPy."""
    import scipy.io

    with damage_reported("MAT file"), warnings.catch_warnings(action="ignore"):
        if scipy.io.matlab.matfile_version(io.BytesIO(data))[0] == 2:
            return None
        try:
            listing = scipy.io.whosmat(io.BytesIO(data))
        except TypeError:
            return None
        if any(name == "__function_workspace__" for name, _, _ in listing):
            return None
        for name, shape, _ in listing:
            if name.lower() in wanted:
                check_entries(name, shape)
        names = [name for name, shape, _ in listing if np.prod(shape, dtype=float) <= MAX_ENTRIES]
        loaded = scipy.io.loadmat(io.BytesIO(data), variable_names=names)
        return {name: _plain(loaded[name], 0) for name in names}


def _read_with_objects(matio: ModuleType, path: Path) -> dict[str, MatValue]:
    import h5py

    with damage_reported("MAT file"), warnings.catch_warnings(action="ignore"):
        if h5py.is_hdf5(path):
            sizes: list[int] = []
            with h5py.File(path) as file:
                file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
            if sum(sizes) > MAX_UNPACKED_BYTES:
                raise InputError(TOO_LARGE)
        loaded = matio.load_from_mat(str(path))
        return {name: _plain(value, 0) for name, value in loaded.items() if name[:2] != "__"}


def _plain(value: MatValue, depth: int) -> MatValue:
    """Structs and objects become `MatRecord`s, and several of them an array of those."""
    if depth > MAX_DEPTH:
        return None
    if hasattr(value, "toarray"):
        value = value.tocsc()
        value.check_format(full_check=True)  # or else a damaged index would be written through
        return value
    if not isinstance(value, np.ndarray):
        fields = getattr(value, "properties", None)
        if not isinstance(fields, dict):
            return value if isinstance(value, str | int | float | np.generic) else None
        kept = {key: _plain(item, depth + 1) for key, item in fields.items() if key not in _SKIPPED}
        return MatRecord(str(value.classname), kept)
    if value.dtype.kind in "UT":
        return np.array(value.tolist(), dtype=str)
    if value.dtype != object and not value.dtype.names:
        return np.array(value)
    items, kind = np.empty(value.shape, object), getattr(value, "classname", None) or "struct"
    for at in np.ndindex(value.shape):
        item = np.asarray(value)[at]
        if names := value.dtype.names:
            items[at] = MatRecord(kind, {name: _plain(item[name], depth + 1) for name in names})
        else:
            items[at] = _plain(item, depth + 1)
    is_cell = not value.dtype.names and not hasattr(value, "classname")
    return items if is_cell or items.size != 1 else items.item()


def is_cell(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def members(value: MatValue) -> list[MatValue]:
    """The members of a cell or of an array of records, in MATLAB's order."""
    return list(value.ravel(order="F")) if is_cell(value) else [value]


def texts(value: object) -> list[str]:
    if value is None:
        return []
    items = [x for item in members(value) for x in np.ravel(item).tolist() or [""]]
    return [item.strip() if isinstance(item, str) else "" for item in items]


def points_first(value: MatValue) -> MatValue:
    """With the operating points on the first axis. MATLAB has them on the last, or in a cell."""
    if is_cell(value):
        try:
            return np.concatenate([stack("cell", item) for item in members(value)])
        except ValueError:
            return value
    return np.moveaxis(value, 2, 0) if isinstance(value, np.ndarray) and value.ndim == 3 else value


def cell_rows(cell: MatValue) -> list[list[MatValue]]:
    """A cell's entries by output and input."""
    if is_cell(cell):
        return [list(row) for row in np.atleast_2d(cell)]
    return [[np.zeros(0) if cell is None else cell]]
