"""Compiling an FMU's sources, with zig for three systems or else with this machine's compiler."""

import importlib.util
import os
import platform
import shlex
import shutil
import struct
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

COMPILE_SECONDS = 900
# Hidden symbols keep two FMUs in one process apart. Without contraction, all round alike.
_FLAGS = "-std=c99 -O2 -g0 -ffp-contract=off -fvisibility=hidden -DDISABLE_PREFIX -shared -fPIC"
_SUFFIXES = {"linux": ".so", "win": ".dll", "darwin": ".dylib"}


class Binary(NamedTuple):
    """A library in the FMU. If it was run, `error` is its largest in `steps` recorded steps."""

    platform: str
    processors: str
    compiler: str
    steps: int = 0
    error: float | None = None

    @property
    def summary(self) -> str:
        built = f"for {self.processors}, built by {self.compiler}"
        if not self.steps:
            return f"{built}. Not run."
        return (
            f"{built}. Run under FMPy: {self.steps} steps gave the Python controller's moves, "
            f"to {self.error:.1e} of an input's size."
        )


class Build(NamedTuple):
    """How to make a binary: a command for each processor."""

    binary: Binary
    commands: list[list[str]]


class CompileError(Exception):
    """A compiler failed. The message is its complaint."""


def zig_command() -> list[str] | None:
    return [sys.executable, "-m", "ziglang", "cc"] if importlib.util.find_spec("ziglang") else None


def system_command() -> list[str] | None:
    """The compiler that CC names, or else the first that is installed."""
    if named := shlex.split(os.environ.get("CC", ""), posix=os.name == "posix"):
        return named
    return next(([name] for name in ("cc", "gcc", "clang") if shutil.which(name)), None)


def possible_builds(here: str) -> list[Build]:
    """Zig's come first, as they run on older systems too. `here` is this machine's platform."""
    builds, machine = [], platform.machine()
    if zig := zig_command():
        # FMI 2 has one folder for a system, whatever the processor.
        linux = "aarch64" if (here, machine) == ("linux64", "aarch64") else "x86_64"
        for folder, system, processors in (
            ("linux64", "linux-gnu.2.17", [linux]),
            ("win64", "windows-gnu", ["x86_64"]),
            ("darwin64", "macos.11.0", ["x86_64", "aarch64"]),
        ):
            commands = [[*zig, "-target", f"{each}-{system}", "-s"] for each in processors]
            builds.append(Build(Binary(folder, " and ".join(processors), "zig"), commands))
    if command := system_command():
        builds.append(Build(Binary(here, machine, Path(command[0]).name), [command]))
    return builds


def library_path(folder: str, name: str) -> str:
    """Its place in the archive, for a platform such as win64."""
    return f"binaries/{folder}/{name}{_SUFFIXES[folder[:-2]]}"


def compiled(build: Build, sources: Path, name: str, headers: Path) -> bytes:
    """The library. The compiler works in `sources`, so that no path gets into it."""
    library, parts = Path(library_path(build.binary.platform, name)).name, []
    arguments = [*_FLAGS.split(), f"-I{headers}", f"{name}_fmu.c", f"{name}.c", "-lm"]
    for command in build.commands:
        try:
            done = subprocess.run(
                [*command, *arguments, "-o", library],
                cwd=sources,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=COMPILE_SECONDS,
            )
            if done.returncode:
                lines = done.stderr.strip().splitlines() or [f"exit code {done.returncode}"]
                raise CompileError(next((line for line in lines if "error" in line), lines[-1]))
            parts.append((sources / library).read_bytes())
            (sources / library).unlink()
        except subprocess.TimeoutExpired:
            raise CompileError(f"it took over {COMPILE_SECONDS} s") from None
        except OSError as error:
            raise CompileError(error.strerror) from None
    return parts[0] if len(parts) == 1 else _universal(parts)


def _universal(libraries: list[bytes]) -> bytes:
    """Mach-O libraries for several processors in one file: a table, then each on a 16 kB page."""
    power = 14
    table, body = struct.pack(">II", 0xCAFEBABE, len(libraries)), b""
    for library in libraries:
        body += bytes(-len(body) % 2**power)
        processor = struct.unpack_from("<II", library, 4)
        table += struct.pack(">5I", *processor, 2**power + len(body), len(library), power)
        body += library
    return table.ljust(2**power, b"\0") + body
