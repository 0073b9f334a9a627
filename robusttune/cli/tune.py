"""robusttune tune"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from robusttune.cli import options, output, start_up
from robusttune.cli.progress import live_progress
from robusttune.cli.time_limit import Clock, is_large

if TYPE_CHECKING:
    from robusttune.problem import AnyProblem
    from robusttune.tuning.result import TuneResult


def tune(
    context: typer.Context,
    campaign: Annotated[
        str, Argument(help="A campaign file, its folder, a bundled example, or a run to continue.")
    ],
    out: Annotated[Path | None, Option(help="The run folder. Default: under runs/.")] = None,
    threshold: options.Threshold = None,
    threshold_quantile: options.Quantile = None,
    risk: options.Risk = None,
    rule: Annotated[
        str | None,
        Option(
            help="How to tune: search (optimise), validated (stop at the first certified "
            "candidate) or copula (sample at random, assuming a Gaussian copula)."
        ),
    ] = None,
    seed: options.Seed = None,
    max_samples: Annotated[int | None, Option(help="The most candidates to try.")] = None,
    max_simulations: Annotated[
        int | None, Option(help="The most simulations for tuning, without the test.")
    ] = None,
    max_total_simulations: options.Total = None,
    max_seconds: Annotated[float | None, Option(help="Stop after this long.")] = None,
    fleet_plants: Annotated[
        int | None, Option(help="Plants in the fleet test; 0 skips it.")
    ] = None,
    confidence: options.Confidence = None,
    delta: Annotated[
        float | None, Option(help="Copula rule: the risk that its bound leaves.")
    ] = None,
    beta1: Annotated[
        float | None, Option(help="Copula rule: the risk in estimating alpha.")
    ] = None,
    beta2: Annotated[float | None, Option(help="Copula rule: the risk in estimating rho.")] = None,
    nu: Annotated[
        float | None, Option(help="Copula rule: the risk from a non-Gaussian copula.")
    ] = None,
    on_error: options.OnError = None,
    simulation_seconds: options.SimulationSeconds = None,
    solver: options.Solver = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Tune a controller, test it, and say what to deploy.

    The tuned controller and your baseline are tested on fresh plants, which tuning never saw.
    Options override the campaign's [tuning]. The same command again continues the run.
    """
    clock = Clock()
    start_up.start_workers(jobs, scheduler)
    from robusttune.tuning.finished_run import Run
    from robusttune.tuning.settings import resolve_settings
    from robusttune.tuning.tuner import tune_since

    flags = options.settings_given(context)
    with output.user_output_diverted():
        with (
            clock.giving_up(max_seconds),
            live_progress("reading the campaign, and compiling any equations"),
        ):
            problem, settings, folder = _open(campaign, solver, flags, out)
        output.say_readings(problem)
        chosen = resolve_settings(problem, settings)
        idle = {key: flags.get(key) for key in chosen.of_other_rules}
        options.refuse_unused(f"to the {chosen.rule} rule", **idle)
        workers = options.job_count(jobs, scheduler), scheduler
        # Only a large model's first simulation may be given up. Others always get a first sample.
        limit = chosen.max_seconds if chosen.max_seconds and is_large(problem) else None
        with output.resumable(folder), live_progress() as show, clock.giving_up(limit) as settled:

            def progress(stage: str, state: dict[str, float]) -> None:
                if stage not in ("preparing", "checking"):
                    settled.set()
                if show:
                    show(stage, state)

            result = tune_since(clock.started, problem, settings, folder, *workers, progress)
        if not as_json:
            run = Run(folder, lambda _: problem)
            run.result, rows = result, _rows(problem, result, folder)

    if as_json:
        output.say_json(result.to_dict() | {"out": str(folder)})
    else:
        output.say_summary(run, rows)
    raise typer.Exit(0 if result.status == "certified" else 1)


def _rows(problem: "AnyProblem", result: "TuneResult", folder: Path) -> list[tuple[str, str]]:
    from robusttune.report import summary
    from robusttune.report.budget_rows import budget_rows

    rows = [("Tuning", summary.search_text(result))]
    rows += summary.scenario_rows(result) if result.scores is not None else []
    rows += summary.fault_rows("Faults in tuning", result.faults, result.errors)
    rows += budget_rows(result)
    # These take more simulations.
    if not result.budget and (result.status != "exhausted" or not is_large(problem)):
        rows += summary.limit_rows(problem, result.controller, result.fleet)
    return [*rows, ("Run folder", str(folder))]


def _open(
    campaign: str, solver: str | None, flags: dict[str, Any], out: Path | None
) -> tuple[Any, dict[str, Any], Path]:
    """The problem, the settings that override its campaign's, and the run folder."""
    from robusttune.campaign.loading import bundled_campaigns, load_problem
    from robusttune.campaign.stored_campaign import require_problem, stored_problem
    from robusttune.store.json_data import read_json
    from robusttune.store.manifest import MANIFEST, read_manifest, require_one_run
    from robusttune.tuning.saving import RESULT
    from robusttune.tuning.settings import given_only, resolve_settings, stored_settings

    folder = Path(campaign)
    if campaign not in bundled_campaigns() and (folder / MANIFEST).is_file():
        require_one_run(manifest := read_manifest(folder))
        if solver != (kept := manifest.model.get("solver")):
            options.refuse_unused(f"to {folder}, which keeps its solver, {kept}", solver=solver)
        problem = require_problem(stored_problem(manifest), folder)
        finished = manifest.given is None and (folder / RESULT).exists()
        stored = stored_settings(read_json(folder / (RESULT if finished else MANIFEST)))
        return problem, given_only(stored) | flags, out or folder
    problem = load_problem(campaign, **given_only({"solver": solver}))
    return problem, flags, out or options.default_folder(problem, resolve_settings(problem, flags))
