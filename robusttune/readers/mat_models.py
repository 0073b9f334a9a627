"""MATLAB's model objects: ss and dss, tf, zpk, idss, idtf and idproc."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.readers.arrays import numeric
from robusttune.readers.matlab import Record, members, texts
from robusttune.readers.state_space import MATRICES, from_matrices, labelled, with_delays
from robusttune.readers.transfer import Fields, polynomial, transfer_matrix
from robusttune.readers.units import time_unit_of

KINDS = ("ss", "dss", "tf", "zpk", "idss", "idtf", "idproc")
UNSUPPORTED = (
    "frd",
    "idfrd",
    "idpoly",
    "idgrey",
    "idnlarx",
    "idnlhw",
    "idnlgrey",
    "uss",
    "genss",
    "sparss",
)
_PROCESS = ("Kp", "Tp1", "Tp2", "Tw", "Zeta", "Tp3", "Td", "Tz")


def models_in(model: Record) -> list[Fields]:
    """One, or each of an array of models."""
    if model.kind not in KINDS:
        raise InputError(f"{model.kind} objects cannot be read. Save ss(model), if it is linear.")
    try:
        return [_model(model, core) for core in members(model.get("Data"))]
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"this {model.kind} is laid out in a way that cannot be read ({error!s:.60}). Save "
            "its matrices, from ssdata."
        ) from None


def _model(model: Record, core: Record) -> Fields:
    delay = core.get("Delay") or Record("struct", {})
    if np.any(delay.get("Internal")):
        raise InputError("it has internal delays. Save absorbDelay(c2d(sys, dt)), or pade(sys).")
    period = numeric("Ts", 0.0 if core.get("Ts") is None else core.get("Ts")).flat[0]
    timing = _Timing(period, delay.get("Input"), delay.get("Output"), delay.get("IO"))
    if model.kind.startswith("id"):
        fields = _identified(model, core, timing)
    elif model.kind == "tf":
        fields = timing(transfer_matrix(_entries(core.get("num")), _entries(core.get("den"))))
    elif model.kind == "zpk":
        zeros, poles, gains = (
            _entries(core.get("z")),
            _entries(core.get("p")),
            np.atleast_2d(core.get("k")),
        )
        tops = [
            [k * polynomial(z) for z, k in zip(*row, strict=True)]
            for row in zip(zeros, gains, strict=True)
        ]
        fields = timing(transfer_matrix(tops, [list(map(polynomial, row)) for row in poles]))
    else:
        fields = timing(
            _with_offsets(
                from_matrices({n: core.get(n) for n in (*MATRICES, "E")}), model, core, period
            )
        )
    for key, name in (("u_steady", "InputOffset"), ("y_steady", "OutputOffset")):
        for owner in (model, core):
            if np.any(offset := owner.get(name)):
                fields[key] = numeric(name, offset).ravel()
    if any(unit := texts(model.get("TimeUnit"))):
        fields["time_unit"] = time_unit_of(unit[0]) or unit[0]
        if "spread" in fields:
            fields["spread"] = replace(fields["spread"], time_unit=fields["time_unit"])
    sides = {"x": (core, "State"), "u": (model, "Input"), "y": (model, "Output")}
    labels = {
        f"{letter}_{kind.lower()}s": texts(owner.get(side + kind))
        for letter, (owner, side) in sides.items()
        for kind in ("Name", "Unit")
    }
    return labelled(fields, **labels)


@dataclass(frozen=True, eq=False)
class _Timing:
    period: float
    on_inputs: Any
    on_outputs: Any
    between: Any

    def __call__(self, fields: Fields, between: Any = None) -> Fields:
        between = self.between if between is None else between
        return with_delays(
            fields | {"dt": np.array(self.period)}, self.on_inputs, self.on_outputs, between
        )


def _entries(cell: Any) -> list[list[Any]]:
    """By output and input."""
    if isinstance(cell, np.ndarray) and cell.dtype == object:
        return [list(row) for row in np.atleast_2d(cell)]
    return [[np.zeros(0) if cell is None else cell]]


def _with_offsets(fields: Fields, model: Record, core: Record, period: float) -> Fields:
    """dx = dx0 + A (x - x0) + B (u - u0) and y = y0 + C (x - x0) + D (u - u0), about its rest."""
    if (offsets := core.get("Offsets") or model.get("Offsets")) is None:
        return fields
    A = fields["A"].reshape(fields["A"].shape[-2:])
    C = fields["C"].reshape(-1, len(A))
    sizes = {"x": len(A), "u": fields["B"].shape[-1], "y": len(C), "dx": len(A)}
    x, u, y, dx = (
        np.zeros(size)
        + (0.0 if offsets.get(key) is None else numeric(key, offsets.get(key)).ravel())
        for key, size in sizes.items()
    )
    if offsets.get("dx") is not None:
        if core.get("E") is not None:
            dx = np.linalg.solve(core.get("E"), dx)
        drift, slope = (dx - x, A - np.eye(len(A))) if period else (dx, A)
        shift = np.linalg.lstsq(slope, -drift)[0]
        if not np.allclose(
            slope @ shift, -drift, rtol=1e-6, atol=1e-6 * np.abs(np.append(drift, slope * x)).max()
        ):
            raise InputError("its offsets are not near a resting state. Linearise at one.")
        x, y = x + shift, y + C @ shift
    return fields | {"x_steady": x, "u_steady": u, "y_steady": y}


@dataclass(frozen=True, eq=False)
class Spread:
    """An identified model's parameters, a square root of their covariance, and the model of any."""

    values: Array
    root: Array
    build: Callable[[Array], Fields]
    names: list[str]
    time_unit: str | None = None

    @property
    def largest_share(self) -> float:
        """The largest standard deviation as a share of its parameter."""
        deviations = np.linalg.norm(self.root, axis=1)
        return float((deviations / np.maximum(np.abs(self.values), 1e-300)).max())

    def draw(self, rng: np.random.Generator) -> tuple[Fields, dict[str, float]]:
        values = self.values + self.root @ rng.standard_normal(self.root.shape[1])
        named = zip(self.names, values.tolist(), np.ravel(self.root.any(axis=1)), strict=True)
        return self.build(values), {name: value for name, value, varies in named if varies}


