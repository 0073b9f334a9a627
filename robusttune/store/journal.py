"""An append-only CSV of simulations, which survives a torn last line.

A line is candidate, plant, cost and fault, and then name=value for each other measure.
"""

import math
import os
import re
import time
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from urllib.parse import quote, unquote

from robusttune.errors import InputError
from robusttune.jobs import NOMINAL, Job
from robusttune.outcomes import Outcome

HEADER = b"candidate,plant,cost,fault\n"
# Only results that came this close together wait in memory, so a kill loses next to no work.
WRITE_SECONDS, SYNC_SECONDS = 0.02, 2.0


MAX_CAUSE_LENGTH = 500
# Separators, and a first character that a spreadsheet would take for a formula.
_UNSAFE = re.compile(r'[%,="\x00-\x1f\ud800-\udfff]|^[-+@]')


@lru_cache(maxsize=4096)
def _escaped(text: str) -> str:
    return _UNSAFE.sub(lambda found: "%2D" if found[0] == "-" else _quoted(found[0]), text)


def _quoted(character: str) -> str:
    return quote(character, errors="replace")


def journal_path(folder: Path, name: str) -> Path:
    return folder / "journal" / f"{name}.csv"


def _line(job: Job, outcome: Outcome) -> bytes:
    plant = "nominal" if job.plant == NOMINAL else job.plant
    line = f"{job.candidate},{plant},{'' if outcome.cost is None else repr(outcome.cost)},"
    line += outcome.fault
    if outcome.cause:
        line += f": {_escaped(outcome.cause[:MAX_CAUSE_LENGTH])}"
    if outcome.measures:
        line += "".join(f",{_escaped(name)}={value!r}" for name, value in outcome.measures.items())
    return f"{line}\n".encode()


def _parsed(line: bytes) -> tuple[Job, Outcome]:
    candidate, plant, written, fault, *cells = line.decode().rstrip("\r\n").split(",")
    job = Job(int(candidate), NOMINAL if plant == "nominal" else int(plant))
    fault, _, cause = fault.partition(": ")
    measures = {unquote(name): float(value) for name, value in (c.split("=") for c in cells)}
    cost = float(written) if written or not measures else None
    if cost == -math.inf:  # which format 1 let through
        cost, fault = math.inf, "invalid"
    if math.isnan(cost or 0.0) or any(map(math.isnan, measures.values())):
        raise ValueError(line)
    return job, Outcome(cost, fault, unquote(cause), measures or None)


def read_journal(path: Path) -> Iterator[tuple[Job, Outcome]]:
    if not path.exists():
        return
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if number == 1 or not line.endswith(b"\n"):
                continue
            try:
                job, outcome = _parsed(line)
            except ValueError:
                raise damaged(path, number) from None
            yield job, outcome


def damaged(path: Path, line: int) -> InputError:
    return InputError(
        f"{path}: line {line} is damaged. Delete it and the lines after it, then run the same "
        "command again to redo them."
    )


class Journal:
    def __init__(self, path: Path, header: bytes = HEADER) -> None:
        path.parent.mkdir(exist_ok=True)
        self.path, self._file = path, path.open("a+b", buffering=0)
        self._file.truncate(self._end_of_whole_lines())
        self._waiting = bytearray(b"" if path.stat().st_size else header)
        self._written_at = self._synced_at = -math.inf

    def _end_of_whole_lines(self) -> int:
        end = self._file.seek(0, os.SEEK_END)
        while end:
            start = self._file.seek(max(0, end - 4096))
            if (newline := self._file.read(end - start).rfind(b"\n")) >= 0:
                return start + newline + 1
            end = start
        return 0

    def append(self, job: Job, outcome: Outcome) -> None:
        self.write(_line(job, outcome))

    def write(self, line: bytes) -> None:
        self._waiting += line
        if time.monotonic() - self._written_at > WRITE_SECONDS:
            self.flush()

    def flush(self) -> None:
        # Emptied first: after an interrupt here, a second flush must not repeat any line.
        data, self._waiting = memoryview(self._waiting), bytearray()
        try:
            while data:
                data = data[self._file.write(data) :]
            self._written_at = time.monotonic()
            if self._written_at - self._synced_at > SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced_at = self._written_at
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.path)) from None

    def close(self) -> None:
        with self._file:
            if not self._file.closed:
                self.flush()
