"""How much work to hand out at once."""

import math
from collections import deque
from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

from robusttune.jobs import NOMINAL, Draws, Job, Work
from robusttune.running.repeats import Repeats

# Long rounds leave workers idle less often, but jobs that are guessed may be thrown away.
ROUND_SECONDS, GUESS_SECONDS = 2.0, 0.05
# Short chunks share the work evenly, and a pipe takes them faster than a cluster does.
CHUNK_SECONDS, LOCAL_CHUNK_SECONDS = 0.2, 0.02
MAX_ROUND_EACH = 20_000


def round_size(workers: int, certain: int, seconds_each: float | None) -> int:
    """How many jobs to hand out at once, where `certain` are needed whatever their results.

    Any more are speculative. Of slow simulations, those are at most one for each worker.
    """
    if seconds_each is None:
        return workers
    seconds_each = max(seconds_each, ROUND_SECONDS / MAX_ROUND_EACH)
    guessed = workers * max(1, int(GUESS_SECONDS / seconds_each))
    longest = workers * max(8, int(ROUND_SECONDS / seconds_each))
    return max(guessed, min(certain - certain % workers, longest))


def split_round(
    jobs: list[Job],
    workers: int,
    seconds_each: float | None,
    keep_pairs: bool,
    longest: float = CHUNK_SECONDS,
) -> list[list[Job]]:
    """Equal chunks, of about `longest` seconds at most.

    A candidate's two runs stay together where that saves drawing it twice.
    """
    seconds = len(jobs) * (seconds_each or longest)
    size = math.ceil(len(jobs) / (workers * math.ceil(seconds / (workers * longest))))
    chunks, start = [], 0
    while start < len(jobs):
        end = start + size
        splits_pair = end < len(jobs) and jobs[end - 1] == Job(jobs[end].candidate, NOMINAL)
        end += splits_pair and (keep_pairs or size > 1)
        chunks.append(jobs[start:end])
        start = end
    return chunks


class Crew(NamedTuple):
    """The workers, and how to ask them. With `keep_pairs`, a candidate's two runs go together."""

    workers: int
    is_local: bool
    keep_pairs: bool
    request: Callable[[Draws, list[Job]], bytes]


class JobRound:
    """A stage's next jobs, at `most` so many at a time, as chunks that are answered in order.

    `times` are the seconds for a job in the latest chunks, which it keeps up to date.
    """

    def __init__(
        self, stage: Work, repeats: Repeats, crew: Crew, most: float, times: list[float]
    ) -> None:
        self._stage, self._repeats, self._crew = stage, repeats, crew
        self._most, self._times = most, times
        # One quick job is too little to guess ahead by, so the first round is not topped up.
        self._goes_on = crew.is_local and bool(times)
        self._chunks: deque[list[Job]] = deque()
        self.unsent: deque[bytes] = deque()
        self.jobs: list[Job] = []
        self._extend()

    def answered(self, seconds_each: float) -> list[Job]:
        """The jobs of the oldest chunk."""
        self._times.append(seconds_each)
        del self._times[: -2 * self._crew.workers]
        return self._chunks.popleft()

    def top_up(self) -> None:
        """Keep a chunk ready for the next free worker, so that none waits for the slowest."""
        if not self._goes_on:
            return
        if self._stage.procedure.done:
            self.unsent.clear()
        elif len(self._chunks) < 2 * self._crew.workers and self._size() <= self._most:
            self._extend()

    def _seconds_each(self) -> float | None:
        return sum(self._times) / max(len(self._times), 1) or None

    def _size(self) -> int:
        least = self._crew.workers * (1 + self._crew.keep_pairs)
        return round_size(least, self._stage.procedure.certain, self._seconds_each())

    def _extend(self) -> None:
        jobs = self._repeats.unknown(self._stage.procedure.ask(int(min(self._size(), self._most))))
        ahead, crew = list(chain.from_iterable(self._chunks)), self._crew
        # If the procedure has changed course, the round runs out.
        if (more := jobs[len(ahead) :]) and jobs[: len(ahead)] == ahead:
            self.jobs, longest = jobs, LOCAL_CHUNK_SECONDS if crew.is_local else CHUNK_SECONDS
            chunks = split_round(more, crew.workers, self._seconds_each(), crew.keep_pairs, longest)
            self._chunks.extend(chunks)
            self.unsent.extend(crew.request(self._stage.draws, chunk) for chunk in chunks)
