"""evidence.json: which tests on fresh plants were started. Their results are in the journal."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from itertools import islice
from pathlib import Path

from pydantic import NonNegativeInt, TypeAdapter, ValidationError

from robusttune.errors import InputError
from robusttune.evidence.record import DEFAULT_CONFIDENCE
from robusttune.jobs import BASELINE_JOB, NOMINAL, Job
from robusttune.outcomes import Outcome
from robusttune.store.disk import write_json
from robusttune.store.journal import journal_path, read_journal
from robusttune.store.json_data import read_json
from robusttune.streams import Purpose

EVIDENCE = "evidence.json"
_TEST_JOURNAL = re.compile(r"(selection-|listed-|)fleet-(\d+|baseline)(?:-seed(\d+))?")
_PURPOSES = {
    "": Purpose.FLEET_PLANT,
    "selection-": Purpose.SELECTION_TEST_PLANT,
    "listed-": Purpose.LISTED_PLANT,
}


@dataclass(frozen=True)
class Entry:
    """One test, as stored. `controller` is an index in the run, or None for the baseline.

    `confidence` is what the user asked of its bounds, and `level` what it is judged at. An entry
    is written before its test, so that no finished test can be missing from the record. `digest` is
    that of the controller that it ran; a controller that is not plain data has none. `listed`
    is the length of the fleet, if that is a list.

    Under one budget a test has the number of its `attempt`, and was planned for so many `failures`.
    """

    controller: int | None
    purpose: Purpose
    seed: NonNegativeInt
    plants: NonNegativeInt
    confidence: float
    level: float
    source: str
    finished: bool = False
    repeat: int = 0
    attempt: int = 0
    failures: int = 0
    digest: str | None = field(default=None, compare=False)
    listed: int | None = field(default=None, compare=False)

    @property
    def sequential(self) -> bool:
        return self.purpose == Purpose.VALIDATION_PLANT

    @property
    def journal(self) -> str:
        if self.sequential:
            return "tuning"
        if self.attempt:
            return attempt_journal(self.attempt)
        test = "fleet" if self.purpose == Purpose.FLEET_PLANT else "selection-fleet"
        controller = "baseline" if self.controller is None else self.controller
        if self.purpose == Purpose.LISTED_PLANT:
            return f"listed-fleet-{controller}"
        return f"{test}-{controller}-seed{self.seed}"

    def results(self, folder: Path) -> Iterator[tuple[Job, Outcome]]:
        lines = read_journal(journal_path(folder, self.journal))
        if self.sequential:
            lines = (
                x for x in lines if x[0].candidate == self.controller and x[0].plant != NOMINAL
            )
        if self.attempt:
            own = BASELINE_JOB if self.controller is None else self.controller
            index = self.controller or 0
            lines = ((Job(index, job.plant), x) for job, x in lines if job.candidate == own)
        return islice(lines, self.plants)


_ENTRIES = TypeAdapter(list[Entry])


def attempt_journal(number: int) -> str:
    return f"attempt-{number}"


def read_entries(folder: Path) -> list[Entry]:
    if not (path := folder / EVIDENCE).exists():
        return []
    try:
        return _ENTRIES.validate_python(read_json(path).get("looks"))
    except ValidationError as error:
        place = ".".join(map(str, ("looks", *error.errors()[0]["loc"])))
        raise InputError(f"{path} is damaged, at {place}. Restore it from a copy.") from None


def write_entries(folder: Path, entries: Sequence[Entry]) -> None:
    write_json(folder / EVIDENCE, {"looks": [asdict(entry) for entry in entries]})


def journalled_tests(folder: Path, confidence: float = DEFAULT_CONFIDENCE) -> list[Entry]:
    """Every fleet test that has a journal, as far as it got."""
    entries = []
    for path in sorted((folder / "journal").glob("*fleet-*.csv")):
        if named := _TEST_JOURNAL.fullmatch(path.stem):
            purpose = _PURPOSES[named[1]]
            controller = None if named[2] == "baseline" else int(named[2])
            if (plants := path.read_bytes().count(b"\n") - 1) > 0:
                size = (int(named[3] or 0), plants, confidence, confidence)
                entries.append(Entry(controller, purpose, *size, "journal", finished=True))
    return entries
