"""The stages of tuning, in turn: the pilot, the rule, the fleet test and the baseline's."""

from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from robusttune.errors import InputError, SimulationError
from robusttune.evidence.obstacles import fault_obstacle
from robusttune.evidence.record import BASELINE, Standard
from robusttune.evidence.wording import counted
from robusttune.jobs import Draws
from robusttune.problem import (
    AnyProblem,
    baseline_of,
    dimension_of,
    is_closed_loop,
    origin_of,
    simulations_to_draw,
)
from robusttune.rules.rule import Rule
from robusttune.running.simulator import describe, draw_controller
from robusttune.running.workers import Workers
from robusttune.store.looks import journalled_tests
from robusttune.store.manifest import claim, commit, entries_of
from robusttune.tuning import unchanged
from robusttune.tuning.advance_checks import (
    check_measures,
    require_same_kind_of_budget,
    tuning_warnings,
)
from robusttune.tuning.budget.spending import Spending
from robusttune.tuning.candidates import Candidates
from robusttune.tuning.controller_sources import controller_sources, require_same_sources
from robusttune.tuning.logbook import Logbook
from robusttune.tuning.margin_samples import MarginSamples
from robusttune.tuning.mistested import is_mistested
from robusttune.tuning.pilot import pilot_stage, requirements_after
from robusttune.tuning.result import TuneResult
from robusttune.tuning.rule_stage import RuleStage
from robusttune.tuning.saving import RESULT, save_result
from robusttune.tuning.settings import ADJUSTABLE, Settings
from robusttune.tuning.stage import Stage
from robusttune.tuning.unit_trials import UnitTrials
from robusttune.versions import library_versions

Stages = Generator[Stage, None, None]


