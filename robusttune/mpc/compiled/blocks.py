"""Arithmetic on a block of numbers at once, which LLVM maps onto any vector registers.

The solver's vectors are short and of changing length. On those, automatically vectorised loops
spend their time on set-up and remainders. Padding with zeros to whole blocks removes both.
Nothing here checks bounds: each array must be contiguous and padded.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from robusttune.mpc.memory import BLOCK

MAX_ROWS = 2**24
WORD = ir.IntType(64)
_VECTOR = ir.VectorType(ir.DoubleType(), BLOCK)


class _BlockType(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(name=f"Block{lanes}")


@register_model(_BlockType)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, block_type: Any) -> None:
        super().__init__(manager, block_type, ir.VectorType(ir.DoubleType(), block_type.lanes))


def operation(result: Any = None) -> Any:
    """Make an intrinsic of a function from LLVM's builder and operands to LLVM's result.

    By default that is a block like those among the operands.
    """

    def define(emit: Any) -> Any:
        def typer(typing_context: Any, *operands: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                lowered = [builder.extract_value(values[0], i) for i in range(len(operands))]
                return emit(builder, *lowered) or context.get_dummy_value()

            kind = result or next(kind for kind in operands if isinstance(kind, _BlockType))
            return kind(types.StarArgTuple.from_types(operands)), generate

        typer.__name__ = emit.__name__
        return intrinsic(typer)

    return define


def _variable(builder: Any, value: Any) -> Any:
    with builder.goto_entry_block():
        place = builder.alloca(value.type)
    builder.store(value, place)
    return place


@contextmanager
def emit_loop(builder: Any, end: Any, step: int = 1) -> Iterator[Any]:
    # Unrolled, these short loops are no faster and take far longer to compile.
    builder.function.attributes.add("optsize")
    counter = _variable(builder, WORD(0))
    test, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    index = builder.load(counter)
    builder.cbranch(builder.icmp_signed("<", index, end), body, after)
    builder.position_at_end(body)
    yield index
    builder.store(builder.add(index, WORD(step), flags=["nsw"]), counter)
    builder.branch(test)
    builder.position_at_end(after)


def emit_load(builder: Any, data: Any, start: Any, kind: Any = _VECTOR) -> Any:
    return builder.load(builder.bitcast(builder.gep(data, [start]), kind.as_pointer()), align=8)


def emit_store(builder: Any, data: Any, start: Any, block: Any) -> None:
    address = builder.bitcast(builder.gep(data, [start]), block.type.as_pointer())
    builder.store(block, address, align=8)


def emit_shuffle(builder: Any, block: Any, lanes: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(block, block, mask)


def emit_filled(builder: Any, value: Any, lanes: int = BLOCK) -> Any:
    """A block stays as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    empty = ir.Constant(ir.VectorType(value.type, lanes), None)
    return emit_shuffle(
        builder, builder.insert_element(empty, value, ir.IntType(32)(0)), [0] * lanes
    )


def emit_fused(builder: Any, factor: Any, block: Any, added: Any) -> Any:
    factor, added = (emit_filled(builder, value, block.type.count) for value in (factor, added))
    return builder.fadd(builder.fmul(factor, block, flags=["contract"]), added, flags=["contract"])


def emit_larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def emit_fold(builder: Any, block: Any, combine: Any) -> Any:
    while half := block.type.count // 2:
        halves = (emit_shuffle(builder, block, list(range(at, at + half))) for at in (0, half))
        block = combine(*halves)
    return builder.extract_element(block, ir.IntType(32)(0))


def emit_numbered(builder: Any, block: Any, first: Any) -> Any:
    """Each lane's number rides in its last bits, so that one maximum finds a value and its lane."""
    lanes = block.type.count
    words = ir.VectorType(WORD, lanes)
    numbers = builder.add(emit_filled(builder, first, lanes), words(list(range(lanes))))
    kept = builder.and_(builder.bitcast(block, words), words([-MAX_ROWS] * lanes))
    return builder.bitcast(builder.or_(kept, numbers), block.type)


