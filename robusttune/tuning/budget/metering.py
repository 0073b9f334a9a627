"""Holding a procedure to the simulations that it is sure to need."""

import math

from robusttune.jobs import Headway, Job, Procedure


class Metered:
    """A procedure that hands out no guesses, and at most `most` further jobs."""

    def __init__(self, procedure: Procedure, most: float = math.inf) -> None:
        self._procedure, self._most = procedure, most
        self._told = self._asked = 0

    @property
    def lost(self) -> int:
        """The jobs that were handed out, and whose results never came."""
        return max(0, self._asked - self._told)

    @property
    def done(self) -> bool:
        return self._procedure.done or self._told >= self._most

    @property
    def certain(self) -> int:
        return int(max(0, min(self._procedure.certain, self._most - self._told)))

    def ask(self, count: int) -> list[Job]:
        jobs = self._procedure.ask(min(count, self.certain))
        self._asked = max(self._asked, self._told + len(jobs))
        return jobs

    def tell(self, score: object, /) -> None:
        self._told += 1
        self._procedure.tell(score)

    def progress(self) -> Headway:
        return self._procedure.progress()
