"""A run folder, read back."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from robusttune.errors import InputError
from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.recommendation import Recommendation
from robusttune.evidence.record import BASELINE
from robusttune.evidence.requirements import Requirements
from robusttune.evidence.tasks import TaskScope
from robusttune.evidence.verdict import Status, status_text
from robusttune.jobs import NOMINAL, Draws, Job
from robusttune.problem import can_simulate, has_nominal, is_closed_loop, simulations_to_draw
from robusttune.running.simulator import Simulator, draw_controller, same_outcome
from robusttune.running.workers import Workers
from robusttune.store.budget import read_ledger
from robusttune.store.journal import journal_path, read_journal
from robusttune.store.json_data import read_json, reading
from robusttune.store.looks import journalled_tests
from robusttune.store.manifest import MANIFEST, Manifest, entries_of, read_manifest, require_one_run
from robusttune.store.positions import POSITIONS
from robusttune.streams import Purpose
from robusttune.tuning import unchanged
from robusttune.tuning.candidates import Candidates
from robusttune.tuning.controller_sources import controller_sources, require_same_sources
from robusttune.tuning.logbook import Logbook
from robusttune.tuning.mistested import is_mistested
from robusttune.tuning.result import TuneResult
from robusttune.tuning.rule_stage import ReplayError, RuleStage
from robusttune.tuning.saving import RESULT, read_result
from robusttune.tuning.settings import Settings, stored_settings
from robusttune.tuning.stored_selection import Finalists, read_finalists
from robusttune.validation import Faults, validated
from robusttune.versions import library_versions


class Run:
    """A finished run folder, as `open_run` returns it.

    Its status allows for every test in the folder, also those added since tuning.

    Attributes:
        path (Path): The run folder.
        name (str): The campaign's name.
    """

    def __init__(self, path: Path, load_problem: Callable[[Manifest], Any]) -> None:
        """Read a folder's manifest.

        Args:
            path: The run folder.
            load_problem: Gives the problem from the manifest, when it is first needed.
        """
        self.path, self.manifest = path, read_manifest(path)
        require_one_run(self.manifest)
        if self.manifest.kind != "tune" or not (path / RESULT).exists():
            raise InputError(
                f"{path} holds no result of tuning yet. Run `tune` again to finish it."
            )
        self.name: str = self.manifest.name
        self._load_problem, self._is_checked = load_problem, False

    def reread(self) -> None:
        """Forget what was read, which a command has since added to."""
        self.manifest = read_manifest(self.path)
        stale = "_data _candidates _searched settings logbook result finalists advice"
        for name in stale.split():
            vars(self).pop(name, None)

    @cached_property
    def problem(self) -> Any:
        """The problem: the one given to `open_run`, or else rebuilt from the folder's inputs.

        None if it was built in Python and not given.
        """
        return self._load_problem(self.manifest)

    @cached_property
    def _data(self) -> dict[str, Any]:
        return read_json(self.path / RESULT)

    @cached_property
    def settings(self) -> Settings:
        """The settings that it was tuned with."""
        with reading(self.path / RESULT):
            return validated(Settings, stored_settings(self._data))

    @cached_property
    def specification(self) -> Requirements:
        """The threshold, the requirements and the tasks together."""
        with reading(self.path / RESULT):
            tasks = [validated(TaskScope, task) for task in self._data.get("tasks", ())]
            return Requirements(self.settings.requirements, self._data["threshold"], tasks)

    @cached_property
    def logbook(self) -> Logbook:
        """The folder's tests."""
        how = self.settings, self.specification, self.problem, self._candidates
        return Logbook(self.path, entries_of(self.path), *how)

    @cached_property
    def result(self) -> TuneResult:
        """The result of tuning."""
        return read_result(
            self.manifest, self._data, self.problem, self.logbook, self.checked_problem
        )

    @property
    def status(self) -> Status:
        """What the tests show of the tuned controller."""
        return self.result.status

    @property
    def confidence(self) -> float | None:
        """The confidence of that status. None if it is neither certified nor refuted."""
        return self.result.confidence

    @cached_property
    def advice(self) -> Recommendation:
        """The choice among the tuned controller, any pick of `select`, and the baseline."""
        return self.result.recommend(*([self.finalists.index] if self.finalists else []))

    @property
    def recommendation(self) -> str:
        """What to deploy: "tuned", "baseline" or "none". It weighs any pick of `select` too."""
        return self.advice.choice

    @property
    def recommended(self) -> Any:
        """The controller to deploy, or None."""
        return next(map(self.candidate, self.advice.controllers), None)

    def caution(self, index: int | None) -> str | None:
        """What must be said beside a controller, unless it is the recommended one."""
        advice = self.advice
        if index in advice.controllers:
            return None
        status = status_text(self.result.verdict_on(index))
        which = "is the baseline, which" if index is BASELINE else "controller"
        text = f"NOT RECOMMENDED. This {which} is {status}. {advice.reason}"
        flag = " To export the baseline, add --baseline (from Python, baseline=True)."
        return text + flag * (advice.choice == "baseline")

    def export_warning(self, index: int | None) -> str | None:
        """The caution, or else any reservations about the recommended controller."""
        return self.caution(index) or " ".join(self.result.reservations(self.advice)) or None

    def exported(self, *, baseline: bool) -> int | None:
        """The index to export: the baseline's, or the best tuned one's, recommended or not."""
        if baseline and not self.result.has_baseline:
            raise InputError(f"{self.path} has no baseline. Leave out --baseline (baseline=True).")
        return BASELINE if baseline else self.advice.index

    @property
    def fingerprint(self) -> str:
        """A short hash of the model, its fleet and its tasks, which exports carry too."""
        model = {key: text for key, text in self.manifest.model.items() if key != "solver"}
        described = sorted(model.items()) or self.manifest.code or self.manifest.plants
        return hashlib.sha256(repr(described).encode()).hexdigest()[:16] if described else "unknown"

    @property
    def fleet(self) -> FleetResult | None:
        """The tuned controller's latest test: that of `robusttune fleet`, or else tuning's."""
        return self.logbook.latest(self.result.best_index, "fleet") or self.result.fleet

    @property
    def baseline(self) -> FleetResult | None:
        """The baseline's test on the plants of `fleet`, or None."""
        retested = self.fleet is not self.result.fleet
        return self.logbook.latest(BASELINE, "fleet") if retested else self.result.baseline

    @cached_property
    def finalists(self) -> Finalists | None:
        """What `robusttune select` found. None if it was not run, or tuning has continued since."""
        return None if self.mistested else read_finalists(self.path, self.result, self.logbook)

    @property
    def was_loop(self) -> bool:
        """Whether it tuned a closed loop, and not a black box."""
        return self.manifest.is_loop

    @property
    def was_mpc(self) -> bool:
        """The earlier name of `was_loop`, from when every closed loop was an MPC."""
        return self.was_loop

    @property
    def mistested(self) -> bool:
        """Whether an earlier version may have tested another controller than it stored."""
        return is_mistested(self.manifest, self.settings, self.problem)

    def candidate(self, index: int | None) -> Any:
        """One of the run's controllers, as stored or else made again.

        Args:
            index: The candidate's index, such as `result.best_index`, or None for the baseline.
        """
        return self._candidates[index]

    def digest(self, index: int | None) -> str | None:
        """The hash by which the tests name a controller.

        Args:
            index: The candidate's index, or None for the baseline.

        Returns:
            The hash of its parameters. None if they cannot be stored as plain data.
        """
        return self._candidates.digest(index)

    @cached_property
    def _candidates(self) -> Candidates:
        return Candidates(self.path, self.problem, self._make, live=False, mistested=self.mistested)

    def _make(self, index: int) -> object:
        if self.problem is None:
            return None
        if not self.settings.rule_type.draws_candidates:
            return draw_controller(self.problem, self._searched.draws, index)
        seed, measures = self.settings.seed, self.specification.seen.measures
        draws = Draws(seed, Purpose.TUNING_PLANT, required=measures)
        # Costs told to a Study cannot be computed again.
        can_check = has_nominal(self.problem) and self.manifest.plants is None
        if can_check and self.manifest.libraries != library_versions():
            self._check_redrawn(index, draws)
        return draw_controller(self.problem, draws, index)

    @cached_property
    def _searched(self) -> RuleStage:
        """The search, replayed."""
        settings = self.settings
        if ledger := read_ledger(self.path):
            settings = settings.model_copy(update={"max_simulations": ledger.search})
        with RuleStage(self.problem, settings, self.specification, self.path) as stage:
            if stage.unverified and self.manifest.plants is None and can_simulate(self.problem):
                with Workers(self.problem, Faults(on_error="fail"), needs=()) as workers:
                    stage.verify(self._candidates, workers)
            else:
                stage.verify(self._candidates, None)
        return stage

    def bring_forward(self) -> None:
        """Store what an earlier format did not: the tested controllers and a search's positions."""
        self.logbook.bind_earlier_tests()
        if not self.settings.rule_type.draws_candidates and not (self.path / POSITIONS).exists():
            # The tests need only the stored controllers.
            with suppress(ReplayError), closing(self._searched.positions) as positions:
                positions.save()

    def check_controllers(self) -> None:
        """Refuse a problem whose space, sampler or baseline is not the folder's."""
        problem, manifest = self.problem, self.manifest
        same_numpy = manifest.numpy == np.__version__
        outside = manifest.plants is not None and same_numpy
        require_same_sources(manifest, controller_sources(problem, outside=outside))
        repeatable = same_numpy or not self.settings.rule_type.draws_candidates
        if repeatable and not simulations_to_draw(problem):
            # Without a replay a search gives its start, which no version of cma can move.
            rule = self.settings.rule_type(problem, self.settings, self.specification.seen, [])
            afresh = Candidates(
                self.path, problem, partial(draw_controller, problem, rule.draws), live=True
            )
            drawn = [index for index in afresh.stored if index is not None][:1]
            afresh.require_unchanged([BASELINE, *(drawn if rule.draws_candidates else [0])])

    def check_model(self, workers: Workers, *, finished: bool) -> None:
        """Refuse a problem that does not give the recorded evidence."""
        tests, code = list(self._tests()), unchanged.code_digest(self.problem)
        unchanged.check_unchanged(workers, self.manifest, tests, code, finished)
        self._is_checked = self._is_checked or bool(tests)

    def checked_problem(self, plant: int | None = None) -> Any:
        """The problem, for whatever simulates it again to show beside the recorded results.

        A closed loop must first repeat a few of those. A black box is simulated only for a replay.

        Args:
            plant: A tested plant that is to be replayed, whose result must repeat too.

        Raises:
            InputError: The model has changed since tuning.
        """
        if plant is not None or (is_closed_loop(self.problem) and not self._is_checked):
            journals = chain(self._tests(), self._nominal_run())
            unchanged.spot_check(self.problem, self.manifest, journals, plant)
            self._is_checked = True
        return self.problem

    def _nominal_run(self) -> Iterator[unchanged.Recorded]:
        """The tuned controller's nominal simulation, which a loop with no test still has."""
        best = self._data["best_index"]
        if self.was_loop and best in self._candidates.stored:
            how = self.settings.seed, Purpose.TUNING_PLANT
            required, known = self.specification.seen.measures, {best: self.candidate(best)}
            lines = partial(read_journal, journal_path(self.path, "tuning"))
            yield unchanged.Recorded(
                "tuning",
                Draws(*how, required=required, known=known),
                lambda: (line for line in lines() if line[0] == Job(best, NOMINAL)),
            )

    def _tests(self) -> Iterator[unchanged.Recorded]:
        tests = [
            *journalled_tests(self.path),
            *(e for e in entries_of(self.path) if e.sequential or e.attempt),
        ]
        how = self.specification, self.settings.candidate_seed, self._candidates
        yield from unchanged.of_tests(tests, self.path, *how)

    def _check_redrawn(self, index: int, draws: Draws) -> None:
        lines = read_journal(journal_path(self.path, "tuning"))
        job, recorded = next(line for line in lines if line[0].candidate == index)
        again = Simulator(self.problem).run(draws, job)
        if not recorded.fault and not same_outcome(recorded, again, self.manifest.redefined):
            raise InputError(
                f"{self.path}: candidate {index} is not stored, and these libraries draw another. "
                f"Open the folder under those in its {MANIFEST}, with NumPy {self.manifest.numpy}."
            )
