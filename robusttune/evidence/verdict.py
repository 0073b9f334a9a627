"""From the record of evidence to one controller's status. Nothing else decides a status.

docs/guarantees.md gives the rules, and why the confidence holds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.record import (
    BASELINE,
    DEFAULT_CONFIDENCE,
    Look,
    Standard,
    distinct,
    which_test,
)
from robusttune.evidence.statistics import allowed_failures, quantile_bound, tail_cost
from robusttune.evidence.tasks import drawn_text
from robusttune.evidence.wording import counted, percent, percent_bound
from robusttune.ordinal.estimates import Bounds, pass_rate_bounds

LEAST_CONFIDENCE = 0.5
RESTS_ON = "That rests only on the real plants varying as the sampled ones do."
NOT_BEYOND = "Nothing is claimed for any other plant."
FAILED_ALONE = "The fleet is one plant, and the controller failed on it."
NO_POLES = "The closed loop's poles were not checked, as the controller has no linear model."
HAZARDS = {
    "unstable": "unstable",
    "over_limits": "over their limits",
    "runaway": "not reaching a steady state",
}


class Status(StrEnum):
    """What the tests show of a controller. Each member equals its name in lower case.

    Attributes:
        CERTIFIED: With the stated confidence, at least a share 1 - risk of the fleet passes.
        REFUTED: With the stated confidence, less than that share passes.
        UNCONFIRMED: The tests so far settle neither.
        EXHAUSTED: The budget or the time ran out before the rule finished, and no test settles it.
    """

    CERTIFIED = "certified"
    REFUTED = "refuted"
    UNCONFIRMED = "unconfirmed"
    EXHAUSTED = "exhausted"

    @property
    def advice(self) -> str:
        """What to do next, in a sentence or two."""
        return _ADVICE[self]


_ADVICE = {
    Status.CERTIFIED: "It meets its requirements. The recommendation says whether to deploy it.",
    Status.REFUTED: (
        "Do not rely on this controller. Ease the requirements, tune again with `--rule search`, "
        "or try other finalists with `robusttune select`."
    ),
    Status.UNCONFIRMED: "Test it on more plants with `robusttune fleet` before relying on it.",
    Status.EXHAUSTED: (
        "The best controller so far carries no claim. Run again with a larger budget, which "
        "continues in the same run folder, or change the requirements or the candidates."
    ),
}


@dataclass(frozen=True, eq=False)
class Verdict:
    """One controller's status, and the evidence for it.

    Attributes:
        status: What the tests show.
        explanation: The same in words, with what it rests on.
        confidence: That of a certificate or a refutation, allowing for every test up to the one
            that decided. It is 1 after a test of a whole listed fleet, and None if none decided.
        look: The controller's largest test.
        guaranteed_cost: A cost that a share 1 - risk of the fleet stays within.
        cost_confidence: The confidence of that cost.
        hazard: Why the controller is unsafe, whatever its status.
        joint_confidence: That of the explanation, also where it settles nothing.
        decided_by: The sampled test that the explanation quotes.
        cost_from: The sampled test that gave the guaranteed cost.
    """

    status: Status
    explanation: str
    confidence: float | None = None
    look: Look | None = None
    guaranteed_cost: float | None = None
    cost_confidence: float | None = None
    hazard: str | None = None
    joint_confidence: float = 1.0
    decided_by: Look | None = None
    cost_from: Look | None = None

    @property
    def deployable(self) -> bool:
        return self.status == Status.CERTIFIED and not self.hazard

    @property
    def refuted_by(self) -> Look | None:
        """The sampled test that refuted it, which need not be its largest."""
        return self.decided_by if self.status == Status.REFUTED else None


def status_text(verdict: Verdict) -> str:
    """The status, marked if the controller is unsafe: a status covers only the requirements."""
    return verdict.status + ", unsafe" * bool(verdict.hazard)


@dataclass(frozen=True, eq=False)
class _Counted:
    """A test, the level that it is judged at, and the confidence that is left after it."""

    look: Look
    level: float
    confidence: float
    number: int

    @property
    def bounds(self) -> Bounds:
        if self.look.accepted_rate is not None:
            return Bounds(self.look.accepted_rate, 1.0)
        if self.look.stopped:
            return self.look.stopped.bounds_at(self.level)
        return pass_rate_bounds(self.look.fleet.passed, self.look.fleet.plants, self.level)


def _counted(looks: Sequence[Look], least_level: float) -> list[_Counted]:
    """Each test spends its own chance of error (Bonferroni), but a budget's attempts share one."""
    spent: list[_Counted] = []
    left, shared = 1.0, 0.0
    for look in looks:
        if not ((look.sequential or look.stopped) and look.confidence < least_level):
            level = max(look.confidence, least_level)
            error = 1 - level
            if look.stopped:
                error, shared = max(0.0, error - shared), max(shared, error)
            left = round(left - error, 15) if spent else level
            spent.append(_Counted(look, level, max(left, 0.0), len(spent) + 1))
    return spent


