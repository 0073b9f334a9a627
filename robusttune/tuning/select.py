"""`select`: pick among given controllers by their mean cost over the fleet."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from robusttune.errors import InputError
from robusttune.evidence.requirements import Requirements
from robusttune.jobs import Draws, Progress
from robusttune.problem import AnyProblem
from robusttune.rules.selection.outcome import Selection, SelectionSettings
from robusttune.rules.selection.procedures import BayesRS, KnPlusPlus
from robusttune.running.workers import Workers
from robusttune.streams import Purpose
from robusttune.tuning.settings import resolve_settings
from robusttune.tuning.stage import Stage
from robusttune.tuning.standalone import PLANT_FUNCTIONS, run_alone
from robusttune.validation import validated

MAX_CONTROLLERS = 200


def selection_stage(
    controllers: list[Any],
    settings: SelectionSettings,
    requirements: Requirements,
    journal: tuple[Path | None, str],
) -> tuple[Stage, BayesRS]:
    count = len(controllers)
    if not 1 <= count <= MAX_CONTROLLERS:
        raise InputError(f"controllers must number from 1 to {MAX_CONTROLLERS}; got {count}.")
    if settings.best > count:
        raise InputError(f"best must be at most the {count} controllers; got {settings.best}.")
    procedure = (KnPlusPlus if settings.allocation == "kn++" else BayesRS)(count, settings)
    draws = Draws(
        settings.seed,
        Purpose.SELECTION_PLANT,
        known=dict(enumerate(controllers)),
        required=requirements.measures,
    )
    return Stage("selection", procedure, draws, journal, requirements.score), procedure


def select(
    problem: AnyProblem,
    controllers: Iterable[Any],
    best: int = 1,
    *,
    requirements: Mapping[str, Any] | None = None,
    risk: float = 0.05,
    indifference: float = 0.01,
    allocation: str = "dpw+",
    seed: int = 0,
    n_jobs: int = 1,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> Selection:
    """Select the `best` controllers by mean cost, running them all on the same plants.

    With `requirements`, or a campaign that has some, the cost is the worst excess over them.
    Means within `indifference`, in units of cost, count as equal. `allocation` is "dpw+", "ocba",
    "equal" or "kn++". `options` are `target` ("best", "ordered", "ranking", "median" or "span"),
    `dependence`, `max_simulations`, `on_error` and `simulation_seconds`.
    """
    given = {"best": best, "risk": risk, "indifference": indifference, "allocation": allocation}
    settings = validated(SelectionSettings, given | {"seed": seed} | options)
    controllers, folder = list(controllers), None if out is None else Path(out)
    campaign = resolve_settings(problem, {"requirements": requirements})
    limits = Requirements(campaign.requirements, campaign.threshold)
    stage, procedure = selection_stage(controllers, settings, limits, (folder, "selection"))
    workers = Workers(problem, settings, n_jobs, client, progress, PLANT_FUNCTIONS)
    ranked_by = {} if limits.only_cost else {"requirements": limits.limits}
    run_alone(workers, stage, folder, settings.identity() | ranked_by)
    return procedure.outcome(stage.outcomes.faults)
