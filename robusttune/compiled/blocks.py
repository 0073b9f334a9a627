"""Arithmetic on a block of numbers at once, which LLVM maps onto any vector registers.

The solver's vectors are short and of changing length. On those, automatically vectorised loops
spend their time on set-up and remainders. Padding with zeros to whole blocks removes both.
Nothing here checks bounds: each array must be contiguous and padded.
"""

from collections.abc import Callable

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types

from robusttune.compiled.emitting import (
    VECTOR,
    BlockType,
    Intrinsic,
    emit_filled,
    emit_fold,
    emit_fused,
    emit_larger,
    emit_load,
    emit_loop,
    emit_number_of_largest,
    emit_numbered,
    emit_store,
    emit_variable,
    operation,
)
from robusttune.compiled.memory import BLOCK


def loader(lanes: int) -> Intrinsic:
    @operation(BlockType(lanes))
    def load(builder: IRBuilder, data: Value, start: Value) -> Value:
        return emit_load(builder, data, start, ir.VectorType(ir.DoubleType(), lanes))

    return load


def filler(lanes: int) -> Intrinsic:
    @operation(BlockType(lanes))
    def filled(builder: IRBuilder, value: Value) -> Value:
        return emit_filled(builder, value, lanes)

    return filled


load, filled = loader(BLOCK), filler(BLOCK)


@operation(types.none)
def store(builder: IRBuilder, data: Value, start: Value, block: Value) -> None:
    emit_store(builder, data, start, block)


@operation()
def multiply_add(builder: IRBuilder, factor: Value, block: Value, added: Value) -> Value:
    """factor * block + added, where `factor` and `added` may be numbers."""
    return emit_fused(builder, factor, block, added)


def _weighted(
    builder: IRBuilder,
    block: Value,
    matrix: Value,
    start_of: Callable[[Value], Value],
    weights: Value,
    rows: Value,
) -> Value:
    result = emit_variable(builder, block)
    with emit_loop(builder, rows) as i:
        weight = builder.load(builder.gep(weights, [i]))
        row = emit_load(builder, matrix, start_of(i), block.type)
        builder.store(emit_fused(builder, weight, row, builder.load(result)), result)
    return builder.load(result)


@operation()
def mixed(
    builder: IRBuilder, block: Value, matrix: Value, starts: Value, weights: Value, rows: Value
) -> Value:
    """`block` plus the weighted sum of some rows of a matrix, which begin at `starts`."""
    return _weighted(
        builder, block, matrix, lambda i: builder.load(builder.gep(starts, [i])), weights, rows
    )


@operation()
def combined(
    builder: IRBuilder, block: Value, matrix: Value, stride: Value, weights: Value, rows: Value
) -> Value:
    """Like `mixed`, for evenly spaced rows."""
    return _weighted(builder, block, matrix, lambda i: builder.mul(i, stride), weights, rows)


@operation(types.float64)
def dot(builder: IRBuilder, a: Value, b: Value, length: Value) -> Value:
    """The inner product, over whole blocks: one of the two must be zero beyond `length`."""
    result = emit_variable(builder, ir.Constant(VECTOR, None))
    with emit_loop(builder, length, BLOCK) as at:
        left, right = (emit_load(builder, data, at) for data in (a, b))
        builder.store(emit_fused(builder, left, right, builder.load(result)), result)
    return emit_fold(builder, builder.load(result), builder.fadd)


def _excess(builder: IRBuilder, values: Value, low: Value, high: Value, at: Value) -> Value:
    value, floor, ceiling = (emit_load(builder, data, at) for data in (values, low, high))
    return emit_larger(builder, builder.fsub(value, ceiling), builder.fsub(floor, value))


@operation(types.boolean)
def any_beyond(
    builder: IRBuilder, values: Value, low: Value, high: Value, rows: Value, slack: Value
) -> Value:
    """Whether any value is more than `slack` outside its limits, at half the cost of `farthest`."""
    worst = emit_variable(builder, ir.Constant(VECTOR, None))
    with emit_loop(builder, rows, BLOCK) as at:
        excess = _excess(builder, values, low, high, at)
        builder.store(emit_larger(builder, excess, builder.load(worst)), worst)
    beyond = builder.fcmp_ordered(">", builder.load(worst), emit_filled(builder, slack))
    bits = builder.bitcast(beyond, ir.IntType(BLOCK))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@operation(types.int64)
def farthest(
    builder: IRBuilder,
    values: Value,
    low: Value,
    high: Value,
    scale: Value,
    rows: Value,
    slack: Value,
) -> Value:
    """The row with the largest scaled excess over its limits and the slack; -1 if none has any."""
    worst = emit_variable(builder, ir.Constant(VECTOR, None))
    with emit_loop(builder, rows, BLOCK) as at:
        excess, factor = _excess(builder, values, low, high, at), emit_load(builder, scale, at)
        distance = builder.fmul(builder.fsub(excess, emit_filled(builder, slack)), factor)
        numbered = emit_numbered(builder, distance, at)
        builder.store(emit_larger(builder, numbered, builder.load(worst)), worst)
    return emit_number_of_largest(builder, builder.load(worst))
