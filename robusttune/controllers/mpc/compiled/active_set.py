"""Least |w|^2 subject to low <= free + G w <= high, by a dual active-set method.

The multipliers keep their signs throughout and w is built from them, so a w that meets every limit
and holds the working rows at theirs satisfies all optimality conditions. Anything else is reported
as unverified.
"""

import math

from robusttune.compiled.blocks import dot, farthest, filled, load, mixed, store
from robusttune.compiled.jit import helper
from robusttune.compiled.memory import BLOCK
from robusttune.compiled.structs import never_inline
from robusttune.controllers.mpc.compiled.farkas import conflict
from robusttune.controllers.mpc.compiled.qp import (
    INFEASIBLE,
    MAX_REFINEMENTS,
    SOLVED,
    TOLERANCE,
    UNVERIFIED,
    PointLaw,
    Qp,
    WorkingSet,
)
from robusttune.controllers.mpc.compiled.working_set import apply_inverse, extend_factor, release


@helper
def solve(qp: Qp, law: PointLaw, held: WorkingSet, relaxed: bool) -> int:
    """Solve from the working set `held`. When `relaxed`, soft rows may be violated at a price."""
    never_inline()
    tolerance = TOLERANCE + 1e-13 * math.sqrt(dot(qp.free, qp.free, qp.rows))
    refinements, step_known = 0, False
    for i in range(held.size):
        held.limit[i] = qp.low[held.row[i]] if held.side[i] > 0 else qp.high[held.row[i]]
    for _ in range(50 + 5 * qp.rows):
        size = held.size
        if not step_known:
            # The change of multipliers that brings the working rows to their limits.
            now = qp.values if refinements else qp.free
            for i in range(size):
                held.step[i] = held.limit[i] - now[held.row[i]]
            apply_inverse(held, size)
            for i in range(0 if refinements else size):
                held.step[i] -= held.multiplier[i]
        step_known = False
        blocking = _advance(held, size, 1.0)[1]
        if blocking >= 0:
            release(held, blocking)
            refinements = 0
            continue

        if not _evaluate(qp, law, held, refinements > 0, relaxed) <= tolerance:
            refinements += 1
            if refinements > MAX_REFINEMENTS:
                return UNVERIFIED
            continue
        refinements = 0

        # Rows chosen by distance are released again less often than rows chosen by violation.
        row = farthest(qp.values, qp.low, qp.high, law.inverse_norms, qp.rows, tolerance)
        if row < 0:
            return SOLVED
        side = 1.0 if qp.values[row] < qp.low[row] else -1.0
        if not _hold(qp, law, held, row, side, relaxed):
            last = held.size
            if relaxed or last == held.capacity:
                break
            held.row[last], held.start[last], held.step[last] = row, qp.normal_start[row], side
            proved = conflict(qp, law, held.row, held.start, held.step, last)
            return INFEASIBLE if proved else UNVERIFIED
        step_known = True
    return UNVERIFIED


@helper
def _advance(held: WorkingSet, size: int, longest: float) -> tuple[float, int]:
    """Move the multipliers along `step`. Returns how far, and which of them reached zero, or -1."""
    length, blocking = longest, -1
    for i in range(size):
        room, shrinking = abs(held.multiplier[i]), -held.side[i] * held.step[i]
        if room < length * shrinking:
            length, blocking = room / shrinking, i
    for i in range(size if length < math.inf else 0):
        held.multiplier[i] += length * held.step[i]
    return length, blocking


@helper
def _evaluate(qp: Qp, law: PointLaw, held: WorkingSet, refining: bool, relaxed: bool) -> float:
    """w from the multipliers, and values = free + G w. Returns how far the working rows miss."""
    size, used = held.size, 0
    for i in range(size):
        used = max(used, qp.normal_length[held.row[i]])
    # Large multipliers cancel in w, so a refinement corrects w and does not rebuild it.
    weights = held.step if refining else held.multiplier
    for at in range(0, qp.width, BLOCK):
        before = load(qp.w, at) if refining else filled(0.0)
        store(
            qp.w, at, mixed(before, law.normals + at, held.start, weights, size if at < used else 0)
        )
    for at in range(0, qp.rows, BLOCK):
        # The zeros of w, and those above G's diagonal, are skipped.
        columns = min(used, qp.normal_length[at + BLOCK - 1])
        store(
            qp.values,
            at,
            mixed(load(qp.free, at), law.impulse + at, qp.column_start, qp.w, columns),
        )
    missed = 0.0
    for i in range(size):
        row = held.row[i]
        if relaxed:
            qp.values[row] += law.softness[qp.signal[row]] * held.multiplier[i]
        miss = abs(qp.values[row] - held.limit[i])
        missed = missed if miss <= missed or missed != missed else miss
    return missed


@helper
def _hold(qp: Qp, law: PointLaw, held: WorkingSet, row: int, side: float, relaxed: bool) -> bool:
    """Add a violated row, releasing working rows for as long as it depends on them.

    Leaves in `step` the change of multipliers that brings the row to its limit, or else the ray
    along which no multiplier reaches zero.
    """
    start, length, signal = qp.normal_start[row], qp.normal_length[row], qp.signal[row]
    squared_norm, multiplier = law.squared_norms[row], 0.0
    while held.size < held.capacity:
        size = held.size
        for i in range(size):
            held.step[i] = dot(law.normals + start, law.normals + held.start[i], length)
        apply_inverse(held, size)
        pivot = squared_norm + (law.softness[signal] if relaxed else 0.0)
        cancelled = 0.0
        for i in range(size):
            pivot -= held.half_step[i] * held.half_step[i]
            cancelled += held.step[i] * held.step[i] * law.squared_norms[held.row[i]]
        # A row that no input reaches yet is zero but for rounding, so judge it by its signal too.
        rounding = 1e-11 * squared_norm + 1e-14 * cancelled + 1e-20 * law.reach[signal]
        if pivot > rounding and (relaxed or size < qp.width):
            held.row[size], held.start[size] = row, start
            held.side[size], held.multiplier[size] = side, multiplier
            held.limit[size] = qp.low[row] if side > 0 else qp.high[row]
            extend_factor(held, size, pivot, held.limit[size] - qp.values[row])
            return True
        largest = 1.0
        for i in range(size):
            largest = max(largest, abs(held.step[i]))
        for i in range(size):
            # Entries that are only rounding errors are zeroed, or one could block the ray.
            held.step[i] *= -side if abs(held.step[i]) > 1e-11 * largest else 0.0
        moved, blocking = _advance(held, size, math.inf)
        if blocking < 0:
            break
        release(held, blocking)
        multiplier += side * moved
    return False
