"""Matrix-vector products. A matrix is a padded array, read flat, and where each row starts."""

from typing import Any

from robusttune.mpc.compiled.blocks import BLOCK, filled, load, multiply_add, store, total
from robusttune.mpc.compiled.jit import helper
from robusttune.problem import Array


@helper
def padded(length: int) -> int:
    return (length + BLOCK - 1) & -BLOCK


@helper
def clear(vector: Array) -> None:
    for at in range(0, len(vector), BLOCK):
        store(vector, at, filled(0.0))


@helper
def mixed_block(
    block: Any, matrix: Array, starts: Array, at: int, weights: Array, rows: int
) -> Any:
    """`block` plus the weighted sum of the rows' entries from `at` on."""
    for i in range(rows):
        block = multiply_add(filled(weights[i]), load(matrix, starts[i] + at), block)
    return block


@helper
def mix_rows(out: Array, matrix: Array, starts: Array, weights: Array, rows: int, end: int) -> None:
    """out = matrix' weights."""
    for at in range(0, end, BLOCK):
        store(out, at, mixed_block(filled(0.0), matrix, starts, at, weights, rows))


@helper
def dot(a: Array, a_start: int, b: Array, b_start: int, length: int) -> float:
    block = filled(0.0)
    for at in range(0, length, BLOCK):
        block = multiply_add(load(a, a_start + at), load(b, b_start + at), block)
    return total(block)


@helper
def add_scaled(out: Array, start: int, weight: float, vector: Array, length: int) -> None:
    for at in range(0, length, BLOCK):
        store(
            out, start + at, multiply_add(filled(weight), load(vector, at), load(out, start + at))
        )
