"""A run's record of evidence, kept in its folder if it has one."""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from robusttune.errors import InputError
from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.record import Look
from robusttune.evidence.requirements import Requirements
from robusttune.evidence.stopping import StoppedFleet, Stopping
from robusttune.jobs import Batch, Draws, Job
from robusttune.outcomes import Outcome, Outcomes
from robusttune.problem import is_closed_loop, listed_plants
from robusttune.running.fresh import Template
from robusttune.running.simulator import Simulator, same_outcome
from robusttune.store.controllers import TESTED
from robusttune.store.journal import damaged, journal_path
from robusttune.store.looks import Entry, journalled_tests, write_entries
from robusttune.streams import Purpose
from robusttune.tuning.candidates import Candidates, controller_name
from robusttune.tuning.settings import FleetSettings, Settings
from robusttune.tuning.stage import Stage

# Format 1 did not record whether loops were safe. Its tests are rerun for that, up to this size.
MAX_PLANTS_WATCHED_LATER = 20_000


def entry_draws(
    entry: Entry, controller: object, requirements: Requirements, run_seed: int | None = None
) -> Draws:
    """A test's random streams. A candidate that cannot be copied is redrawn from `run_seed`."""
    draws = Draws(entry.seed, entry.purpose, required=requirements.measures)
    if run_seed is None or entry.controller is None or Template(controller).complete:
        return replace(draws, known={entry.controller or 0: controller})
    return replace(draws, candidate_seed=run_seed)


def fleet_entry(
    problem: object,
    controller: int | None,
    test: FleetSettings,
    source: str,
    *,
    drawn: bool = False,
) -> Entry:
    """A test's entry. A short list of plants is tested whole, unless they must be `drawn`."""
    listed, plants = len(listed_plants(problem)), test.plants
    purpose = Purpose.SELECTION_TEST_PLANT if source == "select" else Purpose.FLEET_PLANT
    if test.covers(problem) and not drawn:
        purpose, plants = Purpose.LISTED_PLANT, listed
    size = test.seed, plants, test.confidence, test.confidence
    return Entry(controller, purpose, *size, source, listed=listed or None)


def fleet_result(
    entry: Entry, outcomes: Outcomes, requirements: Requirements, first_plant: int = 0
) -> FleetResult:
    stream = entry.seed, entry.purpose, first_plant
    return FleetResult(outcomes, requirements, entry.confidence, *stream, entry.listed)


def fleet_stage(entry: Entry, draws: Draws, folder: Path | None) -> Stage:
    name, index = "baseline test" if entry.controller is None else "fleet test", entry.controller
    batch = Batch(entry.plants, lambda plant: Job(index or 0, plant))
    return Stage(name, batch, draws, (folder, entry.journal))


