"""A fleet test requirement by requirement, for the terminal and the report."""

from typing import Any, NamedTuple

import numpy as np

from robusttune.evidence.limits import Limit, limit_text, sides
from robusttune.evidence.pass_rates import FleetResult, RequirementResult
from robusttune.evidence.record import BASELINE, Look, which_test
from robusttune.evidence.wording import counted, percent, percent_bound
from robusttune.tuning.result import TuneResult

SIGNS = {"min": ">=", "max": "<="}


class SummaryTable(NamedTuple):
    """A table whose first row is its heading. The `note` says what the figures rest on."""

    rows: list[list[str]]
    note: str


def paired_tests(
    result: TuneResult, index: int, own: Look | None = None
) -> tuple[Look | None, Look | None]:
    """A controller's test, by default its largest, and the baseline's on the same plants if any."""
    own, baseline = own or result.verdict_on(index).look, result.verdict_on(BASELINE).look
    for look in result.record:
        same = own and look.plant_stream == own.plant_stream
        if own and same and look.fleet.plants == own.fleet.plants and look.controller is BASELINE:
            baseline = look
    return own, baseline


def has_bounds(look: Look) -> bool:
    """A sequential test's counts give no bound, and a whole fleet's need none."""
    return not (look.sequential or look.fleet.exact)


def rate_text(found: FleetResult | RequirementResult, look: Look) -> str:
    """The count, with any lower bound on a second line."""
    bound = f"\n(at least {percent_bound(found.lower_bound)})" if has_bounds(look) else ""
    return f"{found.passed:,} of {found.plants:,}{bound}"


def limit_phrase(limit: Limit) -> str:
    return limit_text(sides(limit) or limit)


def measure_text(limit: Limit, value: Any) -> str:
    if limit is True:
        return "true" if value else "false"
    return f"[{', '.join(f'{v:.4g}' for v in value)}]" if np.ndim(value) else f"{value:.4g}"


def unit_suffixes(result: TuneResult, index: int) -> dict[str, str]:
    """The units that are known, by measure, each after a space."""
    sample = result.margins_of(index)
    return {n: f" {m.unit}" for n, m in sample.margins.items() if m.unit} if sample else {}


def requirement_table(
    result: TuneResult, index: int, test: Look | None = None
) -> SummaryTable | None:
    """The terminal's table of requirements. None if there is no test, or no requirement."""
    own, baseline = paired_tests(result, index, test)
    if own is None or not own.fleet.requirements:
        return None
    fleet, units, bounded = own.fleet, unit_suffixes(result, index), has_bounds(own)
    which = which_test(result.record, own)
    noted = bool(bounded or baseline or which)
    heading = ["Requirement", "Limit", "Typical", "Worst", "Passed"]
    rows = [heading + ["Pass rate"] * bounded + ["Baseline"] * bool(baseline)]
    for name, found in fleet.requirements.items():
        limits = [f"{SIGNS[side]} {limit_text(v)}" for side, v in sides(found.limit).items()]
        values = [
            measure_text(found.limit, v) if limits else "" for v in (found.typical, found.worst)
        ]
        row = [name, (", ".join(limits) or "true") + units.get(name, ""), *values]
        row.append(f"{found.passed:,}" if noted else rate_text(found, own))
        if bounded:
            row.append(f">= {percent_bound(found.lower_bound)}")
        if baseline:
            theirs = baseline.fleet.requirements[name]
            row.append(
                f"{theirs.passed:,}" + f" of {theirs.plants:,}" * (theirs.plants != fleet.plants)
            )
        rows.append(row)
    note = f"Counts are passes, of {counted(fleet.plants, 'plant')}{which}."
    if bounded:
        note += f" Each rate has {percent(fleet.confidence)} confidence, from independent draws."
    return SummaryTable(rows, note * noted)
