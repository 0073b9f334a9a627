"""One attempt as ask and tell: a candidate and the baseline on the same fresh plants.

It asks for a block at a time and decides only between blocks. So workers need no guesses, and it
runs the same simulations on any number of them.
"""

from collections import deque
from collections.abc import Generator, Iterable

import numpy as np

from robusttune.evidence.requirements import Requirements
from robusttune.evidence.statistics import sign_test
from robusttune.evidence.stopped_comparison import compare_stopped, hardest_plants
from robusttune.evidence.stopping import StoppedFleet, Stopping
from robusttune.jobs import BASELINE_JOB, Headway, Job, JobQueue
from robusttune.outcomes import Outcome
from robusttune.store.budget import Attempt

# A block grows by its first size after each four such blocks.
BLOCK = 8

Steps = Generator[list[Job], None, None]


class PairedTest(JobQueue):
    """`results` has each controller's outcomes, by the plant's number in the test."""

    def __init__(self, attempt: Attempt, requirements: Requirements, risk: float) -> None:
        self._attempt, self._requirements = attempt, requirements
        self.stopping = Stopping(risk, attempt.confidence, attempt.number).within(attempt.plants)
        self.results: dict[int | None, dict[int, Outcome]] = {attempt.candidate: {}, None: {}}
        self.failed, self._left = False, attempt.allowance
        self._fleets: dict[int | None, StoppedFleet] = {}
        self._steps = self._plan()
        self._waiting = deque(next(self._steps, []))

    def tell(self, outcome: Outcome) -> None:
        candidate, plant = self._waiting.popleft()
        controller = None if candidate == BASELINE_JOB else candidate
        self.results[controller][plant - self.stopping.first_plant] = outcome
        self._fleets.pop(controller, None)
        self._left -= 1
        if not self._waiting:
            self._waiting.extend(next(self._steps, []))

    def progress(self) -> Headway:
        done, most = self._attempt.allowance - self._left, self._attempt.allowance
        return Headway("{done:,} of at most {total:,}", done=done, total=most)

    def _plan(self) -> Steps:
        tuned, compares = self._attempt.candidate, self._attempt.comparison_error is not None
        if tuned is None:
            yield from self._test(None)
            return
        if compares and self._attempt.baseline_may_lead:
            yield from self._run(tuned, range(BLOCK))
            if self._answer(tuned) is None:
                yield from self._run(None, range(BLOCK))
                if self._baseline_leads():
                    yield from self._test(None)
        yield from self._test(tuned)
        if self._answer(tuned) == "passed":
            if compares:
                yield from self._compare(tuned)
            return
        if self.results[tuned]:
            # Tuning must not learn from a held-out task, even that it should try again.
            seen, most = self._fleet(tuned).sound_where_seen, self._most_plants(tuned)
            self.failed = not seen.all() and self.stopping.answer(seen, most) == "failed"
        retried = self.failed and self._left >= self._attempt.keep
        if compares and not retried and not self._attempt.baseline_certified:
            yield from self._test(None)

    def _baseline_leads(self) -> bool:
        ours, theirs = self._fleet(self._attempt.candidate), self._fleet(None)
        if not theirs.sound.all():
            return False
        return 2 * sign_test(ours.costs, theirs.costs).wins <= ours.plants

    def _test(self, controller: int | None) -> Steps:
        while self._answer(controller) is None:
            yield from self._next_block(controller, self._plants_to_pass(controller))

    def _compare(self, tuned: int) -> Steps:
        """Until the candidate is better, or the baseline has failed, or neither can be shown."""
        ours, error = self._fleet(tuned), self._attempt.comparison_error
        assert error
        while self._left:
            if self.results[None]:
                theirs = self._fleet(None)
                found = compare_stopped(ours, theirs, error)
                failed = self.stopping.answer(theirs.met, self._attempt.plants) == "failed"
                certified = self._attempt.baseline_certified
                if found.better or (failed and not theirs.on_course and not certified):
                    return
                if found.wins_most and (hard := self._new(None, hardest_plants(ours))):
                    yield from self._run(None, hard)
                    continue
                if theirs.plants >= ours.plants:
                    yield from () if certified else self._test(None)
                    return
            yield from self._next_block(None, ours.plants)

    def _fleet(self, controller: int | None) -> StoppedFleet:
        if controller not in self._fleets:
            how = self._requirements, self.stopping, 0
            self._fleets[controller] = StoppedFleet.of(self.results[controller], *how)
        return self._fleets[controller]

    def _met(self, controller: int | None) -> np.ndarray:
        return self._fleet(controller).met if self.results[controller] else np.zeros(0, bool)

    def _most_plants(self, controller: int | None) -> int:
        return min(self._attempt.plants, len(self.results[controller]) + self._left)

    def _answer(self, controller: int | None) -> str | None:
        found = self.stopping.answer(self._met(controller), self._most_plants(controller))
        return found or (None if self._left else "failed")

    def _plants_to_pass(self, controller: int | None) -> int:
        needed = self.stopping.plants_to_pass(int((~self._met(controller)).sum()))
        return min(needed, self._most_plants(controller))

    def _next_block(self, controller: int | None, end: int) -> Steps:
        done = len(self._met(controller))
        size = BLOCK * max(1, done // (4 * BLOCK))
        yield from self._run(controller, range(done, max(done + 1, min(done + size, end))))

    def _new(self, controller: int | None, plants: Iterable[int]) -> list[int]:
        return [plant for plant in plants if plant not in self.results[controller]]

    def _run(self, controller: int | None, plants: Iterable[int]) -> Steps:
        candidate = BASELINE_JOB if controller is None else controller
        if new := self._new(controller, plants)[: self._left]:
            yield [Job(candidate, self.stopping.first_plant + plant) for plant in new]
