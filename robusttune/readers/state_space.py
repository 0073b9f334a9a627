"""Named matrices as one model: its descriptor matrix, offsets, names, and operating points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.readers.arrays import numeric, stack
from robusttune.readers.model_data import MATRICES, STEADY, Labels, ModelData
from robusttune.readers.transfer import delayed
from robusttune.validation import Given

DELAYS = ("InputDelay", "OutputDelay", "ioDelay")
ROLES = (*MATRICES, "E", *STEADY, *DELAYS, "dt", "ABCD", "nx")


def from_matrices(given: Mapping[str, Given]) -> ModelData:
    """A model from its arrays by role. As in MATLAB, a discrete model's delays are in periods."""
    found = {name: numeric(name, given[name]) for name in ROLES if given.get(name) is not None}
    if "ABCD" in found and "A" not in found:
        found |= _unpack(stack("ABCD", found["ABCD"]), found.get("nx", np.empty(0)))
    if "A" not in found or "B" not in found:
        raise InputError(
            f"found {', '.join(map(str, given)) or 'none of them'}, where A and B are needed. Give "
            "A and B, or ABCD with nx, or a model object."
        )
    data = ModelData(found["A"], found["B"])
    found = {name: value for name, value in found.items() if value.size}
    data = data.with_arrays({name: found[name] for name in ("C", "D", *STEADY) if name in found})
    if "dt" in found:
        if np.ptp(found["dt"]):
            raise InputError("the models have different sampling periods. Resample them to one.")
        data = replace(data, dt=float(found["dt"].flat[0]))
    if "E" in found:
        data = explicit(data, found["E"])
    return with_delays(data, *map(found.get, DELAYS))


def explicit(data: ModelData, E: Given) -> ModelData:
    """E dx/dt = A x + B u, solved for dx/dt."""
    E, A, B = stack("E", E), stack("A", data.A), data.B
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
    return replace(data, A=np.linalg.solve(E, A), B=np.linalg.solve(E, B))


def with_delays(data: ModelData, on_inputs: Given, on_outputs: Given, between: Given) -> ModelData:
    parts = [
        numeric(name, 0.0 if v is None else v)
        for name, v in zip(DELAYS, (on_inputs, on_outputs, between), strict=True)
    ]
    if not any(part.any() for part in parts):
        return data
    if (period := data.dt or 0.0) < 0:
        raise InputError("it has delays in periods, and no period. Save it with its Ts.")
    try:
        total = parts[0].reshape(1, -1) + parts[1].reshape(-1, 1) + parts[2]
    except ValueError:
        raise InputError("its delays do not match its inputs and outputs. Correct them.") from None
    outputs = stack("C", data.A if data.C is None else data.C).shape[1]
    inputs = data.paths.inputs if data.paths else stack("B", data.B).shape[2]
    if total.ndim == 2 and total.shape[0] in (1, outputs) and total.shape[1] in (1, inputs):
        total = np.broadcast_to(total, (outputs, inputs))
    return delayed(data, total * (period or 1.0))


@dataclass(frozen=True, eq=False)
class Timing:
    """A model object's period and delays. Calling it adds them to a model."""

    period: float
    on_inputs: Given
    on_outputs: Given
    between: Given

    def __call__(self, data: ModelData, between: Given = None) -> ModelData:
        between = self.between if between is None else between
        return with_delays(replace(data, dt=self.period), self.on_inputs, self.on_outputs, between)


def _unpack(packed: Array, count: Array) -> dict[str, Array]:
    if count.size != 1 or count.item() not in range(1, min(packed.shape[1:]) + 1):
        raise InputError("ABCD needs nx, its number of states, beside it. Save that too.")
    n = int(count.item())
    blocks = packed[:, :n, :n], packed[:, :n, n:], packed[:, n:, :n], packed[:, n:, n:]
    return dict(zip(MATRICES, blocks, strict=True))


def labelled(data: ModelData, given: Labels) -> ModelData:
    """With those of the names and units that are not all blank. A blank name gets the default."""
    labels = {
        key: [text or f"{key[0]}{i + 1}" * key.endswith("names") for i, text in enumerate(texts)]
        for key, texts in given._asdict().items()
        if any(texts) and not (key[0] == "x" and data.is_transfer_function)
    }
    return replace(data, labels=Labels(**labels))


def _shared(data: ModelData) -> dict[str, object]:
    delays = data.paths and data.paths.times.tolist()
    return {"sampling periods": data.dt, "delays": delays, "time units": data.time_unit}


def join_points(systems: Sequence[ModelData]) -> ModelData:
    """Several models as the operating points of one."""
    if len(systems) == 1:
        return systems[0]
    shapes = [{name: array.shape for name, array in one.arrays.items()} for one in systems]
    for index, (one, shape) in enumerate(zip(systems, shapes, strict=True)):
        if shape != shapes[0]:
            raise InputError(f"model {index} has {shape}, but model 0 has {shapes[0]}. Match them.")
        for what, own in _shared(one).items():
            if own != _shared(systems[0])[what]:
                raise InputError(f"the models have different {what}. Make them the same.")
    joined = {
        name: np.concatenate([stack(name, one.arrays[name]) for one in systems])
        if name in MATRICES
        else np.array([one.arrays[name].ravel() for one in systems])
        for name in shapes[0]
    }
    return replace(systems[0], spread=None).with_arrays(joined)
