"""A campaign as ask and tell: the pilot, the rule, the fleet test and the baseline, in turn."""

import os
from collections.abc import Generator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from robusttune.errors import InputError, SimulationError
from robusttune.jobs import NOMINAL, Draws, Job, Outcome
from robusttune.problem import FUNCTIONS, AnyProblem, dimension_of, require_functions
from robusttune.rules.copula import CopulaRule
from robusttune.rules.validated import ValidatedRule
from robusttune.running.simulator import describe, draw_controller, draw_plant, outcome_of
from robusttune.store.manifest import claim, journal_path
from robusttune.streams import Purpose
from robusttune.tuning import verdict
from robusttune.tuning.finished_run import save_result
from robusttune.tuning.fleet import FleetResult, FleetStage
from robusttune.tuning.pilot import PilotStage, quantile_threshold
from robusttune.tuning.result import TuneResult
from robusttune.tuning.settings import ADJUSTABLE, require_threshold, resolve_settings
from robusttune.tuning.stage import Stage


@dataclass(frozen=True, eq=False)
class Trial:
    """One simulation to run: `controller` on `plant`, or on the nominal plant if `nominal`."""

    controller: Any
    plant: Any
    nominal: bool
    stage: str
    _job: Job = field(repr=False)


class Study:
    """Tuning for when an outside simulator or a test rig supplies the costs.

    It takes the settings of `tune` and gives the same result. Trials may be told in any order.
    With `out`, each cost is saved as soon as all earlier ones are in, and a new Study continues.
    """

    def __init__(
        self,
        problem: AnyProblem,
        threshold: float | None = None,
        *,
        out: str | os.PathLike[str] | None = None,
        **settings: Any,
    ) -> None:
        require_functions(problem, *FUNCTIONS[:2])
        self._problem, self._folder = problem, None if out is None else Path(out)
        self._settings = resolve_settings(problem, {"threshold": threshold, **settings})
        require_threshold(self._settings)
        self._rule: verdict.Rule | None = None
        self._fleets: dict[str, FleetResult] = {}
        self._asked: dict[Job, Outcome | None] = {}
        self._stage: Stage | None = None
        self._stages = self._plan()
        with ExitStack() as cleanup:
            stored = self._settings.model_dump()
            self._doubt = None
            if self._folder:
                self._doubt = claim(self._folder, "tune", problem, stored, ADJUSTABLE, cleanup)
            cleanup.callback(self._stages.close)
            self._stage = self._first_stage = next(self._stages)
            self._cleanup = cleanup.pop_all()

    @property
    def done(self) -> bool:
        return self._current() is None

    def ask(self) -> Trial | None:
        """The next trial; None when it is done, or must first be told about those already asked."""
        if (stage := self._current()) is None:
            return None
        upcoming = stage.procedure.ask(len(self._asked) + 1)
        if (job := next((job for job in upcoming if job not in self._asked), None)) is None:
            return None
        controller, nominal = self._controller(stage.draws, job.candidate), job.plant == NOMINAL
        plant = None if nominal else draw_plant(self._problem, stage.draws, job.plant)
        self._asked[job] = None
        return Trial(controller, plant, nominal, stage.name, job)

    def tell(self, trial: Trial, cost: float) -> None:
        """NaN counts as a failure. A trial that the rule turned out not to need is ignored."""
        try:
            outcome = outcome_of(cost)
        except (TypeError, ValueError):
            raise InputError(
                f"cost must be a number, or NaN for a failure; got {cost!r:.40}."
            ) from None
        if (stage := self._current()) is None or stage.name != trial.stage:
            return
        if self._asked.get(trial._job, outcome) is not None:
            raise InputError("trial: it has been told already, or belongs to another study.")
        self._asked[trial._job] = outcome
        while not stage.procedure.done:
            job = stage.procedure.ask(1)[0]
            if (ready := self._asked.get(job)) is None:
                break
            del self._asked[job]
            stage.tell(job, ready)
        stage.flush()

    def result(self) -> TuneResult:
        """The result so far, which is also written to the run folder."""
        self._current()
        rule, settings = self._rule, self._settings
        if rule is None or not self._has_sample():
            raise InputError(
                "the run ended before its first sample, so there is no result. Continue it, with "
                "a larger max_seconds if that ended it."
            )
        nominal_costs, fleet = np.array(rule.nominal_costs), self._fleets.get("fleet test")
        status, explanation = verdict.judge(rule, fleet, self._threshold, settings)
        costs, history, warnings = None, [], []
        if isinstance(rule, CopulaRule):
            rule.estimate()
            costs, history = np.array(rule.costs), rule.history[1:]
            warnings = verdict.copula_warnings(nominal_costs, costs, self._threshold, settings.nu)
        searches = len(nominal_costs) * getattr(self._problem, "search_simulations", 0)
        result = TuneResult(
            status=status,
            explanation=explanation,
            controller=self._candidate(self._best_index()),
            best_index=self._best_index(),
            simulations=rule.simulations + searches,
            threshold=self._threshold,
            settings=settings,
            fleet=fleet,
            baseline=self._fleets.get("baseline test"),
            nominal_costs=nominal_costs,
            costs=costs,
            history=history,
            rounds=rule.rounds if isinstance(rule, ValidatedRule) else [],
            faults=dict(self._tuning.faults),
            warnings=warnings,
            dimension=dimension_of(self._problem, self._candidate(self._best_index())),
        )
        if self._folder:
            save_result(self._folder, self._problem, result, self._candidate)
        return result

    def close(self) -> None:
        """Release the run folder."""
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _current(self) -> Stage | None:
        while self._stage and self._stage.procedure.done:
            self._stage, self._asked = next(self._stages, None), {}
        return self._stage

    def _plan(self) -> Generator[Stage, None, None]:
        settings, folder = self._settings, self._folder
        if settings.threshold_quantile is not None:
            with PilotStage(settings, folder) as pilot:
                yield pilot
            self._threshold = quantile_threshold(pilot.pairs()[1], settings.threshold_quantile)
        else:
            assert settings.threshold is not None
            self._threshold = settings.threshold

        if settings.rule == "copula":
            self._rule = CopulaRule(self._threshold, settings.split, settings.max_samples)
            draws = Draws(settings.seed, Purpose.TUNING_PLANT)
        else:
            self._rule = ValidatedRule(self._threshold, settings.risk, settings.max_samples)
            draws = Draws(settings.seed, Purpose.VALIDATION_PLANT)
        with Stage("tuning", self._rule, draws, journal_path(folder, "tuning")) as self._tuning:
            if self._tuning.journal_goes_further:
                raise InputError(
                    f"{folder} already holds more than max_samples = {settings.max_samples} "
                    "samples. Raise it, or choose a new folder."
                )
            yield self._tuning
        baseline = getattr(self._problem, "baseline", None)
        if not (self._rule.stopped and settings.ends_with_fleet_test(baseline is not None)):
            return

        tested: list[tuple[Any, int | None]] = [
            (self._candidate(self._best_index()), self._best_index())
        ]
        if baseline is not None:
            tested.append((baseline, None))
        for controller, index in tested:
            with FleetStage(controller, index, settings.for_fleet(self._threshold), folder) as test:
                yield test
            self._fleets[test.name] = test.result()

    def _has_sample(self) -> bool:
        return self._rule is not None and len(self._rule.nominal_costs) > 0

    def _best_index(self) -> int:
        assert self._rule
        if isinstance(self._rule, ValidatedRule) and self._rule.stopped:
            return self._rule.rounds[-1].candidate
        return int(np.argmin(self._rule.nominal_costs))

    def _candidate(self, index: int) -> Any:
        return self._controller(self._tuning.draws, index)

    def _controller(self, draws: Draws, index: int) -> Any:
        try:
            controller = draw_controller(self._problem, draws, index)
        except Exception as error:
            raise SimulationError(f"sample {index} cannot be drawn: {describe(error)}.") from error
        if getattr(self._problem, "search_simulations", 0):
            draws.known[index] = controller
        return controller
