"""The commands that work on a finished run: fleet, select, report and export."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from robusttune.cli import options, output
from robusttune.cli.progress import live_progress


@contextmanager
def _working_on(run: Any, faults: Any, jobs: int | None, scheduler: str | None) -> Iterator[Any]:
    from robusttune.campaign.stored_campaign import require_problem
    from robusttune.running.workers import Workers

    problem = require_problem(run.problem, run.path)
    with (
        output.resumable(run.path),
        live_progress() as progress,
        Workers(problem, faults, options.job_count(jobs), scheduler, progress) as workers,
    ):
        yield workers


def fleet(
    folder: options.RunFolder,
    plants: Annotated[int, Option(help="Plants to test.")] = 10_000,
    confidence: Annotated[float | None, Option(help="Of the bounds. Default: 0.99.")] = None,
    seed: options.Seed = None,
    on_error: options.OnError = None,
    simulation_seconds: options.SimulationSeconds = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Test a run's winner on plants that tuning never saw."""
    from robusttune.campaign.stored_campaign import open_run
    from robusttune.report import summary
    from robusttune.tuning.finalists import retest

    with output.user_output_diverted():
        run = open_run(folder)
        changes = {"plants": plants, "confidence": confidence, "seed": seed}
        faults = {"on_error": on_error, "simulation_seconds": simulation_seconds}
        settings = run.result.settings.for_fleet(run.result.threshold, **changes, **faults)
        with _working_on(run, settings, jobs, scheduler) as workers:
            record = retest(run, workers, settings)
    if as_json:
        output.say_json(record)
        return
    assert run.fleet
    output.say(f"{run.name}: {record['status'].upper()}")
    print()
    output.say(record["explanation"])
    again = "in Python, run = open_run(folder), then run.fleet.plant(run.problem, index)"
    output.say_rows([*summary.fleet_rows(run.fleet, run.baseline), ("To redraw one", again)])


def select(
    folder: options.RunFolder,
    finalists: Annotated[str, Option(help="How many: a number, success or lau-ho.")] = "20",
    indifference: Annotated[
        float | None, Option(help="Mean costs this close are equal. Default: 0.1% of the cost.")
    ] = None,
    risk: Annotated[float | None, Option(help="Of a wrong selection. Default: 0.05.")] = None,
    allocation: Annotated[str | None, Option(help="dpw+, ocba, equal or kn++.")] = None,
    max_simulations: Annotated[int | None, Option(help="The budget. Default: 100000.")] = None,
    plants: Annotated[int | None, Option(help="Fresh plants for the winner's test.")] = None,
    seed: options.Seed = None,
    on_error: options.OnError = None,
    simulation_seconds: options.SimulationSeconds = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Pick among a run's best candidates by mean fleet cost, and test the pick."""
    from robusttune.campaign.stored_campaign import open_run
    from robusttune.report import summary
    from robusttune.rules.selection.outcome import SelectionSettings
    from robusttune.tuning import finalists as follow_up
    from robusttune.tuning.settings import given_only
    from robusttune.validation import validated

    with output.user_output_diverted():
        run = open_run(folder)
        result = run.result
        candidates = follow_up.finalists_of(result, follow_up.finalist_count(result, finalists))
        faults = {"on_error": on_error, "simulation_seconds": simulation_seconds}
        test = result.settings.for_fleet(result.threshold, plants=plants, seed=seed, **faults)
        defaults = test.model_dump(include={"seed", *faults})
        defaults["indifference"] = follow_up.default_indifference(result, candidates)
        flags = {
            "indifference": indifference,
            "risk": risk,
            "allocation": allocation,
            "max_simulations": max_simulations,
        }
        how = validated(SelectionSettings, defaults | given_only(flags))
        with _working_on(run, how, jobs, scheduler) as workers:
            record = follow_up.select_finalists(run, workers, candidates, how, test)
    if as_json:
        output.say_json(record)
        return
    assert run.finalists
    output.say(f"{run.name}: selection among the finalists")
    output.say_rows(summary.selection_rows(run.finalists, result))


def report(
    folder: options.RunFolder,
    out: Annotated[Path | None, Option(help="The page. Default: RUN/report.html.")] = None,
) -> None:
    """Write a self-contained HTML report."""
    from robusttune.campaign.stored_campaign import open_run
    from robusttune.report.page import write_html

    with output.user_output_diverted():
        path = write_html(open_run(folder), out)
    print(path)


def export(
    folder: options.RunFolder,
    out: Annotated[
        Path | None,
        Option(
            help="A .mat, .npz, .json or .csv file, or a folder for all four. Default: RUN/export."
        ),
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace files that exist.")] = False,
) -> None:
    """Write the controller, in physical units, and the samples."""
    from robusttune.campaign.stored_campaign import open_run
    from robusttune.exporting.data_files import export

    with output.user_output_diverted():
        paths = export(open_run(folder), out, force=force)
    print(*paths, sep="\n")
