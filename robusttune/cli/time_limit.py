"""Holding `max_seconds` while a large model is still being set up."""

import importlib
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from robusttune.errors import InputError

# How long after the limit a first result is still waited for.
GRACE_SECONDS = 4.0
# From about this size, or as much work in moves or points, one simulation takes seconds.
LARGE_STATES = 500


class _TimeIsUp(BaseException):
    """Like Ctrl-C, it must pass the handlers of a simulation's errors."""


def _give_up(*_: object) -> None:
    raise _TimeIsUp


def is_large(problem: object) -> bool:
    from robusttune.loop.loop_problem import LoopProblem

    if not isinstance(problem, LoopProblem):
        return False
    return problem.model.points * problem.family.order**3 >= LARGE_STATES**3


class Clock:
    """The time since the command started, and a way to give up on a slow set-up."""

    def __init__(self) -> None:
        self.started, self._imported = time.monotonic(), 0.0

    @contextmanager
    def giving_up(self, seconds: float | None) -> Iterator[threading.Event]:
        """Interrupt the block soon after the limit, unless the event is set by then."""
        settled, main = threading.Event(), threading.main_thread()
        can_interrupt = hasattr(signal, "SIGUSR1") and threading.current_thread() is main
        # A limit that is not positive, or is NaN, is refused later with the other settings.
        if not (seconds and seconds > 0 and can_interrupt):
            yield settled
            return
        if not self._imported:  # a first import can be slow, whatever the model
            importlib.import_module("robusttune.campaign.loop_campaign")
            self._imported = time.monotonic()
        left = max(self.started + seconds, self._imported) + GRACE_SECONDS - time.monotonic()

        def watch() -> None:
            if not settled.wait(min(left, threading.TIMEOUT_MAX)):
                signal.pthread_kill(main.ident or 0, signal.SIGUSR1)

        watcher, before = threading.Thread(target=watch), signal.signal(signal.SIGUSR1, _give_up)
        try:
            try:
                watcher.start()
                yield settled
            finally:
                settled.set()
                watcher.join()
        except _TimeIsUp:
            raise InputError(
                f"max_seconds: {seconds:g} s ran out before the first simulation had ended. "
                "Nothing is lost. Allow more time."
            ) from None
        finally:
            signal.signal(signal.SIGUSR1, before)
