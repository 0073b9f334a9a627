"""Selection among the best candidates of a finished run."""

import hashlib
import math
from typing import Any

import numpy as np

from robusttune import ordinal
from robusttune.errors import InputError, check_choice
from robusttune.rules.selection.outcome import SelectionSettings
from robusttune.running.workers import Workers
from robusttune.store.disk import write_json
from robusttune.store.json_data import to_json
from robusttune.tuning.finished_run import Run
from robusttune.tuning.logbook import fleet_entry
from robusttune.tuning.result import TuneResult
from robusttune.tuning.retest import adding_to, run_tests, verdict_fields
from robusttune.tuning.saving import SELECTION, leading
from robusttune.tuning.settings import FleetSettings
from robusttune.tuning.standalone import MAX_CONTROLLERS, selection_stage

# Finalists whose mean costs differ by less than this share of the cost count as equal.
RELATIVE_INDIFFERENCE = 0.001
GOOD_SHARE, GOOD_DESIGNS = 0.01, 50


def finalist_count(result: TuneResult, wanted: str) -> int:
    """A number, or the number that "success" or "lau-ho" recommends."""
    if wanted.isdecimal():
        if not 2 <= int(wanted) <= MAX_CONTROLLERS:
            raise InputError(f"--finalists must be from 2 to {MAX_CONTROLLERS}; got {wanted}.")
        return int(wanted)
    check_choice("--finalists", wanted, ["success", "lau-ho"])
    if result.scores is None or not result.rho:
        raise InputError(
            f"--finalists {wanted} needs the correlated pairs of costs that only a run of the "
            "copula rule has. Give a number."
        )
    if wanted == "success":
        # A short run may hold nothing from the best share, so widen it to five candidates' worth.
        share = min(1.0, max(GOOD_SHARE, 5 / result.samples))
        count = ordinal.selection_size(result.samples, share, result.rho)
    else:
        finite = np.isfinite(result.scores) & np.isfinite(result.nominal_scores)
        costs, errors = result.scores[finite], result.nominal_scores[finite] - result.scores[finite]
        curve = ordinal.nearest_curve_class(costs)
        # Their (17): the half-width of the noise, on costs scaled to [0, 1].
        noise = np.abs(errors - errors.mean()).max() / np.ptp(costs)
        tabulated = max(noise, 0.5) if noise <= 2.5 else math.inf
        count = math.ceil(ordinal.subset_size(GOOD_DESIGNS, curve=curve, noise=tabulated))
    return min(max(count, 2), MAX_CONTROLLERS)


def default_indifference(result: TuneResult, candidates: list[int]) -> float:
    if not result.specification.seen.only_cost:  # an excess is already a share
        return RELATIVE_INDIFFERENCE
    return RELATIVE_INDIFFERENCE * float(np.median(np.abs(result.nominal_scores[candidates])))


def finalists_of(result: TuneResult, count: int) -> list[int]:
    candidates = leading(result, count)
    if len(candidates) < 2:
        raise InputError("the run has fewer than two candidates with a finite cost to select from.")
    return candidates if result.best_index in candidates else [*candidates[:-1], result.best_index]


def select_finalists(
    run: Run, workers: Workers, candidates: list[int], how: SelectionSettings, test: FleetSettings
) -> dict[str, Any]:
    """Select by mean fleet cost, then test on fresh plants: tuning's claim does not carry over."""
    with adding_to(run, workers, test) as warnings:
        result, controllers = run.result, [run.candidate(index) for index in candidates]
        name = hashlib.sha256(to_json([candidates, how.identity()]).encode()).hexdigest()[:12]
        journal = run.path, f"selection-{name}"
        stage, procedure = selection_stage(
            run.problem, controllers, how, run.specification, journal
        )
        with stage:
            workers.complete(stage)
        selection = procedure.outcome(stage.outcomes.faults)
        index = candidates[selection.selected[0]]
        tested = {"fleet": index, "original": result.best_index}
        run_tests(run, workers, list(tested.values()), test, "select")
        record = selection.to_dict() | {
            "after_simulations": result.simulations,
            "candidates": candidates,
            "selected_index": index,
            "best_index": result.best_index,
            "settings": how.model_dump(),
        }
        plants = fleet_entry(run.problem, index, test, "select").plants
        for key, candidate in tested.items():
            record[key] = run.logbook.selection_test(candidate, test.seed, plants).to_dict()
        write_json(run.path / SELECTION, record)
    warnings += run.result.reservations(run.advice)
    return (
        record | verdict_fields(run, index) | {"original_status": run.status, "warnings": warnings}
    )
