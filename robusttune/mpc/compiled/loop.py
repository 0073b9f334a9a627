"""The closed loop: measure, solve, apply, step the plant."""

from typing import NamedTuple

import numpy as np

from robusttune.mpc.compiled.active_set import (
    INFEASIBLE,
    SOLVED,
    TOLERANCE,
    UNVERIFIED,
    Qp,
    solve,
    worst_row,
)
from robusttune.mpc.compiled.condense import Law, Layout
from robusttune.mpc.compiled.dense import index
from robusttune.mpc.compiled.jit import entry, helper, routine
from robusttune.mpc.compiled.products import mix_rows, padded
from robusttune.mpc.compiled.working_set import WorkingSet
from robusttune.mpc.formulation import CONSTRAINED, FREE, RELAXED, Actuators, Limited
from robusttune.mpc.task import Task
from robusttune.mpc.trajectory import Record
from robusttune.problem import Array

# Bounds the factor's memory. A step that needs more working rows is handed over.
MAX_WORKING_ROWS = 3000


class Rig(NamedTuple):
    """What is the same in every run."""

    x_scale: Array
    u_scale: Array
    x_steady: Array
    u_steady: Array
    actuators: Actuators
    limited: Limited
    layout: Layout


class Dynamics(NamedTuple):
    """A plant. `disturbance` and `noise` have no rows where it has none."""

    A: Array
    B: Array
    disturbance: Array
    noise: Array


@entry
def run_loop(rig: Rig, law: Law, task: Task, plant: Dynamics, record: Record, first: int) -> int:
    """Fill `record` from step `first`. Returns the first step that has diverged or could not be
    verified, or else the number of steps."""
    _, n, rows = law.free.shape
    width, count = len(rig.layout.column_start), law.softness.shape[1]
    soft_rows = (count - rig.limited.first_soft) * (width // len(rig.u_scale))
    hard = _working_set(min(rows, width) + 1)
    soft = _working_set(min(rows, width + soft_rows, MAX_WORKING_ROWS) + 1 if soft_rows else 1)
    vectors, w = np.zeros((4, rows)), np.zeros(padded(width))
    return _run(rig, law, task, plant, record, first, hard, soft, vectors, w, np.zeros(n))


@entry
def _working_set(rows: int) -> WorkingSet:
    capacity = padded(rows)
    places, numbers = np.zeros((5, capacity), np.int64), np.zeros((5, capacity))
    for i in range(capacity):
        places[4, i] = i * capacity
    size, row, start, length, factor_start = places[0], places[1], places[2], places[3], places[4]
    factor = np.empty(capacity * capacity)
    side, limit, multiplier, step, half = numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]
    return WorkingSet(
        size, row, start, length, factor_start, factor, side, limit, multiplier, step, half
    )


@routine
def _run(
    rig: Rig,
    law: Law,
    task: Task,
    plant: Dynamics,
    record: Record,
    first: int,
    hard: WorkingSet,
    soft: WorkingSet,
    vectors: Array,
    w: Array,
    error: Array,
) -> int:
    free, low, high, values = vectors[0], vectors[1], vectors[2], vectors[3]
    layout, last_target, last_point = rig.layout, -1, -1
    real_rows = law.softness.shape[1] * (len(layout.column_start) // len(rig.u_scale))
    for step in range(first, len(task.target_of_step)):
        k, target = index(step), task.target_of_step[step]
        t, p = index(target), index(task.point[target])
        if target != last_target:
            for row in range(len(free)):
                low[row] = task.low[t, layout.signal[row]] if row < real_rows else -np.inf
                high[row] = task.high[t, layout.signal[row]] if row < real_rows else np.inf
            if task.point[t] != last_point:
                hard.size[0] = soft.size[0] = 0
            last_target, last_point = target, task.point[t]
        if not _measure(rig, task, plant, record, k, t, error):
            return step

        mix_rows(free, law.free[p], layout.free_start, error, len(error), len(free))
        _subtract_last_input(rig, task, record, k, t, p, free)
        effect = FREE
        matrices = law.impulse[p], law.normals[p], law.inverse_norms[p], law.softness[p]
        qp = Qp(layout, *matrices, free, low, high, w, values)
        if worst_row(qp, free, TOLERANCE) >= 0:
            effect = _constrained_move(qp, hard, soft)
            if effect == FREE:
                return step
        else:
            hard.size[0] = soft.size[0] = 0
        record.effect[k] = effect
        _apply(rig, law, task, record, k, t, p, error, w, effect != FREE)
        _step_plant(rig, plant, record, k, p)
    return len(task.target_of_step)


@helper
def _measure(
    rig: Rig, task: Task, plant: Dynamics, record: Record, k: int, t: int, error: Array
) -> bool:
    """The scaled distance from the target, as the controller sees it. False once diverged."""
    bounded = True
    for i in range(index(len(error))):
        seen = record.x[k, i] + (plant.noise[k, i] if len(plant.noise) else 0.0)
        error[i] = (seen - task.x_target[t, i]) / rig.x_scale[i]
        bounded &= abs(error[i]) <= task.divergence
    return bounded


@helper
def _subtract_last_input(
    rig: Rig, task: Task, record: Record, k: int, t: int, p: int, free: Array
) -> None:
    """The first slews count from the input now applied."""
    limited = rig.limited
    for signal in range(index(limited.first_slew), index(limited.first_soft)):
        j = index(limited.source[signal])
        before = (record.u[k, j] - task.u_target[t, j]) / rig.u_scale[j]
        free[signal] -= limited.gain[p, signal] * before


@helper
def _constrained_move(qp: Qp, hard: WorkingSet, soft: WorkingSet) -> int:
    """Leaves the answer in qp.w and returns what the limits did; FREE if it is unverified."""
    relaxed = soft.size[0] < 0  # False, but not a literal, which numba would compile separately
    while True:
        held = soft if relaxed else hard
        warm = held.size[0] > 0
        outcome = solve(qp, held, relaxed)
        if outcome == SOLVED:
            return RELAXED if relaxed else CONSTRAINED
        if outcome == INFEASIBLE:
            relaxed = True
        elif outcome == UNVERIFIED and warm:
            held.size[0] = 0
        else:
            return FREE


@helper
def _apply(
    rig: Rig,
    law: Law,
    task: Task,
    record: Record,
    k: int,
    t: int,
    p: int,
    error: Array,
    w: Array,
    constrained: bool,
) -> None:
    inputs, limits = index(len(rig.u_scale)), rig.actuators
    for j in range(inputs):
        move = 0.0
        for i in range(index(len(error))):
            move += law.K[p, j, i] * error[i]
        if constrained:
            for i in range(j, inputs):
                move += law.T[p, j, i] * w[i]
        before = record.u[k, j]
        wanted = task.u_target[t, j] + rig.u_scale[j] * move
        wanted = min(max(wanted, before - limits.du_max[j]), before + limits.du_max[j])
        record.u[k + index(1), j] = min(max(wanted, limits.low[j]), limits.high[j])


@helper
def _step_plant(rig: Rig, plant: Dynamics, record: Record, k: int, p: int) -> None:
    states, after = index(len(rig.x_scale)), k + index(1)
    for i in range(states):
        change = plant.disturbance[k, i] if len(plant.disturbance) else 0.0
        for j in range(states):
            change += plant.A[p, i, j] * (record.x[k, j] - rig.x_steady[p, j])
        for j in range(index(len(rig.u_scale))):
            change += plant.B[p, i, j] * (record.u[after, j] - rig.u_steady[p, j])
        record.x[after, i] = rig.x_steady[p, i] + change
