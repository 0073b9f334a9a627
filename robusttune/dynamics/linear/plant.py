"""A linear plant as the compiled loop steps it."""

import math

from robusttune.compiled.memory import aligned_zeros, padded
from robusttune.problem import Array
from robusttune.systems.model import Model, Plant


def plant_table(model: Model, plant: Plant) -> Array:
    """By point, the columns of [A B drift] and of [C D offset], with the moved inputs first."""
    points, n, inputs = plant.B.shape
    x_steady = model.x_steady if plant.x_steady is None else plant.x_steady
    shape = points, n + inputs + 1, padded(n) + padded(model.outputs)
    table = aligned_zeros(math.prod(shape)).reshape(shape)
    moving, reading = table[:, :, :n], table[:, :, padded(n) : padded(n) + model.outputs]
    B, D = plant.B, plant.D
    steady = plant.A @ x_steady[:, :, None] + B @ model.u_steady[:, :, None]
    if model.inputs < inputs:
        columns = [*model.moved, *model.measured, *model.unmeasured]
        B, D = B[:, :, columns], D[:, :, columns]
    moving[:, :n], moving[:, n:-1], moving[:, -1] = plant.A.mT, B.mT, x_steady - steady[:, :, 0]
    reading[:, :n], reading[:, n:-1] = plant.C.mT, D.mT
    reading[:, -1] = model.y_offset if plant.y_offset is None else plant.y_offset
    return table
