"""robusttune plan"""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from robusttune.cli import options, output
from robusttune.cli.progress import live_progress
from robusttune.errors import InputError, check_choice

if TYPE_CHECKING:
    from robusttune.tuning.planning import PilotFindings, Plan

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls")


def plan(
    source: Annotated[str | None, Argument(help="A campaign, or a table of paired costs.")] = None,
    alpha: Annotated[float | None, Option(help="Share of candidates that pass.")] = None,
    rho: Annotated[float | None, Option(help="Correlation of nominal and fleet cost.")] = None,
    dim: Annotated[int | None, Option(help="Tuned parameters, for the scenario sizes.")] = None,
    risk: options.Risk = None,
    threshold: options.Threshold = None,
    threshold_quantile: options.Quantile = None,
    pilot_samples: Annotated[
        int | None, Option(help="Random candidates in the pilot run. Default: 200.")
    ] = None,
    max_total_simulations: options.Total = None,
    seed: options.Seed = None,
    decimal: Annotated[str | None, Option(help="The table's decimal mark, if in doubt.")] = None,
    solver: options.Solver = None,
    jobs: Annotated[int, Option(help="Worker processes for the pilot.")] = 1,
    as_json: options.Json = False,
) -> None:
    """Estimate how many simulations tuning will need.

    Give a campaign, a table of nominal and fleet costs, or --alpha and --rho.
    """
    from robusttune.campaign.loading import load_problem
    from robusttune.readers.series import read_paired_costs
    from robusttune.readers.sources import located
    from robusttune.report.budget_rows import division_rows
    from robusttune.tuning import planning
    from robusttune.tuning.budget.division import Divider
    from robusttune.tuning.settings import given_only, resolve_settings

    found: Plan | None
    flags = {"risk": risk, "threshold": threshold, "threshold_quantile": threshold_quantile}
    flags |= {"pilot_samples": pilot_samples, "seed": seed}
    is_campaign = source is not None and Path(source).suffix.lower() not in TABLE_SUFFIXES
    if not is_campaign:
        options.refuse_unused("without a campaign", max_total_simulations=max_total_simulations)
    flags["max_total_simulations"], division = max_total_simulations, None
    if (alpha is None or rho is None) if source is None else (alpha, rho) != (None, None):
        raise InputError("give both --alpha and --rho, or else a campaign or a table of costs.")
    check_choice("--decimal", decimal or ".", ".,")
    if seed is not None and not is_campaign:
        output.warn("--seed has no effect without a pilot.")
    if source is None:
        unused = {key: flags[key] for key in ("threshold", "threshold_quantile", "pilot_samples")}
        options.refuse_unused("to --alpha and --rho", **unused, decimal=decimal, solver=solver)
        found = planning.plan_from_estimates(alpha, rho, dim, resolve_settings(None, flags))
    elif not is_campaign:
        readings: list[str] = []
        options.refuse_unused("to a table", pilot_samples=pilot_samples, solver=solver)
        pairs = read_paired_costs(Path(source), decimal, readings)
        settings = resolve_settings(None, flags)
        with located(source):
            found = planning.plan_from_pairs(*pairs, dim, settings)
        found.notes[:0] = readings
    else:
        options.refuse_unused("to a campaign", decimal=decimal)
        with output.user_output_diverted(), live_progress() as progress:
            problem = load_problem(source, **given_only({"solver": solver}))
            settings, found = resolve_settings(problem, flags), None
            if settings.max_total_simulations:
                division = Divider(problem, settings).division()
            # Whoever counts every simulation gets a pilot only by asking for one.
            if not division or pilot_samples:
                found = planning.plan_by_pilot(problem, dim, settings, jobs, progress)
    if as_json:
        output.say_json(
            (asdict(found) if found else {}) | ({"budget": division} if division else {})
        )
        return
    if found:
        _show(found, jobs)
    if division:
        output.say_rows(division_rows(division, piloted=found is not None))


def _pilot_rows(pilot: "PilotFindings") -> Iterator[tuple[str, str]]:
    from robusttune.report.requirement_table import limit_phrase, measure_text

    found, threshold = pilot.estimate, pilot.threshold
    if found:
        yield "Pairs of costs", f"{found.samples:,}, of which {pilot.failed:,} failed or diverged"
    else:
        yield "Failed or diverged", f"{pilot.failed:,} of the pilot's simulations"
    yield "Threshold", "none" if threshold is None else f"{threshold:.6g}, {pilot.threshold_source}"
    for name, one in pilot.requirements.items():
        values = f"{limit_phrase(one.limit)}, typical {measure_text(one.limit, one.typical)}"
        yield name, f"{values}; met in {one.pass_rate:.0%} of the samples"
    yield "Cost quantiles", ", ".join(f"{q:.0%} {cost:.6g}" for q, cost in pilot.quantiles.items())
    if found:
        yield "Least nominal cost", f"{pilot.least_nominal_cost:.6g}"
        bounds = f"alpha {found.alpha_lower:.3g}, rho {found.rho_lower:.3g}"
        yield "Lower bounds", f"{bounds}, by the distribution-free bounds of the copula rule"


def _show(found: "Plan", jobs: int) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    rho = "" if found.rho is None else f"rho {found.rho:.4g}, "
    output.say(
        f"alpha {found.alpha:.4g}, {rho}risk {found.risk:g}, "
        f"dimension {found.dimension or 'unknown'}"
    )
    if found.pilot:
        output.say_rows(_pilot_rows(found.pilot))
    timed = found.seconds_per_simulation is not None
    table = Table("Method", "Size", *["Time"] * timed, "Counts", "Assumes", box=box.SIMPLE_HEAD)
    table.columns[0].no_wrap = table.columns[1].no_wrap = True
    table.columns[1].justify = "right"
    for need in found.needs:
        size = "none" if need.size is None else format(need.size, "," if need.size < 1e9 else ".2e")
        table.add_row(
            need.method, size, *[_duration(need.seconds)] * timed, need.counts, need.assumes
        )
    console = Console(markup=False, highlight=False)
    console.width = max(console.width, 80 if console.is_terminal else 120)
    console.print(table)
    timing = [
        f"Times are at the pilot's pace with --jobs {jobs}. A rule's leaves out the fleet test."
    ]
    for note in found.notes + timing * timed:
        output.say(note)


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.3g} s"
