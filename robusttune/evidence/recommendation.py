"""Which controller to deploy: a tuned one, the baseline, or none."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

from robusttune.evidence.record import BASELINE, Look, distinct
from robusttune.evidence.statistics import SignTest, sign_test
from robusttune.evidence.verdict import Status, Verdict


@dataclass(frozen=True)
class Comparison:
    """An exact sign test on common plants. `better` allows for every comparison in the record."""

    test: SignTest
    better: bool

    def __str__(self) -> str:
        wins, plants, p = self.test.wins, self.plants, self.test.p_value
        level = "p < 1e-9" if p < 1e-9 else f"p = {p:.2g}"
        return f"cost less on {wins:,} of the same {plants:,} plants (exact sign test, {level})"

    @property
    def plants(self) -> int:
        return self.test.wins + self.test.losses + self.test.ties

    def to_dict(self) -> dict[str, Any]:
        return asdict(self.test) | {"better": self.better}


@dataclass(frozen=True)
class Recommendation:
    """`index` is the tuned controller to show first, whether or not it is the one to deploy."""

    choice: Literal["tuned", "baseline", "none"]
    reason: str
    index: int
    comparison: Comparison | None = None


def compare(record: Sequence[Look], controller: int, rival: int | None) -> Comparison | None:
    """On the most plants that the two have in common, or None if they have none."""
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
        test = sign_test(ours.fleet.costs, theirs.fleet.costs)
        # The first takes the whole chance of error, and each later one a share of as much again.
        allowed = (1 - ours.confidence) / max(1, number * (number - 1))
        comparison = Comparison(test, test.p_value <= allowed)
        if found is None or comparison.plants > found.plants:
            found = comparison
    return found


def recommend(
    record: Sequence[Look], tuned: Mapping[int, Verdict], baseline: Verdict | None
) -> Recommendation:
    """`tuned` starts with tuning's winner. Another takes its place only if shown to be better."""
    keep = baseline is not None and baseline.deployable
    against = {index: compare(record, index, BASELINE) for index in tuned}
    fit = [index for index, verdict in tuned.items() if verdict.deployable]
    worthy = [i for i in fit if not keep or ((found := against[i]) is not None and found.better)]
    index = (worthy or fit or list(tuned))[0]
    for other in worthy[1:]:
        if (found := compare(record, other, index)) and found.better:
            index = other
    verdict, comparison = tuned[index], against[index]
    name = "tuned controller" if index == next(iter(tuned)) else f"selected candidate {index}"

    if worthy:
        if baseline is None:
            beside = "there is no baseline to compare it with"
        elif keep:
            beside = f"against the baseline it {comparison}"
        else:
            beside = f"the baseline {_shortcoming(baseline)}"
        reason = f"The {name} meets the requirements, and {beside}."
        return Recommendation("tuned", reason, index, comparison)
    if keep:
        if not fit:
            flaw = _shortcoming(verdict)
        elif comparison is None:
            flaw = "has not been compared with it"
        else:
            flaw = f"is not shown to be better: it {comparison}"
        reason = f"Keep the baseline: it meets the requirements, and the {name} {flaw}."
        return Recommendation("baseline", reason, index, comparison)
    too = "" if baseline is None else f"; the baseline {_shortcoming(baseline)}"
    return Recommendation("none", f"The {name} {_shortcoming(verdict)}{too}.", index, comparison)


def _shortcoming(verdict: Verdict) -> str:
    if verdict.look is None:
        return "has not been tested on fresh plants"
    fleet = verdict.look.fleet
    passed = f"(it passed on {fleet.passed:,} of {fleet.plants:,} plants)"
    if verdict.status == Status.REFUTED:
        return f"does not meet the requirements {passed}"
    if verdict.hazard:
        return f"is not shown to be safe, as {verdict.hazard}"
    return f"is not shown to meet the requirements {passed}"
