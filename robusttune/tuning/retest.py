"""Adding tests to a finished run."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any

from robusttune.evidence.record import BASELINE
from robusttune.problem import baseline_of
from robusttune.running.workers import Workers
from robusttune.store.disk import lock
from robusttune.store.manifest import commit
from robusttune.tuning.advance_checks import announced, requirement_warnings, size_warnings
from robusttune.tuning.controller_sources import controller_sources, require_same_sources
from robusttune.tuning.finished_run import Run
from robusttune.tuning.settings import FleetSettings


@contextmanager
def adding_to(run: Run, workers: Workers, test: FleetSettings) -> Iterator[list[str]]:
    """Lock, check and upgrade a run's folder for one more test. Yields the warnings about it."""
    warnings = requirement_warnings(run.problem, run.specification, run.path)
    warnings = announced(warnings + size_warnings(run.problem, run.settings, test, "--plants"))
    with ExitStack() as cleanup:
        lock(run.path, cleanup)
        cleanup.callback(run.reread)
        run.reread()
        run.check_model(workers, finished=True)
        manifest, sources = run.manifest, controller_sources(run.problem, outside=False)
        require_same_sources(manifest, sources)
        given = run.settings.given if manifest.given is None else manifest.given
        manifest = replace(manifest, given=given, controllers=manifest.controllers | sources)
        commit(manifest, mistested=run.mistested)
        run.reread()
        run.bring_forward()
        yield warnings


def run_tests(
    run: Run, workers: Workers, candidates: Sequence[int], settings: FleetSettings, source: str
) -> None:
    """Test these candidates, and the baseline, on the same plants."""
    has_baseline = baseline_of(run.problem) is not None
    for index in [*dict.fromkeys(candidates), *[BASELINE] * has_baseline]:
        with closing(run.logbook.test(index, settings, source)) as stages:
            for stage in stages:
                workers.complete(stage)


def verdict_fields(run: Run, index: int) -> dict[str, Any]:
    verdict = run.result.verdict_on(index)
    return {
        "status": verdict.status,
        "status_confidence": verdict.confidence,
        "guaranteed_cost": verdict.guaranteed_cost,
        "guaranteed_cost_confidence": verdict.cost_confidence,
        "recommendation": run.advice.choice,
        "reason": run.advice.reason,
        "recommended_index": run.advice.index if run.advice.choice == "tuned" else None,
        **run.result.two_claims(index),
    }


def retest(run: Run, workers: Workers, settings: FleetSettings) -> dict[str, Any]:
    """Test the tuned controller again. Returns this test's figures, and the verdict of all."""
    with adding_to(run, workers, settings) as warnings:
        run_tests(run, workers, [run.result.best_index], settings, "fleet")
    result, fleet = run.result, run.fleet
    assert fleet
    return {
        **fleet.to_dict(),
        **verdict_fields(run, result.best_index),
        # So that it holds for the status as well as for the bounds.
        "confidence": min(fleet.confidence, result.verdict.joint_confidence),
        "explanation": result.explanation,
        "warnings": list(dict.fromkeys(result.warnings + warnings)),
        "baseline": run.baseline and run.baseline.to_dict(),
    }
