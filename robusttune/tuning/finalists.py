"""More work on a finished run: a larger fleet test, and selection among its finalists."""

import hashlib
import math
from contextlib import ExitStack
from typing import Any

import numpy as np

from robusttune import ordinal
from robusttune.errors import InputError, check_choice
from robusttune.rules.selection.outcome import SelectionSettings
from robusttune.running.workers import Workers
from robusttune.store.json_data import to_json
from robusttune.store.manifest import journal_path, lock, write_json
from robusttune.streams import Purpose
from robusttune.tuning.finished_run import FLEET, SELECTION, Run, leading
from robusttune.tuning.fleet import FleetStage, run_fleet
from robusttune.tuning.result import TuneResult
from robusttune.tuning.select import MAX_CONTROLLERS, selection_stage
from robusttune.tuning.settings import FleetSettings
from robusttune.tuning.verdict import fleet_sentence, fleet_status

# Finalists whose mean costs differ by less than this share of the cost count as equal.
RELATIVE_INDIFFERENCE = 0.001
GOOD_SHARE, GOOD_DESIGNS = 0.01, 50


def retest(run: Run, workers: Workers, settings: FleetSettings) -> dict[str, Any]:
    """Test the winner, and the baseline on the same plants."""
    with ExitStack() as cleanup:
        lock(run.path, cleanup)
        result, baseline = run.result, getattr(run.problem, "baseline", None)
        fleet = run_fleet(
            workers, FleetStage(result.controller, result.best_index, settings, run.path)
        )
        if baseline is not None:
            baseline = run_fleet(workers, FleetStage(baseline, None, settings, run.path)).to_dict()
        record = {
            "after_simulations": result.simulations,
            "fleet": fleet.to_dict(),
            "baseline": baseline,
        }
        write_json(run.path / FLEET, record)
    risk = result.settings.risk
    verdict = {"status": fleet_status(fleet, risk), "explanation": fleet_sentence(fleet, risk)}
    return fleet.to_dict() | verdict | {"baseline": baseline}


def finalist_count(result: TuneResult, wanted: str) -> int:
    """A number, or the number that "success" or "lau-ho" recommends."""
    if wanted.isdecimal():
        if not 2 <= int(wanted) <= MAX_CONTROLLERS:
            raise InputError(f"--finalists must be from 2 to {MAX_CONTROLLERS}; got {wanted}.")
        return int(wanted)
    check_choice("--finalists", wanted, ["success", "lau-ho"])
    if result.costs is None or not result.rho:
        raise InputError(
            f"--finalists {wanted} needs the correlated pairs of costs that only a run of the "
            "copula rule has. Give a number."
        )
    if wanted == "success":
        # A short run may hold nothing from the best share, so widen it to five candidates' worth.
        share = min(1.0, max(GOOD_SHARE, 5 / result.samples))
        count = ordinal.selection_size(result.samples, share, result.rho)
    else:
        finite = np.isfinite(result.costs) & np.isfinite(result.nominal_costs)
        costs, errors = result.costs[finite], result.nominal_costs[finite] - result.costs[finite]
        curve = ordinal.nearest_curve_class(costs)
        # Their (17): the half-width of the noise, on costs scaled to [0, 1].
        noise = np.abs(errors - errors.mean()).max() / np.ptp(costs)
        tabulated = max(noise, 0.5) if noise <= 2.5 else math.inf
        count = math.ceil(ordinal.subset_size(GOOD_DESIGNS, curve=curve, noise=tabulated))
    return min(max(count, 2), MAX_CONTROLLERS)


def default_indifference(result: TuneResult, candidates: list[int]) -> float:
    return RELATIVE_INDIFFERENCE * float(np.median(np.abs(result.nominal_costs[candidates])))


def finalists_of(result: TuneResult, count: int) -> list[int]:
    candidates = leading(result, count)
    if len(candidates) < 2:
        raise InputError("the run has fewer than two candidates with a finite cost to select from.")
    return candidates if result.best_index in candidates else [*candidates[:-1], result.best_index]


def select_finalists(
    run: Run, workers: Workers, candidates: list[int], how: SelectionSettings, test: FleetSettings
) -> dict[str, Any]:
    """Select by mean fleet cost, then test on fresh plants: tuning's claim does not carry over."""
    with ExitStack() as cleanup:
        lock(run.path, cleanup)
        result, controllers = run.result, [run.candidate(index) for index in candidates]
        name = hashlib.sha256(to_json([candidates, how.identity()]).encode()).hexdigest()[:12]
        stage, procedure = selection_stage(
            controllers, how, journal_path(run.path, f"selection-{name}")
        )
        with stage:
            workers.complete(stage)
        selection = procedure.outcome(stage.faults)
        index = candidates[selection.selected[0]]
        fleet, original = (
            run_fleet(
                workers,
                FleetStage(run.candidate(i), i, test, run.path, Purpose.SELECTION_TEST_PLANT),
            )
            for i in (index, result.best_index)
        )
        record = selection.to_dict() | {
            "after_simulations": result.simulations,
            "candidates": candidates,
            "selected_index": index,
            "best_index": result.best_index,
            "status": fleet_status(fleet, result.settings.risk),
            "settings": how.model_dump(),
            "fleet": fleet.to_dict(),
            "original": original.to_dict(),
        }
        write_json(run.path / SELECTION, record)
    return record
