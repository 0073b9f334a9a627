"""One budget in words: how it is to be divided, and how it was spent."""

from robusttune.evidence.wording import counted
from robusttune.tuning.budget.division import Division
from robusttune.tuning.budget.spending import Spending
from robusttune.tuning.result import TuneResult

PARTS = {
    "pilot": "the pilot",
    "search": "the search",
    "test": "testing",
    "baseline": "the baseline",
    "checks": "checks",
}


def _parts(counts: Division | Spending, word: str) -> str:
    shares = ((getattr(counts, key), name) for key, name in PARTS.items())
    return ", ".join(f"{count:,} {word} {name}" for count, name in shares if count)


def division_rows(division: Division, *, piloted: bool) -> list[tuple[str, str]]:
    tests = (
        "A test stops once its answer is known, and a failure leaves the rest to another attempt."
    )
    ran = "is not part of the budget" if piloted else "runs only if you give --pilot-samples"
    return [
        ("Budget", f"{division.total:,} simulations: at most {_parts(division, 'for')}. {tests}"),
        ("Least budget", f"{division.least:,} can certify, with next to nothing for the search"),
        ("This plan's pilot", ran),
    ]


def budget_rows(result: TuneResult) -> list[tuple[str, str]]:
    if not (spent := result.budget):
        return []
    text = f"used {spent.used:,} of {spent.total:,} simulations: {_parts(spent, 'on')}"
    if spent.attempts > 1:
        text += f"; {counted(spent.attempts, 'attempt')}, which share one chance of error"
    return [("Budget", text)]
