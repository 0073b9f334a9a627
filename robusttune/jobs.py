"""The ask-and-tell protocol between a procedure and whatever runs its simulations."""

from collections import deque
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NamedTuple, Protocol

from robusttune.outcomes import Outcome
from robusttune.problem import Array
from robusttune.streams import Purpose

NOMINAL = -1
# The baseline as a job's candidate, where it shares a journal with another controller.
BASELINE_JOB = -1

# What a worker sends back: its pickled outcomes, and the seconds that each took.
Replies = Generator[tuple[bytes, float], None, None]
Progress = Callable[[str, dict[str, float]], None]


class Headway(dict[str, float]):
    """A procedure's progress: its numbers by name, and as a string their line for the display."""

    def __init__(self, template: str = "", **numbers: float) -> None:
        super().__init__(numbers)
        self._template = template

    def __str__(self) -> str:
        return self._template.format_map(self)


class Job(NamedTuple):
    """One simulation: a candidate on a plant, both by index."""

    candidate: int
    plant: int


class Move(NamedTuple):
    """What a search's optimiser gave, a position to a row, and its spread and random state then."""

    positions: Array
    spread: float
    generator: Mapping[str, Any]


@dataclass(frozen=True)
class Draws:
    """Where a job's controller and plant come from, and the measures that it must return.

    The controllers in `known` are not drawn. Nor are any if it can `build` them by index.
    """

    seed: int
    plants: Purpose
    candidates: Purpose = Purpose.CANDIDATE
    known: dict[int, object] = field(default_factory=dict)
    required: tuple[str, ...] = ("cost",)
    candidate_seed: int | None = None  # where it is not the plants' seed
    build: Callable[[int], object] | None = None
    checks_memory: bool = True  # by repeating some runs of a controller that cannot be copied

    def needed_for(self, jobs: Sequence[Job]) -> "Draws":
        """A copy to send to a worker, with only the controllers that these jobs use."""
        given = self.build or self.known.__getitem__
        used = {job.candidate for job in jobs if self.build or job.candidate in self.known}
        return replace(self, known={index: given(index) for index in used}, build=None)


class Procedure(Protocol):
    """What chooses the jobs. It sees only their scores, in the order that it asked for them."""

    @property
    def done(self) -> bool: ...

    @property
    def certain(self) -> int:
        """How many more jobs it needs whatever their scores."""

    def ask(self, count: int) -> list[Job]:
        """Up to `count` next jobs, which later scores may overrule. It changes no state."""

    def tell(self, score: Any, /) -> None:
        """Take the score of the first job that `ask` returns. Lower is better."""

    def progress(self) -> Headway: ...


class Work(Protocol):
    """A procedure as those who run its simulations see it."""

    name: str
    procedure: Procedure
    draws: Draws

    def wants(self, job: Job) -> bool: ...

    def tell(self, job: Job, outcome: Outcome) -> None: ...

    def flush(self) -> None: ...


def paired_job(index: int) -> Job:
    """Sample i is candidate i on the nominal plant, then on plant i."""
    return Job(index // 2, index // 2 if index % 2 else NOMINAL)


def job_name(stage: str, job: Job) -> str:
    plant = "the nominal plant" if job.plant == NOMINAL else f"plant {job.plant}"
    controller = "the baseline" if job.candidate == BASELINE_JOB else f"sample {job.candidate}"
    return f"{controller} on {plant} ({stage})"


class JobQueue:
    """The part of a procedure that hands out the jobs which it has planned."""

    _waiting: deque[Job]

    @property
    def done(self) -> bool:
        return not self.certain

    @property
    def certain(self) -> int:
        return len(self._waiting)

    def ask(self, count: int) -> list[Job]:
        return list(islice(self._waiting, min(count, self.certain)))


class Batch(JobQueue):
    """A fixed number of jobs."""

    def __init__(self, size: int, job_at: Callable[[int], Job]) -> None:
        self._size, self._job_at, self._told = size, job_at, 0

    @property
    def certain(self) -> int:
        return self._size - self._told

    def ask(self, count: int) -> list[Job]:
        return [self._job_at(i) for i in range(self._told, min(self._told + count, self._size))]

    def tell(self, score: object) -> None:
        self._told += 1

    def progress(self) -> Headway:
        return Headway("{done:,} of {total:,}", done=self._told, total=self._size)
