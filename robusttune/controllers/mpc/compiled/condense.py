"""From the regulator's weights to its QP data, a `Law`.

With the Riccati terminal weight and its gain K, put u = K x + T w, where T'(R + B'PB)T = I. The
cost is then x'Px + |w|^2, and the limits are low <= G w + S x <= high. The prediction runs through
the stable closed loop, so G is well scaled on unstable plants too.
"""

import math

from robusttune.compiled.dense import eliminate, inverse_root, multiply, place
from robusttune.compiled.jit import Kernel, helper
from robusttune.compiled.memory import BLOCK
from robusttune.compiled.structs import Ints, Reals, Struct, view
from robusttune.controllers.mpc.compiled.qp import LAW_BYTES, PointLaw, law_at

MAX_DOUBLINGS = 40


class Regulator(Struct):
    """Scaled matrices, stacked by point. `residual` is that of P in the Riccati equation."""

    points: int
    states: int
    inputs: int
    horizon: int
    A: Reals
    B: Reals
    Q: Reals
    R: Reals
    P: Reals
    residual: Reals
    laws: int
    penalty: float
    rows: int  # padded
    width: int  # padded
    signals: int
    first_slew: int
    first_soft: int
    source: Ints
    gain: Reals
    state_rows: Reals
    scratch: Reals


_regulator_at = view(Regulator)


def scratch_size(states: int, inputs: int, sources: int, horizon: int) -> int:
    return 10 * max(states, inputs) ** 2 + horizon * sources * (states + inputs)


@Kernel
def condense(address: int, doubling: int) -> int:
    """Fill the QP data of each operating point.

    If `doubling`, it first solves for P, and leaves a NaN there if the closed loop is not stable.
    """
    given = _regulator_at(address)
    n, m, horizon = given.states, given.inputs, given.horizon
    soft, square = given.signals - given.first_soft, max(n, m) * max(n, m)
    sources, closed = m + soft, given.scratch
    first, second, third = closed + square, closed + 2 * square, closed + 3 * square
    driven, K, T = closed + 4 * square, closed + 5 * square, closed + 6 * square
    from_x = closed + 10 * square
    from_w = from_x + horizon * sources * n
    for p in range(given.points):
        law = law_at(given.laws + p * LAW_BYTES)
        A, Q, P = given.A + p * n * n, given.Q + p * n * n, given.P + p * n * n
        B, R = given.B + p * n * m, given.R + p * m * m
        if doubling and not _double(A, B, Q, R, P, n, m, given.scratch, square):
            P[0] = math.nan

        place(first, 1, n, B, n, m)
        multiply(second, 0.0, first, P, m, n, n)
        place(first, m, 1, R, m, m)
        multiply(first, 1.0, second, B, m, n, m)
        inverse_root(third, first, m)
        place(T, 1, m, third, m, m)
        multiply(first, 0.0, second, A, m, n, n)
        multiply(second, 0.0, third, first, m, m, n)
        multiply(K, 0.0, T, second, m, m, n)
        for i in range(m * n):
            K[i] = -K[i]
        place(law.K, 1, m + -m % BLOCK, K, m, n)
        place(law.T, 1, m + -m % BLOCK, T, m, m)
        place(closed, n, 1, A, n, n)
        multiply(closed, 1.0, B, K, n, m, n)
        multiply(driven, 0.0, B, T, n, m, m)
        if doubling:
            place(first, 1, n, A, n, n)
            multiply(second, 0.0, P, closed, n, n, n)
            multiply(third, 0.0, first, second, n, n, n)
            error = size = 0.0
            for i in range(n * n):
                error += abs(Q[i] + third[i] - P[i])
                size += abs(P[i])
            given.residual[p] = error / (size + 1e-300)

        # Each source's response by stage: the inputs, then the limited states and outputs.
        place(from_x, n, 1, K, m, n)
        place(from_w, m, 1, T, m, m)
        multiply(from_x + m * n, 0.0, given.state_rows + p * soft * n, closed, soft, n, n)
        multiply(from_w + m * m, 0.0, given.state_rows + p * soft * n, driven, soft, n, m)
        for stage in range(1, horizon if given.signals else 0):
            earlier = from_x + (stage - 1) * sources * n
            multiply(earlier + sources * n, 0.0, earlier, closed, sources, n, n)
            multiply(from_w + stage * sources * m, 0.0, earlier, driven, sources, n, m)
        price = 0.0
        for i in range(n + m):
            price += given.penalty * (Q[i * n + i] if i < n else R[(i - n) * (m + 1)])
        _lay_out(given, law, p, from_x, from_w, price)
    return 0


