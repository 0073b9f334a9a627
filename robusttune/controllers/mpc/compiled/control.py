"""One step of an MPC: estimate, solve, apply, predict."""

from robusttune.compiled.blocks import combined, store
from robusttune.compiled.dense import FEW, copy, filled_few, product
from robusttune.compiled.jit import Kernel, helper
from robusttune.compiled.memory import BLOCK
from robusttune.compiled.structs import Counter, Ints, Reals, Struct, view
from robusttune.controllers.mpc.compiled.decision import UNDECIDED, decide, forget
from robusttune.controllers.mpc.compiled.qp import LAW_BYTES, PointLaw, Qp, law_at, small_set_at
from robusttune.controllers.mpc.compiled.small_set import copy_set
from robusttune.loop.stepping import IN_PYTHON, Record, apply, record_at
from robusttune.loop.trajectory import FREE


class Filter(Struct):
    """The Kalman filter. The features start with its state, the last input, 1 and measured inputs.

    By operating point, `prediction` gives its next state from those, and `expectation` minus the
    predicted measurement. `window` has the measured inputs and the reference of each step.
    """

    states: int
    width: int
    prediction: Reals
    prediction_size: int  # of one point
    expectation: Reals
    expectation_size: int
    scratch: Reals
    window: Reals
    window_width: int
    window_length: int


class Mpc(Struct):
    """An MPC's data, in flat arrays. With no filter, the features are the error of the state."""

    target: Counter  # the last one that the QP's limits were set for
    point: Counter
    calm: Reals  # features with a smaller squared norm than this reach no limit
    solves: int  # if 0, every step is left to a solver in Python
    solved: Counter  # 1 once that solver has left its `move`
    qp: Qp
    filter: Filter
    laws: int  # the address of a `PointLaw` for each point
    # By step, the address of a `SmallSet` or 0. A run that is `keeping` fills them, and a later
    # one starts from those before `kept_steps`.
    kept_sets: Ints
    keeping: int
    kept_steps: int

    moves: int
    feature_count: int
    real_rows: int
    first_slew: int
    last_slew: int
    slew_input: Ints
    slew_gain: Reals  # by point
    u_scale: Reals
    features: Reals
    move: Reals

    # By target
    target_of_step: Ints
    x_target: Reals
    u_target: Reals
    low: Reals
    high: Reals


_mpc_at = view(Mpc)


@Kernel
def control(address: int, record_address: int, k: int) -> int:
    """Take step k. Returns what the limits did, or IN_PYTHON to leave its QP to another solver."""
    mpc, record = _mpc_at(address), record_at(record_address)
    qp, kalman, features, m = mpc.qp, mpc.filter, mpc.features, record.inputs
    target, point, effect = mpc.target_of_step[k], record.schedule[k], FREE
    law, u_target = law_at(mpc.laws + point * LAW_BYTES), mpc.u_target + target * m
    if not mpc.solved:
        _sense(mpc, record, law, k, target, point)
        if target != mpc.target:
            _aim(mpc, law, target, point)
        if k < mpc.kept_steps and mpc.kept_sets[k]:
            copy_set(qp.small_hard, small_set_at(mpc.kept_sets[k]))
        if _pose(mpc, law, u_target, point, record.input):
            effect = decide(qp, law, point, mpc.moves) if mpc.solves else UNDECIDED
        else:
            forget(qp)
        if mpc.keeping and mpc.kept_sets[k]:
            copy_set(small_set_at(mpc.kept_sets[k]), qp.small_hard)
        if effect == UNDECIDED:
            return IN_PYTHON
        stride = m + -m % BLOCK
        for at in range(0, m, FEW):
            move = combined(filled_few(0.0), law.K + at, stride, features, mpc.feature_count)
            move = combined(move, law.T + at, stride, qp.w, mpc.moves if effect else 0)
            store(mpc.move, at, move)
    mpc.solved = 0
    for j in range(m):
        apply(record, j, u_target[j] + mpc.u_scale[j] * mpc.move[j])
    if kalman.states:
        copy(features + kalman.states, record.input, m)
        matrix = kalman.prediction + point * kalman.prediction_size
        product(kalman.scratch, matrix, features, kalman.states, kalman.width, False)
        copy(features, kalman.scratch, kalman.states)
    return effect


@helper
def _sense(mpc: Mpc, record: Record, law: PointLaw, k: int, target: int, point: int) -> None:
    """Fill the features from the measurement."""
    kalman, features, count, m = mpc.filter, mpc.features, record.seen_count, record.inputs
    for i in range(count):
        if kalman.states:
            kalman.scratch[i] = record.measurement[i]
        else:
            error = record.measurement[i] - mpc.x_target[target * count + i]
            features[i] = error / record.seen_scale[i]
    if kalman.states:
        copy(features + kalman.states, record.input, m)
        ahead = features + (kalman.states + m + 1)
        copy(ahead, kalman.window + k * kalman.window_width, kalman.window_length)
        expectation = kalman.expectation + point * kalman.expectation_size
        product(kalman.scratch, expectation, features, count, kalman.width, True)
        product(features, law.gain, kalman.scratch, kalman.states, count, True)


@helper
def _aim(mpc: Mpc, law: PointLaw, target: int, point: int) -> None:
    """Set the QP's limits for a target, and the `calm` that follows from them."""
    qp, calm = mpc.qp, 1e300 if mpc.solves else 0.0
    low, high = mpc.low + target * qp.signals, mpc.high + target * qp.signals
    for row in range(mpc.real_rows):
        qp.low[row], qp.high[row] = low[qp.signal[row]], high[qp.signal[row]]
    for signal in range(qp.signals):
        room = max(0.0, min(-low[signal], high[signal]))
        calm = min(calm, room * room * law.calm[signal])
    if point != mpc.point:
        forget(qp)
    mpc.target, mpc.point, mpc.calm[0] = target, point, calm


@helper
def _pose(mpc: Mpc, law: PointLaw, u_target: Reals, point: int, before: Reals) -> bool:
    """Set up the step's QP from the features. False if they are too small to reach any limit."""
    qp, size, calm = mpc.qp, 0.0, mpc.calm[0]
    # The regulator's first slews count from the input now applied, which is not a feature.
    # Their shifts wait in `values`, which no solver needs until it has filled them.
    for row in range(mpc.first_slew, mpc.last_slew):
        j = mpc.slew_input[row]
        last = (before[j] - u_target[j]) / mpc.u_scale[j]
        qp.values[row] = shift = mpc.slew_gain[point * qp.signals + row] * last
        size += shift * shift
    for i in range(mpc.feature_count if size < calm else 0):
        size += mpc.features[i] * mpc.features[i]
    if size < calm:
        return False
    product(qp.free, law.free, mpc.features, qp.rows, mpc.feature_count, False)
    for row in range(mpc.first_slew, mpc.last_slew):
        qp.free[row] -= qp.values[row]
    return True
