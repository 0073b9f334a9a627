"""Parsing a binary file in a child process, which a damaged file can crash, stall or fill up.

That needs a safe fork, so elsewhere than on Linux the parser runs in this process. The pipe carries
a pickle made by our own child, and never a file's contents.
"""

import contextlib
import faulthandler
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from robusttune.errors import InputError
from robusttune.readers.sources import MAX_UNPACKED_BYTES

Parsed = TypeVar("Parsed")
MAX_SECONDS, MAX_EXTRA_BYTES = 30, 3 * MAX_UNPACKED_BYTES
TOO_LARGE = (
    f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:.0f} MB. Save only the model."
)


def isolated(parse: Callable[[], Parsed]) -> Parsed:
    if sys.platform != "linux":
        return parse()
    reading, writing = os.pipe()
    with warnings.catch_warnings(action="ignore"):  # that other threads exist; the child uses none
        child = os.fork()
    if not child:
        try:
            with os.fdopen(writing, "wb") as pipe:
                pipe.write(_reply(parse))
        finally:
            os._exit(0)
    os.close(writing)
    try:
        with os.fdopen(reading, "rb") as pipe:
            reply = pipe.read()
    finally:
        with contextlib.suppress(OSError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
    try:
        result = pickle.loads(reply)
    except (EOFError, pickle.UnpicklingError):
        raise InputError(
            f"it is damaged: reading it crashed, or took over {MAX_SECONDS} s. Save it again."
        ) from None
    if isinstance(result, InputError):
        raise result
    return result


def _reply(parse: Callable[[], object]) -> bytes:
    import resource

    faulthandler.disable()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(MAX_SECONDS)
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    with contextlib.suppress(ValueError):  # a tighter one is in force
        resource.setrlimit(resource.RLIMIT_AS, (in_use + MAX_EXTRA_BYTES,) * 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    try:
        reply = pickle.dumps(parse())
        return reply if len(reply) <= MAX_UNPACKED_BYTES else pickle.dumps(InputError(TOO_LARGE))
    except MemoryError:
        return pickle.dumps(InputError(TOO_LARGE))
    except InputError as error:
        return pickle.dumps(error)