class Logbook:
    """A run's tests. Each ran the very controller that `candidates` now gives for its index."""

    def __init__(
        self,
        folder: Path | None,
        entries: Sequence[Entry],
        settings: Settings,
        requirements: Requirements,
        problem: object,
        candidates: Candidates,
    ) -> None:
        self._folder, self.settings, self.requirements = folder, settings, requirements
        self._problem, self.candidates = problem, candidates
        self._own_test = settings.rule_type.own_test(settings.risk)
        self.looks: dict[Entry, Look] = {}
        for entry in candidates.own(entries):
            self._require_own(entry)
            if (look := self._read(entry)) is not None:
                self.looks[replace(entry, finished=True)] = look

    @property
    def record(self) -> list[Look]:
        return list(self.looks.values())

    def latest(self, controller: int | None, source: str) -> FleetResult | None:
        """The controller's last test of a fixed size by this command."""
        for entry, look in reversed(self.looks.items()):
            if entry.controller == controller and entry.source == source and not entry.sequential:
                return look.fleet
        return None

    def draws(self, entry: Entry) -> Draws:
        controller = self.candidates[entry.controller]
        return entry_draws(entry, controller, self.requirements, self.settings.candidate_seed)

    def selection_test(self, controller: int, seed: int, plants: int) -> FleetResult:
        found = {(e.controller, e.source, e.seed, e.plants): look for e, look in self.looks.items()}
        return found[controller, "select", seed, plants].fleet

    def test(
        self, controller: int | None, test: FleetSettings, source: str
    ) -> Generator[Stage, None, None]:
        """Yields the stage to be completed, and then enters it in the record."""
        entry = fleet_entry(self._problem, controller, test, source)
        # A weak test spends no more of the run's confidence than the run allows.
        entry = self._with_digest(
            replace(entry, level=max(test.confidence, self.settings.confidence))
        )
        finished = replace(entry, finished=True)
        with fleet_stage(entry, self.draws(entry), self._folder) as stage:
            if not stage.procedure.done:
                self._save(entry)
                yield stage
        same = [e for e in self.looks if (e.controller, e.source) == (controller, source)]
        if not same or replace(same[-1], repeat=0) != finished:
            # A test that is asked for again after others is entered again, as the latest.
            while finished in self.looks:
                finished = replace(finished, repeat=finished.repeat + 1)
            self.looks[finished] = self._look(entry, stage.outcomes, 0)
            self._save()

    def accept(self, controller: int, plants: int, tuning: Outcomes) -> None:
        """Enter the rule's own accepting test, which is the last of its simulations."""
        assert self._own_test
        size = (self.settings.seed, plants, self._own_test.confidence, self._own_test.confidence)
        entry = Entry(controller, Purpose.VALIDATION_PLANT, *size, "tune", finished=True)
        entry = self._with_digest(replace(entry, listed=len(listed_plants(self._problem)) or None))
        if entry not in self.looks:
            first_plant = int((~tuning.nominal).sum()) - plants
            self.looks[entry] = self._look(entry, tuning.last(plants), first_plant)
            self._save()

    def attempt_draws(self, stopping: Stopping, controller: int) -> Draws:
        return self.draws(self._with_digest(self._attempt_entry(stopping, controller, 0)))

    def enter_attempt(
        self, stopping: Stopping, results: Mapping[int | None, Mapping[int, Outcome]]
    ) -> None:
        """Enter each controller that ran, with its outcomes by the plant's number in the test."""
        for controller, own in results.items():
            if own:
                entry = self._with_digest(self._attempt_entry(stopping, controller, len(own)))
                self.looks[entry] = self._stopped_look(entry, own)
        self._save()

    def _attempt_entry(self, stopping: Stopping, controller: int | None, plants: int) -> Entry:
        size = self.settings.seed, plants, stopping.confidence, stopping.confidence
        entry = Entry(controller, Purpose.ATTEMPT_PLANT, *size, "tune", finished=True)
        listed = len(listed_plants(self._problem)) or None
        return replace(entry, attempt=stopping.attempt, failures=stopping.failures, listed=listed)

    def _stopping(self, entry: Entry) -> Stopping:
        return Stopping(self.settings.risk, entry.level, entry.attempt, entry.failures)

    def _stopped_look(self, entry: Entry, results: Mapping[int, Outcome]) -> Look:
        test = self._stopping(entry), entry.seed, entry.listed
        return Look(
            entry.controller, StoppedFleet.of(results, self.requirements, *test), entry.level
        )

    def bind_earlier_tests(self) -> None:
        """Store the controllers of tests from before format 3, once they have been verified."""
        for entry in journalled_tests(self._folder) if self._folder else ():
            self.candidates.keep(entry.controller)
        bound = {self._with_digest(entry): look for entry, look in self.looks.items()}
        if [entry.digest for entry in bound] != [entry.digest for entry in self.looks]:
            self.looks = bound
            self._save()

    def _with_digest(self, entry: Entry) -> Entry:
        self.candidates.keep(entry.controller)
        return replace(entry, digest=self.candidates.digest(entry.controller))

    def _require_own(self, entry: Entry) -> None:
        if entry.digest and entry.digest != (now := self.candidates.digest(entry.controller)):
            raise InputError(
                f"{self._folder}: {controller_name(entry.controller)} has changed since it was "
                f"tested: its digest was {entry.digest} and is now {now}. Restore {TESTED} from a "
                "copy, or tune into a new folder."
            )

    def _save(self, *started: Entry) -> None:
        if self._folder:
            write_entries(self._folder, [*self.looks, *started])

    def _read(self, entry: Entry) -> Look | None:
        assert self._folder
        if entry.attempt:
            first = self._stopping(entry).first_plant
            results = {job.plant - first: outcome for job, outcome in entry.results(self._folder)}
            if len(results) == entry.plants:
                return self._stopped_look(entry, results)
        outcomes, first_plant = Outcomes(), 0
        for job, outcome in entry.results(self._folder):
            first_plant = job.plant - len(outcomes)
            outcomes.add(outcome)
        if len(outcomes) == entry.plants:
            return self._look(entry, outcomes, first_plant)
        if entry.finished:
            raise damaged(journal_path(self._folder, entry.journal), len(outcomes) + 2)
        return None

    def _look(self, entry: Entry, outcomes: Outcomes, first_plant: int) -> Look:
        if is_closed_loop(self._problem) and not self.settings.max_total_simulations:
            outcomes = self._watched(entry, outcomes, first_plant)
        fleet = fleet_result(entry, outcomes, self.requirements, first_plant)
        rate = self._own_test.pass_rate if entry.sequential and self._own_test else None
        return Look(entry.controller, fleet, entry.level, rate)

    def _watched(self, entry: Entry, outcomes: Outcomes, first_plant: int) -> Outcomes:
        """Format 1 journalled only the cost. The same plants can show the rest."""
        if not outcomes.lacks("limit_excess").any():
            return outcomes
        draws = self.draws(entry)
        simulator, watched = Simulator(self._problem), Outcomes()
        lacking, recorded = outcomes.lacks("limit_excess"), list(outcomes)
        if lacking.sum() <= MAX_PLANTS_WATCHED_LATER:
            for row, outcome in enumerate(recorded):
                if lacking[row]:
                    again = simulator.run(draws, Job(entry.controller or 0, first_plant + row))
                    if not same_outcome(outcome, again):
                        break
                    outcome = outcome._replace(measures=again.measures)
                watched.add(outcome)
        if len(watched) == len(outcomes):
            return watched
        return Outcomes(Outcome(outcome.cost, outcome.fault) for outcome in recorded)
