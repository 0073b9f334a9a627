"""The stages of tuning under one budget: search, test, and search again while that is of use.

Each decision goes in the ledger before it is acted on, so a run continues where it was, and a
larger budget adds to what has been done.
"""

import math
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

from robusttune.errors import InputError
from robusttune.evidence.comparison import plants_to_show_lower_tail
from robusttune.evidence.recommendation import Recommendation, next_error, recommend
from robusttune.evidence.record import BASELINE
from robusttune.evidence.stopping import Stopping
from robusttune.evidence.verdict import Status, Verdict, judge
from robusttune.jobs import BASELINE_JOB, Draws
from robusttune.problem import AnyProblem
from robusttune.running.workers import Workers
from robusttune.store.budget import Attempt
from robusttune.store.looks import attempt_journal, read_entries
from robusttune.streams import Purpose
from robusttune.tuning import unchanged
from robusttune.tuning.advance_checks import announced, tuning_warnings
from robusttune.tuning.budget.account import Account, tested_plants
from robusttune.tuning.budget.attempt import PairedTest
from robusttune.tuning.budget.division import Divider
from robusttune.tuning.budget.spending import Spending
from robusttune.tuning.pilot import pilot_stage, requirements_after, trial_stage
from robusttune.tuning.rule_stage import RuleStage
from robusttune.tuning.settings import Settings
from robusttune.tuning.stage import Stage
from robusttune.tuning.tuning_run import Stages, TuningRun

# Of the budget, for checking the model each time that a run is continued.
CHECKED_SHARE = 0.004


