"""Machine code on disk, by a key that stands for all that it was compiled from.

Its folder is the user's alone, and never depends on the working folder, which may have come from
someone else. A missing, damaged or foreign entry is only a reason to compile.
"""

import hashlib
import json
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from robusttune.compiled.machine_code import CFunction, MachineCode, toolchain

# Beyond this, the entries that have gone unused for longest are removed.
MAX_BYTES = 50_000_000
# A new layout of the entries needs a new number.
_SUFFIX, _CHECKSUM_BYTES = ".1.code", 32
_USER = os.getuid() if hasattr(os, "getuid") else None

_in_memory: dict[str, CFunction] = {}


@cache
def folder() -> Path | None:
    """The first place that this user, and nobody else, can write to; or None."""
    for parent in filter(Path.is_absolute, _places()):
        own = parent / ("machine-code" if _USER is None else f"machine-code-{_USER}")
        with suppress(OSError):
            own.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_private(own.lstat()) and os.access(own, os.W_OK):
                return own
    return None


def _places() -> Iterator[Path]:
    # Not numba's own setting, which it also reads from a file in the working folder.
    yield Path(os.environ.get("NUMBA_CACHE_DIR", ""))
    yield Path(__file__).parent / "__pycache__"
    import platformdirs  # seldom needed

    yield platformdirs.user_cache_path("robusttune", appauthor=False)


def is_cached(key: str) -> bool:
    name, place = _name(key), folder()
    return name in _in_memory or bool(place and (place / name).exists())


def cached(key: str, compile_it: Callable[[], CFunction]) -> CFunction:
    """The function with this key: from memory, from disk, or else from numba's `cfunc`."""
    name, place = _name(key), folder()
    if name in _in_memory:
        return _in_memory[name]
    code = _read(place / name) if place else None
    function = code.load() if code else None
    if function is None:
        function = compile_it()
        if (code := MachineCode.of(function)) is None:
            return function
        if place:
            with suppress(OSError):  # as on a full disk
                _write(place / name, code)
                _trim(place)
    return _in_memory.setdefault(name, function)


def _name(key: str) -> str:
    return hashlib.sha256(f"{toolchain()} {key}".encode()).hexdigest() + _SUFFIX


def _is_private(status: os.stat_result) -> bool:
    shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return _USER is None or (status.st_uid == _USER and not shared)


def _checksum(file: Path, body: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + body).digest()


def _read(file: Path) -> MachineCode | None:
    try:
        with file.open("rb") as stream:
            if not _is_private(os.fstat(stream.fileno())):
                return None
            checksum, body = stream.read(_CHECKSUM_BYTES), stream.read(MAX_BYTES)
    except OSError:
        return None
    if checksum != _checksum(file, body):
        return None
    with suppress(OSError):
        os.utime(file)
    names, _, object_file = body.partition(b"\n")
    return MachineCode(object_file, *json.loads(names))


def _write(file: Path, code: MachineCode) -> None:
    """Write an entry atomically, so that no other process reads a part of it."""
    body = json.dumps([code.name, code.imports]).encode() + b"\n" + code.object_file
    handle, draft = tempfile.mkstemp(_SUFFIX, dir=file.parent)
    try:
        with open(handle, "wb") as stream:
            stream.write(_checksum(file, body) + body)
        os.replace(draft, file)
    finally:
        Path(draft).unlink(missing_ok=True)


def _trim(place: Path) -> None:
    entries, total = [(file.stat(), file) for file in place.glob(f"*{_SUFFIX}")], 0
    for status, file in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        if (total := total + status.st_size) > MAX_BYTES:
            file.unlink(missing_ok=True)
