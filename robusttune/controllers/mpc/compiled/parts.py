"""The plant and the estimator of the closed loop. Everything here is in physical units.

Matrices are stored as `mpc.memory.by_columns` leaves them. A product is written in whole blocks,
so its result needs room beyond its end.
"""

from robusttune.compiled.blocks import combined, filled, load, store
from robusttune.compiled.jit import helper
from robusttune.compiled.memory import BLOCK
from robusttune.compiled.structs import Reals, Struct


@helper
def product(out: Reals, matrix: Reals, vector: Reals, rows: int, columns: int, add: bool) -> None:
    stride = rows + -rows % BLOCK
    for at in range(0, rows, BLOCK):
        before = load(out, at) if add else filled(0.0)
        store(out, at, combined(before, matrix + at, stride, vector, columns))


@helper
def copy(out: Reals, source: Reals, length: int) -> None:
    for i in range(length):
        out[i] = source[i]


class Plant(Struct):
    """Linear, unless `advance` is the address of a function of `context` and the step.

    Its signals are the state, the moved inputs and then the others, and then a 1. By point,
    `table` gives the next state from them, and from row `first_output` on, the outputs.
    """

    states: int
    inputs: int
    others: int
    outputs: int
    table: Reals
    first_output: int
    rows: int  # padded
    exogenous: Reals  # by step
    has_disturbance: int
    disturbance: Reals  # by step
    advance: int
    context: int


@helper
def respond(
    plant: Plant, out: Reals, first: int, count: int, x: Reals, u: Reals, point: int, k: int
) -> None:
    """`count` rows of the table, from the `first`."""
    n, m, others, rows = plant.states, plant.inputs, plant.others, plant.rows
    for at in range(0, count, BLOCK):
        on_x = plant.table + (point * (n + m + others + 1) * rows + first + at)
        on_u, on_others = on_x + n * rows, on_x + (n + m) * rows
        # The input comes last, as it is the last to be known.
        total = load(on_others, others * rows)
        total = combined(total, on_others, rows, plant.exogenous + k * others, others)
        store(out, at, combined(combined(total, on_x, rows, x, n), on_u, rows, u, m))


class Estimator(Struct):
    """The features start with its state, the last input, a 1, and the measured inputs.

    By point, `prediction` gives its next state from those, and `expectation` minus what it should
    see. `window` has the measured inputs and the reference of each step.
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
