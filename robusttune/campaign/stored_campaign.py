"""Opening a run folder, with the problem rebuilt from the folder's own copy of the inputs."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from robusttune.campaign.loading import CAMPAIGN_FILE, read_campaign
from robusttune.errors import InputError
from robusttune.problem import AnyProblem, can_simulate, origin_of
from robusttune.readers.sources import Sources
from robusttune.running.workers import Workers
from robusttune.store.manifest import INPUTS, Manifest, differences
from robusttune.systems.model import LinearPlant
from robusttune.tuning.finished_run import Run
from robusttune.tuning.standalone import PLANT_FUNCTIONS
from robusttune.tuning.unchanged import code_digest
from robusttune.validation import Faults


def open_run(path: str | os.PathLike[str], problem: Any = None) -> Run:
    """Open a finished run, to read, report or export it.

    Using the run's problem runs any Python files in the folder, so open only folders that you
    trust.

    Args:
        path: The run folder: the `out` of `tune`.
        problem: The problem, if it was built in Python and not from a campaign file.

    Returns:
        The run.

    Raises:
        InputError: The folder holds no result of tuning, or `problem` is not the one that was
            tuned.
    """
    run = Run(Path(path), lambda manifest: problem or stored_problem(manifest))
    if problem is None:
        return run
    same = run.manifest.numpy != np.__version__ or _is_same(problem, run)
    run.check_controllers()
    if can_simulate(problem) and not same:
        with Workers(problem, Faults(on_error="fail"), needs=PLANT_FUNCTIONS) as workers:
            run.check_model(workers, finished=True)
    return run


def _is_same(problem: AnyProblem, run: Run) -> bool:
    """Whether its digests are the folder's. A campaign that differs is refused."""
    origin, code = origin_of(problem), code_digest(problem)
    if (
        origin
        and origin.files
        and (changed := differences(run.manifest.model, origin.fingerprint, ["solver"]))
    ):
        raise InputError(f"{run.path} was made with another model: {changed}. Pass that one.")
    # Costs told to a Study cannot be computed again. Format 2 had no digest of the baseline.
    vouched = code == run.manifest.code and (code is not None or run.manifest.format != 2)
    return vouched or run.manifest.plants is not None


def stored_problem(manifest: Manifest) -> Any:
    """The problem from the folder's inputs, or None if it was not made from a campaign file."""
    inputs = manifest.folder / INPUTS
    if not (inputs / CAMPAIGN_FILE).exists():
        return None
    solver = manifest.model.get("solver", "auto")

    def read(as_format: int | None) -> Any:
        sources = Sources(inputs, stored=True, as_format=as_format)
        return read_campaign(inputs / CAMPAIGN_FILE, sources, manifest.name, solver)

    was_read_otherwise = manifest.is_loop and manifest.format <= 2
    problem = _as_it_was_read(read, manifest.format) if was_read_otherwise else read(None)
    if changed := differences(manifest.model, problem.origin.fingerprint):
        raise InputError(f"{inputs} has been edited: {changed}. Undo that, or start a new run.")
    return problem


def _as_it_was_read(read: Callable[[int | None], Any], stored_format: int) -> Any:
    """The problem as it is read now, or if that differs, as it was then and marked as misread."""
    then = read(stored_format)
    try:
        now = read(None)
    except InputError as error:
        change = f"they are now refused: {error}"
    else:
        before, after = _what_was_read(then), _what_was_read(now)
        differing = [key for key in before if not _is_close(before[key], after[key])]
        if not differing:
            return now
        change = (
            f"today's reading changes its {', '.join(differing)}. {' '.join(now.origin.readings)}"
        )
    then.origin = replace(
        then.origin, misread=f"its files were misread when it was tuned, and {change}".rstrip(". ")
    )
    return then


def _is_close(then: Any, now: Any) -> bool:
    if np.shape(then) != np.shape(now):
        return False
    return np.allclose(then, now, rtol=1e-9, atol=1e-12 * np.abs(then).max(initial=0.0))


def _what_was_read(problem: Any) -> dict[str, Any]:
    model, plant = problem.model, problem.sample_plant(np.random.default_rng(0))
    return {
        "model": np.concatenate([getattr(model.nominal, name).ravel() for name in "ABCD"]),
        "period": model.dt,
        "steady state": np.hstack([model.x_steady, model.u_steady, model.y_steady]),
        "reference": problem.reference,
        "schedule": problem.schedule,
        "other inputs": problem.task.exogenous,
        "fleet": np.append(plant.A, plant.B) if isinstance(plant, LinearPlant) else plant.values,
    }


def require_problem(problem: Any, folder: Path) -> Any:
    if problem is None:
        raise InputError(
            f"{folder} holds no campaign file, as its problem was built in Python. Work on it from "
            "Python, with open_run(folder, problem)."
        )
    return problem
