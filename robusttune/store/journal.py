"""An append-only CSV of simulations, which survives a torn last line."""

import math
import os
import time
from collections.abc import Iterator
from pathlib import Path

from robusttune.errors import InputError
from robusttune.jobs import NOMINAL, Job, Outcome

HEADER = b"candidate,plant,cost,fault\n"
# Only results that came this close together wait in memory, so a kill loses next to no work.
WRITE_SECONDS, SYNC_SECONDS = 0.02, 2.0


def read_journal(path: Path) -> Iterator[tuple[Job, Outcome]]:
    if not path.exists():
        return
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if number == 1 or not line.endswith(b"\n"):
                continue
            try:
                candidate, plant, cost, fault = line.rstrip().split(b",")
                job = Job(int(candidate), NOMINAL if plant == b"nominal" else int(plant))
                outcome = Outcome(float(cost), fault.decode())
                if math.isnan(outcome.cost):
                    raise ValueError(cost)
            except ValueError:
                raise damaged(path, number) from None
            yield job, outcome


def damaged(path: Path, line: int) -> InputError:
    return InputError(
        f"{path}: line {line} is damaged. Delete it and the lines after it, then run the same "
        "command again to redo them."
    )


class Journal:
    def __init__(self, path: Path) -> None:
        path.parent.mkdir(exist_ok=True)
        self.path, self._file = path, path.open("a+b", buffering=0)
        self._file.truncate(self._end_of_whole_lines())
        self._waiting = bytearray(b"" if path.stat().st_size else HEADER)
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
        plant = "nominal" if job.plant == NOMINAL else job.plant
        self._waiting += f"{job.candidate},{plant},{outcome.cost!r},{outcome.fault}\n".encode()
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