@helper
def _double(
    A0: Reals, B: Reals, Q: Reals, R: Reals, H: Reals, n: int, m: int, scratch: Reals, square: int
) -> bool:
    """The Riccati equation, by structure-preserving doubling (Chu, Fan, Lin and Wang).

    A tends to the 2^k-th power of the closed loop, so its decay also proves stability.
    """
    A, G, X, Y = scratch, scratch + square, scratch + 2 * square, scratch + 3 * square
    transposed, product, table = scratch + 4 * square, scratch + 5 * square, scratch + 6 * square
    inverse_root(X, R, m)
    place(transposed, 1, n, B, n, m)
    multiply(Y, 0.0, X, transposed, m, m, n)
    place(X, 1, m, Y, m, n)
    multiply(G, 0.0, X, Y, n, m, n)
    place(A, n, 1, A0, n, n)
    place(H, n, 1, Q, n, n)
    for _ in range(MAX_DOUBLINGS):
        multiply(product, 0.0, G, H, n, n, n)
        for i in range(n):
            product[i * n + i] += 1.0
        place(table, 3 * n, 1, product, n, n)
        place(table + n, 3 * n, 1, A, n, n)
        place(table + 2 * n, 3 * n, 1, G, n, n)
        eliminate(table, n, 3 * n)
        for i in range(n):
            place(X + i * n, n, 1, table + (3 * i + 1) * n, 1, n)
            place(Y + i * n, n, 1, table + (3 * i + 2) * n, 1, n)
        place(transposed, 1, n, A, n, n)
        multiply(product, 0.0, H, X, n, n, n)
        multiply(H, 1.0, transposed, product, n, n, n)
        multiply(product, 0.0, Y, transposed, n, n, n)
        multiply(G, 1.0, A, product, n, n, n)
        multiply(product, 0.0, A, X, n, n, n)
        squared_size = 0.0
        for i in range(n * n):
            A[i] = product[i]
            squared_size += A[i] * A[i]
        if not squared_size > 1e-15:
            return squared_size >= 0.0
    return False


@helper
def _lay_out(
    given: Regulator, law: PointLaw, p: int, from_x: Reals, from_w: Reals, price: float
) -> None:
    """Write the rows of S and G from the sources' responses. A slew is the difference of two."""
    n, m, count, horizon = given.states, given.inputs, given.signals, given.horizon
    sources = m + count - given.first_soft
    for signal in range(count):
        gain, squared_norm, most = given.gain[p * count + signal], 0.0, 1e-24
        for stage in range(horizon):
            row, source = stage * count + signal, stage * sources + given.source[signal]
            is_slew = stage > 0 and given.first_slew <= signal < given.first_soft
            # A first slew counts the last input too.
            leverage = 1.0 if given.first_slew <= row < given.first_soft else 0.0
            for j in range(n):
                before = from_x[(source - sources) * n + j] if is_slew else 0.0
                law.free[j * given.rows + row] = response = gain * (from_x[source * n + j] - before)
                leverage += response * response
            most = max(most, leverage)
            for j in range(m):
                before = from_w[(source - sources) * m + j] if is_slew else 0.0
                response = gain * (from_w[source * m + j] - before)
                law.impulse[j * (BLOCK + given.rows) + BLOCK + row] = response
                law.normals[signal * 2 * given.width + (horizon - 1 - stage) * m + j] = response
                squared_norm += response * response
            law.squared_norms[row] = squared_norm
            law.inverse_norms[row] = 1.0 / math.sqrt(squared_norm + 1e-24)  # it may be 0
        law.reach[signal], law.calm[signal] = squared_norm, 1.0 / most
        law.softness[signal] = gain * gain / price if signal >= given.first_soft else 0.0
