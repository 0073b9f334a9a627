"""A linear plant's initial and steady states, with and without lags."""

from dataclasses import replace

import numpy as np

from robusttune.loop.fleet import Equilibria, Rest
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.systems.feedback import least_change
from robusttune.systems.model import LinearPlant, Model, steady_outputs
from robusttune.systems.signals import Wiring


def lagged_plant(plant: LinearPlant, lagged: LinearPlant, wiring: Wiring) -> LinearPlant:
    """The plant with the matrices of `lagged` and their steady states, but no disturbance."""
    model, readings = wiring.model, lagged.readings
    assert readings
    x, y = _x_steady(model, plant), _y_steady(model, plant)
    of_input, of_sensor = readings.of_input[readings.own :], readings.of_sensor[readings.own :]
    seen = y if wiring.sees_outputs else x
    x = np.hstack([x, np.where(of_input >= 0, model.u_steady[:, of_input], seen[:, of_sensor])])
    return replace(
        plant,
        **{name: getattr(lagged, name) for name in ("A", "B", "C", "D", "readings")},
        disturbance=None,
        x_steady=x,
        y_offset=y - steady_outputs(lagged, x, model.u_steady),
        own_states=model.A.shape[1] if plant.own_states is None else plant.own_states,
    )


def _x_steady(model: Model, plant: LinearPlant) -> Array:
    return model.x_steady if plant.x_steady is None else plant.x_steady


def _y_steady(model: Model, plant: LinearPlant) -> Array:
    offset = model.y_offset if plant.y_offset is None else plant.y_offset
    return offset + steady_outputs(plant, _x_steady(model, plant), model.u_steady)


def _inputs(model: Model, task: Task, u: Array) -> Array:
    """All of them, on the task's first row."""
    inputs = np.empty(model.u_steady.shape[1])
    inputs[model.input_order] = np.append(u, task.exogenous[0])
    return inputs


def first_state(model: Model, plant: LinearPlant, task: Task, u0: Array) -> Array:
    """A plant of another order starts at its steady state. Any lags start settled."""
    if (own := plant.own_states) is None:
        return task.x0
    point = task.schedule[0]
    x = _x_steady(model, plant)[point].copy()
    if own == model.A.shape[1]:
        x[:own] = task.x0[:own]
    if readings := plant.readings:
        inputs = _inputs(model, task, u0 if plant.input_offset is None else u0 + plant.input_offset)
        # Where the plant has delays of its own, its past is the steady state.
        delayed = np.abs(plant.B[point, own : readings.own]).sum(axis=0) > 0
        follows = (readings.of_input >= 0) & ~delayed[readings.of_input]
        x[follows] = inputs[readings.of_input[follows]]
        assert plant.y_offset is not None
        y = plant.C[point] @ x + plant.D[point] @ inputs + plant.y_offset[point]
        follows = readings.of_sensor >= 0
        x[follows] = (y if readings.of_outputs else x)[readings.of_sensor[follows]]
    return x


def closed_loop_rest(
    plant: LinearPlant, task: Task, wiring: Wiring, loop: Equilibria
) -> Rest | None:
    model, point, count = wiring.model, task.schedule[0], len(wiring.seen.scale)
    A, B, C, D = (getattr(plant, name)[point] for name in "ABCD")
    x, u, n = _x_steady(model, plant)[point], model.u_steady[point, model.moved], len(A)
    away, seen = _inputs(model, task, u) - model.u_steady[point], _y_steady(model, plant)[point]
    if not wiring.sees_outputs:
        C, D, seen = np.eye(count, n), np.zeros((count, len(away))), x[:count]
    # Over the changes of x and u from the point's steady state, and then a 1.
    drift = B @ away + (0.0 if plant.disturbance is None else plant.disturbance[0])
    reading = np.column_stack([C, D[:, model.moved], seen + D @ away])
    moving = np.column_stack([np.eye(len(u), n + len(u), n), u])
    on_seen, on_u, constant = np.split(loop.G[0], [count, -1], axis=1)
    conditions = on_seen @ reading + on_u @ moving
    conditions[:, -1:] += constant
    rows = np.vstack([np.column_stack([A - np.eye(n), B[:, model.moved], drift]), conditions])
    change = np.append(least_change(rows[:, :-1], -rows[:, -1]), 1.0)
    reach = np.abs(rows[:, :-1]) @ (np.abs(change[:-1]) + np.abs(np.append(x, u)))
    solved = (np.abs(rows @ change) <= 1e-6 * reach + 1e-9 * reach.max()).all()
    found = Rest(x + change[:n], reading @ change, moving @ change)
    return found if solved and loop.allows(found.u[None])[0] else None
