"""robusttune tradeoff"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from robusttune.cli import options, output, start_up
from robusttune.cli.progress import live_progress
from robusttune.errors import InputError

if TYPE_CHECKING:
    from robusttune.tuning.tradeoff.curve import Tradeoff

EXAMPLE = "--vary phase_margin=20,30,45"


def tradeoff(
    context: typer.Context,
    campaign: Annotated[str, Argument(help="A campaign file, its folder, or a bundled example.")],
    vary: Annotated[
        list[str],
        Option(
            metavar="NAME=A,B,C",
            help="A requirement and its limits to try. NAME.min or NAME.max says which limit.",
        ),
    ],
    out: Annotated[Path | None, Option(help="The folder of runs. Default: under runs/.")] = None,
    threshold: options.Threshold = None,
    threshold_quantile: options.Quantile = None,
    risk: options.Risk = None,
    seed: options.Seed = None,
    max_samples: Annotated[
        int | None, Option(help="The most candidates to try at each value.")
    ] = None,
    max_simulations: Annotated[
        int | None, Option(help="The most simulations for tuning at each value.")
    ] = None,
    max_seconds: Annotated[float | None, Option(help="Stop after this long in all.")] = None,
    fleet_plants: Annotated[
        int | None, Option(help="Plants in the fleet test at each value.")
    ] = None,
    confidence: Annotated[
        float | None,
        Option(help="Confidence that all the values' results hold together. Default: 0.99."),
    ] = None,
    on_error: options.OnError = None,
    simulation_seconds: options.SimulationSeconds = None,
    solver: options.Solver = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Show what tightening a requirement costs.

    Tunes and tests a controller at each value of the requirement's limit.
    """
    measure, values = _parsed(vary)
    start_up.start_workers(jobs, scheduler)
    from robusttune.campaign.loading import load_problem
    from robusttune.report.tradeoff_views import write_figure
    from robusttune.tuning.settings import given_only
    from robusttune.tuning.tradeoff.curve import TABLE
    from robusttune.tuning.tradeoff.sweep import Sweep

    flags = options.settings_given(context)
    with output.user_output_diverted():
        with live_progress("reading the campaign, and compiling any equations"):
            problem = load_problem(campaign, **given_only({"solver": solver}))
        output.say_readings(problem)
        sweep = Sweep.checked(problem, measure, values, flags)
        # Not by the values, so that more of them join the same folder.
        varied = sweep.varied
        folder = out or options.default_folder(problem, sweep.common, varied.measure, varied.side)
        with output.resumable(folder), live_progress() as show:
            found = sweep.run(folder, options.job_count(jobs, scheduler), scheduler, show)
        files = {"csv": str(folder / TABLE), "figure": str(write_figure(found, folder))}
    if as_json:
        points = [p.to_dict() | p.result.two_claims(p.result.best_index) for p in found.points]
        output.say_json(found.to_dict() | {"points": points} | files)
    else:
        _say(problem, found, files)
    certified = any(point.status == "certified" for point in found.points)
    raise typer.Exit(0 if certified and not found.unfinished else 1)


def _parsed(vary: list[str]) -> tuple[str, list[float]]:
    if len(vary) > 1:
        raise InputError("--vary is given more than once. Vary one requirement at a time.")
    name, _, listed = (part.strip() for part in vary[0].rpartition("="))
    if not name or not listed:
        raise InputError(f"--vary needs a measure and its values, as in {EXAMPLE}.")
    values = []
    for text in listed.split(","):
        try:
            values.append(float(text))
        except ValueError:
            raise InputError(
                f"--vary: {text!r:.40} is not a number. Separate numbers by commas, as in "
                f"{EXAMPLE}."
            ) from None
    return name, values


def _say(problem: Any, found: "Tradeoff", files: dict[str, str]) -> None:
    from robusttune.problem import is_closed_loop
    from robusttune.report.tradeoff_views import claim_rows_of, headline_of, table_of

    output.say_lines(headline_of(found, problem.origin.name, is_loop=is_closed_loop(problem)))
    output.say_table(table_of(found))
    for text in (found.explanation, *found.notes, *(f"Warning: {w}" for w in found.warnings)):
        output.say(text)
    step = "Choose a value. `robusttune report` and `export` take its controller's run folder."
    if found.unfinished:
        left = ", ".join(f"{value:g}" for value in found.unfinished)
        step = f"The time ran out before {left} had finished. Run the same command again."
    elif not any(point.deployable for point in found.points):
        step = "No tuned controller is certified and safe. `robusttune report` on a run says why."
    output.say_rows([*claim_rows_of(found), ("Table", files["csv"]), ("Figure", files["figure"])])
    output.say(f"Next: {step}")
