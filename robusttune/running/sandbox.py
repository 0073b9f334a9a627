"""A simulator in a process of its own, to be killed at a time limit or replaced after a crash.

The pipes carry pickles between two processes of one run, and never a file's contents.
"""

import contextlib
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from typing import IO, Any

import cloudpickle

from robusttune.jobs import Draws, Job
from robusttune.outcomes import Outcome
from robusttune.problem import prepare
from robusttune.running import ONE_THREAD
from robusttune.running.simulator import Simulator, not_loaded

MAX_ATTEMPTS = 3
# A sandbox left on a cluster's worker frees its memory by itself.
IDLE_SECONDS = 60
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def _forward(pipe: IO[bytes], inbox: "queue.SimpleQueue[Any]") -> None:
    """Queue each message, and then None once the other end has gone."""
    with pipe, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            inbox.put(pickle.load(pipe))
    inbox.put(None)


def send(pipe: IO[bytes], message: bytes) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _kill_with_children(pid: int) -> None:
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True)
        else:
            os.killpg(pid, signal.SIGKILL)


class Sandbox:
    last_error = None

    def __init__(self, pickled_problem: bytes, seconds: float | None) -> None:
        self._pickled_problem, self._seconds = pickled_problem, seconds
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, draws: Draws, job: Job) -> Outcome:
        request = cloudpickle.dumps((draws.needed_for([job]), job))
        for _ in range(MAX_ATTEMPTS):
            try:
                if self._process is None and (failure := self._start()):
                    self.close()
                    return failure
                return self._exchange(request, self._seconds)
            except queue.Empty:
                self.close()
                return Outcome(math.inf, "timeout")
            except OSError:
                self.close()
        return crashed()

    def _start(self) -> Outcome | None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD,
            start_new_session=True,
        )
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        arguments = (self._process.stdout, self._replies)
        threading.Thread(target=_forward, args=arguments, daemon=True).start()
        return self._exchange(self._pickled_problem, None)

    def _exchange(self, request: bytes, seconds: float | None) -> Any:
        assert self._process
        assert self._process.stdin
        send(self._process.stdin, request)
        if (reply := self._replies.get(timeout=seconds)) is None:
            raise BrokenPipeError
        return pickle.loads(reply)

    def close(self) -> None:
        if process := self._process:
            self._process = None
            _kill_with_children(process.pid)
            process.wait()
            with contextlib.suppress(OSError):
                assert process.stdin
                process.stdin.close()


def crashed() -> Outcome:
    return Outcome(math.inf, "crash", f"it crashed its worker {MAX_ATTEMPTS} times")


def serve() -> None:
    # The user's code may print or read, and must not reach the pipes.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        _forward(requests, inbox)
        _kill_with_children(os.getpid())

    threading.Thread(target=listen, daemon=True).start()
    try:
        problem = pickle.loads(inbox.get())
        prepare(problem)
    except Exception as error:
        send(replies, pickle.dumps(not_loaded(error)))
        inbox.get()
        return
    send(replies, pickle.dumps(None))
    simulator = Simulator(problem)
    with contextlib.suppress(queue.Empty):
        while request := inbox.get(timeout=IDLE_SECONDS):
            send(replies, cloudpickle.dumps(simulator.run(*pickle.loads(request))))
    os._exit(0)
