"""Dense linear algebra on row-major matrices that the caller owns."""

import math

from robusttune.compiled.blocks import combined, filled, filler, load, loader, store
from robusttune.compiled.jit import helper
from robusttune.compiled.memory import BLOCK
from robusttune.compiled.structs import Reals, never_inline

FEW = 4
load_few, filled_few = loader(FEW), filler(FEW)


@helper
def multiply(
    out: Reals, keep: float, left: Reals, right: Reals, rows: int, inner: int, columns: int
) -> None:
    """out = keep out + left right, where `keep` is 0 or 1."""
    never_inline()
    whole = columns - columns % FEW
    for j in range(0, whole, FEW):
        for i in range(rows):
            before = load_few(out, i * columns + j) if keep else filled_few(0.0)
            total = combined(before, right + j, columns, left + i * inner, inner)
            store(out, i * columns + j, total)
    for j in range(whole, columns):
        for i in range(rows):
            entry = out[i * columns + j] if keep else 0.0
            for k in range(inner):
                entry += left[i * inner + k] * right[k * columns + j]
            out[i * columns + j] = entry


@helper
def place(
    out: Reals, row_step: int, column_step: int, matrix: Reals, rows: int, columns: int
) -> None:
    """Copy a matrix. The steps say where its entries go, so this transposes too."""
    never_inline()
    for i in range(rows):
        for j in range(columns):
            out[i * row_step + j * column_step] = matrix[i * columns + j]


@helper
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


@helper
def inverse_root(out: Reals, matrix: Reals, size: int) -> None:
    """The inverse of the Cholesky factor, by Gram-Schmidt: out matrix out' = I."""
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


@helper
def product(out: Reals, matrix: Reals, vector: Reals, rows: int, columns: int, add: bool) -> None:
    """out = matrix vector, or out += that, for a matrix stored `by_columns`.

    It writes whole blocks, so `out` needs room after it.
    """
    stride = rows + -rows % BLOCK
    for at in range(0, rows, BLOCK):
        before = load(out, at) if add else filled(0.0)
        store(out, at, combined(before, matrix + at, stride, vector, columns))


@helper
def copy(out: Reals, source: Reals, length: int) -> None:
    for i in range(length):
        out[i] = source[i]
