"""A procedure joined to its random streams and its journal."""

from collections import Counter
from pathlib import Path
from types import TracebackType
from typing import Self

from robusttune.jobs import Draws, Job, Outcome, Procedure
from robusttune.store.journal import Journal, damaged, read_journal


class Stage:
    """Entering it replays the journal, which brings the procedure back to where it was."""

    def __init__(self, name: str, procedure: Procedure, draws: Draws, path: Path | None) -> None:
        self.name, self.procedure, self.draws, self._path = name, procedure, draws, path
        self._journal: Journal | None = None
        self.faults: Counter[str] = Counter()
        self.first_replayed: list[tuple[Job, float]] = []
        self.journal_goes_further = False

    def __enter__(self) -> Self:
        if self._path is None:
            return self
        for line, (job, outcome) in enumerate(read_journal(self._path), 2):
            if self.procedure.done:
                self.journal_goes_further = True
                break
            if not self.wants(job):
                raise damaged(self._path, line)
            self.tell(job, outcome)
            self._remember(job, outcome)
        self._journal = Journal(self._path)
        return self

    def _remember(self, job: Job, outcome: Outcome) -> None:
        """One nominal run and one on a plant, to show later whether the model has changed."""
        seen = self.first_replayed
        if (
            len(seen) < 2
            and not outcome.fault
            and not any((job.plant < 0) == (other.plant < 0) for other, _ in seen)
        ):
            seen.append((job, outcome.cost))

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._journal:
            self._journal.close()

    def wants(self, job: Job) -> bool:
        return not self.procedure.done and self.procedure.ask(1)[0] == job

    def tell(self, job: Job, outcome: Outcome) -> None:
        if self._journal:
            self._journal.append(job, outcome)
        if outcome.fault:
            self.faults[outcome.fault] += 1
        if outcome.controller is not None:
            self.draws.known[job.candidate] = outcome.controller
        self.procedure.tell(outcome.cost)

    def flush(self) -> None:
        if self._journal:
            self._journal.flush()
