"""`tune`: a Study whose trials are run by workers."""

import math
import os
import time
from typing import Any

from robusttune.problem import AnyProblem
from robusttune.running.workers import Progress, Workers
from robusttune.tuning.result import TuneResult
from robusttune.tuning.settings import require_threshold, resolve_settings
from robusttune.tuning.study import Study


def tune(
    problem: AnyProblem,
    threshold: float | None = None,
    *,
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
    """Find a controller whose cost is within `threshold` on a share 1 - risk of the fleet.

    A setting that is left out comes from the problem's campaign, or else is risk=0.05,
    rule="copula", seed=0, max_samples=100_000. `settings` takes any other key of [tuning], such as
    `delta`, `nu` or `fleet_plants`. With `out`, results are saved as they come and a second call
    continues. `client` is a Dask client or address. The result does not depend on the workers.
    """
    started = time.monotonic()
    settings |= {"risk": risk, "rule": rule, "seed": seed, "max_samples": max_samples}
    resolved = resolve_settings(problem, {"threshold": threshold, **settings})
    require_threshold(resolved)
    deadline = started + (resolved.max_seconds or math.inf)
    with (
        Workers(problem, resolved, n_jobs, client, progress) as workers,
        Study(problem, threshold, out=out, **settings) as study,
    ):
        if study._doubt is not None:
            workers.check_unchanged(study._first_stage, out, study._doubt)
        while stage := study._current():
            workers.complete(stage, deadline)
            # However short the time, there must be a first sample to return.
            if time.monotonic() >= deadline and (stage.name == "pilot" or study._has_sample()):
                break
        return study.result()
