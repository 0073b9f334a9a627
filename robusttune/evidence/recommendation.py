"""Which controller to deploy: a tuned one, the baseline, or none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from robusttune.evidence.comparison import Comparison, compare_fleets
from robusttune.evidence.record import BASELINE, Look, distinct
from robusttune.evidence.verdict import Status, Verdict
from robusttune.evidence.wording import counted


@dataclass(frozen=True)
class Recommendation:
    """`index` is the tuned controller to show first, whether or not it is the one to deploy."""

    choice: Literal["tuned", "baseline", "none"]
    reason: str
    index: int
    comparison: Comparison | None = None


def compare(
    record: Sequence[Look], controller: int, rival: int | None, risk: float
) -> Comparison | None:
    """On the whole fleet, or else the most plants that the two have in common, if any."""
    looks = [look for look in distinct(record) if not look.sequential]
    pairs = [
        (ours, theirs)
        for ours in looks
        for theirs in looks
        if theirs.controller == rival
        and ours.controller not in (rival, BASELINE)
        and ours.plant_stream == theirs.plant_stream
        and ours.fleet.plants == theirs.fleet.plants
    ]
    numbered = [(n, *pair) for n, pair in enumerate(pairs, 1) if pair[0].controller == controller]
    found = None
    for number, ours, theirs in numbered:
        # The first takes the whole chance of error, and each later one a share of as much again.
        allowed = (1 - ours.confidence) / max(1, number * (number - 1))
        comparison = compare_fleets(ours.fleet, theirs.fleet, risk, allowed)
        if found is None or (comparison.exact, comparison.plants) > (found.exact, found.plants):
            found = comparison
    return found


def recommend(
    record: Sequence[Look], tuned: Mapping[int, Verdict], baseline: Verdict | None, risk: float
) -> Recommendation:
    """`tuned` starts with tuning's winner. Another takes its place only if shown to be better."""
    keep = baseline is not None and baseline.deployable
    against = {index: compare(record, index, BASELINE, risk) for index in tuned}
    fit = [index for index, verdict in tuned.items() if verdict.deployable]
    worthy = [i for i in fit if not keep or ((found := against[i]) is not None and found.better)]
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
        elif keep and comparison:
            beside = f"against the baseline it {comparison.brief}"
        else:
            beside = f"the baseline {_shortcoming(baseline)}"
        reason = f"The {name} meets the requirements, and {beside}.{costs}{among_tuned}"
        return Recommendation("tuned", reason, index, comparison)
    if keep:
        if not fit:
            flaw = _shortcoming(verdict)
        elif comparison is None:
            flaw = "has not been compared with it"
        else:
            flaw = f"is not shown to be better: it {comparison.brief}"
        reason = f"Keep the baseline: it meets the requirements, and the {name} {flaw}.{costs}"
        return Recommendation("baseline", reason, index, comparison)
    too = "" if baseline is None else f"; the baseline {_shortcoming(baseline)}"
    return Recommendation("none", f"The {name} {_shortcoming(verdict)}{too}.", index, comparison)


def _guaranteed_costs(name: str, tuned: Verdict, baseline: Verdict | None) -> str:
    ours, theirs = tuned.guaranteed_cost, baseline.guaranteed_cost if baseline else None
    if ours is None or theirs is None:
        return ""
    return f" The guaranteed cost is {ours:.6g} for the {name}, and {theirs:.6g} for the baseline."


def _shortcoming(verdict: Verdict) -> str:
    if verdict.look is None:
        return "has not been tested on fresh plants"
    fleet = verdict.look.fleet
    passed = f"(it passed on {fleet.passed:,} of {counted(fleet.plants, 'plant')})"
    if verdict.status == Status.REFUTED:
        return f"does not meet the requirements {passed}"
    if verdict.hazard:
        return f"is not shown to be safe, as {verdict.hazard}"
    return f"is not shown to meet the requirements {passed}"
