"""Updating the factor of a working set."""

import math

from robusttune.compiled.blocks import dot, filled, load, mixed, multiply_add, store
from robusttune.compiled.jit import helper
from robusttune.compiled.memory import BLOCK
from robusttune.compiled.structs import never_inline
from robusttune.controllers.mpc.compiled.qp import WorkingSet


@helper
def apply_inverse(held: WorkingSet, size: int) -> None:
    """half_step = F step, then step = F' half_step."""
    for i in range(size):
        held.half_step[i] = dot(held.factor + held.factor_start[i], held.step, size)
    for at in range(0, size, BLOCK):
        store(
            held.step,
            at,
            mixed(filled(0.0), held.factor + at, held.factor_start, held.half_step, size),
        )


@helper
def extend_factor(held: WorkingSet, size: int, pivot: float, shortfall: float) -> None:
    """Add a row to the factor.

    `step` expresses the new row by the old ones, and `pivot` is the squared norm of what is left.
    Afterwards `step` is the change of multipliers that moves the new row alone by `shortfall`.
    """
    scale, last, zero = 1.0 / math.sqrt(pivot), held.factor + held.factor_start[size], filled(0.0)
    for at in range(0, held.capacity, BLOCK):
        old = load(held.step, at) if at < size else zero
        store(last, at, multiply_add(filled(-scale), old, zero))
        store(held.step, at, multiply_add(filled(-shortfall / pivot), old, zero))
    last[size], held.step[size] = scale, shortfall / pivot
    held.size = size + 1


@helper
def release(held: WorkingSet, position: int) -> None:
    """Remove a row from the working set: reflect its column of F onto F's last row, drop both."""
    never_inline()
    size, factor, starts, mirror = held.size, held.factor, held.factor_start, held.half_step
    last = size - 1
    squared_length = 0.0
    for i in range(size):
        entry = factor[starts[i] + position]
        mirror[i] = entry
        squared_length += entry * entry
    length = math.copysign(math.sqrt(squared_length), mirror[last])
    mirror[last] += length
    scale = -1.0 / (length * mirror[last])
    for at in range(0, size, BLOCK):
        image = mixed(filled(0.0), factor + at, starts, mirror, size)
        for i in range(last):
            here = starts[i] + at
            store(factor, here, multiply_add(filled(scale * mirror[i]), image, load(factor, here)))
    for i in range(last):
        factor[starts[i] + position] = factor[starts[i] + last]
        factor[starts[i] + last] = 0.0
    held.row[position], held.start[position] = held.row[last], held.start[last]
    held.side[position], held.limit[position] = held.side[last], held.limit[last]
    held.multiplier[position] = held.multiplier[last]
    held.size = last
