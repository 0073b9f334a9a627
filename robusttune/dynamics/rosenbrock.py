"""One sampling period of a nonlinear plant, by RODAS (Hairer and Wanner, Solving ODEs II, IV.7).

It is a Rosenbrock method of order 4, L-stable, with an embedded one of order 3 to choose its steps.
"""

import math

import numpy as np

from robusttune.compiled.jit import Kernel, helper
from robusttune.compiled.structs import Counter, Ints, Reals, Struct, call, view
from robusttune.loop.stepping import DONE, FAILED, record_at
from robusttune.problem import Array

GAMMA, STAGES = 0.25, 6
_LAST = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895]
# Row i combines the earlier stages: into stage i's state, and into its right-hand side.
INTO_STATE = np.array(
    [
        [0, 0, 0, 0, 0],
        [1.544, 0, 0, 0, 0],
        [0.9466785280815826, 0.2557011698983284, 0, 0, 0],
        [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0, 0],
        [*_LAST, 0],
        [*_LAST, 1],
    ]
)
INTO_RIGHT_SIDE = np.array(
    [
        [0, 0, 0, 0, 0],
        [-5.6688, 0, 0, 0, 0],
        [-2.430093356833875, -0.2063599157091915, 0, 0, 0],
        [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0, 0],
        [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616, 0],
        [
            8.083246795921522,
            -7.981132988064893,
            -31.52159432874371,
            16.31930543123136,
            -6.058818238834054,
        ],
    ]
)
# A state's error is judged against its size, or this share of its peak if that is more.
SHARE_OF_PEAK = 0.01
# A step that is under this share of the period, and still leaves the domain, is taken by Euler.
EULER_SHARE = 1e-9


class Equations(Struct):
    """`rates` and `outputs` are C functions of x, u, p and a result. They return 0 on failure."""

    rates: int
    outputs: int
    parameters: Reals
    states: int
    inputs: int
    columns: Ints  # of the manipulated inputs, and then of the others
    offset: Reals  # of the manipulated inputs
    has_disturbance: int
    disturbance: Reals
    dt: float
    tolerance: float
    allowance: Counter  # steps left
    into_state: Reals
    into_right_side: Reals
    peak: Reals
    scale: Reals  # stands in for the size of a state that has only been 0
    pivots: Ints
    scratch: Reals  # starts with the length of the next step


_equations_at, _reals_at = view(Equations), view(Reals)


def equations(scale: Array, inputs: int, dt: float, tolerance: float) -> Equations:
    """With the integrator's memory and coefficients, but not yet the plant's functions."""
    n = len(scale)
    given = Equations(
        states=n,
        inputs=inputs,
        dt=dt,
        tolerance=tolerance,
        into_state=INTO_STATE,
        into_right_side=INTO_RIGHT_SIDE,
        peak=np.zeros(n),
        scale=scale,
        pivots=np.zeros(n, np.int64),
        scratch=np.zeros(1 + inputs + (2 * n + STAGES + 2) * n),
    )
    restart(given)
    return given


def restart(given: Equations) -> None:
    """Forget the last run. The first step is short, so that it cannot skip a fast growing mode."""
    given.peak[:], given.scratch[0] = 0.0, given.dt / 1000


@Kernel
def advance(address: int, record_address: int, k: int) -> int:
    given, record = _equations_at(address), record_at(record_address)
    n, u, moved, others = given.states, given.scratch + 1, record.inputs, record.others
    x = record.x + (k + 1) * n
    for j in range(moved):
        u[given.columns[j]] = record.applied[j] + given.offset[j]
    if k >= 0:
        for j in range(others):
            u[given.columns[moved + j]] = record.exogenous[k * others + j]
        for i in range(n):
            x[i] = record.x[k * n + i]
        if not integrate(given, x, u, given.dt):
            return FAILED
        for i in range(n if given.has_disturbance else 0):
            x[i] += given.disturbance[k * n + i]
    for j in range(others):
        u[given.columns[moved + j]] = record.exogenous[min(k + 1, record.steps - 1) * others + j]
    y = record.y + (k + 1) * record.outputs
    return DONE if call(given.outputs, x, u, given.parameters, y) else FAILED


