"""What is refused, or warned of, before anything is simulated."""

import logging
from collections.abc import Sequence
from pathlib import Path

from robusttune.errors import InputError
from robusttune.evidence.requirements import Requirements
from robusttune.evidence.tasks import quoted
from robusttune.evidence.wording import counted, percent
from robusttune.ordinal.scenario import worst_case_samples
from robusttune.running.workers import Workers
from robusttune.space import baseline_warnings
from robusttune.store.manifest import MANIFEST, Manifest, read_manifest
from robusttune.tuning.pilot import provisional, trial_stage
from robusttune.tuning.settings import FleetSettings, Settings

EARLIER_MEASURES = (
    "This folder's tests used the earlier, weaker definitions of stability, limit excess, "
    "overshoot, rise time and settling time. Tune into a new folder to judge by today's."
)


def requirement_warnings(
    problem: object, requirements: Requirements, folder: Path | None = None
) -> list[str]:
    """Let the problem warn of them or refuse them, unless the folder has the earlier measures."""
    if folder and (folder / MANIFEST).is_file() and read_manifest(folder).has_earlier_measures:
        return [EARLIER_MEASURES]
    if hasattr(problem, "check_requirements"):
        return list(problem.check_requirements(requirements.shared))
    return []


def size_warnings(problem: object, settings: Settings, test: FleetSettings, key: str) -> list[str]:
    """Warn of a test that is too small to certify. `key` is the setting that gave its size."""
    plants, risk, confidence = test.plants, settings.risk, max(test.confidence, settings.confidence)
    fewest = worst_case_samples(risk, 1 - confidence)
    if plants >= fewest or test.covers(problem):
        return []
    return [
        f"A test of {counted(plants, 'plant')} can never certify: at a risk of {percent(risk)} and "
        f"{percent(confidence)} confidence that takes at least {fewest:,}, all passing. "
        f"Raise {key}."
    ]


def final_test_warnings(problem: object, settings: Settings) -> list[str]:
    if (
        not settings.fleet_plants
        or settings.max_total_simulations
        or settings.own_test_serves(problem)
    ):
        return []
    return size_warnings(problem, settings, settings.for_fleet(), "fleet_plants")


def tuning_warnings(problem: object, settings: Settings, folder: Path | None) -> list[str]:
    requirements = settings.specification(problem)
    found = requirement_warnings(problem, requirements, folder) + baseline_warnings(problem)
    weighed = [task for task in requirements.tasks if task.held_out and task.weight]
    if weighed and settings.threshold_quantile:
        found.append(
            f"The pilot sets the threshold without {quoted(weighed)}, which is held out, but the "
            "test's cost includes it. Give it weight = 0, or state the threshold."
        )
    return announced(found + final_test_warnings(problem, settings))


def check_measures(workers: Workers, settings: Settings) -> None:
    if not provisional(workers.problem, settings).only_cost:
        workers.complete(trial_stage(workers.problem, settings))


def require_same_kind_of_budget(manifest: Manifest, settings: Settings) -> None:
    """One budget can account only for a run that has had it from the start."""
    before = manifest.settings.get("max_total_simulations")
    if (before is None) != (settings.max_total_simulations is None):
        how, remedy = ("under", "Give it again") if before else ("without", "Leave it out")
        raise InputError(
            f"{manifest.folder} was begun {how} max_total_simulations. {remedy} to continue it, or "
            "choose a new folder."
        )


def announced(warnings: Sequence[str]) -> list[str]:
    """Log them now, while the user can still stop a wasted run, and return them."""
    for warning in warnings:
        logging.getLogger(__name__).warning("Warning: %s", warning)
    return list(warnings)
