"""One controller on the measured units: the claim that assumes nothing of the fleet's shape."""

from collections.abc import Mapping
from dataclasses import dataclass

from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.wording import counted, percent, percent_bound
from robusttune.ordinal.estimates import pass_rate_bounds
from robusttune.problem import Measurements

RESTS_ON = (
    "That assumes no distribution, only that the units are a random sample and behave as their "
    "fitted models do. They also shaped the tuning, which can flatter it."
)
GUESSED = "The fleet's spread is a guess: too few units were measured, and none was stated."


@dataclass(frozen=True, eq=False)
class UnitsResult:
    """A controller on the models of the real units that the fleet was fitted to.

    Attributes:
        measurements: The units, and what the fleet assumes of them.
        misses: For each unit, what it fails.
        confidence: The confidence of `lower_bound`.
    """

    measurements: Measurements
    misses: tuple[tuple[str, ...], ...]
    confidence: float

    @property
    def units(self) -> int:
        """The number of measured units."""
        return len(self.misses)

    @property
    def passed(self) -> int:
        """The number of them that pass."""
        return sum(not missed for missed in self.misses)

    @property
    def lower_bound(self) -> float:
        """The least share of all units that passes, from these alone (Clopper-Pearson)."""
        return pass_rate_bounds(self.passed, self.units, self.confidence).lower

    @property
    def failing(self) -> list[str]:
        """Each unit that fails, with what it fails."""
        pairs = zip(self.measurements.units, self.misses, strict=True)
        return [f"{unit.file} ({', '.join(missed)})" for unit, missed in pairs if missed]

    @property
    def claim(self) -> str:
        """The count and the bound in words, with what they rest on."""
        return f"{bound_text(self)} {RESTS_ON}"

    @property
    def warning(self) -> str | None:
        """Says so if a unit fails, or if the fleet's spread is a guess. Otherwise None."""
        guess = GUESSED if self.measurements.is_guess else None
        if not (failing := self.failing):
            return guess
        return (
            f"The recommended controller fails on {len(failing)} of the "
            f"{counted(self.units, 'measured unit')}: {'; '.join(failing)}."
        ) + f" {guess}" * bool(guess)

    def to_dict(self) -> Mapping[str, object]:
        """The counts, the bound and each unit's outcome, as plain data."""
        pairs = zip(self.measurements.units, self.misses, strict=True)
        return {
            **{name: getattr(self, name) for name in ("units", "passed", "lower_bound")},
            "confidence": self.confidence,
            "rests_on": RESTS_ON,
            "each": [
                {"file": unit.file, "sha256": unit.digest, "passed": not missed, "fails": missed}
                for unit, missed in pairs
            ],
        }


def bound_text(found: UnitsResult) -> str:
    """The count and the bound, without `RESTS_ON`, which must be said beside them."""
    return (
        f"{found.passed} of {found.units} pass. With {percent(found.confidence)} confidence at "
        f"least {percent_bound(found.lower_bound)} of all units do (exact bound)."
    )


def failing_text(found: UnitsResult) -> str:
    """A sentence on the units that fail, after a space. Empty if all pass."""
    return f" Failing: {'; '.join(found.failing)}." * bool(found.failing)


def two_claims_text(found: UnitsResult, fleet: FleetResult, which: str = "") -> dict[str, str]:
    """By label: the claim on the measured units, and that from a test of the fitted fleet."""
    return {
        "Measured units": found.claim + failing_text(found),
        "Fitted fleet": f"{fleet.passed:,} of {fleet.plants:,} drawn plants pass{which}. The "
        f"status is about this fleet. {found.measurements.assumption}",
    }


def fit_warnings(measurements: Measurements) -> list[str]:
    return [f"{unit.file}: {text}" for unit in measurements.units for text in unit.warnings]
