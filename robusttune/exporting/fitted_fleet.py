"""What an export says of a fleet that is fitted to logs, so that "certified" never stands alone."""

from robusttune.evidence.measured_units import GUESSED, UnitsResult
from robusttune.loop.export import Field
from robusttune.tuning.result import TuneResult


def _fit_warnings(units: UnitsResult) -> list[str]:
    return [f"{unit.file}: {text}" for unit in units.measurements.units for text in unit.warnings]


def fitted_facts(result: TuneResult, index: int | None) -> dict[str, str]:
    """The two claims and their doubts, by label. There are none for any other fleet."""
    units, look = result.units_of(index), result.verdict_on(index).look
    if not units or not look:
        return {}
    failing = "; ".join(units.failing)
    facts = {
        "Measured units": units.claim + f" Failing: {failing}." * bool(failing),
        "Fitted fleet": f"{look.fleet.passed:,} of {look.fleet.plants:,} drawn plants pass. The "
        f"status is about this fleet. {units.measurements.assumption}",
        "Spread": GUESSED * units.measurements.is_guess,
        "Fit warnings": " ".join(_fit_warnings(units)),
    }
    return {label: fact for label, fact in facts.items() if fact}


def fitted_fields(result: TuneResult, index: int | None) -> dict[str, Field]:
    """The same as data, under the keys that `tune --json` has."""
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
            "fit_warnings": _fit_warnings(units),
        },
    }
