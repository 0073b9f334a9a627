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
    """Find a controller that meets its requirements on a share 1 - risk of the fleet.

    `requirements` limit named measures: a number is an upper limit, and a dict has a "min", a
    "max" or both. `threshold` is the upper limit on the cost.
    A setting that is left out comes from the problem's campaign, or else is risk=0.05,
    rule="copula", seed=0, max_samples=100_000. `settings` takes any other key of [tuning], such as
    `delta`, `nu` or `fleet_plants`. With `out`, results are saved as they come and a second call
    continues. `max_total_simulations` is one budget for the search, its test and the baseline's,
    which `result.budget` accounts for. `client` is a Dask client or address. The result does not
    depend on the workers.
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
    """`max_seconds` counts from when `time.monotonic()` was `started`."""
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