class TuningRun(ExitStack):
    """One run of tuning. Whoever holds it completes the `current` stage until there is none.

    `workers` redo recorded simulations to check the model. Without them only its fleet is checked.
    """

    def __init__(
        self, problem: AnyProblem, settings: Settings, folder: Path | None, workers: Workers | None
    ) -> None:
        super().__init__()
        self._problem, self._settings, self._folder = problem, settings, folder
        self._workers, self._checked, self._mistested = workers, False, False
        self._rule: Rule | None = None
        origin = origin_of(problem)
        self.notes = [*(origin.warnings if origin else ()), *settings.without_effect()]
        self._stages = self._plan()
        self._check_in_advance()
        with ExitStack() as cleanup:
            if folder:
                stored = settings.model_dump()
                self._manifest = claim(folder, "tune", origin, stored, ADJUSTABLE, cleanup)
                self._sources = controller_sources(problem, outside=workers is None)
                require_same_sources(self._manifest, self._sources)
                require_same_kind_of_budget(self._manifest, settings)
                self._mistested = is_mistested(self._manifest, settings, problem)
            cleanup.callback(self._stages.close)
            self._stage = next(self._stages, None)
            self.enter_context(cleanup.pop_all())

    def _check_in_advance(self) -> None:
        self.notes += tuning_warnings(self._problem, self._settings, self._folder)
        if self._workers:
            check_measures(self._workers, self._settings)

    def current(self) -> Stage | None:
        while self._stage and self._stage.procedure.done:
            self._stage = next(self._stages, None)
        return self._stage

    @property
    def has_sample(self) -> bool:
        return self._rule is not None and self._rule.has_sample

    def _plan(self) -> Stages:
        settings, folder, replayed = self._settings, self._folder, []
        if settings.threshold_quantile is None:
            self._requirements = settings.specification(self._problem)
        else:
            with pilot_stage(self._problem, settings, folder) as pilot:
                replayed.append(pilot)
                if not pilot.procedure.done:
                    self._check_and_commit(replayed)
                    yield pilot
            self._requirements = requirements_after(self._problem, pilot, settings)

        self._start_rule(settings, replayed)
        with closing(self._tuning):
            yield self._tuning

        rule, has_baseline = self._tuning.rule, baseline_of(self._problem) is not None
        found = rule.procedure
        # The rule's own test chose the winner, so it ran no held-out task.
        if rule.accepting_plants and self._requirements.seen is self._requirements:
            self._logbook.accept(found.best_index, rule.accepting_plants, self._tuning.outcomes)
        if settings.ends_with_fleet_test(self._problem):
            for index in ([found.best_index] if found.stopped else []) + [BASELINE] * has_baseline:
                yield from self._logbook.test(index, settings.for_fleet(), "tune")

    def _use(self, stage: RuleStage) -> None:
        with stage:  # which replays its journal
            self._tuning, self._rule = stage, stage.rule

    def _start_rule(self, settings: Settings, replayed: list[Stage]) -> None:
        """Bring the rule to where it was, check the folder, and open its record of tests."""
        problem, folder = self._problem, self._folder
        self._use(RuleStage(problem, settings, self._requirements, folder))
        self._candidates = Candidates(
            folder,
            problem,
            lambda index: self.controller(self._tuning.draws, index),
            live=self._draws_freely,
            mistested=self._mistested,
        )
        self._tuning.verify(self._candidates, self._workers)
        if self._tuning.journal_goes_further:
            budget = "max_simulations" if self._settings.max_simulations else "max_samples"
            raise InputError(
                f"{folder} already holds more than {budget} = {getattr(self._settings, budget)} "
                "allows. Raise it, or choose a new folder."
            )
        self._check_and_commit([self._tuning, *replayed])
        entries = entries_of(folder) if folder else []
        how = self._settings, self._requirements, problem, self._candidates
        self._logbook = Logbook(folder, entries, *how)
        self._logbook.bind_earlier_tests()
        if self._tuning.unverified:
            with closing(self._tuning.positions) as positions:
                positions.save()

    def _check_model(
        self, journals: list[unchanged.Recorded], code: str | None, finished: bool
    ) -> None:
        assert self._workers
        unchanged.check_unchanged(self._workers, self._manifest, journals, code, finished)

    def _check_and_commit(self, replayed: list[Stage]) -> None:
        """Check the model and only then write, so that a refusal leaves the folder as it was."""
        folder, problem = self._folder, self._problem
        if not folder or self._checked:
            return
        code, plants = None, self._manifest.plants
        if self._workers:
            journals = list(map(unchanged.of_stage, replayed))
            if self._rule:
                how = self._requirements, self._settings.candidate_seed, self._candidates
                journals += unchanged.of_tests(journalled_tests(folder), folder, *how)
            finished = bool(self._rule and self._rule.procedure.done and (folder / RESULT).exists())
            code = unchanged.code_digest(problem)
            self._check_model(journals, code, finished)
        else:
            # A Study's costs cannot be computed again, so only its plants can be compared.
            plants = unchanged.plants_digest(problem)
            if self._manifest.plants not in (None, plants):
                raise InputError(
                    f"{folder} was made with another fleet: sample_plant has changed. Restore it, "
                    "or choose a new folder."
                )
        if self._rule:
            made = range(len(self._rule.procedure.nominal_costs))
            stored = [index for index in self._candidates.stored if index is None or index in made]
            stored = [index for index in stored if index is None or self._may_draw(index)]
            self._candidates.require_unchanged(stored[: len(self._candidates.tested) + 1])
        manifest = replace(
            self._manifest,
            given=self._settings.given,
            code=code,
            plants=plants,
            controllers=self._manifest.controllers | self._sources,
            libraries=library_versions(),
        )
        commit(manifest, origin_of(problem), mistested=self._mistested)
        self._checked = True

    @property
    def _draws_freely(self) -> bool:
        """Whether any candidate may be made again, though that can take simulations."""
        return True

    def _may_draw(self, index: int) -> bool:
        return self._draws_freely or index in self._tuning.draws.known

    def _standard(self) -> Standard:
        settings = self._settings
        return Standard(settings.risk, settings.asked_confidence, is_closed_loop(self._problem))

    def _winner(self) -> int:
        return self._tuning.rule.procedure.best_index

    def _rule_simulations(self) -> int:
        if not (rule := self._rule):
            return 0
        draws = len(rule.procedure.nominal_costs) * rule.per_draw if rule.per_draw else 0
        return (rule.procedure.simulations + draws) * rule.requirements.runs

    def spending(self) -> Spending | None:
        return None

    def result(self) -> TuneResult:
        """The result so far, which is also written to the run folder."""
        self.current()
        rule, settings, problem = self._rule, self._settings, self._problem
        if rule is None or not self.has_sample:
            raise InputError(
                "the run ended before its first sample, so there is no result. Continue it, with "
                "a larger max_seconds if that ended it."
            )
        found, outcomes, why = rule.procedure, self._tuning.outcomes, None
        best, samples = self._winner(), len(found.nominal_costs)
        if not found.stopped:
            budget = "sample budget" if found.done else "time"
            why = f"The {budget} ran out after {counted(samples, 'candidate')}."
            advice = fault_obstacle(rule.requirements, outcomes) or rule.why_unfinished(outcomes)
            why = f"{why} {advice.strip()}".rstrip()
        controller = self._candidates[best]
        result = TuneResult(
            controller=controller,
            best_index=best,
            simulations=self._rule_simulations(),
            specification=self._requirements,
            settings=settings,
            standard=self._standard(),
            record=self._logbook.record,
            has_baseline=baseline_of(problem) is not None,
            exhaustion=why,
            fleet=self._logbook.latest(best, "tune"),
            baseline=self._logbook.latest(BASELINE, "tune"),
            findings=rule.findings(outcomes),
            faults=dict(outcomes.faults),
            errors=dict(outcomes.errors),
            notes=self.notes + rule.warnings(),
            dimension=dimension_of(problem, controller),
            margin_samples=MarginSamples(lambda: problem, self._candidates, self._workers),
            budget=self.spending(),
            unit_trials=UnitTrials(lambda: problem, self._candidates),
        )
        if self._folder:
            save_result(self._folder, result, self._candidates, self._may_draw)
        return result

    def controller(self, draws: Draws, index: int) -> object:
        try:
            controller = draw_controller(self._problem, draws, index)
        except Exception as error:
            raise SimulationError(f"sample {index} cannot be drawn: {describe(error)}.") from error
        if simulations_to_draw(self._problem):
            draws.known.setdefault(index, controller)
        return controller
