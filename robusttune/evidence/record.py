"""The record of evidence: every test of a controller on fresh plants, in the order run."""

from collections.abc import Sequence
from dataclasses import dataclass

from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.stopping import StoppedFleet

DEFAULT_CONFIDENCE = 0.99
# Controllers are named by their index in the run, and this one has none.
BASELINE = None


@dataclass(frozen=True)
class Standard:
    """What a certificate must show.

    `confidence` is None unless the user set it. `watched` is true for a closed loop, whose tests
    must also count unstable loops and broken limits. `doubt` says why the tested model may not be
    the one that the user meant.
    """

    risk: float
    confidence: float | None = None
    watched: bool = False
    doubt: str | None = None


@dataclass(frozen=True, eq=False)
class Look:
    """One fleet test of one controller. `confidence` is what it was judged at when it was run.

    The validated rule's accepting test has no fixed size, so bounds from its counts do not hold.
    It proves the pass rate `accepted_rate` instead.
    """

    controller: int | None
    fleet: FleetResult
    confidence: float
    accepted_rate: float | None = None

    @property
    def sequential(self) -> bool:
        return self.accepted_rate is not None

    @property
    def stopped(self) -> StoppedFleet | None:
        """Its result, if it ran under one budget, where a test stops once its answer is known."""
        return self.fleet if isinstance(self.fleet, StoppedFleet) else None

    @property
    def size(self) -> tuple[bool, int]:
        """For ranking tests: a whole listed fleet counts for more than any sample."""
        return self.fleet.exact, self.fleet.plants

    @property
    def plant_stream(self) -> tuple[int, int, int]:
        """Equal for tests that draw the same plants, in the same order."""
        fleet = self.fleet
        return (
            0 if fleet.exact else fleet.seed,
            fleet.purpose,
            fleet.first_plant * bool(self.stopped),
        )


def which_test(record: Sequence[Look], look: Look, form: str = " ({})") -> str:
    """The test's number, as " (test 2)", if its controller has had other tests. Or else nothing."""
    several = sum(other.controller == look.controller for other in record) > 1
    return form.format(f"test {record.index(look)}") if several and not look.fleet.exact else ""


def distinct(record: Sequence[Look]) -> list[Look]:
    """Drop the tests that add no new plant, as their length could be chosen to suit."""
    kept: list[Look] = []
    for look in record:
        same = [
            position
            for position, earlier in enumerate(kept)
            if (earlier.controller, earlier.plant_stream) == (look.controller, look.plant_stream)
        ]
        if not same or look.fleet.plants > kept[same[-1]].fleet.plants:
            kept.append(look)
        elif look.fleet.plants == kept[same[-1]].fleet.plants:
            kept[same[-1]] = min(kept[same[-1]], look, key=lambda either: either.confidence)
    return kept
