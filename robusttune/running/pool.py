"""Worker processes on this machine, each at the end of its own pipe.

A search hands out a few milliseconds of work at a time. An executor's threads and queues would
take as long as that, so this has none. The pipes carry pickles between processes of one run.
"""

import atexit
import gc
import importlib
import multiprocessing
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.util import Finalize
from typing import NamedTuple, TypeVar

import numpy as np
from joblib.externals.loky.backend.context import get_context
from joblib.externals.loky.backend.utils import kill_process_tree
from threadpoolctl import threadpool_limits

from robusttune.running import FORKS, ONE_THREAD, remote
from robusttune.running.from_source import users_imports

Reply = TypeVar("Reply")

# A worker waits this long for more work, and then ends to free its memory.
IDLE_SECONDS = 300.0
POLL_SECONDS = 0.5


class _Setting(NamedTuple):
    """A problem, and what the user's code may have changed since the worker started."""

    pickled_problem: bytes
    path: list[str]
    variables: dict[str, str]
    folder: str

    def adopt(self) -> None:
        sys.path[:] = self.path
        importlib.invalidate_caches()
        for name in os.environ.keys() - self.variables.keys():
            del os.environ[name]
        os.environ.update((self.variables | ONE_THREAD).items() - os.environ.items())
        with suppress(OSError):
            os.chdir(self.folder)


class _Worker:
    def __init__(self, load: Callable[[], None] | None = None, *, forked: bool = False) -> None:
        self.pipe, far_end = multiprocessing.Pipe()
        self.token, self.idle_since, self._imports = "", time.monotonic(), users_imports()
        how = {"target": _serve, "args": (far_end, os.getpid(), load, IDLE_SECONDS)}
        # Unlike Python's own spawning, loky's does not run the user's script again.
        self.process = (
            multiprocessing.get_context("fork").Process(**how)  # type: ignore[arg-type]
            if forked
            else get_context("loky").Process(**how, env=ONE_THREAD)
        )
        # At exit this comes before multiprocessing waits for its children.
        self.dismiss = Finalize(self, _dismiss, (self.pipe,), exitpriority=10)
        with far_end, remote.starting_workers(forked=forked):
            self.process.start()

    @property
    def is_usable(self) -> bool:
        """Whether it is alive and not about to time out, which would count as a job's crash."""
        return time.monotonic() - self.idle_since < 0.9 * IDLE_SECONDS and self.process.is_alive()

    def takes_on(self, imports: dict[str, object]) -> bool:
        """False if it may hold a module of the user's that this process has since imported anew."""
        if any(self._imports.get(name, spec) is not spec for name, spec in imports.items()):
            return False
        self._imports |= imports
        return True

    def kill(self) -> None:
        """Kill it, and any programs that a simulation has started."""
        self.dismiss.cancel()
        if self.process.is_alive():
            with suppress(ProcessLookupError):
                kill_process_tree(self.process)
        self.pipe.close()


_idle: list[_Worker] = []
if sys.platform != "win32":
    os.register_at_fork(after_in_child=_idle.clear)


def start_early(count: int, load: Callable[[], None]) -> None:
    """Call `load` here, and have workers ready that have loaded the same.

    Only for a process that has yet to run the user's code, whose threads and open files would not
    survive a fork.
    """
    if FORKS and threading.active_count() == 1:
        load()
        _idle.extend(_Worker(forked=True) for _ in range(count))
    else:
        _idle.extend(_Worker(load) for _ in range(count))
        load()


class Pool:
    """One problem's workers. Closing it leaves them for the next pool."""

    def __init__(self, count: int, token: str, pickled_problem: bytes) -> None:
        self._count, self._token, folder = count, token, os.curdir
        with suppress(OSError):  # it may have been deleted
            folder = os.getcwd()
        self._setting = _Setting(pickled_problem, sys.path[:], dict(os.environ), folder)
        self._workers: list[_Worker] = []
        self._imports = users_imports()

    @property
    def running(self) -> int:
        return len(self._workers)

    def fill(self) -> None:
        """Take idle workers, and start any more that are needed."""
        for worker in [worker for worker in self._workers if not worker.is_usable]:
            self._workers.remove(worker)
            worker.dismiss()
        while len(self._workers) < self._count:
            try:
                worker = _idle.pop()
            except IndexError:
                self._workers.append(_Worker())
            else:
                if worker.is_usable and worker.takes_on(self._imports):
                    self._workers.append(worker)
                else:
                    worker.dismiss()

    def run(
        self, function: Callable[[str, bytes, bytes], Reply], requests: deque[bytes]
    ) -> Generator[Reply, None, None]:
        """`function(token, pickled_problem, request)` of each, in order.

        Requests leave the queue as they are sent, and the caller may change it between replies. A
        crash raises `BrokenExecutor`. Workers that are still busy when it ends are killed.
        """
        self.fill()
        free, sent, told = self._workers[::-1], 0, 0
        busy: dict[Connection, tuple[_Worker, int]] = {}
        replies: dict[int, Reply] = {}
        try:
            while requests or told < sent:
                while free and requests:
                    worker = free.pop()
                    busy[worker.pipe], sent = (worker, sent), sent + 1
                    setting = None if worker.token == self._token else self._setting
                    worker.pipe.send((function, self._token, setting, requests.popleft()))
                    worker.token = self._token
                if ready := wait(list(busy), 0 if told in replies else POLL_SECONDS):
                    for pipe in busy.keys() & ready:
                        replies[busy[pipe][1]] = pipe.recv()
                        free.append(busy.pop(pipe)[0])
                        free[-1].idle_since = time.monotonic()
                elif told in replies:
                    if isinstance(reply := replies.pop(told), BaseException):
                        raise reply
                    told += 1
                    yield reply
                # A process that a dead worker had started may hold its pipe open.
                elif not all(worker.process.is_alive() for worker, _ in busy.values()):
                    raise BrokenExecutor
        except (EOFError, OSError) as error:
            raise BrokenExecutor from error
        finally:
            for worker, _ in busy.values():
                self._workers.remove(worker)
                worker.kill()

    def close(self) -> None:
        _idle.extend(self._workers)
        self._workers = []


def _dismiss(pipe: Connection) -> None:
    with pipe, suppress(OSError):
        pipe.send(None)


def _serve(pipe: Connection, parent: int, load: Callable[[], None] | None, patience: float) -> None:
    remote.start_worker(parent)
    # A fork has its parent's threads for algebra, and its place in NumPy's global stream.
    os.environ.update(ONE_THREAD)
    threadpool_limits(1)
    np.random.seed()  # noqa: NPY002
    if load:
        load()
    problem = b""
    with suppress(EOFError, ConnectionError):
        while pipe.poll(patience) and (message := pipe.recv()):
            function, token, setting, request = message
            if setting:
                setting.adopt()
                problem = setting.pickled_problem
            try:
                reply = function(token, problem, request)
            except BaseException as error:
                reply = error
            pipe.send(reply)
    pipe.close()
    # A fork ends without the usual tidying up, which the user's files and programs may need.
    remote.unload()
    gc.collect()
    atexit._run_exitfuncs()
