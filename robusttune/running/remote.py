"""What runs on a worker. It receives bytes only, so it needs no file and no shared disk."""

import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cloudpickle

import robusttune
from robusttune.errors import SimulationError
from robusttune.outcomes import ERRORS
from robusttune.running.sandbox import Sandbox
from robusttune.running.simulator import Simulator, not_loaded
from robusttune.versions import library_versions

_local = threading.local()


def start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    # On Windows the parent's number never changes, and may be that of a launcher.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def starting_workers(*, forked: bool = False) -> Iterator[None]:
    """Keep Ctrl-C from a worker until `start_worker`.

    A new interpreter inherits only an ignored signal. A fork inherits a handler, so a Ctrl-C that
    comes meanwhile is not lost.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    usual = signal.signal(
        signal.SIGINT, (lambda n, _: held.append(n)) if forked else signal.SIG_IGN
    )
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler if usual is None else usual)
        if held:
            signal.raise_signal(signal.SIGINT)


def versions(*, cma: bool) -> dict[str, str]:
    """The versions that a cluster's workers must match. cma counts only where they run it."""
    found = {"Python": "{}.{}".format(*sys.version_info), "robusttune": robusttune.__version__}
    return found | {name: v for name, v in library_versions().items() if cma or name != "cma"}


def run_if_alike(
    wanted: dict[str, str], token: str, pickled_problem: bytes, request: bytes
) -> tuple[bytes, float]:
    """Run a chunk if the versions match. They are checked each time, as workers come and go."""
    own = versions(cma=True)
    if others := [f"{k} {own.get(k)} and not {v}" for k, v in wanted.items() if own.get(k) != v]:
        raise SimulationError(f"it has {', '.join(others)}")
    return run_chunk(token, pickled_problem, request)


def call(token: str, pickled_problem: bytes, request: bytes) -> Any:
    """Call the request's function with the problem and the request's arguments."""
    function, arguments = pickle.loads(request)
    _load(token, pickled_problem, False, None)
    return function(_local.problem, *arguments)


def _load(token: str, pickled_problem: bytes, sandboxed: bool, seconds: float | None) -> None:
    if getattr(_local, "token", None) == token:
        return
    unload()
    if sandboxed:
        _local.simulator = Sandbox(pickled_problem, seconds)
    else:
        _local.problem = pickle.loads(pickled_problem)
        _local.simulator = Simulator(_local.problem)
    _local.token = token


def unload() -> None:
    """Let go of the last problem."""
    if hasattr(_local, "simulator"):
        _local.simulator.close()
    vars(_local).clear()


def run_chunk(token: str, pickled_problem: bytes, request: bytes) -> tuple[bytes, float]:
    """The outcomes of some jobs, and the time that each took on average."""
    try:
        draws, jobs, sandboxed, seconds, stop_at_error = pickle.loads(request)
        _load(token, pickled_problem, sandboxed, seconds)
    except Exception as error:
        return pickle.dumps([not_loaded(error)]), 0.0
    outcomes, started = [], time.perf_counter()
    for job in jobs:
        outcomes.append(_local.simulator.run(draws, job))
        if stop_at_error and outcomes[-1].fault in ERRORS:
            break
    return cloudpickle.dumps(outcomes), (time.perf_counter() - started) / len(outcomes)