@helper
def integrate(given: Equations, x: Reals, u: Reals, time: float) -> bool:
    n, left, wanted = given.states, time, given.scratch[0]
    slope = u + given.inputs
    trial, stages = slope + n, slope + 2 * n
    jacobian = stages + STAGES * n
    factors = jacobian + n * n
    rejected = False
    if not call(given.rates, x, u, given.parameters, slope):
        return False
    while left > 0:
        given.allowance -= 1
        if given.allowance < 0 or wanted < 1e-14 * given.dt:
            return False
        if not rejected and not _differentiate(given, x, u, slope, jacobian, trial):
            return False
        # Equal steps to the end of the period, so that none is a sliver.
        h = left / math.ceil(left / wanted - 0.05) if left > wanted else left
        for i in range(n * n):
            factors[i] = -jacobian[i]
        for i in range(n):
            factors[i * n + i] += 1.0 / (h * GAMMA)
        usable = factored = _factor(factors, given.pivots, n)
        for stage in range(STAGES):
            if not usable:
                break
            own = stages + stage * n
            for i in range(n):
                trial[i], own[i] = x[i], slope[i]
                for j in range(stage):
                    trial[i] += given.into_state[5 * stage + j] * stages[j * n + i]
            usable = stage == 0 or call(given.rates, trial, u, given.parameters, own) != 0
            for i in range(n):
                for j in range(stage):
                    own[i] += given.into_right_side[5 * stage + j] / h * stages[j * n + i]
            _substitute(factors, given.pivots, own, n)

        error = 0.0 if usable else math.inf
        for i in range(n if usable else 0):
            trial[i] += stages[5 * n + i]
            size = max(
                abs(x[i]), abs(trial[i]), SHARE_OF_PEAK * given.peak[i], 1e-9 * given.scale[i]
            )
            ratio = stages[5 * n + i] / (given.tolerance * size)
            error += ratio * ratio / n
        if error <= 1.0 and not call(given.rates, trial, u, given.parameters, stages):
            usable, error = False, math.inf
        if factored and not usable and h < EULER_SHARE * given.dt:
            # At the edge of the domain, as in an empty tank, the stages leave it at any length.
            for i in range(n):
                trial[i] = x[i] + h * slope[i]
                trial[i] *= trial[i] * x[i] >= 0
            if not call(given.rates, trial, u, given.parameters, stages):
                return False
            error, rejected = 0.0, False
        factor = min(6.0, 0.9 / math.sqrt(math.sqrt(math.sqrt(error)))) if error < 1e5 else 0.2
        accepted = error <= 1.0
        wanted = h * (min(factor, 1.0) if rejected else factor)
        rejected = not accepted
        if accepted:
            left -= h
            for i in range(n):
                x[i], slope[i] = trial[i], stages[i]
    given.scratch[0] = wanted
    return True


@helper
def _differentiate(
    given: Equations, x: Reals, u: Reals, slope: Reals, jacobian: Reals, column: Reals
) -> bool:
    """By forward differences, or backward ones at the edge of the model's domain."""
    n = given.states
    for j in range(n):
        value = x[j]
        given.peak[j] = max(given.peak[j], abs(value))
        step, found = 3e-8 * (max(abs(value), SHARE_OF_PEAK * given.peak[j]) or given.scale[j]), 0
        for _ in range(2):
            if not found:
                step = -step
                x[j] = value - step
                found = call(given.rates, x, u, given.parameters, column)
        step, x[j] = x[j] - value, value
        if not found:
            return False
        for i in range(n):
            jacobian[i * n + j] = (column[i] - slope[i]) / step
    return True


@helper
def _factor(matrix: Reals, pivots: Ints, n: int) -> bool:
    """LU in place. False unless the determinant is positive.

    It turns negative when a step is too long for a growing mode, which the method would then damp.
    """
    positive = True
    for k in range(n):
        pivot = k
        for i in range(k, n):
            if abs(matrix[i * n + k]) > abs(matrix[pivot * n + k]):
                pivot = i
        pivots[k] = pivot
        for j in range(n):
            matrix[k * n + j], matrix[pivot * n + j] = matrix[pivot * n + j], matrix[k * n + j]
        positive ^= (pivot != k) ^ (matrix[k * n + k] < 0)
        for i in range(k + 1, n):
            matrix[i * n + k] /= matrix[k * n + k]
            for j in range(k + 1, n):
                matrix[i * n + j] -= matrix[i * n + k] * matrix[k * n + j]
    return positive


@helper
def _substitute(factors: Reals, pivots: Ints, vector: Reals, n: int) -> None:
    for i in range(n):
        total, vector[pivots[i]] = vector[pivots[i]], vector[i]
        for j in range(i):
            total -= factors[i * n + j] * vector[j]
        vector[i] = total
    for i in range(n - 1, -1, -1):
        total = vector[i]
        for j in range(i + 1, n):
            total -= factors[i * n + j] * vector[j]
        vector[i] = total / factors[i * n + i]


@Kernel
def evaluate(
    function: int,
    parameters: int,
    points: int,
    results: int,
    count: int,
    states: int,
    width: int,
    size: int,
) -> int:
    """A C function at `count` rows of x and then u. A result that fails starts with NaN."""
    for row in range(count):
        x, result = _reals_at(points) + row * width, _reals_at(results) + row * size
        if not call(function, x, x + states, _reals_at(parameters), result):
            result[0] = math.nan
    return 1
