"""MATLAB's model objects: ss and dss, tf, zpk, idss, idtf and idproc."""

from dataclasses import replace

import numpy as np

from robusttune.errors import InputError
from robusttune.readers.arrays import numeric
from robusttune.readers.identified import read_identified
from robusttune.readers.matlab import Record, cell_rows, members, texts
from robusttune.readers.state_space import MATRICES, Timing, from_matrices, labelled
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
    timing = Timing(period, delay.get("Input"), delay.get("Output"), delay.get("IO"))
    if model.kind.startswith("id"):
        fields = read_identified(model, core, timing)
    elif model.kind == "tf":
        fields = timing(transfer_matrix(cell_rows(core.get("num")), cell_rows(core.get("den"))))
    elif model.kind == "zpk":
        zeros, poles, gains = (
            cell_rows(core.get("z")),
            cell_rows(core.get("p")),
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
