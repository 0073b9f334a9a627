"""From weights to the QP that each step solves.

With the Riccati terminal weight and its gain K, put u = K x + T w, where T'(R + B'PB)T = I. The
cost is then x'Px + |w|^2, and the limits are low <= G w + S x <= high. The prediction runs through
the stable closed loop, so G is well scaled on unstable plants too.
"""

from typing import NamedTuple

import numpy as np

from robusttune.mpc.compiled.blocks import BLOCK
from robusttune.mpc.compiled.dense import add, assign, inverse_root, multiply, transpose
from robusttune.mpc.compiled.jit import entry, routine
from robusttune.mpc.formulation import Limited
from robusttune.problem import Array


class Law(NamedTuple):
    """Per operating point. The QP's rows run over the limited signals within each stage.

    G is block Toeplitz, so its first block column and its last block row each hold all of it.
    They are padded with zeros, so that any row or column of G is a slice of one of them.
    """

    K: Array
    T: Array
    free: Array  # S transposed
    impulse: Array  # the first block column of G, transposed
    normals: Array  # the last block row of G
    inverse_norms: Array  # by row of G
    softness: Array  # per signal, the inverse price of a squared violation; 0 for hard limits
    residual: Array  # of P in the Riccati equation, relative


class Layout(NamedTuple):
    """Where the rows and columns of G and the columns of S start in a point's flattened `Law`."""

    signal: Array  # by row
    normal_start: Array  # by row
    normal_length: Array  # by row
    column_start: Array  # by entry of w
    free_start: Array  # by state


def _padded_sizes(inputs: int, count: int, horizon: int) -> tuple[int, int]:
    rows, width = horizon * count, horizon * inputs
    return rows + -rows % BLOCK, width + -width % BLOCK


def layout_of(states: int, inputs: int, count: int, horizon: int) -> Layout:
    rows, width = horizon * count, horizon * inputs
    padded_rows, padded_width = _padded_sizes(inputs, count, horizon)
    stage, signal = np.divmod(np.minimum(np.arange(padded_rows), rows - 1), max(count, 1))
    length = (stage + 1) * inputs
    column_stage, column_input = np.divmod(np.arange(width), inputs)
    return Layout(
        signal,
        signal * 2 * padded_width + width - length,
        length,
        column_input * (BLOCK + padded_rows) + BLOCK - column_stage * count,
        np.arange(states) * padded_rows,
    )


def empty_law(points: int, states: int, inputs: int, count: int, horizon: int) -> Law:
    rows, width = _padded_sizes(inputs, count, horizon)
    return Law(
        np.empty((points, inputs, states)),
        np.empty((points, inputs, inputs)),
        np.zeros((points, states, rows)),
        np.zeros((points, inputs, BLOCK + rows)),
        np.zeros((points, count, 2 * width)),
        np.ones((points, rows)),
        np.empty((points, count)),
        np.empty(points),
    )


@entry
def condense(
    A: Array,
    B: Array,
    Q: Array,
    R: Array,
    P: Array,
    prices: Array,
    limited: Limited,
    horizon: int,
    law: Law,
) -> None:
    points, n, m = B.shape
    sources = m + limited.state_rows.shape[1]
    squares, wides, smalls = np.empty((4, n, n)), np.empty((3, m, n)), np.empty((2, m, m))
    closed, driven = squares[0], np.empty((n, m))
    from_x, from_w = np.empty((horizon, sources, n)), np.empty((horizon, sources, m))
    for p in range(points):
        _optimal_gain(A[p], B[p], R[p], P[p], law.K[p], law.T[p], wides, smalls)
        multiply(B[p], law.K[p], closed)
        add(closed, A[p])
        multiply(B[p], law.T[p], driven)
        law.residual[p] = _riccati_residual(A[p], Q[p], P[p], squares)

        assign(from_x[0], law.K[p])
        assign(from_w[0], law.T[p])
        multiply(limited.state_rows[p], closed, from_x[0][m:])
        multiply(limited.state_rows[p], driven, from_w[0][m:])
        for stage in range(1, horizon):
            multiply(from_x[stage - 1], closed, from_x[stage])
            multiply(from_x[stage - 1], driven, from_w[stage])
        _lay_out(from_x, limited, p, law.free[p], 0)
        _lay_out(from_w, limited, p, law.impulse[p], BLOCK)
        _finish(law, limited, p, prices[p], horizon)


@routine
def _optimal_gain(
    A: Array, B: Array, R: Array, P: Array, K: Array, T: Array, wides: Array, smalls: Array
) -> None:
    transpose(B, wides[0])
    multiply(wides[0], P, wides[1])
    multiply(wides[1], B, smalls[0])
    add(smalls[0], R)
    inverse_root(smalls[0], T)
    multiply(wides[1], A, wides[0])
    for i in range(len(T)):
        for j in range(len(T)):
            smalls[1, i, j] = -T[j, i]
    multiply(smalls[1], wides[0], wides[2])
    multiply(T, wides[2], K)


@routine
def _riccati_residual(A: Array, Q: Array, P: Array, squares: Array) -> float:
    transpose(A, squares[1])
    multiply(P, squares[0], squares[2])
    multiply(squares[1], squares[2], squares[3])
    error = size = 0.0
    for i in range(len(P)):
        for j in range(len(P)):
            error += abs(Q[i, j] + squares[3, i, j] - P[i, j])
            size += abs(P[i, j])
    return error / (size + 1e-300)


@routine
def _lay_out(responses: Array, limited: Limited, point: int, out: Array, lead: int) -> None:
    """From each source's response by stage to each limited signal's. A slew is a difference."""
    count = len(limited.source)
    for signal in range(count):
        source, gain = limited.source[signal], limited.gain[point, signal]
        is_slew = limited.first_slew <= signal < limited.first_soft
        for j in range(len(out)):
            before = 0.0
            for stage in range(len(responses)):
                value = responses[stage, source, j]
                out[j, lead + stage * count + signal] = gain * (value - before)
                if is_slew:
                    before = value


@routine
def _finish(law: Law, limited: Limited, point: int, price: float, horizon: int) -> None:
    count, m = len(limited.source), law.T.shape[1]
    for signal in range(count):
        is_soft = signal >= limited.first_soft
        law.softness[point, signal] = limited.gain[point, signal] ** 2 / price if is_soft else 0.0
        squared_norm = 1e-24  # no input reaches some rows
        for stage in range(horizon):
            for j in range(m):
                response = law.impulse[point, j, BLOCK + stage * count + signal]
                law.normals[point, signal, (horizon - 1 - stage) * m + j] = response
                squared_norm += response**2
            law.inverse_norms[point, stage * count + signal] = 1.0 / np.sqrt(squared_norm)
