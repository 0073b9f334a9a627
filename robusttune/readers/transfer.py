"""State-space matrices for transfer functions and for tables of gains, lags and delays."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.readers.arrays import check_entries, numeric, per_point, stack
from robusttune.readers.model_data import LagTable, ModelData, Paths
from robusttune.readers.shapes import steady_rows
from robusttune.validation import Given

MAX_ORDER = 100


def checked_table(given: Mapping[str, Given]) -> LagTable:
    gain, times = stack("gain", given["gain"]), []
    for name, shape in (("lag", gain.shape), ("delay", (1, *gain.shape[1:]))):
        value = numeric(name, given.get(name, 0.0))
        value = np.full(shape, value) if value.ndim == 0 else stack(name, value)
        if (value < 0).any():
            raise InputError(f"{name} must not be negative; got {value.min():g}.")
        times.append(per_point(name, value, shape))
    return LagTable(gain, lag=times[0], delay=times[1][0])


def first_order_table(table: LagTable) -> ModelData:
    """gain exp(-delay s) / (lag s + 1) in each entry. A state is one entry's output."""
    gain, lag, delay = table
    outputs, feeds = np.nonzero(gain.any(axis=0))
    if not len(feeds):
        raise InputError("gain is all zeros. Give the steady gain from each input to each output.")
    gains, lags = gain[:, outputs, feeds], lag[:, outputs, feeds]
    lagging = lags.all(axis=0)
    if (lags.any(axis=0) != lagging).any():
        raise InputError("lag is 0 at some operating points only. Give it a small value there.")
    check_entries("the table", (len(gain), len(feeds), len(feeds)))
    adds_to, own = np.eye(gain.shape[1])[:, outputs], np.eye(len(feeds))[lagging]
    rates = 1 / lags[:, lagging]
    if len(own):
        A = -rates[:, :, None] * np.eye(len(own))
        B, C = (rates * gains[:, lagging])[:, :, None] * own, adds_to[:, lagging]
    else:
        A, B, C = -np.ones((1, 1, 1)), np.zeros((1, 1, len(feeds))), np.zeros((len(adds_to), 1))
    D = adds_to * (gains * ~lagging)[:, None]
    paths = Paths(gain.shape[2], feeds, delay[outputs, feeds])
    return ModelData(A, B, C, D, dt=0.0, paths=paths, table=table)


def _entry(numerator: Given, denominator: Given, name: str) -> tuple[Array, Array, Array, float]:
    """The observable canonical form, whose first state is the output less any feedthrough."""
    top, bottom = (
        np.trim_zeros(numeric(name, part).ravel(), "f") for part in (numerator, denominator)
    )
    if not bottom.size:
        raise InputError(f"{name} has a denominator of 0. Correct it.")
    if top.size > bottom.size:
        raise InputError(
            f"{name} is improper: it has more zeros than poles, so it has no state-space form. Add "
            "a fast lag."
        )
    if bottom.size > MAX_ORDER + 1:
        raise InputError(
            f"{name} has order {bottom.size - 1}, over the limit of {MAX_ORDER}. Reduce it."
        )
    order = bottom.size - 1 if top.size else 0
    top, bottom = np.pad(top, (bottom.size - top.size, 0)) / bottom[0], bottom / bottom[0]
    A = np.eye(order, k=1)
    A[:, :1] = -bottom[1 : order + 1, None]
    B = (top[1:] - top[0] * bottom[1:])[:order]
    if not (np.isfinite(A).all() and np.isfinite(B).all()):
        raise InputError(f"{name} has coefficients that overflow. Rescale it.")
    if order > 1:
        from scipy.linalg import matrix_balance

        A, (scale, _) = matrix_balance(A, permute=False, separate=True)
        B = B * scale[0] / scale
    return A, B, np.eye(1, order)[0], float(top[0])


