"""How much work to hand out at once."""

import math

from robusttune.jobs import NOMINAL, Job

# A round ends at a barrier, so long rounds waste less time; but a guess may be thrown away.
ROUND_SECONDS, GUESS_SECONDS, CHUNK_SECONDS = 2.0, 0.05, 0.2
MAX_ROUND_EACH = 20_000


def round_size(workers: int, certain: int, seconds_each: float | None) -> int:
    """Slow simulations are never guessed further ahead than one for each worker."""
    if seconds_each is None:
        return workers
    seconds_each = max(seconds_each, ROUND_SECONDS / MAX_ROUND_EACH)
    guessed = workers * max(1, int(GUESS_SECONDS / seconds_each))
    longest = workers * max(8, int(ROUND_SECONDS / seconds_each))
    return max(guessed, min(certain - certain % workers, longest))


def split_round(
    jobs: list[Job], workers: int, seconds_each: float | None, keep_pairs: bool
) -> list[list[Job]]:
    """Equal chunks. A candidate's two runs stay together where that saves drawing it twice."""
    seconds = len(jobs) * (seconds_each or CHUNK_SECONDS)
    size = math.ceil(len(jobs) / (workers * math.ceil(seconds / (workers * CHUNK_SECONDS))))
    chunks, start = [], 0
    while start < len(jobs):
        end = start + size
        splits_pair = end < len(jobs) and jobs[end - 1] == Job(jobs[end].candidate, NOMINAL)
        end += splits_pair and (keep_pairs or size > 1)
        chunks.append(jobs[start:end])
        start = end
    return chunks
