"""The stages of tuning, in turn: the pilot, the rule, the fleet test and the baseline's."""

import math
from collections.abc import Generator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from robusttune.errors import InputError, SimulationError
from robusttune.evidence.record import BASELINE
from robusttune.evidence.requirements import Requirements
from robusttune.jobs import Draws
from robusttune.problem import baseline_of, dimension_of, origin_of, simulations_to_draw
from robusttune.rules.copula import CopulaRule
from robusttune.rules.search.rule import SearchRule
from robusttune.rules.validated import ValidatedRule
from robusttune.running.simulator import describe, draw_controller
from robusttune.running.workers import Workers
from robusttune.store.manifest import claim, commit, entries_of
from robusttune.streams import Purpose
from robusttune.tuning import accounts, unchanged
from robusttune.tuning.logbook import Logbook
from robusttune.tuning.pilot import pilot_stage, requirements_after
from robusttune.tuning.result import TuneResult
from robusttune.tuning.saving import RESULT, save_result
from robusttune.tuning.searching import has_nominal, search_stage
from robusttune.tuning.settings import ADJUSTABLE, Settings
from robusttune.tuning.stage import Stage


class TuningRun(ExitStack):
    """Whoever holds it completes the `current` stage until there is none.

    `workers` redo recorded simulations to check the model. Without them only its fleet is checked.
    """

    def __init__(
        self, problem: Any, settings: Settings, folder: Path | None, workers: Workers | None
    ) -> None:
        super().__init__()
        self._problem, self._settings, self._folder = problem, settings, folder
        self._workers, self._checked = workers, False
        self._rule: accounts.Rule | None = None
        origin = origin_of(problem)
        self.notes = [*(origin.warnings if origin else ()), *settings.without_effect()]
        self._stages = self._plan()
        with ExitStack() as cleanup:
            if folder:
                stored = settings.model_dump()
                self._manifest = claim(folder, "tune", origin, stored, ADJUSTABLE, cleanup)
            cleanup.callback(self._stages.close)
            self._stage = next(self._stages, None)
            self.enter_context(cleanup.pop_all())

    def current(self) -> Stage | None:
        while self._stage and self._stage.procedure.done:
            self._stage = next(self._stages, None)
        return self._stage

    @property
    def has_sample(self) -> bool:
        if isinstance(self._rule, SearchRule):  # it can return its start
            return self._rule.simulations > 0
        return self._rule is not None and len(self._rule.nominal_costs) > 0

    def _plan(self) -> Generator[Stage, None, None]:
        settings, folder, replayed = self._settings, self._folder, []
        if settings.threshold_quantile is None:
            self._requirements = Requirements(settings.requirements, settings.threshold)
        else:
            with pilot_stage(settings, folder) as pilot:
                replayed.append(pilot)
                if not pilot.procedure.done:
                    self._check_and_commit(replayed)
                    yield pilot
            self._requirements = requirements_after(pilot, settings)

        with self._tuning_stage() as self._tuning:
            if self._tuning.journal_goes_further:
                budget = "max_simulations" if settings.max_simulations else "max_samples"
                raise InputError(
                    f"{folder} already holds more than {budget} = {getattr(settings, budget)} "
                    "allows. Raise it, or choose a new folder."
                )
            self._check_and_commit([self._tuning, *replayed])
            entries = entries_of(folder) if folder else []
            self._logbook = Logbook(
                folder, entries, settings, self._requirements, self._problem, self._candidate
            )
            yield self._tuning

        rule, has_baseline = self._rule, baseline_of(self._problem) is not None
        assert rule
        if isinstance(rule, ValidatedRule) and rule.stopped:
            self._logbook.accept(rule.rounds[-1], self._tuning)
        if settings.ends_with_fleet_test(has_baseline):
            for index in ([rule.best_index] if rule.stopped else []) + [BASELINE] * has_baseline:
                yield from self._logbook.test(index, settings.for_fleet(), "tune")

    def _tuning_stage(self) -> Stage:
        settings, requirements = self._settings, self._requirements
        if settings.rule == "search":
            self._rule, stage = search_stage(self._problem, settings, requirements, self._folder)
            return stage
        budget, per_draw = settings.max_simulations or math.inf, simulations_to_draw(self._problem)
        if budget < 2 + per_draw:
            raise InputError(f"max_simulations must be at least {2 + per_draw}, for one sample.")
        level, samples = requirements.passing_score, settings.max_samples
        if settings.rule == "copula":
            samples = int(min(samples, budget / (2 + per_draw)))
            self._rule, plants = CopulaRule(level, settings.split, samples), Purpose.TUNING_PLANT
        else:
            self._rule = ValidatedRule(level, settings.risk, samples, budget, per_draw)
            plants = Purpose.VALIDATION_PLANT
        draws = Draws(settings.seed, plants, required=requirements.measures)
        return Stage("tuning", self._rule, draws, (self._folder, "tuning"), requirements.score)

    def _check_and_commit(self, replayed: list[Stage]) -> None:
        """Before anything is written, so that a refusal leaves the folder as it was."""
        folder, problem = self._folder, self._problem
        if not folder or self._checked:
            return
        marks: dict[str, Any] = {"given": self._settings.given}
        if self._workers:
            journals = list(map(unchanged.of_stage, replayed))
            if self._rule:
                journals += unchanged.of_tests(
                    folder, self._requirements, self._settings.seed, self._candidate
                )
            finished = bool(self._rule and self._rule.done and (folder / RESULT).exists())
            marks["code"] = unchanged.code_digest(problem)
            how: dict[str, Any] = {"finished": finished, "code": marks["code"]}
            unchanged.check_unchanged(
                self._workers, problem, self._manifest, folder, journals, **how
            )
        else:
            # No code vouches for costs that come from outside.
            marks |= {"plants": unchanged.plants_digest(problem), "code": None}
            if self._manifest.get("plants", marks["plants"]) != marks["plants"]:
                raise InputError(
                    f"{folder} was made with another fleet: sample_plant has changed. Restore it, "
                    "or choose a new folder."
                )
        commit(folder, self._manifest | marks, origin_of(problem))
        self._checked = True

    def result(self) -> TuneResult:
        """The result so far, which is also written to the run folder."""
        self.current()
        rule, settings, problem = self._rule, self._settings, self._problem
        if rule is None or not self.has_sample:
            raise InputError(
                "the run ended before its first sample, so there is no result. Continue it, with "
                "a larger max_seconds if that ended it."
            )
        stage, requirements, best = self._tuning, self._requirements, rule.best_index
        nominal_scores, all_costs = np.array(rule.nominal_costs), requirements.costs(stage.outcomes)
        scores, costs, history, notes = None, None, [], self.notes
        if isinstance(rule, CopulaRule):
            rule.estimate()
            scores, costs, history = np.array(rule.costs), all_costs[1::2], rule.history[1:]
            level = requirements.passing_score
            notes = notes + accounts.copula_warnings(nominal_scores, scores, level, settings.nu)
        nominal_costs, per_draw = (
            all_costs[stage.nominal][: len(nominal_scores)],
            simulations_to_draw(problem),
        )
        if isinstance(rule, SearchRule):
            nominal_costs, per_draw = (
                nominal_scores if has_nominal(problem) else nominal_scores * np.nan,
                0,
            )
        why = None if rule.stopped else accounts.exhaustion_of(rule, stage, requirements, settings)
        controller = self._candidate(best)
        result = TuneResult(
            controller=controller,
            best_index=best,
            simulations=rule.simulations + len(nominal_scores) * per_draw,
            specification=requirements,
            settings=settings,
            standard=settings.standard(problem),
            record=self._logbook.record,
            has_baseline=baseline_of(problem) is not None,
            exhaustion=why,
            fleet=self._logbook.latest(best, "tune"),
            baseline=self._logbook.latest(BASELINE, "tune"),
            nominal_costs=nominal_costs,
            costs=costs,
            nominal_scores=nominal_scores,
            scores=scores,
            history=history,
            rounds=rule.rounds if isinstance(rule, ValidatedRule) else [],
            search=rule.course if isinstance(rule, SearchRule) else None,
            faults=dict(stage.outcomes.faults),
            errors=dict(stage.outcomes.errors),
            notes=notes,
            dimension=dimension_of(problem, controller),
        )
        if self._folder:
            save_result(self._folder, problem, result, self._candidate)
        return result

    def _candidate(self, index: int | None) -> Any:
        if index is None:
            return baseline_of(self._problem)
        return self.controller(self._tuning.draws, index)

    def controller(self, draws: Draws, index: int) -> Any:
        try:
            controller = draw_controller(self._problem, draws, index)
        except Exception as error:
            raise SimulationError(f"sample {index} cannot be drawn: {describe(error)}.") from error
        if simulations_to_draw(self._problem):
            draws.remember(index, controller)
        return controller
