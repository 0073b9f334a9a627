"""Starting and ending quickly, where the command has its process to itself."""

import gc
import importlib
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from robusttune.cli import options, output

# False where another program calls the command line.
owns_process = False


def start_workers(jobs: int | None, scheduler: str | None) -> None:
    """Import what tuning needs, for the workers too. Call it before the user's files are read."""
    if not owns_process:
        return
    with _long_lived(), output.user_output_diverted():
        from robusttune.running import pool
        from robusttune.running.workers import worker_count

        if scheduler is None and (count := worker_count(options.job_count(jobs, None))) > 1:
            pool.start_early(count, _load)
        else:
            _load()


@contextmanager
def _long_lived() -> Iterator[None]:
    """What is made here stays, so the garbage collector need never look at it, even at exit."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _load() -> None:
    with _long_lived():
        for name in ("campaign.loop_campaign", "tuning.tuner"):
            importlib.import_module(f"robusttune.{name}")
        from robusttune.loop.driver import run_loop

        if not run_loop.is_cold:
            _ = run_loop.address  # numba sets itself up for the first kernel
        _import_cma()


def _import_cma() -> None:
    """Import cma without its optional plots and surrogates, whose libraries take a second.

    They are hidden from it even if they are loaded, so that every process gets the same cma.
    """
    hidden = ("matplotlib", "matplotlib.pyplot", "scipy.stats")
    loaded = {name: sys.modules[name] for name in hidden if name in sys.modules}
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]  # None fails an import
    try:
        with warnings.catch_warnings(action="ignore"):
            importlib.import_module("cma")
    finally:
        for name in hidden:
            del sys.modules[name]
        sys.modules.update(loaded)