def _value(structure: Record, *names: str) -> Array:
    found = structure.get(*names)
    value = found.get("Value") if isinstance(found, Record) else found
    return np.zeros((0, 0)) if value is None else numeric(names[0], value)


def _identified(model: Record, core: Record, timing: _Timing) -> Fields:
    """Its parameters are gathered in the order of MATLAB's getpvec, which its covariance has."""
    structures = _entries(core.get("Structure"))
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
    return build(values) | ({} if root is None else {"spread": Spread(values, root, build, names)})


def _transfer_parameters(entry: Record) -> dict[str, Array]:
    top, bottom = (
        _value(entry, "Numerator", "num").ravel(),
        _value(entry, "Denominator", "den").ravel(),
    )
    if not bottom[0]:
        raise InputError("its denominator starts with 0. Correct it.")
    delay = np.append(_value(entry, "IODelay"), 0.0)[:1]
    return {"numerator": top / bottom[0], "denominator": bottom[1:] / bottom[0], "delay": delay}


def _process_parameters(entry: Record) -> dict[str, Array]:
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
    timing: _Timing,
    ascending: bool,
    integrating: list[bool],
    values: Array,
) -> Fields:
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
    for factor in [[value[name], 1.0] for name in ("Tp1", "Tp2", "Tp3")] + [
        [1.0, 0.0]
    ] * integrates:
        bottom = np.polymul(bottom, factor)
    return value["Kp"] * np.array([value["Tz"], 1.0]), bottom, value["Td"]


def _covariance_root(stored: Any, size: int) -> Array | None:
    """MATLAB keeps T inverse(R'R) T' for the free parameters. None if it is absent or unusable."""
    try:
        if isinstance(stored, Record):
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
