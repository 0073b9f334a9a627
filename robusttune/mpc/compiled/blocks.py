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

BLOCK = 16
_VECTOR = ir.VectorType(ir.DoubleType(), BLOCK)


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
                pairs = zip(operands, cgutils.unpack_tuple(builder, values[0]), strict=True)
                lowered = [
                    context.make_array(kind)(context, builder, value).data
                    if isinstance(kind, types.Array)
                    else value
                    for kind, value in pairs
                ]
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
    single = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return _shuffle(builder, single, [0] * BLOCK)


@_operation(_block)
def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


@_operation(types.float64)
def total(builder: Any, block: Any) -> Any:
    return _fold(builder, block, builder.fadd)


@_operation(types.float64)
def largest_excess(builder: Any, values: Any, low: Any, high: Any, slack: Any, scale: Any) -> Any:
    excess = _larger(builder, builder.fsub(values, high), builder.fsub(low, values))
    scaled = builder.fmul(builder.fsub(excess, slack), scale)
    return _fold(builder, scaled, lambda a, b: _larger(builder, a, b))
