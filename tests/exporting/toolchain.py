"""Compiling exports with the system's compiler, or else with zig's."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np

from experiments.compiling_c import CC, ZIG

CXX = ["c++"] if shutil.which("c++") else [*ZIG, "c++", "-nostdlib++"]
WARNINGS = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
STRICT = ["-std=c99", *WARNINGS]


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Compiled:
    """mpc.c in the current folder, to step from Python."""

    built = 0

    def __init__(self, inputs, real=np.float64):
        Compiled.built += 1  # a library that is loaded is not read again
        library = Path(f"mpc{Compiled.built}.so").resolve()
        Path("size.c").write_text(
            '#include "mpc.h"\nint size(void) { return sizeof(mpc_state); }\n'
        )
        run(*CC, *STRICT, "-O1", "-shared", "-fPIC", "mpc.c", "size.c", "-lm", "-o", library)
        self.library, self.inputs, self.real = ctypes.CDLL(str(library)), inputs, real
        # Filled with NaN, to show that nothing is read before it is written.
        self.state = ctypes.create_string_buffer(b"\xff" * self.library.size())
        self.library.mpc_reset(self.state)

    def step(self, measurement, reference=None, measured=None, point=0):
        u = np.zeros(self.inputs, self.real)
        arrays = [
            None if v is None else np.array(v, self.real)
            for v in (measurement, reference, measured)
        ]
        pointers = [None if array is None else array.ctypes for array in arrays]
        return self.library.mpc_step(self.state, *pointers, int(point), u.ctypes), u.astype(float)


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
