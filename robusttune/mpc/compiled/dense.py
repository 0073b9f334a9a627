"""Dense linear algebra on row-major matrices that the caller owns."""

import math

from robusttune.mpc.compiled.jit import routine
from robusttune.mpc.compiled.structs import Reals, never_inline


@routine
def multiply(
    out: Reals, keep: float, left: Reals, right: Reals, rows: int, inner: int, columns: int
) -> None:
    """out = keep out + left right, where `keep` is 0 or 1."""
    never_inline()
    for i in range(rows):
        for j in range(columns):
            total = out[i * columns + j] if keep else 0.0
            for k in range(inner):
                total += left[i * inner + k] * right[k * columns + j]
            out[i * columns + j] = total


@routine
def place(
    out: Reals, row_step: int, column_step: int, matrix: Reals, rows: int, columns: int
) -> None:
    """Copy a matrix. The steps say where its entries go, so this transposes too."""
    never_inline()
    for i in range(rows):
        for j in range(columns):
            out[i * row_step + j * column_step] = matrix[i * columns + j]


@routine
def eliminate(table: Reals, size: int, width: int) -> None:
    """Turn [M, B] into [., inverse(M) B] by Gauss-Jordan elimination with row pivoting."""
    never_inline()
    for k in range(size):
        pivot = k
        for i in range(k, size):
            if abs(table[i * width + k]) > abs(table[pivot * width + k]):
                pivot = i
        chosen, top = table + pivot * width, table + k * width
        inverse = 1.0 / chosen[k]
        for j in range(k, width):
            chosen[j], top[j] = top[j], chosen[j] * inverse
        for i in range(size):
            factor = table[i * width + k]
            for j in range(k, width if i != k else k):
                table[i * width + j] -= factor * top[j]


@routine
def inverse_root(out: Reals, matrix: Reals, size: int) -> None:
    """Lower triangular `out` with out matrix out' = I: Gram-Schmidt in the matrix's product."""
    never_inline()
    for j in range(size):
        row = out + j * size
        for i in range(size):
            row[i] = 1.0 if i == j else 0.0
        squared_length = matrix[j * size + j]
        for earlier in range(j):
            overlap = 0.0
            for i in range(earlier + 1):
                overlap += out[earlier * size + i] * matrix[j * size + i]
            for i in range(earlier + 1):
                row[i] -= overlap * out[earlier * size + i]
            squared_length -= overlap * overlap
        for i in range(j + 1):
            row[i] /= math.sqrt(squared_length)
