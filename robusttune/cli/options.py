"""Options that several commands take."""

import hashlib
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from robusttune.cli import output
from robusttune.errors import InputError

if TYPE_CHECKING:
    from robusttune.tuning.settings import Settings

DEFAULT_MOST_JOBS = 8

RunFolder = Annotated[Path, Argument(metavar="RUN", help="A folder that tune wrote.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Seed = Annotated[int | None, Option(help="The random seed. The same seed draws the same plants.")]
Jobs = Annotated[int | None, Option(help="Worker processes. Default: one per core, up to 8.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Risk = Annotated[float | None, Option(help="Share of the fleet that may fail. Default: 0.05.")]
Confidence = Annotated[
    float | None, Option(help="Confidence in the bounds on the pass rate. Default: 0.99.")
]
Threshold = Annotated[float | None, Option(help="An upper limit on the cost, as a requirement.")]
Quantile = Annotated[
    float | None, Option(help="Set the threshold to this quantile of random candidates' costs.")
]
Total = Annotated[int | None, Option(help="The most simulations for tuning and testing together.")]
Solver = Annotated[
    str | None, Option(help="The QP solver of an MPC: auto (the default), osqp or cvxpy.")
]
OnError = Annotated[
    str | None,
    Option(help="If a simulation raises an exception: stop, or fail to count it as a failure."),
]
SimulationSeconds = Annotated[
    float | None, Option(help="A simulation that takes longer counts as a failure.")
]


def refuse_unused(where: str, **given: object) -> None:
    """Refuse an option that cannot take effect, so that nobody believes that it did."""
    for name, value in given.items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')} does not apply {where}. Leave it out.")


def settings_given(context: Context) -> dict[str, Any]:
    """The options that were given, and that are also keys of [tuning]."""
    from robusttune.tuning.settings import Settings, given_only

    return given_only({key: context.params.get(key) for key in Settings.model_fields})


def comma_separated(text: str) -> list[str]:
    """The names in a list. A comma within brackets is part of a name, as in A[1,2]."""
    return [name.strip() for name in re.split(r",(?![^\[(]*[\])])", text)]


def job_count(jobs: int | None, scheduler: str | None) -> int:
    import joblib

    if scheduler is not None:
        if jobs is not None:
            output.warn("--jobs has no effect with --scheduler: all its workers are used.")
        return 1
    return min(joblib.cpu_count(), DEFAULT_MOST_JOBS) if jobs is None else jobs


def default_folder(problem: Any, settings: "Settings", *more: str) -> Path:
    """A folder under runs/, which the same command finds again and other settings do not."""
    from robusttune.store.json_data import to_json
    from robusttune.tuning.settings import ADJUSTABLE

    origin, unset = problem.origin, set() if settings.requirements else {"requirements"}
    described = settings.model_dump(exclude=ADJUSTABLE | unset), sorted(origin.fingerprint.items())
    name = re.sub(r"[^\w-]+", "_", "-".join([origin.name, *more])).strip("_-")[:40] or "run"
    # A run under one budget cannot continue one without it.
    kind = ["one budget"] * bool(settings.max_total_simulations)
    digest = hashlib.sha256(to_json([*described, *more, *kind]).encode()).hexdigest()[:6]
    return Path("runs") / f"{name}-{digest}"
