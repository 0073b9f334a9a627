"""A procedure joined to its random streams and its journal."""

from collections.abc import Callable
from pathlib import Path
from typing import Self

from robusttune.jobs import NOMINAL, Draws, Job, Procedure
from robusttune.outcomes import Outcome, Outcomes
from robusttune.store.journal import Journal, damaged, journal_path, read_journal


class Stage:
    """One part of a run, such as the pilot or a test. Entering it replays its journal.

    `journal` is a folder and a name in it. `score` gives what the procedure is told of an outcome.
    """

    def __init__(
        self,
        name: str,
        procedure: Procedure,
        draws: Draws,
        journal: tuple[Path | None, str] = (None, ""),
        score: Callable[[Outcome], object] = lambda outcome: outcome.value("cost"),
    ) -> None:
        self.name, self.procedure, self.draws, self._score = name, procedure, draws, score
        self.path = journal[0] and journal_path(journal[0], journal[1])
        self._journal: Journal | None = None
        self.outcomes = Outcomes()
        self.journal_goes_further = False

    def __enter__(self) -> Self:
        for line, (job, outcome) in enumerate(read_journal(self.path) if self.path else (), 2):
            if self.procedure.done:
                self.journal_goes_further = True
                break
            self._replay(job, outcome, line)
        return self

    def _replay(self, job: Job, outcome: Outcome, line: int) -> None:
        if not self.wants(job):
            assert self.path
            raise damaged(self.path, line)
        self._take(job, outcome)

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """It may be told more afterwards, and must then be closed again."""
        if journal := self._journal:
            self._journal = None
            journal.close()

    def wants(self, job: Job) -> bool:
        return not self.procedure.done and self.procedure.ask(1)[0] == job

    def tell(self, job: Job, outcome: Outcome) -> None:
        if self.path:
            self._journal = self._journal or Journal(self.path)
            self._journal.append(job, outcome)
        self._take(job, outcome)

    def _take(self, job: Job, outcome: Outcome) -> None:
        if outcome.controller is not None:
            self.draws.known.setdefault(job.candidate, outcome.controller)
        self.outcomes.add(outcome, nominal=job.plant == NOMINAL)
        self.procedure.tell(self._score(outcome))

    def flush(self) -> None:
        if self._journal:
            self._journal.flush()
