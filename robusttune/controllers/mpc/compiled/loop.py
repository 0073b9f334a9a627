"""The closed loop: measure, estimate, solve, apply, step the plant."""

from robusttune.compiled.blocks import combined, filled, store
from robusttune.compiled.jit import entry, helper
from robusttune.compiled.memory import BLOCK
from robusttune.compiled.structs import Counter, Ints, Reals, Struct, call, view
from robusttune.controllers.mpc.compiled.decision import UNDECIDED, decide, forget
from robusttune.controllers.mpc.compiled.parts import Estimator, Plant, copy, product, respond
from robusttune.controllers.mpc.compiled.qp import LAW_BYTES, Law, Qp, law_at, small_set_at
from robusttune.controllers.mpc.compiled.small_set import copy_set
from robusttune.controllers.mpc.limits import FREE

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
    # By step, the address of a `SmallSet` or 0. A run that is `keeping` fills them, and a later
    # one starts from those before `kept_steps`.
    kept_sets: Ints
    keeping: int
    kept_steps: int
    # The controller
    inputs: int
    moves: int
    feature_count: int
    real_rows: int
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
    features, n, p, calm = loop.features, plant.states, plant.outputs, 0.0
    while loop.step < end:
        k = loop.step
        target = loop.target_of_step[k]
        point, x, before = loop.point[target], loop.x + k * n, loop.u + k * m
        law, u_target = law_at(loop.laws + point * LAW_BYTES), loop.u_target + target * m
        if not solved:
            respond(plant, loop.y + k * p, plant.first_output, p, x, before, point, k)
            if not _sense(loop, law, k, target, point):
                return DIVERGED
            if target != loop.target:
                calm = _aim(loop, law, target, point)
            if k < loop.kept_steps and loop.kept_sets[k]:
                copy_set(qp.small_hard, small_set_at(loop.kept_sets[k]))
            if _pose(loop, law, target, point, before, calm):
                effect = decide(qp, law, point, loop.moves) if loop.solves else UNDECIDED
            else:
                forget(qp)
                effect = FREE
            if loop.keeping and loop.kept_sets[k]:
                copy_set(small_set_at(loop.kept_sets[k]), qp.small_hard)
            if effect == UNDECIDED:
                return UNSOLVED
            loop.effect[k], stride = effect, m + -m % BLOCK
            for at in range(0, m, BLOCK):
                move = combined(filled(0.0), law.K + at, stride, features, loop.feature_count)
                move = combined(move, law.T + at, stride, qp.w, loop.moves if effect else 0)
                store(loop.move, at, move)
        solved = 0

        applied = before + m
        for j in range(m):
            wanted = u_target[j] + loop.u_scale[j] * loop.move[j]
            wanted = min(max(wanted, before[j] - loop.du_max[j]), before[j] + loop.du_max[j])
            applied[j] = min(max(wanted, loop.u_low[j]), loop.u_high[j])
        if estimator.states:
            copy(features + estimator.states, applied, m)
            matrix = estimator.prediction + point * estimator.prediction_size
            product(estimator.scratch, matrix, features, estimator.states, estimator.width, False)
            copy(features, estimator.scratch, estimator.states)

        loop.step = k + 1
        if plant.advance and not call(plant.advance, plant.context, k):
            return DIVERGED
        respond(plant, x + n, 0, n, x, applied, point, k)
        for i in range(n if plant.has_disturbance else 0):
            x[n + i] += plant.disturbance[k * n + i]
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
        expectation = estimator.expectation + point * estimator.expectation_size
        product(estimator.scratch, expectation, features, count, estimator.width, True)
        product(features, law.gain, estimator.scratch, estimator.states, count, True)
    return bounded


@helper
def _aim(loop: Loop, law: Law, target: int, point: int) -> float:
    """Set a target's limits. Under the squared size returned, features reach none of them."""
    qp, calm = loop.qp, 1e300 if loop.solves else 0.0
    low, high = loop.low + target * qp.signals, loop.high + target * qp.signals
    for row in range(loop.real_rows):
        qp.low[row], qp.high[row] = low[qp.signal[row]], high[qp.signal[row]]
    for signal in range(qp.signals):
        room = max(0.0, min(-low[signal], high[signal]))
        calm = min(calm, room * room * law.calm[signal])
    if loop.target < 0 or point != loop.point[loop.target]:
        forget(qp)
    loop.target = target
    return calm


@helper
def _pose(loop: Loop, law: Law, target: int, point: int, before: Reals, calm: float) -> bool:
    """The step's QP, from the features; or False if they are too small to need one."""
    qp, size = loop.qp, 0.0
    # The regulator's first slews count from the input now applied, which is not a feature.
    # Their shifts wait in `values`, which no solver needs until it has filled them.
    for row in range(loop.first_slew, loop.last_slew):
        j = loop.slew_input[row]
        last = (before[j] - loop.u_target[target * loop.inputs + j]) / loop.u_scale[j]
        qp.values[row] = shift = loop.slew_gain[point * qp.signals + row] * last
        size += shift * shift
    for i in range(loop.feature_count if size < calm else 0):
        size += loop.features[i] * loop.features[i]
    if size < calm:
        return False
    product(qp.free, law.free, loop.features, qp.rows, loop.feature_count, False)
    for row in range(loop.first_slew, loop.last_slew):
        qp.free[row] -= qp.values[row]
    return True
