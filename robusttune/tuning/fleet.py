"""Testing one controller on plants that tuning never saw."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from robusttune.errors import InputError
from robusttune.jobs import Batch, Draws, Job
from robusttune.ordinal.arguments import whole
from robusttune.ordinal.estimates import pass_rate_bounds
from robusttune.problem import AnyProblem, Array
from robusttune.running.workers import Progress, Workers
from robusttune.store.json_data import encode_controller
from robusttune.store.manifest import claim, journal_path
from robusttune.streams import Purpose, stream
from robusttune.tuning.settings import FleetSettings
from robusttune.tuning.stage import Stage
from robusttune.validation import validated

QUANTILES = (0.0, 0.05, 0.5, 0.95, 0.99, 1.0)
PLANT_FUNCTIONS = ("sample_plant", "cost")


def cost_quantiles(costs: Array, levels: tuple[float, ...]) -> dict[float, float]:
    """Observed values, as interpolating next to an infinite cost gives NaN."""
    return dict(
        zip(levels, np.quantile(costs, levels, method="inverted_cdf").tolist(), strict=True)
    )


@dataclass(frozen=True, eq=False)
class FleetResult:
    """The bounds are exact and one-sided (Clopper-Pearson). They rest only on the plants being
    independent draws from the fleet. `faults` counts the failures that gave no cost, by kind."""

    costs: Array = field(repr=False)
    threshold: float
    confidence: float
    seed: int
    faults: Mapping[str, int]
    _purpose: Purpose = field(repr=False)

    @property
    def plants(self) -> int:
        return len(self.costs)

    @property
    def passed(self) -> int:
        return int(np.sum(self.costs <= self.threshold))

    @property
    def pass_rate(self) -> float:
        return self.passed / self.plants

    @property
    def lower_bound(self) -> float:
        return pass_rate_bounds(self.passed, self.plants, self.confidence).lower

    @property
    def upper_bound(self) -> float:
        return pass_rate_bounds(self.passed, self.plants, self.confidence).upper

    @property
    def mean_cost(self) -> float:
        with np.errstate(all="ignore"):
            return float(self.costs.mean())

    @property
    def quantiles(self) -> dict[float, float]:
        return cost_quantiles(self.costs, QUANTILES)

    def worst(self, count: int = 5) -> list[int]:
        """Indices of the plants with the highest costs, worst first."""
        return np.argsort(-self.costs, kind="stable")[:count].tolist()

    def plant(self, problem: AnyProblem, index: int) -> Any:
        """Draw again the plant that gave `costs[index]`."""
        index = whole("index", index, 0, self.plants - 1)
        return problem.sample_plant(stream(self.seed, self._purpose, index))

    def to_dict(self) -> dict[str, Any]:
        names = (
            "plants passed pass_rate lower_bound upper_bound confidence threshold seed mean_cost"
        )
        return {name: getattr(self, name) for name in names.split()} | {
            "quantiles": self.quantiles,
            "worst": [{"index": index, "cost": self.costs[index]} for index in self.worst()],
            "faults": dict(self.faults),
            "rests_on": "independent plants from the stated fleet; exact one-sided binomial bounds",
        }

    def __repr__(self) -> str:
        return (
            f"FleetResult(passed={self.passed}, plants={self.plants}, "
            f"lower_bound={self.lower_bound:.6f}, confidence={self.confidence})"
        )


class FleetStage(Stage):
    """`candidate` is the controller's index in its run, or None for one that has none."""

    def __init__(
        self,
        controller: Any,
        candidate: int | None,
        settings: FleetSettings,
        folder: Path | None,
        purpose: Purpose = Purpose.FLEET_PLANT,
    ) -> None:
        index = candidate or 0
        self._settings, self._batch = settings, Batch(settings.plants, lambda i: Job(index, i))
        name = "fleet test" if candidate is not None else "baseline test"
        path = journal_path(folder, fleet_journal(candidate, settings.seed, purpose))
        super().__init__(
            name, self._batch, Draws(settings.seed, purpose, known={index: controller}), path
        )

    def result(self) -> FleetResult:
        how = (self._settings.threshold, self._settings.confidence, self._settings.seed)
        return FleetResult(np.array(self._batch.costs), *how, dict(self.faults), self.draws.plants)


def fleet_journal(candidate: int | None, seed: int, purpose: Purpose) -> str:
    test = "fleet" if purpose == Purpose.FLEET_PLANT else "selection-fleet"
    return f"{test}-{'baseline' if candidate is None else candidate}-seed{seed}"


def run_fleet(workers: Workers, stage: FleetStage) -> FleetResult:
    with stage:
        workers.complete(stage)
    return stage.result()


def run_alone(
    problem: Any, workers: Workers, stage: Stage, folder: Path | None, identity: dict[str, Any]
) -> None:
    """Complete a stage of given controllers that is no part of a tuning run, in its own folder."""
    with workers, ExitStack() as cleanup:
        doubt = None
        if folder:
            text = repr([encode_controller(problem, given) for given in stage.draws.known.values()])
            identity = identity | {"controllers": hashlib.sha256(text.encode()).hexdigest()[:16]}
            doubt = claim(folder, stage.name, problem, identity, (), cleanup)
        cleanup.enter_context(stage)
        if doubt is not None:
            workers.check_unchanged(stage, folder, doubt)
        workers.complete(stage)


def fleet_test(
    problem: AnyProblem,
    controller: Any,
    threshold: float | None = None,
    plants: int = 10_000,
    seed: int = 0,
    *,
    n_jobs: int = 1,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> FleetResult:
    """Run a controller on fresh plants. A plant passes if its cost is at most the threshold.

    The threshold defaults to the campaign's. `options` are `confidence`, `on_error` and
    `simulation_seconds`. With `out`, results are saved as they come, and a second call continues.
    """
    origin = getattr(problem, "origin", None)
    if threshold is None and (threshold := origin and origin.tuning.get("threshold")) is None:
        raise InputError("threshold is missing. Give the highest acceptable cost.")
    given = {"threshold": threshold, "plants": plants, "seed": seed}
    settings, folder = validated(FleetSettings, given | options), None if out is None else Path(out)
    stage = FleetStage(controller, 0, settings, folder)
    workers = Workers(problem, settings, n_jobs, client, progress, PLANT_FUNCTIONS)
    run_alone(problem, workers, stage, folder, {"seed": seed})
    return stage.result()
