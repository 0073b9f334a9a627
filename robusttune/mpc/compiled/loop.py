"""The closed loop: measure, estimate, solve, apply, step the plant."""

from robusttune.mpc.compiled.active_set import INFEASIBLE, SOLVED, TOLERANCE, UNVERIFIED, solve
from robusttune.mpc.compiled.blocks import farthest, filled, mixed, store
from robusttune.mpc.compiled.jit import entry, helper
from robusttune.mpc.compiled.parts import Estimator, Plant, add_product, copy, gather
from robusttune.mpc.compiled.qp import LAW_BYTES, Law, Qp, law_at
from robusttune.mpc.compiled.structs import Counter, Ints, Reals, Struct, call, view
from robusttune.mpc.law import BLOCK
from robusttune.mpc.limits import CONSTRAINED, FREE, RELAXED

# Why the loop returned. UNSOLVED leaves the step's features and QP for another solver.
DONE, DIVERGED, UNSOLVED = 0, 1, 2


class Loop(Struct):
    """Arrays are flat. With no estimator state, the features are the error of the state."""

    step: Counter
    target: Counter  # the last one that the QP's limits were set for
    solves: int  # or else every step is left to another solver
    qp: Qp
    plant: Plant
    estimator: Estimator
    laws: int  # the address of a `Law` for each point
    # The controller
    inputs: int
    moves: int
    feature_count: int
    free_start: Ints
    real_rows: int
    signals: int
    first_slew: int
    last_slew: int
    slew_input: Ints
    slew_gain: Reals  # by point
    u_scale: Reals
    u_low: Reals
    u_high: Reals
    du_max: Reals
    features: Reals
    move: Reals
    # What it sees: the states or the outputs, by step
    seen_count: int
    seen: Reals
    seen_scale: Reals
    has_noise: int
    noise: Reals
    # The task, by target
    target_of_step: Ints
    point: Ints
    x_target: Reals
    u_target: Reals
    low: Reals
    high: Reals
    divergence: float
    # The record, by step. Row k of `u` is the input before step k.
    x: Reals
    u: Reals
    y: Reals
    effect: Ints


_loop_at = view(Loop)


@entry
def run_loop(address: int, end: int, solved: int) -> int:
    """Run from `loop.step` to `end`. If `solved`, that step's move and effect are already there."""
    loop = _loop_at(address)
    qp, plant, estimator, m = loop.qp, loop.plant, loop.estimator, loop.inputs
    features, n = loop.features, plant.states
    while loop.step < end:
        k = loop.step
        target = loop.target_of_step[k]
        point, before = loop.point[target], loop.u + k * m
        law, u_target = law_at(loop.laws + point * LAW_BYTES), loop.u_target + target * m
        if not solved:
            if plant.outputs:
                gather(plant, loop.x + k * n, before, k)
                reading = plant.reading + point * plant.outputs * plant.width
                add_product(
                    loop.y + k * plant.outputs, reading, plant.signals, plant.outputs, plant.width
                )
            if not _sense(loop, law, k, target, point):
                return DIVERGED
            _pose(loop, law, target, point, before)
            effect = FREE if loop.solves else -1
            if (
                loop.solves
                and farthest(qp.free, qp.low, qp.high, law.inverse_norms, qp.rows, TOLERANCE) >= 0
            ):
                relaxed = False
                while effect == FREE:
                    held = qp.soft if relaxed else qp.hard
                    warm = held.size > 0
                    outcome = solve(qp, law, held, relaxed)
                    if outcome == SOLVED:
                        effect = RELAXED if relaxed else CONSTRAINED
                    elif outcome == INFEASIBLE:
                        relaxed = True
                    elif outcome == UNVERIFIED:
                        held.size, effect = 0, FREE if warm else -1
            else:
                qp.hard.size = qp.soft.size = 0
            if effect < 0:
                return UNSOLVED
            loop.effect[k] = effect
            for j in range(m):
                loop.move[j] = 0.0
            add_product(loop.move, law.K, features, m, loop.feature_count)
            add_product(loop.move, law.T, qp.w, m if effect else 0, loop.moves)
        solved = 0

        applied = before + m
        for j in range(m):
            wanted = u_target[j] + loop.u_scale[j] * loop.move[j]
            wanted = min(max(wanted, before[j] - loop.du_max[j]), before[j] + loop.du_max[j])
            applied[j] = min(max(wanted, loop.u_low[j]), loop.u_high[j])
        if estimator.states:
            copy(features + estimator.states, applied, m)
            for i in range(estimator.states):
                estimator.scratch[i] = 0.0
            prediction = estimator.prediction + point * estimator.states * estimator.width
            add_product(estimator.scratch, prediction, features, estimator.states, estimator.width)
            copy(features, estimator.scratch, estimator.states)

        loop.step = k + 1
        if plant.advance:
            if not call(plant.advance, plant.context, k):
                return DIVERGED
        elif n:
            gather(plant, loop.x + k * n, applied, k)
            after = loop.x + (k + 1) * n
            for i in range(n):
                after[i] = plant.disturbance[k * n + i] if plant.has_disturbance else 0.0
            add_product(
                after, plant.transition + point * n * plant.width, plant.signals, n, plant.width
            )
    return DONE


@helper
def _sense(loop: Loop, law: Law, k: int, target: int, point: int) -> bool:
    """Fill the features from what the controller sees. False once the run has diverged."""
    estimator, features, count = loop.estimator, loop.features, loop.seen_count
    bounded = True
    for i in range(count):
        seen = loop.seen[k * count + i] + (loop.noise[k * count + i] if loop.has_noise else 0.0)
        error = (seen - loop.x_target[target * count + i]) / loop.seen_scale[i]
        bounded &= abs(error) <= loop.divergence
        if estimator.states:
            estimator.scratch[i] = seen
        else:
            features[i] = error
    if estimator.states and bounded:
        copy(features + estimator.states, loop.u + k * loop.inputs, loop.inputs)
        ahead = features + (estimator.states + loop.inputs + 1)
        copy(ahead, estimator.window + k * estimator.window_width, estimator.window_length)
        expectation = estimator.expectation + point * count * estimator.width
        add_product(estimator.scratch, expectation, features, count, estimator.width)
        add_product(features, law.gain, estimator.scratch, estimator.states, count)
    return bounded


@helper
def _pose(loop: Loop, law: Law, target: int, point: int, before: Reals) -> None:
    """The step's QP, from the features."""
    qp = loop.qp
    if target != loop.target:
        for row in range(loop.real_rows):
            at = target * loop.signals + qp.signal[row]
            qp.low[row], qp.high[row] = loop.low[at], loop.high[at]
        if loop.target < 0 or point != loop.point[loop.target]:
            qp.hard.size = qp.soft.size = 0
        loop.target = target
    for at in range(0, qp.rows, BLOCK):
        store(
            qp.free,
            at,
            mixed(filled(0.0), law.free + at, loop.free_start, loop.features, loop.feature_count),
        )
    # The regulator's first slews count from the input now applied, which is not a feature.
    for row in range(loop.first_slew, loop.last_slew):
        j = loop.slew_input[row]
        last = (before[j] - loop.u_target[target * loop.inputs + j]) / loop.u_scale[j]
        qp.free[row] -= loop.slew_gain[point * loop.signals + row] * last
