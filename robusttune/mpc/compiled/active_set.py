"""Least |w|^2 subject to low <= free + G w <= high, by a dual active-set method.

The multipliers keep their signs throughout and w is built from them, so a w that meets every limit
and holds the working rows at theirs satisfies all optimality conditions. Anything else is reported
as unverified.
"""

from typing import NamedTuple

import numpy as np

from robusttune.mpc.compiled.blocks import BLOCK, filled, largest_excess, load, store
from robusttune.mpc.compiled.condense import Layout
from robusttune.mpc.compiled.jit import helper, routine
from robusttune.mpc.compiled.products import add_scaled, clear, dot, mixed_block
from robusttune.mpc.compiled.working_set import WorkingSet, apply_inverse, extend_factor, release
from robusttune.mpc.formulation import LIMIT_TOLERANCE
from robusttune.problem import Array

SOLVED, INFEASIBLE, UNVERIFIED, ADDED = 0, 1, 2, 3
TOLERANCE = 1e-9
MAX_REFINEMENTS = 3


class Qp(NamedTuple):
    layout: Layout
    impulse: Array
    normals: Array
    inverse_norms: Array
    softness: Array
    free: Array
    low: Array
    high: Array
    w: Array
    values: Array


@helper
def worst_row(qp: Qp, values: Array, tolerance: float) -> int:
    """The violated row whose limit is farthest from w, or -1.

    Rows chosen by distance are released again less often than rows chosen by violation.
    """
    worst, start = 0.0, -1
    for at in range(0, len(values), BLOCK):
        low, high, scale = load(qp.low, at), load(qp.high, at), load(qp.inverse_norms, at)
        distance = largest_excess(load(values, at), low, high, filled(tolerance), scale)
        if distance > worst:
            worst, start = distance, at
    if start < 0:
        return -1
    worst, found = 0.0, start
    for row in range(start, start + BLOCK):
        excess = max(values[row] - qp.high[row], qp.low[row] - values[row])
        distance = (excess - tolerance) * qp.inverse_norms[row]
        if distance > worst:
            worst, found = distance, row
    return found


@routine
def solve(qp: Qp, held: WorkingSet, relaxed: bool) -> int:
    """When `relaxed`, soft rows may be violated at their price."""
    tolerance = TOLERANCE + 1e-13 * np.sqrt(dot(qp.free, 0, qp.free, 0, len(qp.free)))
    refinements, step_known = 0, False
    if held.size[0] == 0:
        clear(held.step)
    for i in range(held.size[0]):
        held.limit[i] = _limit(qp, held.row[i], held.side[i])
    for _ in range(50 + 5 * len(qp.free)):
        if not step_known:
            _step_to_limits(qp, held, refinements > 0)
        step_known = False
        blocking = _advance(held, 1.0)[1]
        if blocking >= 0:
            release(held, blocking)
            refinements = 0
            continue

        # Large multipliers cancel in w, so a refinement corrects w and does not rebuild it.
        if not refinements:
            clear(qp.w)
        used = _add_normals(qp, held, held.step if refinements else held.multiplier)
        _evaluate(qp, held, used, relaxed)
        if not _holds(qp, held, tolerance):
            refinements += 1
            if refinements > MAX_REFINEMENTS:
                return UNVERIFIED
            continue
        refinements = 0

        row = worst_row(qp, qp.values, tolerance)
        if row < 0:
            return SOLVED
        outcome = _hold(qp, held, row, relaxed)
        if outcome != ADDED:
            return outcome
        step_known = True
    return UNVERIFIED


@helper
def _step_to_limits(qp: Qp, held: WorkingSet, refining: bool) -> None:
    """The change of multipliers that brings the working rows to their limits."""
    now = qp.values if refining else qp.free
    for i in range(held.size[0]):
        held.step[i] = held.limit[i] - now[held.row[i]]
    apply_inverse(held)
    if not refining:
        add_scaled(held.step, 0, -1.0, held.multiplier, held.size[0])


@helper
def _limit(qp: Qp, row: int, side: float) -> float:
    return qp.low[row] if side > 0 else qp.high[row]


@helper
def _advance(held: WorkingSet, longest: float) -> tuple[float, int]:
    """Move the multipliers along `step`. Returns how far, and which of them reached zero, or -1."""
    length, blocking = longest, -1
    for i in range(held.size[0]):
        room, shrinking = abs(held.multiplier[i]), -held.side[i] * held.step[i]
        if room < length * shrinking:
            length, blocking = room / shrinking, i
    if length < np.inf:
        for i in range(held.size[0]):
            held.multiplier[i] += length * held.step[i]
    return length, blocking


