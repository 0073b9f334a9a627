"""Compiling, or loading from the cache, by calls that have nothing to do."""

import gc
import logging
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache

import joblib
import numpy as np

from robusttune.compiled.jit import has_cache, is_cold
from robusttune.controllers.mpc.compiled import condense, loop, parts, qp, rotation


@cache
def warm_up(*, regulator: bool) -> None:
    idle = loop.Loop(qp=qp.Qp(), plant=parts.Plant(), estimator=parts.Estimator())
    cold = is_cold(loop.run_loop), regulator and is_cold(condense.condense)
    cached = has_cache(loop.run_loop)
    if any(cold):
        how_often = (
            "once" if cached else "each time, unless NUMBA_CACHE_DIR names a writable folder"
        )
        logging.getLogger(__name__).info("Compiling the closed loop, which is done %s.", how_often)
    with _regulator_compiling(all(cold) and cached and joblib.cpu_count() > 1), _no_collecting():
        loop.run_loop(idle.address, 0, 0)
    if regulator:
        _warm_up_regulator()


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


@_no_collecting()
def _warm_up_regulator() -> None:
    nothing = condense.Regulator()
    condense.condense(nothing.address, 0)
    rotation.rotate(np.ones((0, 1, 1)), np.ones((0, 1)))


@contextmanager
def _regulator_compiling(wanted: bool) -> Iterator[None]:
    """In another process, which leaves it in the cache. If that fails, nothing is lost."""
    with ExitStack() as cleanup:
        if wanted and not getattr(sys, "frozen", False):
            code = f"import {__name__} as module; module._warm_up_regulator()"
            with suppress(OSError):
                # -P, or it would import whatever lies in the user's folder.
                helper = subprocess.Popen(
                    [sys.executable, "-P", "-c", code],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                cleanup.enter_context(helper)
        yield