class BudgetedRun(TuningRun):
    def __init__(
        self, problem: AnyProblem, settings: Settings, folder: Path | None, workers: Workers | None
    ) -> None:
        self._divider = Divider(problem, settings)
        self._least = self._divider.division().least
        self._test: PairedTest | Stage | None = None
        super().__init__(problem, settings, folder, workers)

    def _check_in_advance(self) -> None:
        """Those checks simulate, so they wait for the ledger."""

    def _open_ledger(self) -> None:
        """The trial sample and the warnings are paid for once, by the call that begins the run."""
        divider, problem, settings = self._divider, self._problem, self._settings
        self._account = Account(divider, settings, self._folder, own_workers=bool(self._workers))
        ledger = self._ledger = self._account.ledger
        if not self._account.is_new:
            self.notes += announced(ledger.warnings)
            return
        ledger.warnings = tuning_warnings(problem, settings, None)
        ledger.checks = divider.unjournalled
        self.notes += ledger.warnings
        if self._workers and divider.trial:
            self._workers.complete(trial_stage(problem, settings))
            ledger.checks += divider.trial

    def _plan(self) -> Stages:
        self._open_ledger()
        problem, settings, ledger, replayed = self._problem, self._settings, self._ledger, []
        self._requirements = settings.specification(problem)
        if ledger.pilot_samples:
            sized = settings.model_copy(update={"pilot_samples": ledger.pilot_samples})
            with pilot_stage(problem, sized, self._folder, paired=False) as pilot:
                replayed.append(pilot)
                if not pilot.procedure.done:
                    self._check_and_commit(replayed)
                    yield from self._account.metered(pilot, self._divider.pilot(1))
            self._requirements = requirements_after(problem, pilot, settings)
        ledger.search = ledger.search or self._allowed_search(self._left_for_rule())
        self._start_rule(self._rule_settings(), replayed)
        while True:
            if ledger.attempts and not ledger.attempts[-1].finished:
                if not (yield from self._attempt(ledger.attempts[-1])):
                    return
            elif ledger.searching:
                yield from self._search()
            elif not (self._compare_tails() or self._search_again()):
                return
            self._account.save()

    # What has been spent

    def _tested(self) -> tuple[int, int]:
        """The simulations of the candidates' tests, and of the baseline's."""
        plants = list(tested_plants(self._logbook.looks if self._rule else ()))
        if isinstance(self._test, PairedTest):
            for controller, results in self._test.results.items():
                plants[controller is BASELINE] += len(results)
        elif self._test:
            plants[self._test.name == "baseline test"] += len(self._test.outcomes)
        return plants[False] * self._divider.per_test, plants[True] * self._divider.per_test

    def _left_for_rule(self) -> int:
        """For the rule from its start, and for the tests to come."""
        return self._account.for_rule_and_tests - sum(self._tested())

    def _left(self) -> int:
        return self._left_for_rule() - self._rule_simulations()

    def spending(self) -> Spending:
        return self._account.spending(self._rule_simulations(), *self._tested())

    # The search

    def _allowed_search(self, left: int) -> int:
        """In all, given what is `left` for the rule from its start."""
        searched, divider = self._ledger.searched, self._divider
        allowed = searched + divider.for_search(left - searched, self._account.next_number)
        return min(
            max(allowed, divider.least_search), self._settings.max_simulations or allowed + left
        )

    def _rule_settings(self) -> Settings:
        return self._settings.model_copy(update={"max_simulations": self._ledger.search})

    def _search(self) -> Stages:
        ledger, divider = self._ledger, self._divider
        allowed, ledger.asked = self._allowed_search(self._left_for_rule()), self._account.asked
        if allowed > ledger.search:
            ledger.search = allowed
            how = self._rule_settings(), self._requirements, self._folder
            self._use(RuleStage(self._problem, *how, earlier=self._tuning))
        self._account.save()
        each = divider.per_search + self._tuning.rule.per_draw * divider.per_search
        # A rule is cut short only if interruptions, or a lower budget, have taken from its share.
        most = (allowed - self._rule_simulations()) // each if allowed < ledger.search else math.inf
        with closing(self._tuning):
            self._tuning.procedure = self._tuning.rule.procedure
            yield from self._account.metered(self._tuning, each, most)
        before, ledger.searched = ledger.searched, self._rule_simulations()
        failed = {attempt.candidate for attempt in ledger.attempts if attempt.failed}
        index = self._tuning.rule.contender(failed)
        # With nothing new to test, it goes on for as long as it moves and a test can still follow.
        # But not before the first test, or the baseline's would be too small to allow a failure.
        goes_on = index is None and bool(ledger.attempts) and ledger.searched > before
        ledger.searching = goes_on and self._affords_another()
        if divider.tests and not ledger.searching:
            self._begin_attempt(index)

    def _affords_another(self) -> bool:
        return self._left() >= self._divider.least_for_another(self._account.next_number)

    def _search_again(self) -> bool:
        """After a failure, a test of the baseline alone or new settings, if it can be afforded."""
        ledger = self._ledger
        unmet = any(last.failed or last.candidate is None for last in ledger.attempts[-1:])
        untried = unmet and ledger.retried_after < len(ledger.attempts)
        affordable = self._affords_another()
        if affordable and ledger.asked != self._account.asked:
            # A test that gave up is worth repeating only if the new one can be larger.
            plants = self._divider.plants_within(self._left())
            for attempt in ledger.attempts:
                refuted = self._verdict(attempt.candidate).status == Status.REFUTED
                attempt.failed &= refuted or plants <= attempt.plants
        if affordable and (untried or ledger.asked != self._account.asked):
            ledger.searching, ledger.retried_after = True, len(ledger.attempts)
        return ledger.searching

    # The tests

    def _verdict(self, index: int | None) -> Verdict:
        return judge(self._logbook.record, index, self._standard())

    def _advice(self, index: int) -> Recommendation:
        baseline = self._verdict(BASELINE) if self._divider.has_baseline else None
        tuned = {index: self._verdict(index)}
        return recommend(self._logbook.record, tuned, baseline, self._settings.risk)

    def _begin_attempt(self, index: int | None) -> None:
        ledger, divider, left = self._ledger, self._divider, self._left()
        if index is not None and self._verdict(index).deployable:
            index = index if self._advice(index).choice == "none" else None
        baseline = self._verdict(BASELINE) if divider.has_baseline else None
        if index is None and (not baseline or baseline.confidence or self._any_deployable()):
            return
        confidence, number = self._settings.confidence, self._account.next_number
        if divider.whole_list <= left:
            ledger.attempts.append(Attempt(index, 0, divider.listed, confidence))
            return
        compares = baseline is not None and baseline.status != Status.REFUTED
        another = divider.least_for_another(number + 1) / divider.per_test
        attempt = Attempt(index, number, divider.plants_within(left), confidence)
        attempt.allowance = max(left, 0) // divider.per_test
        attempt.keep = math.ceil(min(another, attempt.allowance + 1))
        attempt.comparison_error = (
            next_error(self._logbook.record, confidence) if compares else None
        )
        attempt.baseline_certified = baseline is not None and baseline.deployable
        tight = attempt.allowance < 3 * divider.stopping(number).plants_to_pass(0)
        # The least budget was named as one that can certify the candidate, so that goes first.
        attempt.baseline_may_lead = (
            tight and not attempt.baseline_certified and divider.total > self._least
        )
        ledger.attempts.append(attempt)

    def _compare_tails(self) -> bool:
        """Two certified controllers that the sign test left level get a test of a fixed size."""
        attempts, confidence = self._ledger.attempts, self._settings.confidence
        if not attempts or not attempts[-1].number or (index := attempts[-1].candidate) is None:
            return False
        advice = self._advice(index)
        if not (self._verdict(index).deployable and advice.choice == "baseline"):
            return False
        plants = min(self._left() // (2 * self._divider.per_test), self._divider.most_plants)
        error = next_error(self._logbook.record, confidence)
        found = advice.comparison
        promising = found and found.tail.cost < found.tail.rival_cost
        if not promising or plants < plants_to_show_lower_tail(self._settings.risk, error):
            return False
        attempts.append(Attempt(index, 0, plants, confidence))
        return True

    def _attempt(self, attempt: Attempt) -> Generator[Stage, None, bool]:
        """False if the budget cannot finish it."""
        if not attempt.number:
            if not (yield from self._fixed_test(attempt)):
                return False
        elif not any(entry.attempt == attempt.number for entry in self._logbook.looks):
            yield from self._stopping_test(attempt)
        attempt.finished = True
        return True

    def _stopping_test(self, attempt: Attempt) -> Stages:
        test = PairedTest(attempt, self._requirements, self._settings.risk)
        draws = self._attempt_draws(attempt, test.stopping)
        name = "fleet test" + f" {attempt.number}" * (attempt.number > 1)
        journal = self._folder, attempt_journal(attempt.number)
        with Stage(name, test, draws, journal, lambda outcome: outcome) as stage:
            self._test, each = test, self._divider.per_test
            yield from self._account.metered(stage, each, self._left() // each)
        attempt.failed, self._test = test.failed, None
        self._account.save()
        self._logbook.enter_attempt(test.stopping, test.results)

    def _attempt_draws(self, attempt: Attempt, stopping: Stopping) -> Draws:
        seed, required = self._settings.seed, self._requirements.measures
        draws = Draws(seed, Purpose.ATTEMPT_PLANT, required=required)
        if attempt.candidate is not None:
            draws = self._logbook.attempt_draws(stopping, attempt.candidate)
        if attempt.comparison_error is not None:
            self._candidates.keep(BASELINE)
            draws.known[BASELINE_JOB] = self._candidates[BASELINE]
        return draws

    def _fixed_test(self, attempt: Attempt) -> Generator[Stage, None, bool]:
        each = self._divider.per_test
        test = self._settings.for_fleet(plants=attempt.plants, confidence=attempt.confidence)
        tuned = [] if attempt.candidate is None else [attempt.candidate]
        for index in tuned + [BASELINE] * self._divider.has_baseline:
            with closing(self._logbook.test(index, test, "tune")) as stages:
                for stage in stages:
                    self._test = stage
                    if stage.procedure.certain * each > self._left():
                        return False
                    yield from self._account.metered(stage, each)
                    self._test = None
        if tuned and (look := self._verdict(attempt.candidate).look):
            seen = look.fleet.sound_where_seen.mean() >= 1 - self._settings.risk - 1e-9
            attempt.failed = self._verdict(attempt.candidate).status == Status.REFUTED and not seen
        return True

    # The result

    def _candidates_tried(self) -> list[int]:
        tried = (attempt.candidate for attempt in reversed(self._ledger.attempts))
        return [index for index in tried if index is not None]

    def _any_deployable(self) -> bool:
        return any(self._verdict(index).deployable for index in self._candidates_tried())

    def _winner(self) -> int:
        """The latest that is recommended, or else deployable, or else tested."""

        def standing(index: int) -> tuple[bool, bool]:
            return self._advice(index).choice == "tuned", self._verdict(index).deployable

        return max(self._candidates_tried(), key=standing, default=super()._winner())

    # Continuing

    def _check_model(
        self, journals: list[unchanged.Recorded], code: str | None, finished: bool
    ) -> None:
        """Only as far as the budget has room, which is seldom for all the evidence."""
        assert self._folder
        assert self._workers
        ledger, each = self._ledger, self._divider.per_test
        if self._rule:
            how = self._requirements, self._settings.candidate_seed, self._candidates
            attempts = [entry for entry in read_entries(self._folder) if entry.attempt]
            journals += unchanged.of_tests(attempts, self._folder, *how)
        if self._divider.per_draw:
            journals = [journal for journal in journals if journal.draws.known]
        edited = code is not None and self._manifest.code not in (None, code)
        total, spare = self._divider.total, self._account.spare
        if edited and spare < each:
            spare = min(each, total - self._account.used_before)
        most = min(spare // each, max(1, int(CHECKED_SHARE * total) // each))
        if edited and most < 1:
            raise InputError(
                f"{self._folder} was made with other code or data, and its budget has no "
                "simulation left to check the model with. Raise max_total_simulations, or read "
                "the result with open_run."
            )
        count = unchanged.check_a_few(self._workers, self._manifest, journals, code, most)
        ledger.checks += count * each
        if edited and count:
            self.notes.append(
                "The problem's code or data has changed since this run was last continued, and the "
                f"budget allowed only {count} of its simulations to be run again and compared. If "
                "the model has changed, tune into a new folder."
            )

    def _check_and_commit(self, replayed: list[Stage]) -> None:
        super()._check_and_commit(replayed)
        self._account.save()

    @property
    def _draws_freely(self) -> bool:
        return not self._tuning.rule.per_draw

    def controller(self, draws: Draws, index: int) -> object:
        rule = self._rule
        drawn_before = rule and rule.per_draw and index < len(rule.procedure.nominal_costs)
        if drawn_before and index not in draws.known:
            self._ledger.checks += self._divider.per_draw
            self._account.save()
        return super().controller(draws, index)
