"""Dense linear algebra into arrays that the caller owns."""

from typing import Any

import numpy as np

from robusttune.mpc.compiled.jit import routine
from robusttune.problem import Array

# Unsigned indices spare numba's test for negative ones, which stops loops from vectorising.
index: Any = np.uint64


@routine
def multiply(left: Array, right: Array, out: Array) -> None:
    """out = left right, four rows of `right` at a time."""
    inner, columns = index(right.shape[0]), index(right.shape[1])
    one, two, three, four = index(1), index(2), index(3), index(4)
    blocked = inner - inner % four
    for i in range(index(left.shape[0])):
        for j in range(columns):
            total = 0.0
            for k in range(blocked, inner):
                total += left[i, k] * right[k, j]
            out[i, j] = total
        for block in range(blocked // four):
            k = block * four
            a, b, c, d = left[i, k], left[i, k + one], left[i, k + two], left[i, k + three]
            for j in range(columns):
                out[i, j] += (a * right[k, j] + b * right[k + one, j]) + (
                    c * right[k + two, j] + d * right[k + three, j]
                )


@routine
def transpose(matrix: Array, out: Array) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            out[j, i] = matrix[i, j]


@routine
def assign(out: Array, matrix: Array) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            out[i, j] = matrix[i, j]


@routine
def add(out: Array, matrix: Array) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            out[i, j] += matrix[i, j]


@routine
def eliminate(table: Array) -> None:
    """Turn [M, B] into [., inverse(M) B] by Gauss-Jordan elimination with row pivoting."""
    size, width = index(table.shape[0]), index(table.shape[1])
    for k in range(size):
        pivot = k
        for i in range(k, size):
            if abs(table[i, k]) > abs(table[pivot, k]):
                pivot = i
        inverse = 1.0 / table[pivot, k]
        for j in range(k, width):
            entry = table[pivot, j]
            table[pivot, j] = table[k, j]
            table[k, j] = entry * inverse
        for i in range(size):
            if i != k:
                factor = table[i, k]
                for j in range(k, width):
                    table[i, j] -= factor * table[k, j]


@routine
def inverse_root(matrix: Array, out: Array) -> None:
    """Upper triangular `out` with out' matrix out = I: Gram-Schmidt in the matrix's product."""
    size = matrix.shape[0]
    for j in range(size):
        for i in range(size):
            out[i, j] = 1.0 if i == j else 0.0
        squared_length = matrix[j, j]
        for earlier in range(j):
            overlap = 0.0
            for i in range(earlier + 1):
                overlap += out[i, earlier] * matrix[j, i]
            for i in range(earlier + 1):
                out[i, j] -= overlap * out[i, earlier]
            squared_length -= overlap * overlap
        inverse_length = 1.0 / np.sqrt(squared_length)
        for i in range(j + 1):
            out[i, j] *= inverse_length
