"""Named matrices as one model: its descriptor matrix, offsets, names, and operating points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robusttune.errors import InputError
from robusttune.readers.arrays import numeric, stack
from robusttune.readers.transfer import Fields, delayed

MATRICES = ("A", "B", "C", "D")
STEADY = ("x_steady", "u_steady", "y_steady")
DELAYS = ("InputDelay", "OutputDelay", "ioDelay")
LABELS = tuple(f"{letter}_{kind}" for letter in "xuy" for kind in ("names", "units"))


def from_matrices(given: Mapping[str, Any]) -> Fields:
    """From the keys above, E, dt, and ABCD with nx. As in MATLAB, dt is 0 for continuous time and
    negative for an unknown period, and a discrete model's delays are in periods."""
    known = (*MATRICES, *STEADY, *DELAYS, "E", "dt", "ABCD", "nx")
    fields = {name: numeric(name, given[name]) for name in known if given.get(name) is not None}
    if "ABCD" in fields and "A" not in fields:
        fields |= _unpack(stack("ABCD", fields["ABCD"]), fields.get("nx"))
    if "A" not in fields or "B" not in fields:
        raise InputError(
            f"found {', '.join(map(str, given)) or 'none of them'}, where A and B are needed. Give "
            "A and B, or ABCD with nx, or a model object."
        )
    fields = {n: v for n, v in fields.items() if (v.size or n in "AB") and n not in ("ABCD", "nx")}
    if "dt" in fields:
        if np.ptp(fields["dt"]):
            raise InputError("the models have different sampling periods. Resample them to one.")
        fields["dt"] = np.array(fields["dt"].flat[0])
    if "E" in fields:
        fields = explicit(fields, fields.pop("E"))
    return with_delays(fields, *(fields.pop(name, 0.0) for name in DELAYS))


def explicit(fields: Fields, E: Any) -> Fields:
    """E dx/dt = A x + B u, solved for dx/dt."""
    E, A, B = stack("E", E), stack("A", fields["A"]), fields["B"]
    B = stack("B", B[:, None] if B.ndim == 1 else B)
    if (
        E.shape[1:] != A.shape[1:]
        or B.shape[1] != A.shape[2]
        or len({len(E), len(A), len(B)} - {1}) > 1
    ):
        raise InputError(
            f"E, A and B must have the same rows; got {E.shape}, {A.shape}, {B.shape}."
        )
    balanced = E / np.maximum(np.abs(E).max(axis=2, keepdims=True), 1e-300)
    balanced /= np.maximum(np.abs(balanced).max(axis=1, keepdims=True), 1e-300)
    if E.shape[1] != E.shape[2] or (np.linalg.svdvals(balanced)[:, -1] < 1e-13).any():
        raise InputError(
            "its E matrix is singular, so some states are algebraic. Eliminate them, as MATLAB's "
            "ss(sys, 'explicit') does."
        )
    return fields | {"A": np.linalg.solve(E, A), "B": np.linalg.solve(E, B)}


def with_delays(fields: Fields, on_inputs: Any, on_outputs: Any, between: Any) -> Fields:
    parts = [
        numeric(name, 0.0 if v is None else v)
        for name, v in zip(DELAYS, (on_inputs, on_outputs, between), strict=True)
    ]
    if not any(part.any() for part in parts):
        return fields
    period = float(fields.get("dt", 0.0))
    if period < 0:
        raise InputError("it has delays in periods, and no period. Save it with its Ts.")
    try:
        total = parts[0].reshape(1, -1) + parts[1].reshape(-1, 1) + parts[2]
    except ValueError:
        raise InputError("its delays do not match its inputs and outputs. Correct them.") from None
    outputs = stack("C", fields.get("C", fields["A"])).shape[1]
    inputs = fields["inputs"] if "feeds" in fields else stack("B", fields["B"]).shape[2]
    if total.ndim == 2 and total.shape[0] in (1, outputs) and total.shape[1] in (1, inputs):
        total = np.broadcast_to(total, (outputs, inputs))
    return delayed(fields, total * (period or 1.0))


@dataclass(frozen=True, eq=False)
class Timing:
    """A model object's period and delays. Calling it adds them to the fields."""

    period: float
    on_inputs: Any
    on_outputs: Any
    between: Any

    def __call__(self, fields: Fields, between: Any = None) -> Fields:
        between = self.between if between is None else between
        return with_delays(
            fields | {"dt": np.array(self.period)}, self.on_inputs, self.on_outputs, between
        )


def _unpack(packed: Any, states: Any) -> Fields:
    count = np.empty(0) if states is None else states
    if count.size != 1 or count.item() not in range(1, min(packed.shape[1:]) + 1):
        raise InputError("ABCD needs nx, its number of states, beside it. Save that too.")
    n = int(count.item())
    blocks = packed[:, :n, :n], packed[:, :n, n:], packed[:, n:, :n], packed[:, n:, n:]
    return dict(zip(MATRICES, blocks, strict=True))


def labelled(fields: Fields, **labels: Sequence[str]) -> Fields:
    """With those of the names and units that are not all blank. A blank name gets the default."""
    for key, given in labels.items():
        if any(given) and (key[0] != "x" or "outputs_of" not in fields):
            named = key.endswith("names")
            fields[key] = [text or f"{key[0]}{i + 1}" * named for i, text in enumerate(given)]
    return fields


def join_points(systems: Sequence[Fields]) -> Fields:
    """Several models as the operating points of one."""
    if len(systems) == 1:
        return systems[0]
    first, arrays = systems[0], (*MATRICES, *STEADY)
    shapes = [{name: one[name].shape for name in arrays if name in one} for one in systems]
    for index, (one, shape) in enumerate(zip(systems, shapes, strict=True)):
        if shape != shapes[0]:
            raise InputError(f"model {index} has {shape}, but model 0 has {shapes[0]}. Match them.")
        for key, what in (
            ("dt", "sampling periods"),
            ("delays", "delays"),
            ("time_unit", "time units"),
        ):
            if not np.array_equal(one.get(key, ()), first.get(key, ())):
                raise InputError(f"the models have different {what}. Make them the same.")
    return {key: value for key, value in first.items() if key != "spread"} | {
        name: np.concatenate([stack(name, one[name]) for one in systems])
        if name in MATRICES
        else np.array([one[name].ravel() for one in systems])
        for name in shapes[0]
    }
