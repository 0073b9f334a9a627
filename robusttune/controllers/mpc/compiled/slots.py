"""Arithmetic on a block with a lane for each slot of a `SmallSet`, which stays in registers."""

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types

from robusttune.compiled.blocks import filler, loader
from robusttune.compiled.emitting import (
    WORD,
    emit_filled,
    emit_fold,
    emit_fused,
    emit_load,
    emit_loop,
    emit_number_of_largest,
    emit_numbered,
    emit_shuffle,
    emit_store,
    operation,
)
from robusttune.compiled.memory import BLOCK
from robusttune.controllers.mpc.compiled.qp import SLOTS

load_slots, filled_slots = loader(SLOTS), filler(SLOTS)
_VECTOR = ir.VectorType(ir.DoubleType(), SLOTS)


def _is_slot(builder: IRBuilder, slot: Value) -> Value:
    numbers = ir.VectorType(WORD, SLOTS)(list(range(SLOTS)))
    return builder.icmp_signed("==", numbers, emit_filled(builder, slot, SLOTS))


@operation()
def replaced(builder: IRBuilder, block: Value, slot: Value, value: Value) -> Value:
    return builder.select(_is_slot(builder, slot), emit_filled(builder, value, SLOTS), block)


@operation(types.float64)
def inner(builder: IRBuilder, a: Value, b: Value) -> Value:
    return emit_fold(builder, builder.fmul(a, b), builder.fadd)


def _first(builder: IRBuilder, flags: Value) -> Value:
    bits = builder.bitcast(flags, ir.IntType(SLOTS))
    return builder.zext(builder.cttz(bits, ir.IntType(1)(0)), WORD)


@operation(types.int64)
def first_zero(builder: IRBuilder, block: Value) -> Value:
    """SLOTS if there is none."""
    return _first(builder, builder.fcmp_ordered("==", block, _VECTOR(None)))


@operation(types.boolean)
def any_wrong_sign(builder: IRBuilder, block: Value, side: Value) -> Value:
    wrong = builder.fcmp_ordered("<", builder.fmul(block, side), _VECTOR(None))
    return builder.icmp_signed("<", _first(builder, wrong), WORD(SLOTS))


@operation(types.int64)
def soonest_zero(builder: IRBuilder, multiplier: Value, step: Value, side: Value) -> Value:
    """The slot whose multiplier reaches zero first along `step`, or -1."""
    room, least = builder.fmul(multiplier, side), _VECTOR([1e-100] * SLOTS)
    room = builder.select(builder.fcmp_ordered(">", room, least), room, least)
    rate = builder.fdiv(builder.fneg(builder.fmul(step, side)), room)
    return emit_number_of_largest(builder, emit_numbered(builder, rate, WORD(0)))


@operation(types.none)
def add_outer(
    builder: IRBuilder, matrix: Value, column: Value, row: Value, rows: Value, cleared: Value
) -> None:
    """matrix += column row', and then the column numbered `cleared` is exactly zero."""
    is_cleared = _is_slot(builder, cleared)
    for first in range(0, SLOTS, BLOCK):
        lanes = list(range(first, first + BLOCK))
        part, mask = (emit_shuffle(builder, block, lanes) for block in (row, is_cleared))
        reached = builder.icmp_signed(">", rows, WORD(first))
        with builder.if_then(reached), emit_loop(builder, rows) as i:
            start = builder.add(builder.mul(i, WORD(SLOTS)), WORD(first))
            factor = builder.load(builder.gep(column, [i]))
            total = emit_fused(builder, factor, part, emit_load(builder, matrix, start))
            emit_store(builder, matrix, start, builder.select(mask, part.type(None), total))
