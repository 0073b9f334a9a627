"""The discrete Riccati equation, by structure-preserving doubling (Chu, Fan, Lin and Wang)."""

import numpy as np

from robusttune.mpc.compiled.dense import add, assign, eliminate, inverse_root, multiply, transpose
from robusttune.mpc.compiled.jit import entry, routine
from robusttune.problem import Array

MAX_DOUBLINGS = 40


@entry
def solve_riccati(A: Array, B: Array, Q: Array, R: Array, P: Array) -> None:
    """Fill P for each point, with a NaN where the closed loop does not contract."""
    points, n, m = B.shape
    squares, table = np.empty((7, n, n)), np.empty((n, 3 * n))
    root, tall, wide = np.empty((m, m)), np.empty((n, m)), np.empty((m, n))
    for p in range(points):
        inverse_root(R[p], root)
        multiply(B[p], root, tall)
        transpose(tall, wide)
        assign(squares[0], A[p])
        multiply(tall, wide, squares[1])
        assign(P[p], Q[p])
        if not _double(P[p], squares, table):
            P[p, 0, 0] = np.nan


@routine
def _double(H: Array, squares: Array, table: Array) -> bool:
    """A tends to the 2^k-th power of the closed loop, so its decay also proves stability."""
    A, G, X, Y = squares[0], squares[1], squares[2], squares[3]
    A_transposed, product, update = squares[4], squares[5], squares[6]
    n = len(A)
    for _ in range(MAX_DOUBLINGS):
        multiply(G, H, product)
        for i in range(n):
            for j in range(n):
                table[i, j], table[i, n + j], table[i, 2 * n + j] = product[i, j], A[i, j], G[i, j]
            table[i, i] += 1.0
        eliminate(table)
        for i in range(n):
            for j in range(n):
                X[i, j], Y[i, j] = table[i, n + j], table[i, 2 * n + j]
        transpose(A, A_transposed)
        _add_triple(H, A_transposed, H, X, product, update)
        _add_triple(G, A, Y, A_transposed, product, update)
        multiply(A, X, product)
        assign(A, product)
        squared_size = 0.0
        for i in range(n):
            for j in range(n):
                squared_size += A[i, j] * A[i, j]
        if not squared_size > 1e-15:
            return squared_size >= 0.0
    return False


@routine
def _add_triple(out: Array, a: Array, b: Array, c: Array, product: Array, update: Array) -> None:
    multiply(b, c, product)
    multiply(a, product, update)
    add(out, update)
