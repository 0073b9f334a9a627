"""Calls into native code, in a child process which that code may crash, stall or print in.

The pipes carry pickles between two processes of one run, and never a file's contents.
"""

import contextlib
import ctypes
import faulthandler
import gc
import io
import mmap
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple, NoReturn, TypeVar

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from robusttune.problem import Array
from robusttune.running import FORKS, ONE_THREAD, remote
from robusttune.running.sandbox import send
from robusttune.running.simulator import note_place

Result = TypeVar("Result")

# A child is replaced after so many calls, as native code may leak.
MOST_CALLS = 20_000
POLL_SECONDS = 0.1
_START = f"import sys; sys.path[:] = sys.argv[3:]; from {__name__} import spawned; spawned()"
# A process that removes the scratch folder if its parent is killed, which closes its input.
_JANITOR = (
    "import sys; sys.stdin.read(); import shutil, time\n"
    "for wait in (0, 0.5): time.sleep(wait); shutil.rmtree(sys.argv[1], ignore_errors=True)"
)


class BreakdownError(Exception):
    """The native code crashed, exited or hung. The message is a verb phrase that says which."""


class Room(NamedTuple):
    """What the child is given: a scratch `folder`, and a `pulse` for the watchdog.

    `pulse[0]` is odd while native code runs, and changes with each of its steps.
    """

    folder: Path
    pulse: Array

    @contextlib.contextmanager
    def watched(self) -> Iterator[None]:
        """Have the watchdog time a call into native code."""
        self.pulse[0] = (self.pulse[0] | 1) + 2
        try:
            yield
        finally:
            self.pulse[0] = (self.pulse[0] | 1) + 1


# Set only in an enclosure's child.
room: Room | None = None


class Enclosure:
    """One thread's child process. Native code that takes `seconds` over one step has hung."""

    def __init__(self, seconds: float) -> None:
        self._keeper = _Keeper(seconds)
        self.close = weakref.finalize(self, self._keeper.close)

    def call(
        self, shared: Sequence[object], function: Callable[..., Result], *given: Any
    ) -> Result:
        """`function(*given)` in the child, which has its own copy of the `shared` objects.

        Those are the same in every call, and are not sent again.
        """
        keeper, request = self._keeper, _dumps(shared, (function, given))
        while True:
            if keeper.calls >= MOST_CALLS:
                keeper.stop()
            is_fresh = not keeper.calls
            try:
                result, error = _loads(shared, keeper.exchange(shared, request))
            except (EOFError, BrokenPipeError, pickle.UnpicklingError):
                hung, ending = keeper.hung, keeper.stop()
                if hung:
                    raise BreakdownError(f"hung for {keeper.seconds:g} s") from None
                if is_fresh:  # or else an earlier call may have done the damage
                    raise BreakdownError(ending) from None
            except BaseException:
                keeper.stop()
                raise
            else:
                if error:
                    raise error
                return result


