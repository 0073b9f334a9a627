"""budget.json: how one budget was divided, written before each part of it is spent."""

from dataclasses import dataclass, field
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from robusttune.errors import InputError
from robusttune.store.disk import write_json
from robusttune.store.json_data import read_json

BUDGET = "budget.json"


@dataclass
class Attempt:
    """One candidate's test, and the baseline's beside it. With no `candidate`, only the baseline's.

    It has `number` 0 if it is an ordinary test of `plants`. Otherwise it stops when its answer is
    known, after `plants` at most for one controller and `allowance` for both, and it leaves the
    baseline alone if the candidate fails while `keep` of those remain for another attempt.
    `comparison_error` is None with no baseline to compare. The candidate has `failed` only if it
    did so on the tasks that tuning may learn from. Where there may be too few plants to certify
    both, `baseline_may_lead`: it is tested first if it looks the better.
    """

    candidate: int | None
    number: int
    plants: int
    confidence: float
    allowance: int = 0
    keep: int = 0
    comparison_error: float | None = None
    baseline_certified: bool = False
    baseline_may_lead: bool = False
    finished: bool = False
    failed: bool = False


@dataclass
class Ledger:
    """The account of one budget.

    `search` is the most simulations that the rule has been allowed, and `searched` those that it
    had used when it was last tested. It is `searching` until its best candidate is next tested.

    `checks` are the simulations that no journal holds. `asked` has the settings that the latest
    search was begun under. `warnings` are kept because finding them may take a simulation.
    """

    pilot_samples: int
    asked: dict[str, float | None]
    search: int = 0
    searched: int = 0
    searching: bool = True
    retried_after: int = 0  # attempts
    checks: int = 0
    warnings: list[str] = field(default_factory=list)
    attempts: list[Attempt] = field(default_factory=list)


def read_ledger(folder: Path | None) -> Ledger | None:
    if not folder or not (path := folder / BUDGET).exists():
        return None
    try:
        return TypeAdapter(Ledger).validate_python(read_json(path))
    except ValidationError as error:
        field_name = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path}: {field_name} is damaged. Restore it from a copy.") from None


def write_ledger(folder: Path | None, ledger: Ledger) -> None:
    if folder:
        write_json(folder / BUDGET, ledger)