def judge(
    record: Sequence[Look],
    controller: int | None,
    standard: Standard,
    undecided: Status = Status.UNCONFIRMED,
) -> Verdict:
    """A controller's verdict from the whole record. It is `undecided` if no test settles it."""
    # Trying tuned controllers until one passes spends confidence as testing one twice does.
    rivals = [look for look in record if (look.controller is BASELINE) == (controller is BASELINE)]
    sampled = distinct([look for look in rivals if not look.fleet.exact])
    own = [
        x for x in _counted(sampled, standard.confidence or 0.0) if x.look.controller == controller
    ]
    mine = [look for look in rivals if look.controller == controller]
    if not mine:
        return Verdict(undecided, "No fleet test was completed.")
    largest = max(mine, key=lambda look: (look.fleet.exact, not look.sequential, look.fleet.plants))
    if largest.fleet.exact:
        verdict = _of_whole_fleet(largest.fleet, standard.risk)
    else:
        verdict = _refutation(record, mine, standard.risk) or _certificate(
            record, own, standard, undecided
        )
        verdict = _with_guaranteed_cost(verdict, own, standard.risk)
    verdict = replace(verdict, look=largest, hazard=_hazard(record, largest, standard))
    if largest.fleet.hazards and largest.fleet.unstable is None:
        verdict = replace(verdict, explanation=f"{verdict.explanation} {NO_POLES}")
    return verdict


def _of_whole_fleet(fleet: FleetResult, risk: float) -> Verdict:
    """The verdict from every plant of a list. Nothing is sampled, so it has no chance of error."""
    passes = fleet.plants - fleet.passed <= allowed_failures(fleet.plants, risk)
    if fleet.plants == 1:
        text = f"The fleet is one plant. {_passing(fleet)} on it." if passes else FAILED_ALONE
    else:
        text = (
            f"The fleet is a list of {fleet.plants:,} {fleet.members}, and each was tested once. "
            f"{_passing(fleet)} on {fleet.passed:,} of them, which is {percent(fleet.pass_rate)} "
            f"({percent(1 - risk)} needed)."
        )
    status = Status.CERTIFIED if passes else Status.REFUTED
    verdict = Verdict(status, f"{text} {NOT_BEYOND}", 1.0)
    if fleet.outcomes.has_cost and (cost := tail_cost(fleet.costs, risk)) < math.inf:
        return replace(verdict, guaranteed_cost=cost, cost_confidence=1.0)
    return verdict


def _refutation(record: Sequence[Look], looks: Sequence[Look], risk: float) -> Verdict | None:
    """A refutation stands, whatever later tests find and whatever confidence is now asked for."""
    for position, look in enumerate(looks):
        earlier = distinct([other for other in looks[:position] if not other.sequential])
        entry = _counted([*earlier, look], 0.0)[-1]
        if entry.bounds.upper < 1 - risk:
            most = percent_bound(entry.bounds.upper, upper=True)
            finding = f"at most {most} of the fleet passes, short of {percent(1 - risk)}"
            return _verdict(record, Status.REFUTED, entry, finding)
    return None


