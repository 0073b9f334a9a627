"""A run folder, read back."""

import hashlib
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from robusttune.errors import InputError
from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.recommendation import Recommendation
from robusttune.evidence.record import BASELINE
from robusttune.evidence.requirements import Requirements
from robusttune.evidence.verdict import Status
from robusttune.jobs import Draws
from robusttune.outcomes import outcome_of
from robusttune.problem import baseline_of
from robusttune.running.simulator import draw_controller, same_outcome
from robusttune.running.workers import Workers
from robusttune.store.controllers import decode_controller
from robusttune.store.journal import journal_path, read_journal
from robusttune.store.json_data import read_json, reading
from robusttune.store.manifest import Manifest, entries_of, read_manifest
from robusttune.streams import Purpose, stream
from robusttune.tuning import unchanged
from robusttune.tuning.logbook import Logbook
from robusttune.tuning.result import TuneResult
from robusttune.tuning.saving import LEADERS, RESULT, WINNER
from robusttune.tuning.settings import Settings, stored_settings
from robusttune.tuning.stage import tuning_stage
from robusttune.tuning.stored_result import read_result
from robusttune.tuning.stored_selection import Finalists, read_finalists
from robusttune.validation import validated


class Run:
    """A finished run folder. Made by `open_run`. Every status comes from its whole record."""

    def __init__(self, path: Path, load_problem: Callable[[Manifest], Any]) -> None:
        self.path, self.manifest = path, read_manifest(path)
        if self.manifest.kind != "tune" or not (path / RESULT).exists():
            raise InputError(
                f"{path} holds no result of tuning yet. Run `tune` again to finish it."
            )
        self.name: str = self.manifest.name
        self._load_problem = load_problem

    def reread(self) -> None:
        """Forget what was read, which a command has since added to."""
        self.manifest = read_manifest(self.path)
        stale = "_data _stored _searched settings logbook result finalists advice"
        for name in stale.split():
            vars(self).pop(name, None)

    @cached_property
    def problem(self) -> Any:
        """Rebuilt from the folder's copy of the inputs. None for a run that was made in Python."""
        return self._load_problem(self.manifest)

    @cached_property
    def _data(self) -> dict[str, Any]:
        return read_json(self.path / RESULT)

    @cached_property
    def settings(self) -> Settings:
        with reading(self.path / RESULT):
            return validated(Settings, stored_settings(self._data))

    @cached_property
    def specification(self) -> Requirements:
        with reading(self.path / RESULT):
            return Requirements(self.settings.requirements, self._data["threshold"])

    @cached_property
    def logbook(self) -> Logbook:
        how = self.settings, self.specification, self.problem, self.candidate
        return Logbook(self.path, entries_of(self.path), *how)

    @cached_property
    def result(self) -> TuneResult:
        given = self.path, self._data, self.problem, self.logbook
        return read_result(*given, controller_at=self.candidate, was_mpc=self.was_mpc)

    @property
    def status(self) -> Status:
        return self.result.status

    @property
    def confidence(self) -> float | None:
        return self.result.confidence

    @cached_property
    def advice(self) -> Recommendation:
        """Among the winner, any pick of `select`, and the baseline."""
        return self.result.recommend(*([self.finalists.index] if self.finalists else []))

    @property
    def recommendation(self) -> str:
        return self.advice.choice

    @property
    def recommended(self) -> Any:
        """The controller to deploy, or None."""
        if self.advice.choice == "none":
            return None
        return self.candidate(self.advice.index if self.advice.choice == "tuned" else BASELINE)

    def caution(self, index: int | None) -> str | None:
        """What must be said beside a controller, unless it is the recommended one."""
        advice = self.advice
        if (advice.choice, index) in (("tuned", advice.index), ("baseline", BASELINE)):
            return None
        status = self.result.verdict_on(index).status
        return f"NOT RECOMMENDED. This controller is {status}. {advice.reason}"

    @property
    def fingerprint(self) -> str:
        """Of the model, its fleet and its task."""
        model = {key: text for key, text in self.manifest.model.items() if key != "solver"}
        described = sorted(model.items()) or self.manifest.code or self.manifest.plants
        return hashlib.sha256(repr(described).encode()).hexdigest()[:16] if described else "unknown"

    @property
    def fleet(self) -> FleetResult | None:
        """The winner's latest fleet test: that of `robusttune fleet`, or else tuning's own."""
        return self.logbook.latest(self.result.best_index, "fleet") or self.result.fleet

    @property
    def baseline(self) -> FleetResult | None:
        """The baseline on the plants of `fleet`."""
        retested = self.fleet is not self.result.fleet
        return self.logbook.latest(BASELINE, "fleet") if retested else self.result.baseline

    @cached_property
    def finalists(self) -> Finalists | None:
        """What `robusttune select` found, unless tuning has continued since."""
        return read_finalists(self.path, self.result, self.logbook)

    @property
    def was_mpc(self) -> bool:
        return "task.steps" in self.manifest.model

    def candidate(self, index: int | None) -> Any:
        """A sampled controller: as stored for the leaders, and otherwise drawn again."""
        if index is None:
            return baseline_of(self.problem)
        if str(index) in self._stored:
            return decode_controller(self.problem, self._stored[str(index)])
        if self.problem is None:
            return None
        if not self.settings.rule_type.draws_candidates:
            return draw_controller(self.problem, self._searched, index)
        rng = stream(self.settings.seed, Purpose.CANDIDATE, index)
        controller = self.problem.sample_controller(rng)
        if self.manifest.numpy != np.__version__:
            self._check_redrawn(index, controller)
        return controller

    @cached_property
    def _searched(self) -> Draws:
        """Every candidate of a search, found by replaying it."""
        rule = self.settings.rule_type(self.problem, self.settings, self.specification)
        with tuning_stage(rule, self.path):
            return rule.draws

    def check_model(self, workers: Workers, *, finished: bool) -> None:
        """Refuse a problem that does not give the recorded evidence."""
        journals = list(
            unchanged.of_tests(self.path, self.specification, self.settings.seed, self.candidate)
        )
        for entry in entries_of(self.path):
            if entry.sequential:
                draws = self.logbook.draws(entry)
                journals.append(
                    unchanged.Recorded("tuning", draws, partial(entry.results, self.path))
                )
        code = unchanged.code_digest(self.problem)
        unchanged.check_unchanged(workers, self.manifest, journals, code, finished)

    def _check_redrawn(self, index: int, controller: Any) -> None:
        lines = read_journal(journal_path(self.path, "tuning"))
        recorded = next(outcome for job, outcome in lines if job.candidate == index)
        again = outcome_of(self.problem.nominal_cost(controller), ())
        if not same_outcome(recorded._replace(measures=None), again):
            raise InputError(
                f"{self.path}: candidate {index} is not stored, and this NumPy draws another. "
                f"Open the folder under NumPy {self.manifest.numpy}."
            )

    @cached_property
    def _stored(self) -> dict[str, Any]:
        stored = read_json(self.path / LEADERS)
        if (self.path / WINNER).exists():
            winner = read_json(self.path / WINNER)
            stored[str(winner["index"])] = winner["controller"]
        return stored
