"""The count of what a run under one budget has simulated, and of what it has left."""

import math
from collections import Counter
from collections.abc import Generator, Iterable
from dataclasses import replace
from pathlib import Path

from robusttune.errors import InputError
from robusttune.jobs import NOMINAL
from robusttune.store.budget import BUDGET, Ledger, read_ledger, write_ledger
from robusttune.store.journal import journal_path, read_journal
from robusttune.store.looks import Entry, attempt_journal, read_entries
from robusttune.tuning.budget.division import Divider
from robusttune.tuning.budget.metering import Metered
from robusttune.tuning.budget.spending import Spending
from robusttune.tuning.settings import Settings
from robusttune.tuning.stage import Stage

# A change in any of these is a reason to search and test again.
ASKED = ("max_total_simulations", "max_simulations", "max_samples", "fleet_plants", "confidence")


def tested_plants(entries: Iterable[Entry]) -> tuple[int, int]:
    """Of tuning's candidates, and of the baseline. Tests that share a journal share its plants."""
    largest: Counter[tuple[str, bool]] = Counter()
    for entry in entries:
        if entry.source == "tune" and entry.finished:
            key = entry.journal, entry.controller is None
            largest[key] = max(largest[key], entry.plants)
    baseline = sum(count for key, count in largest.items() if key[1])
    return largest.total() - baseline, baseline


class Account:
    """It `is_new` unless the folder has a ledger. Only our own workers can lose a simulation."""

    def __init__(
        self, divider: Divider, settings: Settings, folder: Path | None, *, own_workers: bool
    ) -> None:
        self._divider, self._folder, self._own_workers = divider, folder, own_workers
        self.asked = {key: getattr(settings, key) for key in ASKED}
        self._draws = settings.rule_type.draws_candidates
        self._in_flight: tuple[Metered, int] | None = None
        stored, total = read_ledger(folder), divider.total
        self.ledger = stored or Ledger(divider.pilot_samples(total), self.asked)
        self.is_new = stored is None
        if self.is_new and folder and (folder / "journal").exists():
            raise InputError(f"{folder / BUDGET} is missing. Restore it from a copy.")
        self.used_before = self._journalled(folder) + self.ledger.checks if folder and stored else 0
        if self.used_before > total:
            raise InputError(
                f"{folder} has already used {self.used_before:,} simulations, more than "
                f"max_total_simulations = {total} allows. Raise it, or choose a new folder."
            )

    def _journalled(self, folder: Path) -> int:
        divider = self._divider

        def plants(name: str) -> list[int]:
            return [job.plant for job, _ in read_journal(journal_path(folder, name))]

        tuning, numbers = plants("tuning"), {attempt.number for attempt in self.ledger.attempts}
        tests = sum(len(plants(attempt_journal(number))) for number in numbers)
        tests += sum(tested_plants(entry for entry in read_entries(folder) if not entry.attempt))
        drawing = tuning.count(NOMINAL) * divider.per_draw * self._draws
        rule = len(tuning) * divider.per_search + drawing
        return divider.pilot(len(plants("pilot"))) + rule + tests * divider.per_test

    def save(self) -> None:
        write_ledger(self._folder, self.ledger)

    @property
    def next_number(self) -> int:
        return 1 + max((attempt.number for attempt in self.ledger.attempts), default=0)

    @property
    def spare(self) -> int:
        """What remains of the part that is set aside for checks."""
        return self._divider.checks(self._divider.total) - self.ledger.checks

    @property
    def for_rule_and_tests(self) -> int:
        """Checks take from it only once they have used up their own part."""
        divider, ledger = self._divider, self.ledger
        checks = ledger.checks + max(self.spare, 0)
        return divider.total - checks - divider.pilot(ledger.pilot_samples)

    def metered(
        self, stage: Stage, each: int, most: float = math.inf
    ) -> Generator[Stage, None, None]:
        """`each` job takes so many simulations. Those that an interruption loses are charged."""
        meter = stage.procedure = Metered(stage.procedure, most)
        stage.draws = replace(stage.draws, checks_memory=False)
        self._in_flight = (meter, each) if self._own_workers else None
        try:
            yield stage
        finally:
            lost, self._in_flight = self._lost(), None
            if lost:
                self.ledger.checks += lost
                self.save()

    def _lost(self) -> int:
        return self._in_flight[0].lost * self._in_flight[1] if self._in_flight else 0

    def spending(self, search: int, test: int, baseline: int) -> Spending:
        ledger, divider = self.ledger, self._divider
        pilot, total = divider.pilot(ledger.pilot_samples), divider.total
        parts = pilot, search, test, baseline, ledger.checks + self._lost()
        tried = [x for x in ledger.attempts if x.number or x.plants == divider.listed]
        attempts = sum(attempt.candidate is not None for attempt in tried)
        needs, wanted = total, sum(parts[:-1]) + divider.least_for_another(self.next_number)
        while needs < (more := wanted + max(divider.checks(needs), parts[-1])) < math.inf:
            needs = int(more)
        another = needs if needs > total else None
        return Spending(total, sum(parts), *parts, attempts, divider.division(), another)
