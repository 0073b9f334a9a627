"""The plant and the estimator of the closed loop. Everything here is in physical units."""

from robusttune.mpc.compiled.jit import helper, routine
from robusttune.mpc.compiled.structs import Reals, Struct, never_inline


@routine
def add_product(out: Reals, matrix: Reals, vector: Reals, rows: int, columns: int) -> None:
    never_inline()
    for i in range(rows):
        total, row = out[i], matrix + i * columns
        for j in range(columns):
            total += row[j] * vector[j]
        out[i] = total


@helper
def copy(out: Reals, source: Reals, length: int) -> None:
    for i in range(length):
        out[i] = source[i]


class Plant(Struct):
    """Linear, unless `advance` is the address of a function of `context` and the step.

    Its signals are the state, the moved inputs and then the others, and then a 1. By point,
    `transition` gives the next state from them, and `reading` the outputs.
    """

    states: int
    others: int
    width: int
    outputs: int
    transition: Reals
    reading: Reals
    exogenous: Reals  # by step
    has_disturbance: int
    disturbance: Reals  # by step
    signals: Reals
    advance: int
    context: int


@helper
def gather(plant: Plant, x: Reals, u: Reals, k: int) -> None:
    inputs = plant.width - plant.states - plant.others - 1
    copy(plant.signals, x, plant.states)
    copy(plant.signals + plant.states, u, inputs)
    copy(plant.signals + (plant.states + inputs), plant.exogenous + k * plant.others, plant.others)


class Estimator(Struct):
    """The features start with its state, the last input, a 1, and the measured inputs.

    By point, `prediction` gives its next state from those, and `expectation` minus what it should
    see. `window` has the measured inputs and the reference of each step.
    """

    states: int
    width: int
    prediction: Reals
    expectation: Reals
    scratch: Reals
    window: Reals
    window_width: int
    window_length: int
