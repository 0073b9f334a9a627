"""`tune`: the stages of tuning, run by workers."""

import math
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from robusttune.jobs import Progress
from robusttune.problem import AnyProblem
from robusttune.running.workers import Workers
from robusttune.tuning.budget.budgeted_run import BudgetedRun
from robusttune.tuning.result import TuneResult
from robusttune.tuning.settings import Settings, require_specification, resolve_settings
from robusttune.tuning.tuning_run import TuningRun


def tune(
    problem: AnyProblem,
    threshold: float | None = None,
    *,
    requirements: Mapping[str, Any] | None = None,
    risk: float | None = None,
    rule: str | None = None,
    seed: int | None = None,
    max_samples: int | None = None,
    n_jobs: int = 1,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    progress: Progress | None = None,
    **settings: Any,
) -> TuneResult:
    """Find a controller that meets its requirements on a share 1 - risk of the fleet, and test it.

    A setting that is left out comes from the problem's campaign, or else has the default given
    here. The result does not depend on the number of workers.

    Args:
        problem: What to tune: a `BlackBox`, or the result of `load_problem` or `loop_problem`.
        threshold: The highest acceptable cost. Only the search needs neither this nor any other
            limit.
        requirements: Limits on named measures, such as `{"overshoot": 0.1}`. A number is an upper
            limit, and a dict has a "min", a "max" or both. They replace the campaign's.
        risk: The share of the fleet that may fail, from 1e-5 to below 1. Default 0.05.
        rule: How to find the controller: "copula" (default) draws candidates until a bound says
            that the nominally best will do, "validated" tests the nominally best on fresh plants in
            rounds, and "search" optimises the parameters.
        seed: The seed of every random draw. Default 0.
        max_samples: The most candidates to try. Default 100,000.
        n_jobs: The number of worker processes, or -1 for one on each core.
        out: A run folder. Results are saved there as they come, and a second call continues.
        client: A Dask client, or its scheduler's address, to simulate on a cluster.
        progress: A function that is called with the stage's name and a dict of its counts.
        **settings: The other keys of a campaign's `[tuning]` table, which follow.

    Other Parameters:
        threshold_quantile (float): In place of `threshold`: take this quantile, between 0 and 1, of
            the costs of random candidates in a pilot.
        pilot_samples (int): The number of candidates in that pilot, at least 20. Default 200.
        max_simulations (int): The most simulations for the rule, apart from the pilot and the final
            test. Default 3000 for the search, and otherwise no limit.
        max_total_simulations (int): One budget for the pilot, the rule, the final test and the
            baseline's test together, which `TuneResult.budget` accounts for. By default there is
            none.
        max_seconds (float): The time limit of this call, in seconds. By default there is none.
        fleet_plants (int): The number of fresh plants in the final test, or 0 to skip it. Default
            1000, or 50 / risk if that is more. The validated rule's own test takes its place where
            that is enough.
        confidence (float): The confidence of the final test, from 0.5 to below 1. Default 0.99.
        delta (float): For the copula rule: the chance that the nominally best candidate fails.
            `delta`, `beta1` and `beta2` by default share `risk - nu` as 2 : 1 : 1.
        beta1 (float): For the copula rule: the chance that it overestimates alpha, the share of
            acceptable candidates.
        beta2 (float): For the copula rule: the chance that it overestimates rho, the correlation of
            nominal and fleet costs.
        nu (float): For the copula rule: the part of the risk set aside in case the copula is not
            Gaussian. Default 0.
        search_start (list[float]): Where the search starts: the `position` in the result.json of
            another search of this campaign. By default it starts at the baseline.
        on_error (str): What an exception in a simulation does: "stop" (default), or "fail" to count
            it as a failure and go on.
        simulation_seconds (float): The time limit of one simulation, in seconds, after which it
            counts as a failure. By default there is none.

    Returns:
        The controller, the evidence for it, and whether to deploy it.

    Raises:
        InputError: A setting is wrong, a needed limit is missing, or `out` holds a different run.
        SimulationError: A simulation raised an exception, and `on_error` is "stop".
    """
    settings |= {"risk": risk, "rule": rule, "seed": seed, "max_samples": max_samples}
    settings |= {"threshold": threshold, "requirements": requirements}
    return tune_since(time.monotonic(), problem, settings, out, n_jobs, client, progress)


def tune_since(
    started: float,
    problem: AnyProblem,
    settings: dict[str, Any],
    out: str | os.PathLike[str] | None,
    n_jobs: int,
    client: object,
    progress: Progress | None,
) -> TuneResult:
    """`tune`, with `max_seconds` counted from when `time.monotonic()` was `started`."""
    resolved = resolve_settings(problem, settings)
    require_specification(problem, resolved)
    deadline = started + (resolved.max_seconds or math.inf)
    needs = resolved.rule_type.functions(problem, resolved)
    folder = None if out is None else Path(out)
    with (
        Workers(problem, resolved, n_jobs, client, progress, needs) as workers,
        start_run(problem, resolved, folder, workers) as run,
    ):
        while stage := run.current():
            in_time = workers.complete(stage, deadline)
            # However short the time, there must be a first sample to return.
            if not in_time and (stage.name == "pilot" or run.has_sample):
                break
        return run.result()


def start_run(
    problem: AnyProblem, settings: Settings, folder: Path | None, workers: Workers | None
) -> TuningRun:
    kind = BudgetedRun if settings.max_total_simulations else TuningRun
    return kind(problem, settings, folder, workers)
