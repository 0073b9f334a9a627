"""The rows held at a limit, with a square F such that F'F inverts their Gram matrix.

Unlike a Cholesky factor, F needs no substitution and no fixed order of rows, so every operation on
it is a product.
"""

from typing import NamedTuple

import numpy as np

from robusttune.mpc.compiled.blocks import BLOCK, filled, load, multiply_add, store
from robusttune.mpc.compiled.jit import helper, routine
from robusttune.mpc.compiled.products import add_scaled, dot, mix_rows
from robusttune.problem import Array


class WorkingSet(NamedTuple):
    """It outlives a step: the next one usually differs by a row or two."""

    size: Array  # one entry
    row: Array
    start: Array  # where the row's normal begins
    length: Array  # entries of the normal; the rest of the row is zero
    factor_start: Array
    factor: Array  # zero to the right of the square
    side: Array  # +1 at the lower limit, -1 at the upper
    limit: Array
    multiplier: Array  # has the sign of `side`
    step: Array
    half_step: Array


@helper
def apply_inverse(held: WorkingSet) -> None:
    """half_step = F step, then step = F' half_step."""
    size = held.size[0]
    for i in range(size):
        held.half_step[i] = dot(held.factor, held.factor_start[i], held.step, 0, size)
    mix_rows(held.step, held.factor, held.factor_start, held.half_step, size, size)


@helper
def extend_factor(held: WorkingSet, pivot: float, shortfall: float) -> None:
    """`step` expresses the new row by the old ones, and `pivot` is the square of what is left.

    Afterwards `step` is the change of multipliers that moves the new row alone by `shortfall`.
    """
    size, scale = held.size[0], 1.0 / np.sqrt(pivot)
    start = held.factor_start[size]
    for at in range(0, len(held.row), BLOCK):
        store(held.factor, start + at, filled(0.0))
    add_scaled(held.factor, start, -scale, held.step, size)
    held.factor[start + size] = scale
    for at in range(0, size, BLOCK):
        scaled = multiply_add(filled(-shortfall / pivot), load(held.step, at), filled(0.0))
        store(held.step, at, scaled)
    held.step[size] = shortfall / pivot
    held.size[0] = size + 1


@routine
def release(held: WorkingSet, position: int) -> None:
    """Reflect the row's column of F onto F's last row, then drop both."""
    size, factor, starts, mirror = held.size[0], held.factor, held.factor_start, held.half_step
    last = size - 1
    squared_length = 0.0
    for i in range(size):
        mirror[i] = factor[starts[i] + position]
        squared_length += mirror[i] ** 2
    length = np.copysign(np.sqrt(squared_length), mirror[last])
    mirror[last] += length
    scale = -1.0 / (length * mirror[last])
    mix_rows(held.step, factor, starts, mirror, size, size)
    for i in range(last):
        add_scaled(factor, starts[i], scale * mirror[i], held.step, size)
    for i in range(last):
        factor[starts[i] + position] = factor[starts[i] + last]
        factor[starts[i] + last] = 0.0
    held.row[position], held.start[position] = held.row[last], held.start[last]
    held.length[position], held.side[position] = held.length[last], held.side[last]
    held.limit[position], held.multiplier[position] = held.limit[last], held.multiplier[last]
    held.size[0] = last
