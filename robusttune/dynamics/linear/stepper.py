"""A linear plant as the driver steps it."""

import math

from robusttune.compiled.blocks import combined, load, store
from robusttune.compiled.dense import FEW, load_few
from robusttune.compiled.jit import Kernel, helper
from robusttune.compiled.memory import BLOCK, aligned_zeros, padded
from robusttune.compiled.structs import Reals, Struct, short_loops, view
from robusttune.loop.stepping import DONE, PlantStepper, Record, record_at
from robusttune.problem import Array
from robusttune.systems.model import LinearPlant, Model


class Tabulated(Struct):
    states: int
    table: Reals
    rows: int  # padded
    has_disturbance: int
    disturbance: Reals  # by step


_tabulated_at = view(Tabulated)


@Kernel
def advance_linear(address: int, record_address: int, k: int) -> int:
    short_loops()
    plant, record = _tabulated_at(address), record_at(record_address)
    n, p = plant.states, record.outputs
    x = record.x + (k + 1) * n
    if k >= 0:
        _respond(plant, record, x, 0, n, record.x + k * n, k)
        for i in range(n if plant.has_disturbance else 0):
            x[i] += plant.disturbance[k * n + i]
    if k + 1 < record.steps:
        _respond(plant, record, record.y + (k + 1) * p, n + -n % BLOCK, p, x, k + 1)
    return DONE


@helper
def _respond(
    plant: Tabulated, record: Record, out: Reals, first: int, count: int, x: Reals, k: int
) -> None:
    """`count` rows of the table, from the `first`."""
    n, m, others, rows = plant.states, record.inputs, record.others, plant.rows
    on_x = plant.table + (record.schedule[k] * (n + m + others + 1) * rows + first)
    on_u, on_others, given = on_x + n * rows, on_x + (n + m) * rows, record.exogenous + k * others
    # The input comes last, as it is the last to be known.
    if count <= FEW:  # a wide store is slow to read back in the very next step
        few = combined(load_few(on_others, others * rows), on_others, rows, given, others)
        store(out, 0, combined(combined(few, on_x, rows, x, n), on_u, rows, record.applied, m))
        return
    for at in range(0, count, BLOCK):
        total = combined(load(on_others, others * rows + at), on_others + at, rows, given, others)
        total = combined(total, on_x + at, rows, x, n)
        store(out, at, combined(total, on_u + at, rows, record.applied, m))


class LinearStepper(PlantStepper):
    kernel = advance_linear
    data: Tabulated

    def __init__(self, plant: LinearPlant, table: Array, x0: Array) -> None:
        if plant.readings:
            self.own, self.taps = plant.readings.own, plant.readings.taps
        self.data = Tabulated(states=len(x0), table=table, rows=table.shape[2])
        self.restart(x0, plant.disturbance)

    def restart(self, x0: Array, disturbance: Array | None) -> None:
        self.x0 = x0
        self.data.set(has_disturbance=disturbance is not None, disturbance=disturbance)


def plant_table(model: Model, plant: LinearPlant) -> Array:
    """By point, the columns of [A B drift] and of [C D offset], manipulated inputs first."""
    points, n, inputs = plant.B.shape
    x_steady = model.x_steady if plant.x_steady is None else plant.x_steady
    shape = points, n + inputs + 1, padded(n) + padded(model.outputs)
    table = aligned_zeros(math.prod(shape)).reshape(shape)
    moving, reading = table[:, :, :n], table[:, :, padded(n) : padded(n) + model.outputs]
    B, D = plant.B, plant.D
    drift = x_steady - (plant.A @ x_steady[:, :, None] + B @ model.u_steady[:, :, None])[:, :, 0]
    if model.inputs < inputs:
        B, D = B[:, :, model.input_order], D[:, :, model.input_order]
    moving[:, :n], moving[:, n:-1], moving[:, -1] = plant.A.mT, B.mT, drift
    reading[:, :n], reading[:, n:-1] = plant.C.mT, D.mT
    reading[:, -1] = model.y_offset if plant.y_offset is None else plant.y_offset
    return table
