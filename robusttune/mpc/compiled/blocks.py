"""Arithmetic on 16 numbers at once, which LLVM maps onto whatever vector registers there are.

The solver's vectors are short and of changing length. On those, automatically vectorised loops
spend their time on set-up and remainders. Padding with zeros to whole blocks removes both.
Nothing here checks bounds: each array must be contiguous and padded.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from robusttune.mpc.law import BLOCK

MAX_ROWS = 2**24
_VECTOR, _WORD = ir.VectorType(ir.DoubleType(), BLOCK), ir.IntType(64)


class _BlockType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Block")


@register_model(_BlockType)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, block_type: Any) -> None:
        super().__init__(manager, block_type, _VECTOR)


_block = _BlockType()


def _operation(result: Any) -> Any:
    """Make an intrinsic of a function from LLVM's builder and operands to LLVM's result."""

    def define(emit: Any) -> Any:
        def typer(typing_context: Any, *operands: Any) -> Any:
            packed = types.StarArgTuple.from_types(operands)

            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                lowered = cgutils.unpack_tuple(builder, values[0])
                return emit(builder, *lowered) or context.get_dummy_value()

            return result(packed), generate

        typer.__name__ = emit.__name__
        return intrinsic(typer)

    return define


def _address(builder: Any, data: Any, start: Any) -> Any:
    return builder.bitcast(builder.gep(data, [start]), _VECTOR.as_pointer())


def _shuffle(builder: Any, block: Any, lanes: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(block, block, mask)


def _filled(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, BLOCK), None)
    return _shuffle(builder, builder.insert_element(empty, value, ir.IntType(32)(0)), [0] * BLOCK)


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _fold(builder: Any, block: Any, combine: Any) -> Any:
    while half := block.type.count // 2:
        halves = (_shuffle(builder, block, list(range(at, at + half))) for at in (0, half))
        block = combine(*halves)
    return builder.extract_element(block, ir.IntType(32)(0))


@_operation(_block)
def load(builder: Any, data: Any, start: Any) -> Any:
    return builder.load(_address(builder, data, start), align=8)


@_operation(types.none)
def store(builder: Any, data: Any, start: Any, block: Any) -> None:
    builder.store(block, _address(builder, data, start), align=8)


@_operation(_block)
def filled(builder: Any, value: Any) -> Any:
    return _filled(builder, value)


@_operation(_block)
def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _fused(builder, a, b, c)


@_operation(_block)
def mixed(builder: Any, block: Any, matrix: Any, starts: Any, weights: Any, rows: Any) -> Any:
    """`block` plus the weighted sum of some rows of a matrix, which begin at `starts`."""
    result = cgutils.alloca_once_value(builder, block)
    with cgutils.for_range(builder, rows) as loop:
        start, weight = (
            builder.load(builder.gep(data, [loop.index])) for data in (starts, weights)
        )
        row = builder.load(_address(builder, matrix, start), align=8)
        builder.store(_fused(builder, _filled(builder, weight), row, builder.load(result)), result)
    return builder.load(result)


@_operation(types.float64)
def dot(builder: Any, a: Any, b: Any, length: Any) -> Any:
    """Over whole blocks, so one of the two must be zero beyond `length`."""
    result = cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, None))
    with cgutils.for_range_slice(builder, _WORD(0), length, _WORD(BLOCK)) as (at, _):
        left, right = (builder.load(_address(builder, data, at), align=8) for data in (a, b))
        builder.store(_fused(builder, left, right, builder.load(result)), result)
    return _fold(builder, builder.load(result), builder.fadd)


@_operation(types.int64)
def farthest(
    builder: Any, values: Any, low: Any, high: Any, scale: Any, rows: Any, slack: Any
) -> Any:
    """The row with the largest scaled excess over its limits and the slack, or -1 if none has any.

    Each row's number rides in the last bits of its distance, so that one maximum finds both.
    """
    words = ir.VectorType(_WORD, BLOCK)
    worst = cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, None))
    with cgutils.for_range_slice(builder, _WORD(0), rows, _WORD(BLOCK)) as (at, _):
        value, floor, ceiling, factor = (
            builder.load(_address(builder, data, at), align=8)
            for data in (values, low, high, scale)
        )
        excess = _larger(builder, builder.fsub(value, ceiling), builder.fsub(floor, value))
        distance = builder.fmul(builder.fsub(excess, _filled(builder, slack)), factor)
        numbers = builder.add(_filled(builder, at), words(list(range(BLOCK))))
        kept = builder.and_(builder.bitcast(distance, words), words([-MAX_ROWS] * BLOCK))
        tagged = builder.bitcast(builder.or_(kept, numbers), _VECTOR)
        builder.store(_larger(builder, tagged, builder.load(worst)), worst)
    largest = _fold(builder, builder.load(worst), lambda a, b: _larger(builder, a, b))
    bits = builder.bitcast(largest, _WORD)
    found = builder.icmp_signed(">=", bits, _WORD(MAX_ROWS))
    return builder.select(found, builder.and_(bits, _WORD(MAX_ROWS - 1)), _WORD(-1))
