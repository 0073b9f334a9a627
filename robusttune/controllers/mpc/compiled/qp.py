"""The data of a step's QP, as compiled code sees them. `mpc.law` explains the fields."""

from robusttune.compiled.structs import Counter, Ints, Reals, Struct, view

SOLVED, INFEASIBLE, UNVERIFIED = 0, 1, 2
TOLERANCE = 1e-9
MAX_REFINEMENTS = 3
SLOTS = 32


class PointLaw(Struct):
    K: Reals
    T: Reals
    free: Reals
    squared_norms: Reals
    inverse_norms: Reals
    reach: Reals
    softness: Reals
    calm: Reals
    gain: Reals
    impulse: Reals
    normals: Reals


LAW_BYTES = 8 * len(PointLaw._fields)
law_at = view(PointLaw)


class WorkingSet(Struct):
    """The rows held at a limit, with a square F such that F'F inverts their Gram matrix.

    Unlike a Cholesky factor, F needs no substitution and no fixed order of rows, so every operation
    on it is a product. It outlives a step: the next one usually differs by a row or two.
    """

    size: Counter
    capacity: int
    row: Ints
    start: Ints  # where the row's normal begins
    factor_start: Ints
    factor: Reals  # zero to the right of the square
    side: Reals  # +1 at the lower limit, -1 at the upper
    limit: Reals
    multiplier: Reals  # has the sign of `side`
    step: Reals
    half_step: Reals


class SmallSet(Struct):
    """A working set of up to SLOTS rows, with the inverse of their Gram matrix.

    A row keeps its slot. An empty slot has a `side` of 0, and zeros in the inverse.
    """

    size: Counter  # the slots from here on are empty
    row: Ints
    start: Ints  # where the row's normal begins
    gram_start: Ints
    inverse: Reals
    side: Reals
    multiplier: Reals
    scratch: Reals


small_set_at = view(SmallSet)


class Qp(Struct):
    rows: int  # padded
    width: int
    signals: int
    signal: Ints
    normal_start: Ints
    normal_length: Ints
    column_start: Ints
    free: Reals
    low: Reals
    high: Reals
    w: Reals
    values: Reals
    hard: WorkingSet
    soft: WorkingSet
    small_hard: SmallSet
    small_soft: SmallSet
    has_gram: int
    gram: Reals  # G G', by point
    known: Ints  # which of its rows have been computed