@helper
def _add_normals(qp: Qp, held: WorkingSet, weights: Array) -> int:
    """w += the working normals, weighted. Returns how many of its entries they reach."""
    used = 0
    for i in range(held.size[0]):
        used = max(used, held.length[i])
    for at in range(0, used, BLOCK):
        store(
            qp.w, at, mixed_block(load(qp.w, at), qp.normals, held.start, at, weights, held.size[0])
        )
    return used


@helper
def _evaluate(qp: Qp, held: WorkingSet, used: int, relaxed: bool) -> None:
    """values = free + G w, skipping the zeros of w and those above G's diagonal."""
    layout = qp.layout
    for at in range(0, len(qp.free), BLOCK):
        columns = min(used, layout.normal_length[at + BLOCK - 1])
        free = load(qp.free, at)
        store(qp.values, at, mixed_block(free, qp.impulse, layout.column_start, at, qp.w, columns))
    if relaxed:
        for i in range(held.size[0]):
            qp.values[held.row[i]] += qp.softness[layout.signal[held.row[i]]] * held.multiplier[i]


@helper
def _holds(qp: Qp, held: WorkingSet, tolerance: float) -> bool:
    holds = True
    for i in range(held.size[0]):
        holds &= abs(qp.values[held.row[i]] - held.limit[i]) <= tolerance
    return holds


@helper
def _hold(qp: Qp, held: WorkingSet, row: int, relaxed: bool) -> int:
    """Add a violated row, releasing working rows for as long as it depends on them.

    Leaves in `step` the change of multipliers that brings the row to its limit.
    """
    start, length = qp.layout.normal_start[row], qp.layout.normal_length[row]
    side = 1.0 if qp.values[row] < qp.low[row] else -1.0
    squared_norm = dot(qp.normals, start, qp.normals, start, length)
    # A row that no input reaches yet is zero but for rounding. Judge it by the signal's last row.
    width = len(qp.layout.column_start)
    reach = dot(qp.normals, start + length - width, qp.normals, start + length - width, width)
    multiplier = 0.0
    while held.size[0] < len(held.row):
        size = held.size[0]
        for i in range(size):
            held.step[i] = dot(qp.normals, start, qp.normals, held.start[i], length)
        apply_inverse(held)
        pivot = squared_norm + (qp.softness[qp.layout.signal[row]] if relaxed else 0.0)
        largest = 1.0
        for i in range(size):
            pivot -= held.half_step[i] ** 2
            largest = max(largest, abs(held.step[i]))
        if pivot > 1e-11 * squared_norm + 1e-20 * reach:
            held.row[size], held.start[size], held.length[size] = row, start, length
            held.side[size], held.multiplier[size] = side, multiplier
            held.limit[size] = _limit(qp, row, side)
            extend_factor(held, pivot, held.limit[size] - qp.values[row])
            return ADDED
        for i in range(size):
            # Rounding leaves specks in the direction, and one of them would block the ray.
            held.step[i] *= -side if abs(held.step[i]) > 1e-11 * largest else 0.0
        moved, blocking = _advance(held, np.inf)
        if blocking < 0:
            proved = not relaxed and _proves_infeasible(qp, held, row, side, reach)
            return INFEASIBLE if proved else UNVERIFIED
        release(held, blocking)
        multiplier += side * moved
    return UNVERIFIED


@routine
def _proves_infeasible(qp: Qp, held: WorkingSet, row: int, side: float, reach: float) -> bool:
    """Farkas: the ray's normals cancel, and its limits conflict by more than the tolerance."""
    conflict = weight = soft_weight = 0.0
    for at in range(0, len(qp.w), BLOCK):
        store(qp.w, at, load(qp.normals, qp.layout.normal_start[row] + at))
    for i in range(held.size[0] + 1):
        is_new = i == held.size[0]
        other, share = (row, side) if is_new else (held.row[i], held.step[i])
        conflict += share * (_limit(qp, other, side if is_new else held.side[i]) - qp.free[other])
        weight += abs(share)
        soft_weight += abs(share) if qp.softness[qp.layout.signal[other]] > 0 else 0.0
        if not is_new:
            held.step[i] *= side
    _add_normals(qp, held, held.step)
    cancels = dot(qp.w, 0, qp.w, 0, len(qp.w)) <= 1e-16 * reach * weight**2
    return cancels and soft_weight > 0 and conflict > LIMIT_TOLERANCE * soft_weight
