"""The ask-and-tell protocol between a procedure and whatever runs its simulations."""

from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

from robusttune.streams import Purpose

NOMINAL = -1


class Job(NamedTuple):
    """One simulation: a candidate on a plant, both by index."""

    candidate: int
    plant: int


class Outcome(NamedTuple):
    """`fault` is "", "nan", "timeout", "error" or "crash", and any of those costs +inf.

    The fault "setup" is no result at all, and always stops the run.
    """

    cost: float
    fault: str = ""
    cause: str = ""
    controller: Any = None  # returned only where drawing it again would take simulations


@dataclass(frozen=True)
class Draws:
    """Where a job's controller and plant come from. Those in `known` are not drawn."""

    seed: int
    plants: Purpose
    candidates: Purpose = Purpose.CANDIDATE
    known: dict[int, Any] = field(default_factory=dict)

    def needed_for(self, jobs: Sequence[Job]) -> "Draws":
        """Without the controllers that these jobs do not use, to send to a worker."""
        used = {job.candidate for job in jobs} & self.known.keys()
        return replace(self, known={index: self.known[index] for index in used})


class Procedure(Protocol):
    """It sees costs, in the order that it asked for them, and nothing else."""

    @property
    def done(self) -> bool: ...

    @property
    def certain(self) -> int:
        """How many more jobs it needs whatever their costs."""

    def ask(self, count: int) -> list[Job]:
        """Up to `count` next jobs, were it not to change course. Changes nothing."""

    def tell(self, cost: float) -> None:
        """The cost of the first job that `ask` returns."""

    def progress(self) -> dict[str, float]: ...


def paired_job(index: int) -> Job:
    """Sample i is candidate i on the nominal plant, then on plant i."""
    return Job(index // 2, index // 2 if index % 2 else NOMINAL)


class Batch:
    """A fixed number of jobs."""

    def __init__(self, size: int, job_at: Callable[[int], Job]) -> None:
        self._size, self._job_at = size, job_at
        self.costs = array("d")

    @property
    def done(self) -> bool:
        return not self.certain

    @property
    def certain(self) -> int:
        return self._size - len(self.costs)

    def ask(self, count: int) -> list[Job]:
        told = len(self.costs)
        return [self._job_at(i) for i in range(told, min(told + count, self._size))]

    def tell(self, cost: float) -> None:
        self.costs.append(cost)

    def progress(self) -> dict[str, float]:
        return {"done": len(self.costs), "total": self._size}
