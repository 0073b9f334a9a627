"""A C++ compiler, and a compiled export in closed loop."""

import shutil

import numpy as np

from experiments.compiling_c import ZIG, Compiled

CXX = ["c++"] if shutil.which("c++") else [*ZIG, "c++", "-nostdlib++"]


def closed_loop(problem, weights, plant, real=np.float64):
    """The C controller around a linear plant. Returns its inputs and codes."""
    form, task, model = problem.family, problem.task, problem.model
    compiled = Compiled(model.inputs, real)
    x, u = problem.simulate(weights, plant).x[0], np.zeros(plant.B.shape[2])
    u[model.moved], moves, codes = task.u0, [], []
    steady = model.x_steady if plant.x_steady is None else plant.x_steady
    offset = model.y_offset if plant.y_offset is None else plant.y_offset
    for k, point in enumerate(problem.schedule):
        u[[*model.measured, *model.unmeasured]] = task.exogenous[k]
        seen = plant.C[point] @ x + plant.D[point] @ u + offset[point] if form.sees_outputs else x
        seen = seen + (0 if plant.noise is None else plant.noise[k])
        ahead = np.minimum(k + np.arange(form.window_rows), task.steps - 1)
        measured = np.ascontiguousarray(task.exogenous[ahead, : len(model.measured)])
        code, u[model.moved] = compiled.step(seen, task.reference[ahead], measured, point)
        moves.append(u[model.moved]), codes.append(code)
        x = (
            steady[point]
            + plant.A[point] @ (x - steady[point])
            + plant.B[point] @ (u - model.u_steady[point])
        )
        x = x + (0 if plant.disturbance is None else plant.disturbance[k])
    return np.array(moves), np.array(codes)
