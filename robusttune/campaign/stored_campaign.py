"""Opening a run folder, with the problem rebuilt from the folder's own copy of the inputs."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from robusttune.campaign.loading import CAMPAIGN_FILE, read_campaign
from robusttune.errors import InputError
from robusttune.problem import origin_of
from robusttune.readers.sources import Sources
from robusttune.running.workers import Workers
from robusttune.store.manifest import INPUTS, differences
from robusttune.tuning.finished_run import Run
from robusttune.tuning.fleet import PLANT_FUNCTIONS
from robusttune.tuning.unchanged import code_digest
from robusttune.validation import Faults


def open_run(path: str | os.PathLike[str], problem: Any = None) -> Run:
    """Open a finished run. Pass `problem` if it was built in Python and not from a campaign file.

    Using `Run.problem` runs any Python files in the folder, so open only folders that you trust.
    """
    folder = Path(path)
    run = Run(folder, lambda manifest: problem or stored_problem(folder, manifest))
    can_simulate = callable(getattr(problem, "cost", None))
    if can_simulate and run.manifest["numpy"] == np.__version__ and not _is_same(problem, run):
        with Workers(problem, Faults(on_error="fail"), needs=PLANT_FUNCTIONS) as workers:
            run.check_model(workers, finished=True)
    return run


def _is_same(problem: Any, run: Run) -> bool:
    """Whether its digests are the folder's. A campaign that differs is refused."""
    origin, code = origin_of(problem), code_digest(problem)
    if (
        origin
        and code is None
        and (changed := differences(run.manifest["model"], origin.fingerprint, ["solver"]))
    ):
        raise InputError(f"{run.path} was made with another model: {changed}. Pass that one.")
    # Costs told to a Study cannot be computed again.
    return code == run.manifest.get("code") or "plants" in run.manifest


def stored_problem(folder: Path, manifest: dict[str, Any]) -> Any:
    """None if the run was not made from a campaign file."""
    inputs = folder / INPUTS
    if not (inputs / CAMPAIGN_FILE).exists():
        return None
    solver = manifest["model"].get("solver", "auto")
    sources = Sources(inputs, stored=True)
    problem = read_campaign(inputs / CAMPAIGN_FILE, sources, manifest["name"], solver)
    if changed := differences(manifest["model"], problem.origin.fingerprint):
        raise InputError(f"{inputs} has been edited: {changed}. Undo that, or start a new run.")
    return problem


def require_problem(problem: Any, folder: Path) -> Any:
    if problem is None:
        raise InputError(
            f"{folder} holds no campaign file, as its problem was built in Python. Work on it from "
            "Python, with open_run(folder, problem)."
        )
    return problem
