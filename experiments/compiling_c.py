"""Writing an export's C, and compiling it with the system's compiler or else with zig's."""

import ctypes
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from robusttune.exporting.c.files import c_sources

ZIG = [sys.executable, "-m", "ziglang"]
CC = ["cc"] if shutil.which("cc") else [*ZIG, "cc"]
WARNINGS = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
STRICT = ["-std=c99", *WARNINGS]


def write_sources(
    problem: Any, weights: Any, name: str = "mpc", single: bool = False, folder: Path = Path()
) -> None:
    sources = c_sources(problem, weights, name, single, {})
    for file, source in zip((f"{name}.h", f"{name}.c", "check.c"), sources, strict=True):
        (folder / file).write_text(source, encoding="utf-8")


def run(*command: object) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Compiled:
    """mpc.c in the current folder, to step from Python."""

    built = 0

    def __init__(self, inputs: int, real: Any = np.float64) -> None:
        Compiled.built += 1  # a library that is loaded is not read again
        library = Path(f"mpc{Compiled.built}.so").resolve()
        Path("size.c").write_text(
            '#include "mpc.h"\nint size(void) { return sizeof(mpc_state); }\n'
        )
        run(*CC, *STRICT, "-O1", "-shared", "-fPIC", "mpc.c", "size.c", "-lm", "-o", library)
        self.library, self.inputs, self.real = ctypes.CDLL(str(library)), inputs, real
        # Filled with NaN, to show that nothing is read before it is written.
        self.state = ctypes.create_string_buffer(b"\xff" * self.library.size())
        self.reset()

    def reset(self, u: Any = None) -> None:
        """`u` is the input now applied, which is the state's first member."""
        self.library.mpc_reset(self.state)
        if u is not None:
            np.frombuffer(self.state, self.real, self.inputs)[:] = u

    def step(
        self, measurement: Any, reference: Any = None, measured: Any = None, point: int = 0
    ) -> tuple[int, Any]:
        u = np.zeros(self.inputs, self.real)
        arrays = [
            None if v is None else np.array(v, self.real)
            for v in (measurement, reference, measured)
        ]
        pointers = [None if array is None else array.ctypes for array in arrays]
        return self.library.mpc_step(self.state, *pointers, int(point), u.ctypes), u.astype(float)