def _certificate(
    record: Sequence[Look], own: Sequence[_Counted], standard: Standard, undecided: Status
) -> Verdict:
    needed = percent(1 - standard.risk)
    for entry in own:
        if entry.bounds.lower >= 1 - standard.risk and entry.confidence >= LEAST_CONFIDENCE:
            least = (percent if entry.look.sequential else percent_bound)(entry.bounds.lower)
            finding = f"at least {least} of the fleet passes ({needed} needed)"
            return _verdict(record, Status.CERTIFIED, entry, finding)
    if not own:
        asked = percent(standard.confidence or DEFAULT_CONFIDENCE)
        return Verdict(
            undecided,
            f"Tuning's own test is less confident than the {asked} asked for, and no fleet test "
            "was completed.",
        )
    entry = max(own, key=lambda entry: entry.look.fleet.plants)
    least, most = percent_bound(entry.bounds.lower), percent_bound(entry.bounds.upper, upper=True)
    finding = (
        f"on each side, between {least} and {most} of the fleet passes, which does not settle "
        f"whether {needed} does"
    )
    return replace(_verdict(record, undecided, entry, finding), confidence=None)


def _passing(fleet: FleetResult) -> str:
    if not fleet.specification.only_cost:
        runs = fleet.specification.runs
        return "The controller met every requirement" + " of every task" * (runs > 1)
    if fleet.threshold is None:
        return "The controller's cost was finite"
    return f"The controller's cost was within {fleet.threshold:.6g}"


def _rests_on(fleet: FleetResult) -> str:
    tasks = fleet.specification.tasks
    random = any(task.drawn == "function" for task in tasks)
    varying = RESTS_ON.replace("plants", "plants and manoeuvres") if random else RESTS_ON
    return f"{drawn_text(tasks)} {varying}".lstrip()


def _verdict(record: Sequence[Look], status: Status, entry: _Counted, finding: str) -> Verdict:
    fleet = entry.look.fleet
    plants = f"draws from {fleet.name}" if fleet.listed else "fresh plants"
    basis = f"The fleet is only that list. {NOT_BEYOND}" if fleet.listed else _rests_on(fleet)
    test = " in a sequential test" if entry.look.sequential or entry.look.stopped else ""
    test += which_test(record, entry.look)
    over = f", over all {entry.number} tests," if entry.number > 1 else ""
    text = (
        f"{_passing(fleet)} on {fleet.passed:,} of {fleet.plants:,} {plants}{test}. With "
        f"{percent(entry.confidence)} confidence{over} {finding}. {basis}"
    )
    return Verdict(
        status, text, entry.confidence, joint_confidence=entry.confidence, decided_by=entry.look
    )


def _with_guaranteed_cost(verdict: Verdict, own: Sequence[_Counted], risk: float) -> Verdict:
    """Add it from the first test that is large enough, so that later tests cannot lower it."""
    for entry in own:
        fleet = entry.look.fleet
        if entry.look.sequential or not fleet.outcomes.has_cost:
            continue
        if stopped := entry.look.stopped:
            cost = stopped.stopping.cost_bound(fleet.costs)
        else:
            cost = quantile_bound(fleet.costs, risk, entry.level)
        settles = verdict.confidence is None or entry.confidence <= verdict.confidence
        if cost < math.inf and (settles or verdict.status == Status.REFUTED):
            return replace(
                verdict,
                guaranteed_cost=cost,
                cost_confidence=entry.confidence,
                cost_from=entry.look,
            )
    if verdict.status == Status.CERTIFIED and (limit := own[0].look.fleet.threshold) is not None:
        return replace(
            verdict,
            guaranteed_cost=limit,
            cost_confidence=verdict.confidence,
            cost_from=verdict.decided_by,
        )
    return verdict


def _hazard(record: Sequence[Look], test: Look, standard: Standard) -> str | None:
    """Why this test does not show its controller to be safe, or None if it does."""
    fleet = test.fleet
    if standard.doubt:
        return standard.doubt
    if not fleet.hazards:
        untested = standard.watched and not fleet.outcomes.faulty.all()
        return "its stability and limits were not tested" if untested else None
    if np.any(list(fleet.hazards.values()), axis=0).sum() <= standard.risk * fleet.plants:
        return None
    counts = [
        f"{plants.sum():,} {HAZARDS[kind]}"
        for kind, plants in fleet.hazards.items()
        if plants.any()
    ]
    return (
        f"of {counted(fleet.plants, 'loop')}{which_test(record, test)} it left "
        f"{' and '.join(counts)}, more than the risk of {percent(standard.risk)}"
    )
