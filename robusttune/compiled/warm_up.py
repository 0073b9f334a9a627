"""Compiling kernels, or loading them from the cache, before anything is timed."""

import logging
import subprocess
import sys
from contextlib import ExitStack, suppress
from functools import cache

import joblib

from robusttune.compiled import code_cache
from robusttune.compiled.jit import Kernel


@cache
def warm_up(*kernels: Kernel) -> None:
    """Compile or load the kernels, of which the first should be the slowest to compile.

    While it compiles, another process starts on the rest. The two then work from opposite ends of
    the list, and each finds the other's work in the cache.
    """
    cold = [kernel for kernel in kernels if kernel.is_cold]
    cached = code_cache.folder() is not None
    if cold:
        often = "once" if cached else "each time, unless NUMBA_CACHE_DIR names a writable folder"
        logging.getLogger(__name__).info("Compiling the closed loop, which is done %s.", often)
    with ExitStack() as cleanup:
        if cold[1:] and cached and joblib.cpu_count() > 1 and not getattr(sys, "frozen", False):
            functions = [kernel.function for kernel in cold[1:]]
            code = "; ".join(
                f"import {f.__module__} as m; m.{f.__name__}.address" for f in functions
            )
            code = f"import gc, os; gc.disable(); {code}; os._exit(0)"  # as it is waited for
            with suppress(OSError):  # nothing is lost if it fails
                # -P, or it would import whatever lies in the user's folder.
                command, quiet = [sys.executable, "-P", "-c", code], subprocess.DEVNULL
                cleanup.enter_context(
                    subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
                )
        for kernel in (*cold[:1], *reversed(kernels)):
            _ = kernel.address
