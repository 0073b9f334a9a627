"""A rule joined to its journal and to the positions that it has stored."""

from collections import deque
from contextlib import closing
from pathlib import Path

from robusttune.errors import InputError
from robusttune.evidence.requirements import Requirements
from robusttune.jobs import Job
from robusttune.outcomes import Outcome
from robusttune.problem import AnyProblem
from robusttune.running.simulator import draw_controller
from robusttune.running.workers import Workers
from robusttune.store.looks import journalled_tests
from robusttune.store.manifest import PROCEDURE, procedure_of, read_manifest
from robusttune.store.positions import POSITIONS, Positions
from robusttune.tuning import unchanged
from robusttune.tuning.candidates import Candidates
from robusttune.tuning.settings import Settings
from robusttune.tuning.stage import Stage

# The last results of a search follow from all its moves, so these few vouch for a replay.
LAST_RESULTS = 16


class ReplayError(InputError):
    """A stored search cannot be repeated, or not be shown to have been."""


class RuleStage(Stage):
    """It is `unverified` once it has replayed a result whose position was not stored.

    It takes up where an `earlier` one, with a smaller budget, has stopped.
    """

    def __init__(
        self,
        problem: AnyProblem,
        settings: Settings,
        limits: Requirements,
        folder: Path | None,
        earlier: "RuleStage | None" = None,
    ) -> None:
        self._folder, self.positions, self.unverified = folder, Positions(folder), False
        self._limits = limits
        if earlier and not folder:
            self.positions = earlier.positions
        begun_under = procedure_of(folder)
        if begun_under not in (None, PROCEDURE) and not settings.rule_type.draws_candidates:
            raise ReplayError(
                f"{folder} was begun by another version of the search, which this one cannot "
                "continue. Tune into a new folder. A stored result can still be opened, exported "
                "and tested."
            )
        self.rule = rule = settings.rule_type(
            problem, settings, limits.seen, self.positions.moves, superseded=not begun_under
        )
        super().__init__("tuning", rule.procedure, rule.draws, (folder, "tuning"), rule.score)
        if earlier:
            self.draws.known.update(earlier.draws.known)
            for outcome in () if folder else earlier.outcomes:
                self._take(self.procedure.ask(1)[0], outcome)

    def close(self) -> None:
        with closing(self.positions):
            super().close()

    def _replay(self, job: Job, outcome: Outcome, line: int) -> None:
        self.unverified = self.positions.unsaved
        if self.unverified and not self.wants(job):
            raise self._not_repeated("asks for other simulations")
        super()._replay(job, outcome, line)

    def tell(self, job: Job, outcome: Outcome) -> None:
        self.positions.save()
        super().tell(job, outcome)

    def verify(self, candidates: Candidates, workers: Workers | None) -> None:
        """Check an `unverified` replay against the stored controllers and the recorded results."""
        if not (self.unverified and self._folder):
            return
        known = range(len(self.rule.procedure.nominal_costs))
        for index in (index for index in known if index in candidates.stored):
            if not candidates.is_stored_as(
                index, draw_controller(self.rule.problem, self.draws, index)
            ):
                raise self._not_repeated(f"gives another candidate {index}")
        tests = candidates.own(journalled_tests(self._folder))
        unstored = [test for test in tests if test.controller not in {None, *candidates.stored}]
        if not workers:
            if unstored:
                raise ReplayError(
                    f"{self._folder} did not store candidate {unstored[0].controller}, and costs "
                    "from outside cannot show that a replay of its search gives the one that was "
                    "tested. Move evidence.json and journal/fleet-*.csv away, and test it again."
                )
            return
        usable = (x for x in unchanged.of_stage(self).results() if not x[1].fault)
        last = deque((x for x in usable if x[0].candidate in known), LAST_RESULTS)
        journals = [unchanged.Recorded(self.name, self.draws, last.__iter__)]
        seed, limits = self.rule.settings.candidate_seed, self._limits
        journals += unchanged.of_tests(unstored, self._folder, limits, seed, candidates)
        manifest = read_manifest(self._folder)
        for journal in journals:
            if change := unchanged.first_change(
                workers, manifest, journal, list(journal.results())
            ):
                raise self._not_repeated(f"gives other results ({change})")

    def _not_repeated(self, finding: str) -> ReplayError:
        return ReplayError(
            f"{self._folder} does not hold the positions of its search in {POSITIONS}, and a "
            f"replay {finding}. The space, the baseline, the model or the version of cma has "
            "changed. Restore it to continue the search, or tune into a new folder. A stored "
            "result can still be opened, exported and tested."
        )
