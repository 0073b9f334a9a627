"""The method of `active_set` for the usual step, in which few rows are at a limit.

It works with the Gram matrix G G' and an explicit inverse, which is faster and less accurate. So it
checks the optimality conditions, rounding included, and reports any doubt as unverified.
"""

import math

from robusttune.compiled.blocks import (
    any_beyond,
    combined,
    dot,
    farthest,
    filled,
    load,
    mixed,
    multiply_add,
    store,
)
from robusttune.compiled.jit import helper
from robusttune.compiled.memory import BLOCK
from robusttune.compiled.structs import Reals, never_inline
from robusttune.controllers.mpc.compiled.farkas import conflict
from robusttune.controllers.mpc.compiled.qp import (
    INFEASIBLE,
    MAX_REFINEMENTS,
    SLOTS,
    SOLVED,
    TOLERANCE,
    UNVERIFIED,
    PointLaw,
    Qp,
    SmallSet,
)
from robusttune.controllers.mpc.compiled.slots import (
    add_outer,
    any_wrong_sign,
    filled_slots,
    first_zero,
    inner,
    load_slots,
    replaced,
    soonest_zero,
)


@helper
def solve_small(qp: Qp, law: PointLaw, point: int, moves: int, relaxed: bool) -> int:
    """Solve the QP from the last small working set.

    Each iteration moves the multipliers against `step`, releasing those that reach zero. It brings
    a new `row` to its limit or, if that is -1, the rows already held.
    """
    held, zero = qp.small_soft if relaxed else qp.small_hard, filled_slots(0.0)
    size, scratch, inverse = held.size, held.scratch, held.inverse
    held.size, side, multiplier = 0, zero, zero
    if size:
        side, multiplier = load_slots(held.side, 0), load_slots(held.multiplier, 0)
    _misses(qp, held, qp.free, size)
    step, row, sign, own, shortfall, refinements = multiplier, -1, 1.0, 1.0, 1.0, 0
    at = 0
    for _ in range(8 * SLOTS):
        step = combined(step, inverse, SLOTS, scratch, size)
        pivot = own - inner(step, load_slots(scratch, 0)) if row >= 0 else 1.0
        gained = 0.0
        while True:
            length = shortfall / max(pivot, 1e-30)
            moved = multiply_add(-sign * length, step, multiplier)
            if not any_wrong_sign(moved, side):
                break
            slot = soonest_zero(multiplier, multiply_add(-sign, step, zero), side)
            if slot < 0:
                break
            store(scratch, 0, step)
            store(held.multiplier, 0, multiplier)
            share, column = scratch[slot], load_slots(inverse, slot * SLOTS)
            length, scale = abs(held.multiplier[slot] / share), -1.0 / inverse[slot * (SLOTS + 1)]
            multiplier = replaced(multiply_add(-sign * length, step, multiplier), slot, 0.0)
            step = replaced(multiply_add(scale * share, column, step), slot, 0.0)
            side = replaced(side, slot, 0.0)
            gained, shortfall = gained + length, shortfall - length * pivot
            pivot -= scale * share * share if row >= 0 else 0.0
            store(scratch, 0, column)
            add_outer(inverse, scratch, multiply_add(scale, column, zero), size, slot)
            store(inverse, slot * SLOTS, zero)

        if row >= 0:
            slot = first_zero(side)
            if not pivot > 1e-10 * own:
                store(held.side, 0, side)
                store(held.multiplier, 0, zero)
                store(scratch, 0, multiply_add(-sign, step, zero))
                held.row[size], held.start[size], scratch[size] = row, qp.normal_start[row], sign
                if relaxed or not conflict(qp, law, held.row, held.start, scratch, size):
                    break
                held.size = size
                return INFEASIBLE
            if slot == SLOTS:
                break
            size = max(size, slot + 1)
            held.row[slot], held.start[slot] = row, qp.normal_start[row]
            held.gram_start[slot] = (point * qp.rows + row) * qp.rows
            moved = replaced(moved, slot, sign * (gained + length))
            side, step = replaced(side, slot, sign), replaced(step, slot, -1.0)
            store(scratch, 0, step)
            store(inverse, slot * SLOTS, zero)
            add_outer(inverse, scratch, multiply_add(1.0 / pivot, step, zero), size, -1)
        multiplier, step = moved, zero
        store(held.multiplier, 0, multiplier)

        row, at = _next_violated(qp, law, held, size, relaxed, at)
        if row < 0:
            store(held.side, 0, side)
            if _misses(qp, held, qp.values, size) <= TOLERANCE:
                return _finish(qp, law, held, size, moves)
            sign, shortfall, refinements = 1.0, 1.0, refinements + 1
            if refinements > MAX_REFINEMENTS:
                break
            continue
        below = qp.low[row] - qp.values[row]
        shortfall = max(below, qp.values[row] - qp.high[row])
        sign, gram = math.copysign(1.0, below), _gram_row(qp, law, point, row)
        own = gram[row] + (law.softness[qp.signal[row]] if relaxed else 0.0)
        for i in range(size):
            scratch[i] = gram[held.row[i]]
    return UNVERIFIED