def transfer_matrix(
    numerators: Sequence[Sequence[Given]], denominators: Sequence[Sequence[Given]]
) -> ModelData:
    """From polynomials by output and input, highest power first. Each entry is realised alone."""
    from scipy.linalg import block_diag

    outputs, inputs = len(numerators), len(numerators[0])
    check_entries("the transfer function", (outputs * inputs, outputs * inputs))
    entries = [
        _entry(numerators[i][j], denominators[i][j], f"the transfer function [{i}][{j}]")
        for i in range(outputs)
        for j in range(inputs)
    ]
    orders = [len(A) for A, *_ in entries]
    if not sum(orders):
        raise InputError("the transfer function is a pure gain, with no dynamics. Give it a lag.")
    check_entries("the transfer function", (sum(orders), sum(orders)))
    output_of, feeds = np.divmod(np.arange(len(entries)), inputs)
    of_state = np.repeat(np.eye(len(entries)), orders, axis=0)
    adds_to = np.eye(outputs)[:, output_of]
    return ModelData(
        A=block_diag(*(A for A, *_ in entries if A.size)),
        B=np.concatenate([B for _, B, _, _ in entries])[:, None] * of_state,
        C=adds_to @ of_state.T * np.concatenate([C for _, _, C, _ in entries]),
        D=adds_to * [D for *_, D in entries],
        paths=Paths(inputs, feeds, np.zeros(len(feeds)), output_of),
    )


def delayed(data: ModelData, delay: Given) -> ModelData:
    """With more delay: one number, one for each input, or one for each output and input."""
    A, B = stack("A", data.A), stack("B", data.B[:, None] if data.B.ndim == 1 else data.B)
    C = data.stacked_C(A.shape[1])
    p, columns = C.shape[1], B.shape[2]
    paths = data.paths or Paths(columns, np.arange(columns), np.zeros(columns))
    inputs, more = paths.inputs, numeric("delay", delay)
    if more.shape not in ((), (inputs,), (1, inputs), (p, inputs)) or (more < 0).any():
        raise InputError(
            f"delay must be one number, or one for each of the {inputs} inputs, or {p} rows of "
            "those, and not negative."
        )
    by_output = np.broadcast_to(more, (p, inputs))[:, paths.feeds] + paths.times
    if paths.outputs is not None:
        times = by_output[paths.outputs, np.arange(columns)]
        return replace(data, paths=replace(paths, times=times))
    if (by_output == by_output[0]).all():
        return replace(data, paths=replace(paths, times=by_output[0])) if by_output.any() else data
    # Each output gets a copy of the system, whose inputs have that output's delays.
    check_entries("the delayed model", (len(A), p * A.shape[1], p * A.shape[1]))
    points, D = max(len(A), len(B)), data.stacked_D(p, columns)
    per_point("C", C, (points, p, A.shape[1]))
    per_point("D", D, (points, p if D.shape[1] > 1 else 1, columns))

    def own_block(rows: Array) -> Array:
        return (rows[:, :, None] * np.eye(p)[:, :, None]).reshape(len(rows), p, -1)

    feeds, outputs = np.tile(paths.feeds, p), np.repeat(np.arange(p), columns)
    return replace(
        data,
        A=np.kron(np.eye(p), A),
        B=np.kron(np.eye(p), B),
        C=own_block(C),
        D=own_block(D),
        paths=Paths(inputs, feeds, by_output.ravel(), outputs),
        x_steady=None,
        y_steady=_steady_outputs(data, C, D, paths, points),
        labels=data.labels._replace(x_names=(), x_units=()),
    )


def _steady_outputs(data: ModelData, C: Array, D: Array, paths: Paths, points: int) -> Array | None:
    """The steady outputs, which stay the same when the states are realised anew."""
    if data.y_steady is not None or data.x_steady is None:
        return data.y_steady
    x = steady_rows("x_steady", data.x_steady, points, C.shape[2])
    u = steady_rows("u_steady", data.u_steady, points, paths.inputs)[:, paths.feeds]
    return (C @ x[:, :, None] + D @ u[:, :, None])[:, :, 0]


def polynomial(roots: ArrayLike) -> Array:
    coefficients = np.atleast_1d(np.poly(np.ravel(roots)))
    if np.abs(coefficients.imag).max() > 1e-9 * np.abs(coefficients).max():
        raise InputError("its complex zeros or poles are not in conjugate pairs. Correct them.")
    return coefficients.real
