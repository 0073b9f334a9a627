"""Compilation settings shared by this package."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. The other fast-math flags would break tests for NaN.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def source_digest(paths: list[Path]) -> str:
    sources = b"".join(path.read_bytes() for path in paths)
    return hashlib.sha256(sources).hexdigest()[:12]


_HERE = Path(__file__).parent
# Those modules define constants that the compiled code bakes in.
SOURCES = sorted(_HERE.parent.glob("**/compiled/*.py"))
SOURCES += [_HERE.parent / "controllers/mpc/limits.py", *_HERE.parent.glob("**/rosenbrock.py")]
_DIGEST = source_digest(SOURCES)


def entry(function: Function) -> Function:
    """Compile a function that Python calls, cached on disk where there is room to write.

    It must return a number or nothing to Python. To return an array numba runs Python code, and
    Ctrl-C at that moment becomes a SystemError or a crash.
    """
    # numba names its cache after the function and misses edits to callees in other files.
    function.__qualname__ += f"_{_DIGEST}"
    options = {"nogil": True, "no_cfunc_wrapper": True, **_OPTIONS}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def has_cache(compiled: Any) -> bool:
    return bool(compiled.stats.cache_path)


def is_cold(compiled: Any) -> bool:
    """Whether calling an `entry` will compile it."""
    if compiled.signatures or not has_cache(compiled):
        return not compiled.signatures
    return not any(Path(compiled.stats.cache_path).glob(f"*{compiled.__qualname__}*.nbi"))


def callback(function: Callable[[int, int], int]) -> Callable[[], Any]:
    """Like `entry`, as a C function that is compiled when it is first asked for."""
    function.__qualname__ += f"_{_DIGEST}"

    @cache
    def compiled() -> Any:
        try:
            return numba.cfunc("int64(int64, int64)", cache=True, **_OPTIONS)(function)
        except RuntimeError:
            return numba.cfunc("int64(int64, int64)", **_OPTIONS)(function)

    return compiled


def helper(function: Function) -> Function:
    """A function that only compiled code calls, copied into its callers unless `never_inline`.

    All share these options, as numba compiles a callee again for each kind of caller.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, register_jitable(**options, **_OPTIONS)(function))
