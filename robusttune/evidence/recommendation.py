"""Which controller to deploy: a tuned one, the baseline, or none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from robusttune.evidence.comparison import Comparison, compare_fleets
from robusttune.evidence.record import BASELINE, Look, distinct, which_test
from robusttune.evidence.stopped_comparison import compare_stopped
from robusttune.evidence.verdict import Status, Verdict
from robusttune.evidence.wording import cost_bound_text, counted


@dataclass(frozen=True)
class Recommendation:
    """What to deploy, and why. `index` is the best tuned controller, recommended or not."""

    choice: Literal["tuned", "baseline", "none"]
    reason: str
    index: int
    comparison: Comparison | None = None

    @property
    def controllers(self) -> list[int | None]:
        """The one to deploy, or none. It is a list because None stands for the baseline."""
        return [self.index if self.choice == "tuned" else BASELINE] * (self.choice != "none")


class Pair(NamedTuple):
    """Two controllers' tests on the same plants, and their comparison's chance of error."""

    ours: Look
    theirs: Look
    error: float

    def compare(self, risk: float) -> Comparison:
        if self.ours.stopped and self.theirs.stopped:
            return compare_stopped(self.ours.stopped, self.theirs.stopped, self.error)
        return compare_fleets(self.ours.fleet, self.theirs.fleet, risk, self.error)


def _pairs(record: Sequence[Look], rival: int | None) -> list[Pair]:
    """Every tuned controller's test that shares its plants with one of the rival's, in order."""
    tests = [test for test in distinct(record) if not test.sequential]
    paired = (
        (ours, theirs)
        for ours in tests
        for theirs in tests
        if theirs.controller == rival
        and ours.controller not in (rival, BASELINE)
        and ours.plant_stream == theirs.plant_stream
        and (ours.stopped or ours.fleet.plants == theirs.fleet.plants)
    )
    return [
        Pair(ours, theirs, _error(number, ours.confidence))
        for number, (ours, theirs) in enumerate(paired, 1)
    ]


def _error(number: int, confidence: float) -> float:
    """A comparison's chance of error: all of it for the first, and as much again for the rest."""
    return (1 - confidence) / max(1, number * (number - 1))


def next_error(record: Sequence[Look], confidence: float) -> float:
    """The chance of error that one more comparison with the baseline would be allowed."""
    return _error(len(_pairs(record, BASELINE)) + 1, confidence)


def deciding_pair(record: Sequence[Look], controller: int, rival: int | None) -> Pair | None:
    """The tests that compare two controllers: on the whole fleet, or else on the most plants."""
    found = None
    for pair in (pair for pair in _pairs(record, rival) if pair.ours.controller == controller):
        # Under one budget, a candidate is tested again only if its earlier test settled nothing.
        retried = found and found.ours.stopped and pair.ours.stopped
        if not found or retried or pair.ours.size > found.ours.size:
            found = pair
    return found


def compare(
    record: Sequence[Look], controller: int, rival: int | None, risk: float
) -> Comparison | None:
    """The comparison on the `deciding_pair` of tests. None if the two share no plants."""
    pair = deciding_pair(record, controller, rival)
    return pair.compare(risk) if pair else None


def _is_cut_short(baseline: Verdict | None, tuned: Mapping[int, Verdict]) -> bool:
    """Whether only the budget kept the baseline from a certificate. It must then be beaten too."""
    if baseline is None or baseline.status != Status.UNCONFIRMED or baseline.hazard:
        return False
    if baseline.look is None:
        return any(verdict.look and verdict.look.stopped for verdict in tuned.values())
    return bool(baseline.look.stopped and baseline.look.stopped.on_course)


def recommend(
    record: Sequence[Look], tuned: Mapping[int, Verdict], baseline: Verdict | None, risk: float
) -> Recommendation:
    """Choose what to deploy. The first of `tuned` gives way only to one shown to be better."""
    keep = baseline is not None and baseline.deployable
    rivalled = keep or _is_cut_short(baseline, tuned)
    against = {index: compare(record, index, BASELINE, risk) for index in tuned}
    fit = [index for index, verdict in tuned.items() if verdict.deployable]
    worthy = [
        i for i in fit if not rivalled or ((found := against[i]) is not None and found.better)
    ]
    index = (worthy or fit or list(tuned))[0]
    among_tuned = ""
    for other in worthy[1:]:
        if (found := compare(record, other, index, risk)) and found.better:
            among_tuned, index = f" Against candidate {index} it {found.brief}.", other
        elif found and (found.wins_most or found.exact):
            among_tuned = f" The selected candidate {other} does not replace it: it {found}."
    verdict, comparison = tuned[index], against[index]
    name = "tuned controller" if index == next(iter(tuned)) else f"selected candidate {index}"
    costs = _guaranteed_costs(name, verdict, baseline) if keep and fit else ""

    if worthy:
        if baseline is None:
            beside = "there is no baseline to compare it with"
        elif rivalled and comparison:
            beside = f"against the baseline it {comparison.brief}"
        else:
            beside = f"the baseline {_shortcoming(record, baseline)}"
            if baseline.status == Status.UNCONFIRMED and comparison and not comparison.better:
                beside += f". It is not shown to be better than that: it {comparison.brief}"
        reason = f"The {name} meets the requirements, and {beside}.{costs}{among_tuned}"
        return Recommendation("tuned", reason, index, comparison)
    if keep:
        if not fit:
            flaw = _shortcoming(record, verdict)
        elif comparison is None:
            flaw = "has not been compared with it"
        elif 2 * comparison.test.losses > comparison.plants > 1:
            flaw = f"cost more on most plants: it {comparison.brief}"
        else:
            flaw = f"is not shown to be better: it {comparison.brief}"
        reason = f"Keep the baseline: it meets the requirements, and the {name} {flaw}.{costs}"
        return Recommendation("baseline", reason, index, comparison)
    if fit and baseline:
        how = f": it {comparison.brief}" if comparison else ""
        reason = (
            f"The {name} meets the requirements, but is not shown to be better than the "
            f"baseline{how}. The budget was too small to finish testing the baseline, which "
            f"{_shortcoming(record, baseline)}."
        )
        return Recommendation("none", reason, index, comparison)
    too = "" if baseline is None else f"; the baseline {_shortcoming(record, baseline)}"
    reason = f"The {name} {_shortcoming(record, verdict)}{too}."
    return Recommendation("none", reason, index, comparison)


def _guaranteed_costs(name: str, tuned: Verdict, baseline: Verdict | None) -> str:
    ours, theirs = tuned.guaranteed_cost, baseline.guaranteed_cost if baseline else None
    if ours is None or theirs is None:
        return ""
    return (
        f" The guaranteed cost is {cost_bound_text(ours)} for the {name}, and "
        f"{cost_bound_text(theirs)} for the baseline."
    )


def _shortcoming(record: Sequence[Look], verdict: Verdict) -> str:
    """Why a controller cannot be deployed, as the predicate of a sentence."""
    if verdict.look is None:
        return "has not been tested on fresh plants"
    test = verdict.refuted_by or verdict.look
    fleet, which = test.fleet, which_test(record, test, " in {}")
    passed = f"(it passed on {fleet.passed:,} of {counted(fleet.plants, 'plant')}{which})"
    if verdict.status == Status.REFUTED:
        return f"does not meet the requirements {passed}"
    if verdict.hazard:
        return f"is not shown to be safe, as {verdict.hazard}"
    return f"is not shown to meet the requirements {passed}"