class _Keeper:
    """The folder, the child, and the thread that ends a child which hangs."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self.calls, self.hung, self._owner = seconds, 0, False, os.getpid()
        self._folder = Path(tempfile.mkdtemp(prefix="robusttune-"))
        self._janitor = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _JANITOR, self._folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
        (self._folder / "pulse").write_bytes(bytes(8))
        self._pulse = _pulse_in(self._folder)
        self._pid, self._lock, self._closed = 0, threading.RLock(), threading.Event()
        self._process: subprocess.Popen[bytes] | None = None
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def exchange(self, shared: Sequence[object], request: bytes) -> bytes:
        if not self._pid:
            self._pulse[0], self.hung = 0, False
            (self._fork if FORKS else self._spawn)(shared)
        self.calls += 1
        send(self._requests, request)
        return bytes(pickle.load(self._replies))

    def _fork(self, shared: Sequence[object]) -> None:
        (requests, to_child), (from_child, replies) = os.pipe(), os.pipe()
        with warnings.catch_warnings(action="ignore"):  # that other threads exist
            pid = os.fork()
        if not pid:
            try:
                gc.freeze()  # the parent's garbage is the parent's to finalise
                _skip_exit_handlers()
                _disown_files(keep=(2, requests, replies))
                _serve(self._folder, self._owner, requests, replies, shared)
            finally:
                os._exit(1)
        os.close(requests)
        os.close(replies)
        self._requests: IO[bytes] = os.fdopen(to_child, "wb")
        self._replies: IO[bytes] = os.fdopen(from_child, "rb")
        self._pid = pid

    def _spawn(self, shared: Sequence[object]) -> None:
        copies = cloudpickle.dumps(shared)
        self._process = process = subprocess.Popen(
            [sys.executable, "-c", _START, str(self._folder), str(self._owner), *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD,
        )
        assert process.stdin
        assert process.stdout
        self._requests, self._replies, self._pid = process.stdin, process.stdout, process.pid
        send(self._requests, copies)

    def _watch(self) -> None:
        # It counts its own waits, so that a suspended machine does not look like a hang.
        last, waits = 0, 0
        while not self._closed.wait(POLL_SECONDS):
            now = int(self._pulse[0])
            last, waits = now, waits + 1 if now == last and now % 2 else 0
            if waits * POLL_SECONDS >= self.seconds:
                with self._lock:
                    self.hung, waits = True, 0
                    self._kill()

    def _kill(self) -> None:
        if self._pid:
            with contextlib.suppress(OSError):
                os.kill(self._pid, getattr(signal, "SIGKILL", signal.SIGTERM))

    def stop(self) -> str:
        """End the child, and say how it ended, as in "exited with code 1"."""
        with self._lock:
            self._kill()
            pid, self._pid, self.calls, self._pulse[0] = self._pid, 0, 0, 0
        if not pid:
            return "ended"
        for pipe in (self._requests, self._replies):
            with contextlib.suppress(OSError):
                pipe.close()
        try:
            process, self._process = self._process, None
            code = process.wait() if process else os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        except ChildProcessError:  # the program ignores its children's ends
            return "crashed or exited"
        if code >= 0:
            return f"exited with code {code}"
        return f"crashed ({str(signal.strsignal(-code)).lower()})"

    def close(self) -> None:
        if os.getpid() != self._owner:
            return
        self._closed.set()
        if threading.current_thread() is not self._watcher:
            self._watcher.join()
        self.stop()
        self._pulse = np.zeros(1, np.int64)  # Windows removes no file that is mapped
        shutil.rmtree(self._folder, ignore_errors=True)
        if not self._folder.exists():
            self._janitor.kill()
        self._janitor.communicate()


def _pulse_in(folder: Path) -> Array:
    with (folder / "pulse").open("r+b") as file:
        return np.frombuffer(mmap.mmap(file.fileno(), 8), np.int64)


def _skip_exit_handlers() -> None:
    """Native code that calls exit() must not run the parent's, which may wait for its threads."""
    with contextlib.suppress(AttributeError):  # only glibc has it
        libc = ctypes.CDLL(None)
        libc.on_exit(libc._exit, None)


def _disown_files(keep: Sequence[int]) -> None:
    """A fork must not hold its parent's locks and pipes open."""
    nothing = os.open(os.devnull, os.O_RDWR)
    for descriptor in map(int, os.listdir("/proc/self/fd")):
        if descriptor not in (*keep, nothing):
            os.dup2(nothing, descriptor)


def spawned() -> NoReturn:
    """The start of a child that was not forked."""
    _serve(Path(sys.argv[1]), int(sys.argv[2]), os.dup(0), os.dup(1), None)


def _serve(
    folder: Path, parent: int, source: int, sink: int, shared: Sequence[object] | None
) -> NoReturn:
    global room
    remote.start_worker(parent)
    threadpool_limits(1)  # as on any worker, since a threaded sum can round differently
    faulthandler.disable()
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # What the user's Python prints is still shown, and what native code prints is not.
    sys.stdout = sys.stderr = os.fdopen(os.dup(2), "w", buffering=1, errors="replace")
    for descriptor in range(3):
        os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    os.environ.update(dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(folder)))
    tempfile.tempdir, room = None, Room(folder, _pulse_in(folder))
    requests, replies = os.fdopen(source, "rb"), os.fdopen(sink, "wb")
    with contextlib.suppress(EOFError, BrokenPipeError):
        shared = pickle.loads(pickle.load(requests)) if shared is None else shared
        while True:
            send(replies, _reply(shared, pickle.load(requests)))
    os._exit(0)


def _reply(shared: Sequence[object], request: bytes) -> bytes:
    try:
        function, given = _loads(shared, request)
        return _dumps(shared, (function(*given), None))
    except (Exception, SystemExit) as error:
        note_place(error)
        try:
            _loads(shared, reply := _dumps(shared, (None, error)))
        except Exception:  # not every exception survives a pickle
            return _dumps(shared, (None, RuntimeError(f"{type(error).__name__}: {error}")))
        return reply


class _Writer(cloudpickle.Pickler):
    positions: dict[int, int]

    def persistent_id(self, value: object) -> int | None:
        return self.positions.get(id(value))


class _Reader(pickle.Unpickler):
    shared: Sequence[object]

    def persistent_load(self, position: int) -> object:
        return self.shared[position]


def _dumps(shared: Sequence[object], value: object) -> bytes:
    writer = _Writer(buffer := io.BytesIO())
    writer.positions = {id(item): position for position, item in enumerate(shared)}
    writer.dump(value)
    return buffer.getvalue()


def _loads(shared: Sequence[object], data: bytes) -> Any:
    reader = _Reader(io.BytesIO(data))
    reader.shared = shared
    return reader.load()
