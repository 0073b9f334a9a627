"""Compiling to C functions, which are cached on disk."""

import gc
import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from ctypes import CFUNCTYPE, c_int64
from functools import cache, cached_property
from pathlib import Path
from typing import TypeVar, cast

import numba
from filelock import FileLock
from numba.extending import register_jitable

from robusttune.compiled import code_cache
from robusttune.compiled.machine_code import CFunction

Function = TypeVar("Function", bound=Callable[..., object])

# Reordering sums lets loops vectorise. The other fast-math flags would break tests for NaN.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"\nfrom robusttune([\w.]*) import (\([^)]*|.*)")
# How long to wait for a process that is compiling the same kernel, which may have been suspended.
_PATIENCE_SECONDS = 60


@cache
def _source(file: Path) -> tuple[bytes, list[Path]]:
    """A module's text when first read, and the files of the modules of ours that it imports."""
    text, imported = file.read_bytes(), []
    for package, names in _IMPORT.findall(f"\n{text.decode()}"):
        place = _PACKAGE.joinpath(*package.split("."))
        modules = re.findall(r"\w+", names) if place.is_dir() else None
        imported += [place / name for name in modules] if modules else [place]
    files = [path.with_suffix(".py") for path in imported]
    return text, [path for path in files if path.is_file()]


def source_digest(file: Path) -> str:
    """A hash of a module and of our modules that it imports, whose constants are compiled in.

    Take it on import. Later the files may be those of an upgrade, and not the code that is running.
    """
    sources, waiting = {}, [file]
    while waiting:
        if (path := waiting.pop()) not in sources:
            sources[path], imported = _source(path)
            waiting += imported
    return hashlib.sha256(b"".join(sources.values())).hexdigest()


class Kernel:
    """A C function from integers to an integer, compiled or loaded when it is first needed."""

    def __init__(self, function: Callable[..., int]) -> None:
        self.function, file = function, Path(function.__code__.co_filename)
        self._key = f"{function.__name__} {source_digest(file)}" if file.is_file() else None

    @property
    def is_cold(self) -> bool:
        """Whether its first use will compile it."""
        return "compiled" not in vars(self) and not (self._key and code_cache.is_cached(self._key))

    @cached_property
    def compiled(self) -> CFunction:
        if self._key is None:
            return self._compile()
        with ExitStack() as held:
            # If another process is compiling it, waiting is quicker.
            if self.is_cold and (folder := code_cache.folder()):
                lock = folder / f"{self.function.__name__}.lock"
                with suppress(OSError, NotImplementedError):
                    held.enter_context(FileLock(lock, timeout=_PATIENCE_SECONDS))
            return code_cache.cached(self._key, self._compile)

    def _compile(self) -> CFunction:
        signature = numba.int64(*[numba.int64] * self.function.__code__.co_argcount)
        with no_collecting():
            return numba.cfunc(signature, **_OPTIONS)(self.function)

    @cached_property
    def address(self) -> int:
        return self.compiled.address

    @cached_property
    def _from_python(self) -> Callable[..., int]:
        return CFUNCTYPE(c_int64, *[c_int64] * self.function.__code__.co_argcount)(self.address)

    def __call__(self, *arguments: int) -> int:
        return self._from_python(*arguments)


@contextmanager
def no_collecting() -> Iterator[None]:
    """Pause the garbage collector, which only slows numba: compiling leaves little garbage."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def helper(function: Function) -> Function:
    """A function that only compiled code calls, copied into its callers unless `never_inline`.

    All share these options, as numba compiles a callee again for each kind of caller.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, register_jitable(**options, **_OPTIONS)(function))
