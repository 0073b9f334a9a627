"""Compiling to C functions, which are cached on disk."""

import gc
import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., object])

# Reordering sums lets loops vectorise. The other fast-math flags would break tests for NaN.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
_PACKAGE = Path(__file__).parents[1]


def source_digest(file: Path) -> str:
    """Of a module and all that it imports of ours, since compiled code bakes in their constants."""
    sources, waiting = {}, [file]
    while waiting:
        if (path := waiting.pop()) not in sources and path.is_file():
            sources[path] = text = path.read_bytes()
            names = re.findall(rb"^from robusttune\.([\w.]+) import", text, re.MULTILINE)
            waiting += [_PACKAGE / f"{name.decode().replace('.', '/')}.py" for name in names]
    return hashlib.sha256(b"".join(sources.values())).hexdigest()[:12]


class Kernel:
    """A C function from integers to an integer, compiled or loaded when it is first needed."""

    def __init__(self, function: Callable[..., int]) -> None:
        self.function = function

    @cached_property
    def cache_folder(self) -> Path | None:
        """None where there is no room to write."""
        # numba names its cache after the function, and misses edits to callees in other files.
        digest = source_digest(Path(self.function.__code__.co_filename))
        self.function.__qualname__ = f"{self.function.__name__}_{digest}"
        try:
            return Path(numba.njit(cache=True)(self.function).stats.cache_path)
        except RuntimeError:
            return None

    @property
    def is_cold(self) -> bool:
        """Whether its first use will compile it."""
        folder = self.cache_folder
        cached = folder and any(folder.glob(f"*{self.function.__qualname__}*.nbi"))
        return "compiled" not in vars(self) and not cached

    @cached_property
    def compiled(self) -> Any:
        folder = self.cache_folder
        signature = numba.int64(*[numba.int64] * self.function.__code__.co_argcount)
        with ExitStack() as held, _no_collecting():
            if folder:  # numba takes no lock, so two processes could spoil each other's index
                with suppress(OSError, NotImplementedError):
                    held.enter_context(FileLock(folder / f"{self.function.__name__}.lock"))
            return numba.cfunc(signature, cache=bool(folder), **_OPTIONS)(self.function)

    @cached_property
    def address(self) -> int:
        return self.compiled.address

    def __call__(self, *arguments: int) -> int:
        return self.compiled.ctypes(*arguments)


@contextmanager
def _no_collecting() -> Iterator[None]:
    """Compiling makes many objects and little garbage, so looking for it only slows numba."""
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
