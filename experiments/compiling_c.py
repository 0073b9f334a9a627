"""Writing an export's C, and finding a compiler for it: the system's, or else zig's."""

import shutil
import sys
from pathlib import Path
from typing import Any

from robusttune.exporting.c.files import c_sources

ZIG = [sys.executable, "-m", "ziglang"]
CC = ["cc"] if shutil.which("cc") else [*ZIG, "cc"]


def write_sources(
    problem: Any, weights: Any, name: str = "mpc", single: bool = False, folder: Path = Path()
) -> None:
    sources = c_sources(problem, weights, name, single, {})
    for file, source in zip((f"{name}.h", f"{name}.c", "check.c"), sources, strict=True):
        (folder / file).write_text(source, encoding="utf-8")