def emit_number_of_largest(builder: Any, numbered: Any) -> Any:
    """Or -1 if none is positive."""
    largest = emit_fold(builder, numbered, lambda a, b: emit_larger(builder, a, b))
    bits = builder.bitcast(largest, WORD)
    found = builder.icmp_signed(">=", bits, WORD(MAX_ROWS))
    return builder.select(found, builder.and_(bits, WORD(MAX_ROWS - 1)), WORD(-1))


def loader(lanes: int) -> Any:
    @operation(_BlockType(lanes))
    def load(builder: Any, data: Any, start: Any) -> Any:
        return emit_load(builder, data, start, ir.VectorType(ir.DoubleType(), lanes))

    return load


def filler(lanes: int) -> Any:
    @operation(_BlockType(lanes))
    def filled(builder: Any, value: Any) -> Any:
        return emit_filled(builder, value, lanes)

    return filled


load, filled = loader(BLOCK), filler(BLOCK)


@operation(types.none)
def store(builder: Any, data: Any, start: Any, block: Any) -> None:
    emit_store(builder, data, start, block)


@operation()
def multiply_add(builder: Any, factor: Any, block: Any, added: Any) -> Any:
    """`factor` and `added` may be numbers."""
    return emit_fused(builder, factor, block, added)


def _weighted(builder: Any, block: Any, matrix: Any, start_of: Any, weights: Any, rows: Any) -> Any:
    result = _variable(builder, block)
    with emit_loop(builder, rows) as i:
        weight = builder.load(builder.gep(weights, [i]))
        row = emit_load(builder, matrix, start_of(i), block.type)
        builder.store(emit_fused(builder, weight, row, builder.load(result)), result)
    return builder.load(result)


@operation()
def mixed(builder: Any, block: Any, matrix: Any, starts: Any, weights: Any, rows: Any) -> Any:
    """`block` plus the weighted sum of some rows of a matrix, which begin at `starts`."""
    return _weighted(
        builder, block, matrix, lambda i: builder.load(builder.gep(starts, [i])), weights, rows
    )


@operation()
def combined(builder: Any, block: Any, matrix: Any, stride: Any, weights: Any, rows: Any) -> Any:
    """Like `mixed`, for evenly spaced rows."""
    return _weighted(builder, block, matrix, lambda i: builder.mul(i, stride), weights, rows)


@operation(types.float64)
def dot(builder: Any, a: Any, b: Any, length: Any) -> Any:
    """Over whole blocks, so one of the two must be zero beyond `length`."""
    result = _variable(builder, ir.Constant(_VECTOR, None))
    with emit_loop(builder, length, BLOCK) as at:
        left, right = (emit_load(builder, data, at) for data in (a, b))
        builder.store(emit_fused(builder, left, right, builder.load(result)), result)
    return emit_fold(builder, builder.load(result), builder.fadd)


@operation(types.int64)
def farthest(
    builder: Any, values: Any, low: Any, high: Any, scale: Any, rows: Any, slack: Any
) -> Any:
    """The row with the largest scaled excess over its limits and the slack; -1 if none has any."""
    worst = _variable(builder, ir.Constant(_VECTOR, None))
    with emit_loop(builder, rows, BLOCK) as at:
        value, floor, ceiling, factor = (
            emit_load(builder, data, at) for data in (values, low, high, scale)
        )
        excess = emit_larger(builder, builder.fsub(value, ceiling), builder.fsub(floor, value))
        distance = builder.fmul(builder.fsub(excess, emit_filled(builder, slack)), factor)
        numbered = emit_numbered(builder, distance, at)
        builder.store(emit_larger(builder, numbered, builder.load(worst)), worst)
    return emit_number_of_largest(builder, builder.load(worst))
