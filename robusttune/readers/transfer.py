"""State-space matrices for transfer functions and for tables of gains, lags and delays.

A system with delays has a column of B and D for each path. `feeds` then gives each column's input,
`delays` its delay in units of time, and `inputs` the number of inputs.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.readers.arrays import check_entries, numeric, per_point, stack

TABLE = ("gain", "lag", "delay")
MAX_ORDER = 100

Fields = dict[str, Any]


def checked_table(given: dict[str, Any]) -> dict[str, Array]:
    """`gain` and `lag` by point, output and input, and `delay` by output and input."""
    gain = stack("gain", given["gain"])
    table = {"gain": gain}
    for name, shape in (("lag", gain.shape), ("delay", (1, *gain.shape[1:]))):
        value = numeric(name, given.get(name, 0.0))
        value = np.full(shape, value) if value.ndim == 0 else stack(name, value)
        if (value < 0).any():
            raise InputError(f"{name} must not be negative; got {value.min():g}.")
        table[name] = per_point(name, value, shape)
    return table | {"delay": table["delay"][0]}


def first_order_table(table: dict[str, Array]) -> Fields:
    """gain exp(-delay s) / (lag s + 1) in each entry. A state is one entry's output."""
    gain, lag = table["gain"], table["lag"]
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
    return {
        "A": -rates[:, :, None] * np.eye(len(own)) if len(own) else -np.ones((1, 1, 1)),
        "B": (rates * gains[:, lagging])[:, :, None] * own
        if len(own)
        else np.zeros((1, 1, len(feeds))),
        "C": adds_to[:, lagging] if len(own) else np.zeros((len(adds_to), 1)),
        "D": adds_to * (gains * ~lagging)[:, None],
        "dt": np.array(0.0),
        "feeds": feeds,
        "delays": table["delay"][outputs, feeds],
        "inputs": gain.shape[2],
    }


def _entry(numerator: Any, denominator: Any, name: str) -> tuple[Array, Array, Array, float]:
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
    numerators: Sequence[Sequence[Any]], denominators: Sequence[Sequence[Any]], delays: Any = 0.0
) -> Fields:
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
    of_state, adds_to = (
        np.repeat(np.eye(len(entries)), orders, axis=0),
        np.eye(outputs)[:, output_of],
    )
    return {
        "A": block_diag(*(A for A, *_ in entries if A.size)),
        "B": np.concatenate([B for _, B, _, _ in entries])[:, None] * of_state,
        "C": adds_to @ of_state.T * np.concatenate([C for _, _, C, _ in entries]),
        "D": adds_to * [D for *_, D in entries],
        "feeds": feeds,
        "delays": np.broadcast_to(delays, (outputs, inputs)).ravel().astype(float),
        "inputs": inputs,
        "outputs_of": output_of,
    }


def delayed(fields: Fields, delay: Any) -> Fields:
    """With more delay: one number, one for each input, or one for each output and input."""
    A, B = stack("A", fields["A"]), fields["B"]
    B = stack("B", B[:, None] if B.ndim == 1 else B)
    C = stack("C", fields.get("C", np.eye(A.shape[1])))
    (p, _), columns = C.shape[1:], B.shape[2]
    feeds = fields.get("feeds", np.arange(columns))
    inputs = int(fields["inputs"] if "feeds" in fields else columns)
    more = numeric("delay", delay)
    if more.shape not in ((), (inputs,), (1, inputs), (p, inputs)) or (more < 0).any():
        raise InputError(
            f"delay must be one number, or one for each of the {inputs} inputs, or {p} rows of "
            "those, and not negative."
        )
    by_output = np.broadcast_to(more, (p, inputs))[:, feeds] + fields.get("delays", 0.0)
    paths = {"feeds": feeds, "inputs": inputs}
    if "outputs_of" in fields:
        return fields | {"delays": by_output[fields["outputs_of"], np.arange(columns)]}
    if (by_output == by_output[0]).all():
        return fields | paths | {"delays": by_output[0]} if by_output.any() else fields
    # Each output gets a copy of the system, whose inputs have that output's delays.
    check_entries("the delayed model", (len(A), p * A.shape[1], p * A.shape[1]))
    D = stack("D", fields["D"]) if np.any(fields.get("D", 0)) else np.zeros((1, p, columns))

    def own_block(rows: Array) -> Array:
        return (rows[:, :, None] * np.eye(p)[:, :, None]).reshape(len(rows), p, -1)

    copies = {"A": np.kron(np.eye(p), A), "B": np.kron(np.eye(p), B)}
    return (
        {key: value for key, value in fields.items() if not key.startswith("x_")}
        | copies
        | {
            "C": own_block(C),
            "D": own_block(D),
            "feeds": np.tile(feeds, p),
            "delays": by_output.ravel(),
            "inputs": inputs,
            "outputs_of": np.repeat(np.arange(p), columns),
        }
    )


def polynomial(roots: Any) -> Array:
    coefficients = np.atleast_1d(np.poly(np.ravel(roots)))
    if np.abs(coefficients.imag).max() > 1e-9 * np.abs(coefficients).max():
        raise InputError("its complex zeros or poles are not in conjugate pairs. Correct them.")
    return coefficients.real
