"""The System Identification Toolbox's idss, idtf and idproc, with their covariance."""

from dataclasses import replace
from functools import partial

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.readers.arrays import numeric
from robusttune.readers.matlab import MatRecord, cell_rows, texts
from robusttune.readers.model_data import MATRICES, ModelData, Spread
from robusttune.readers.state_space import Timing, from_matrices
from robusttune.readers.transfer import transfer_matrix

_PROCESS = ("Kp", "Tp1", "Tp2", "Tw", "Zeta", "Tp3", "Td", "Tz")


def _value(structure: MatRecord, *names: str) -> Array:
    found = structure.get(*names)
    value = found.get("Value") if isinstance(found, MatRecord) else found
    return np.zeros((0, 0)) if value is None else numeric(names[0], value)


def read_identified(model: MatRecord, core: MatRecord, timing: Timing) -> ModelData:
    """The model with its spread. Its parameters are in getpvec's order, as its covariance is."""
    structures = cell_rows(core.get("Structure"))
    by_column = [row[j] for j in range(len(structures[0])) for row in structures]
    if model.kind == "idss":
        parts = [{name: _value(by_column[0], name) for name in (*MATRICES, "K")}]
    elif model.kind == "idtf":
        parts = [_transfer_parameters(entry) for entry in by_column]
    else:
        parts = [_process_parameters(entry) for entry in by_column]
    ascending = bool(timing.period) and texts(model.get("Variable")) not in (["z"], ["q"])
    integrating = [
        bool(np.any(e.get("Integration"))) or "I" in "".join(texts(e.get("Type")))
        for e in by_column
    ]
    build = partial(_built, model.kind, parts, len(structures), timing, ascending, integrating)
    values = np.concatenate([value.ravel(order="F") for part in parts for value in part.values()])
    names = [
        f"{name}{f' {i + 1}' * (value.size > 1)}{f' of entry {k + 1}' * (len(parts) > 1)}"
        for k, part in enumerate(parts)
        for name, value in part.items()
        for i in range(value.size)
    ]
    root = _covariance_root(core.get("Covariance"), len(values))
    return replace(
        build(values), spread=None if root is None else Spread(values, root, build, names)
    )


def _transfer_parameters(entry: MatRecord) -> dict[str, Array]:
    top = _value(entry, "Numerator", "num").ravel()
    bottom = _value(entry, "Denominator", "den").ravel()
    if not bottom[0]:
        raise InputError("its denominator starts with 0. Correct it.")
    delay = np.append(_value(entry, "IODelay"), 0.0)[:1]
    return {"numerator": top / bottom[0], "denominator": bottom[1:] / bottom[0], "delay": delay}


def _process_parameters(entry: MatRecord) -> dict[str, Array]:
    kind = "".join(texts(entry.get("Type"))).upper()
    poles, underdamped = int(kind[1]), "U" in kind
    present = {"Kp": True, "Tp3": poles > 2, "Td": "D" in kind, "Tz": "Z" in kind}
    present |= {"Tp1": poles > 0 and not underdamped, "Tp2": poles > 1 and not underdamped}
    return {
        name: _value(entry, name).ravel()[:1] for name in _PROCESS if present.get(name, underdamped)
    }


def _built(
    kind: str,
    shapes: list[dict[str, Array]],
    outputs: int,
    timing: Timing,
    ascending: bool,
    integrating: list[bool],
    values: Array,
) -> ModelData:
    pieces = iter(np.split(values, np.cumsum([v.size for part in shapes for v in part.values()])))
    parts = [
        {name: next(pieces).reshape(v.shape, order="F") for name, v in part.items()}
        for part in shapes
    ]
    if kind == "idss":
        return timing(from_matrices({name: parts[0][name] for name in MATRICES}))
    entries = [
        _process(part, integrates) if kind == "idproc" else _polynomials(part, ascending)
        for part, integrates in zip(parts, integrating, strict=True)
    ]
    tops, bottoms, delays = (
        [[entry[k] for entry in entries[i::outputs]] for i in range(outputs)] for k in range(3)
    )
    return timing(transfer_matrix(tops, bottoms), np.array(delays).clip(min=0))


def _polynomials(part: dict[str, Array], ascending: bool) -> tuple[Array, Array, float]:
    top, bottom = part["numerator"], np.append(1.0, part["denominator"])
    if ascending:  # in powers of 1/z
        size = max(len(top), len(bottom))
        top, bottom = (np.pad(entries, (0, size - len(entries))) for entries in (top, bottom))
    return top, bottom, part["delay"].item()


def _process(part: dict[str, Array], integrates: bool) -> tuple[Array, Array, float]:
    value = dict.fromkeys(_PROCESS, 0.0) | {name: entry.item() for name, entry in part.items()}
    bottom = np.array([value["Tw"] ** 2, 2 * value["Zeta"] * value["Tw"], 1.0])
    lags = [[value[name], 1.0] for name in ("Tp1", "Tp2", "Tp3")]
    for factor in lags + [[1.0, 0.0]] * integrates:
        bottom = np.polymul(bottom, factor)
    return value["Kp"] * np.array([value["Tz"], 1.0]), bottom, value["Td"]


def _covariance_root(stored: object, size: int) -> Array | None:
    """A square root of the covariance, or None. MATLAB stores it as T inverse(R'R) T'."""
    try:
        if isinstance(stored, MatRecord):
            T, R, free = (numeric(name, stored.get(name)) for name in ("T", "R", "Free"))
            root = np.zeros((size, len(R)))
            root[free.ravel().astype(bool)] = np.linalg.solve(R.T, T.T).T
        else:
            variances, directions = np.linalg.eigh(
                numeric("Covariance", stored).reshape(size, size)
            )
            root = directions * np.sqrt(variances.clip(min=0))
    except (IndexError, ValueError):
        return None
    return root if root.any() and np.isfinite(root).all() else None
