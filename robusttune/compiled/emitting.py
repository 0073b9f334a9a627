"""A numba type for LLVM's vectors, and the pieces that operations on them are built from."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.extending import intrinsic, models, register_model

from robusttune.compiled.memory import BLOCK

# numba publishes no types for its code generator, or for the functions that only it can call.
Context: TypeAlias = Any
Intrinsic: TypeAlias = Callable[..., Any]
# An intrinsic's signature, and the function that emits its code.
Typed: TypeAlias = tuple[object, Callable[..., Value]]

MAX_ROWS = 2**24
WORD = ir.IntType(64)
VECTOR = ir.VectorType(ir.DoubleType(), BLOCK)


class BlockType(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(name=f"Block{lanes}")


@register_model(BlockType)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: object, block_type: BlockType) -> None:
        super().__init__(manager, block_type, ir.VectorType(ir.DoubleType(), block_type.lanes))


def operation(result: types.Type | None = None) -> Callable[[Callable[..., Value]], Intrinsic]:
    """Make an intrinsic of a function from LLVM's builder and operands to LLVM's result.

    By default that is a block like those among the operands.
    """

    def define(emit: Callable[..., Value]) -> Intrinsic:
        def typer(typing_context: object, *operands: types.Type) -> Typed:
            def generate(
                context: Context, builder: IRBuilder, _: object, given: list[Value]
            ) -> Value:
                lowered = [builder.extract_value(given[0], i) for i in range(len(operands))]
                return emit(builder, *lowered) or context.get_dummy_value()

            kind = result or next(kind for kind in operands if isinstance(kind, BlockType))
            return kind(types.StarArgTuple.from_types(operands)), generate

        typer.__name__ = emit.__name__
        return intrinsic(typer)

    return define


def emit_variable(builder: IRBuilder, value: Value) -> Value:
    with builder.goto_entry_block():
        place = builder.alloca(value.type)
    builder.store(value, place)
    return place


@contextmanager
def emit_loop(builder: IRBuilder, end: Value, step: int = 1) -> Iterator[Value]:
    # Unrolled, these short loops are no faster and take far longer to compile.
    builder.function.attributes.add("optsize")
    counter = emit_variable(builder, WORD(0))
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


def emit_load(builder: IRBuilder, data: Value, start: Value, kind: ir.Type = VECTOR) -> Value:
    return builder.load(builder.bitcast(builder.gep(data, [start]), kind.as_pointer()), align=8)


def emit_store(builder: IRBuilder, data: Value, start: Value, block: Value) -> None:
    address = builder.bitcast(builder.gep(data, [start]), block.type.as_pointer())
    builder.store(block, address, align=8)


def emit_shuffle(builder: IRBuilder, block: Value, lanes: list[int]) -> Value:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(block, block, mask)


def emit_filled(builder: IRBuilder, value: Value, lanes: int = BLOCK) -> Value:
    """A block with a number in every lane. A `value` that is a block is returned as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    empty = ir.Constant(ir.VectorType(value.type, lanes), None)
    return emit_shuffle(
        builder, builder.insert_element(empty, value, ir.IntType(32)(0)), [0] * lanes
    )


def emit_fused(builder: IRBuilder, factor: Value, block: Value, added: Value) -> Value:
    factor, added = (emit_filled(builder, value, block.type.count) for value in (factor, added))
    return builder.fadd(builder.fmul(factor, block, flags=["contract"]), added, flags=["contract"])


def emit_larger(builder: IRBuilder, a: Value, b: Value) -> Value:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def emit_fold(builder: IRBuilder, block: Value, combine: Callable[[Value, Value], Value]) -> Value:
    while half := block.type.count // 2:
        halves = (emit_shuffle(builder, block, list(range(at, at + half))) for at in (0, half))
        block = combine(*halves)
    return builder.extract_element(block, ir.IntType(32)(0))


def emit_numbered(builder: IRBuilder, block: Value, first: Value) -> Value:
    """Put each lane's index in its lowest bits, so that one maximum finds a value and its lane."""
    lanes = block.type.count
    words = ir.VectorType(WORD, lanes)
    numbers = builder.add(emit_filled(builder, first, lanes), words(list(range(lanes))))
    kept = builder.and_(builder.bitcast(block, words), words([-MAX_ROWS] * lanes))
    return builder.bitcast(builder.or_(kept, numbers), block.type)


def emit_number_of_largest(builder: IRBuilder, numbered: Value) -> Value:
    """The index in the largest lane of an `emit_numbered` block, or -1 if none is positive."""
    largest = emit_fold(builder, numbered, lambda a, b: emit_larger(builder, a, b))
    bits = builder.bitcast(largest, WORD)
    found = builder.icmp_signed(">=", bits, WORD(MAX_ROWS))
    return builder.select(found, builder.and_(bits, WORD(MAX_ROWS - 1)), WORD(-1))
