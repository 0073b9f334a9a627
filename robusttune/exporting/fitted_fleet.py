"""What an export says of a fleet that is fitted to logs, so that "certified" never stands alone."""

from robusttune.evidence.measured_units import GUESSED, fit_warnings, two_claims_text
from robusttune.loop.export import Field
from robusttune.tuning.result import TuneResult


def fitted_facts(result: TuneResult, index: int | None) -> dict[str, str]:
    """The two claims and their doubts, by label. There are none for any other fleet."""
    units, look = result.units_of(index), result.verdict_on(index).look
    if not units or not look:
        return {}
    facts = two_claims_text(units, look.fleet) | {
        "Spread": GUESSED * units.measurements.is_guess,
        "Fit warnings": " ".join(fit_warnings(units.measurements)),
    }
    return {label: fact for label, fact in facts.items() if fact}


def fitted_fields(result: TuneResult, index: int | None) -> dict[str, Field]:
    """The two claims as data, under the names that `tune --json` gives them."""
    units, look = result.units_of(index), result.verdict_on(index).look
    if not units or not look:
        return {}
    return {
        "measured_units": {
            "units": units.units,
            "passed": units.passed,
            "lower_bound": units.lower_bound,
            "confidence": units.confidence,
            "claim": units.claim,
            "failing": units.failing,
        },
        "fitted_fleet": {
            "plants": look.fleet.plants,
            "passed": look.fleet.passed,
            "pass_rate": look.fleet.pass_rate,
            "assumes": units.measurements.assumption,
            "spread_is_guess": units.measurements.is_guess,
            "fit_warnings": fit_warnings(units.measurements),
        },
    }