@helper
def copy_set(out: SmallSet, held: SmallSet) -> None:
    never_inline()
    out.size = held.size
    store(out.side, 0, load_slots(held.side, 0))
    store(out.multiplier, 0, load_slots(held.multiplier, 0))
    for i in range(held.size):
        out.row[i], out.start[i], out.gram_start[i] = held.row[i], held.start[i], held.gram_start[i]
        store(out.inverse, i * SLOTS, load_slots(held.inverse, i * SLOTS))


@helper
def _misses(qp: Qp, held: SmallSet, values: Reals, size: int) -> float:
    """Leaves in `scratch` how far each held row is above its limit. Returns the sum of sizes."""
    total = 0.0
    for i in range(size):
        row, side = held.row[i], held.side[i]
        limit = (qp.low if side > 0 else qp.high)[row]
        held.scratch[i] = miss = values[row] - limit if side else 0.0
        total += abs(miss)
    return total


@helper
def _next_violated(
    qp: Qp, law: PointLaw, held: SmallSet, size: int, relaxed: bool, at: int
) -> tuple[int, int]:
    """The worst row in the first block from `at` that has any, and where that block starts.

    If there is none, all the values are up to date.
    """
    for _ in range(0, qp.rows, BLOCK):
        free = load(qp.free, at)
        store(qp.values, at, mixed(free, qp.gram + at, held.gram_start, held.multiplier, size))
        for i in range(size if relaxed else 0):
            if at <= held.row[i] < at + BLOCK:
                qp.values[held.row[i]] += law.softness[qp.signal[held.row[i]]] * held.multiplier[i]
        values, low, high = qp.values + at, qp.low + at, qp.high + at
        if any_beyond(values, low, high, BLOCK, TOLERANCE):
            row = farthest(values, low, high, law.inverse_norms + at, BLOCK, TOLERANCE)
            if row >= 0:
                return at + row, at
        at = at + BLOCK if at + BLOCK < qp.rows else 0
    return -1, at


@helper
def _gram_row(qp: Qp, law: PointLaw, point: int, row: int) -> Reals:
    number = point * qp.rows + row
    gram = qp.gram + number * qp.rows
    if not qp.known[number]:
        qp.known[number] = 1
        normal = law.normals + qp.normal_start[row]
        for at in range(0, qp.rows, BLOCK):
            columns = min(qp.normal_length[row], qp.normal_length[at + BLOCK - 1])
            store(gram, at, mixed(filled(0.0), law.impulse + at, qp.column_start, normal, columns))
    return gram


@helper
def _finish(qp: Qp, law: PointLaw, held: SmallSet, size: int, moves: int) -> int:
    """Compute w, unless the multipliers are so large that the values may be rounding errors."""
    cancelled, used = 0.0, 0
    for i in range(size):
        cancelled += held.multiplier[i] * held.multiplier[i] * law.squared_norms[held.row[i]]
        used = i + 1 if held.side[i] else used
    if not cancelled * math.sqrt(dot(law.reach, law.reach, qp.signals)) <= (1e15 * TOLERANCE) ** 2:
        return UNVERIFIED
    for at in range(0, moves, BLOCK):
        store(qp.w, at, mixed(filled(0.0), law.normals + at, held.start, held.multiplier, size))
    held.size = used
    return SOLVED
