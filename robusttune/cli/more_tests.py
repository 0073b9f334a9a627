"""The commands that add tests to a finished run: fleet and select."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

from typer import Option

from robusttune.cli import options, output, start_up
from robusttune.cli.progress import live_progress

if TYPE_CHECKING:
    from robusttune.running.workers import Workers
    from robusttune.tuning.finished_run import Run
    from robusttune.validation import Faults


@contextmanager
def _working_on(
    run: "Run", faults: "Faults", jobs: int | None, scheduler: str | None
) -> Iterator["Workers"]:
    from robusttune.campaign.stored_campaign import require_problem
    from robusttune.running.workers import Workers
    from robusttune.tuning.standalone import PLANT_FUNCTIONS

    problem, count = require_problem(run.problem, run.path), options.job_count(jobs, scheduler)
    with (
        output.resumable(run.path),
        live_progress() as progress,
        Workers(problem, faults, count, scheduler, progress, PLANT_FUNCTIONS) as workers,
    ):
        yield workers


def fleet(
    folder: options.RunFolder,
    plants: Annotated[int, Option(help="Plants to test.")] = 10_000,
    confidence: options.Confidence = None,
    seed: options.Seed = None,
    on_error: options.OnError = None,
    simulation_seconds: options.SimulationSeconds = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Test the tuned controller on more plants.

    Any baseline is tested on the same ones. Without --seed they extend the run's own test. Each
    further test lowers the confidence that is stated.
    """
    start_up.start_workers(jobs, scheduler)
    from robusttune.campaign.stored_campaign import open_run
    from robusttune.evidence.record import which_test
    from robusttune.evidence.wording import counted, percent
    from robusttune.report import summary
    from robusttune.tuning.retest import retest

    with output.user_output_diverted():
        run = open_run(folder)
        changes = {"plants": plants, "confidence": confidence, "seed": seed}
        faults = {"on_error": on_error, "simulation_seconds": simulation_seconds}
        settings = run.settings.for_fleet(**changes, **faults)
        with _working_on(run, settings, jobs, scheduler) as workers:
            record = retest(run, workers, settings)
    if as_json:
        output.say_json(record)
        return
    assert run.fleet
    fleet, asked = run.fleet, run.settings.confidence
    look = next(look for look in run.result.record if look.fleet is fleet)
    this = f"{fleet.passed:,} of {counted(fleet.plants, 'plant')} passed"
    this += which_test(run.result.record, look)
    if fleet.confidence < asked:
        this += f"; the status takes it at the run's confidence of {percent(asked)}"
    worst = ", ".join(f"#{index} ({fleet.costs[index]:.6g})" for index in fleet.worst())
    again = ("To replay one", summary.replay_command(run, look, fleet.worst(1)[0]))
    rows = [("This test", this), *summary.fleet_rows(fleet), ("Worst plants", worst), again]
    output.say_summary(run, rows, look)


def select(
    folder: options.RunFolder,
    finalists: Annotated[
        str, Option(help="How many candidates: a number, success or lau-ho.")
    ] = "20",
    indifference: Annotated[
        float | None, Option(help="Mean costs this close are equal. Default: 0.1% of the cost.")
    ] = None,
    risk: Annotated[float | None, Option(help="The risk of a wrong choice. Default: 0.05.")] = None,
    allocation: Annotated[
        str | None, Option(help="How to share the simulations: dpw+, ocba, equal or kn++.")
    ] = None,
    max_simulations: Annotated[
        int | None, Option(help="The most simulations for choosing. Default: 100000.")
    ] = None,
    plants: Annotated[int | None, Option(help="Plants in the fleet test of the choice.")] = None,
    seed: options.Seed = None,
    on_error: options.OnError = None,
    simulation_seconds: options.SimulationSeconds = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Choose among a run's best candidates.

    They are compared by their mean cost over the fleet or, under requirements, by their mean worst
    excess over a limit. The choice is tested on fresh plants.
    """
    start_up.start_workers(jobs, scheduler)
    from robusttune.campaign.stored_campaign import open_run
    from robusttune.report import summary
    from robusttune.rules.selection.outcome import SelectionSettings
    from robusttune.tuning import finalists as choosing
    from robusttune.tuning.settings import given_only
    from robusttune.validation import validated

    with output.user_output_diverted():
        run = open_run(folder)
        result = run.result
        candidates = choosing.finalists_of(result, choosing.finalist_count(result, finalists))
        faults = {"on_error": on_error, "simulation_seconds": simulation_seconds}
        test = result.settings.for_fleet(plants=plants, seed=seed, **faults)
        defaults = test.model_dump(include={"seed", *faults})
        defaults["indifference"] = choosing.default_indifference(result, candidates)
        flags = {"indifference": indifference, "risk": risk, "allocation": allocation}
        flags |= {"max_simulations": max_simulations}
        how = validated(SelectionSettings, defaults | given_only(flags))
        with _working_on(run, how, jobs, scheduler) as workers:
            record = choosing.select_finalists(run, workers, candidates, how, test)
    if as_json:
        output.say_json(record)
        return
    assert run.finalists
    output.say_headline(run)
    rows = summary.selection_rows(run.finalists, run.result)
    rows += summary.controller_rows(run, run.finalists.index)
    output.say_rows([*rows, ("Reason", run.advice.reason)])
    output.say_next(run)
