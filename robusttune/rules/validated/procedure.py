"""Order candidates by nominal cost, and test the leader sequentially on fresh plants.

The proof is in docs/guarantees.md. The four constants affect only how long it takes.
"""

import math
from array import array
from dataclasses import dataclass, field

import numpy as np

from robusttune.jobs import NOMINAL, Headway, Job
from robusttune.validation import Cost

FIRST_POOL, POOL_GROWTH = 64, 1.5
GOOD_SHARE_OF_EPSILON, DROP_LEVEL = 1 / 8, -2.5


def split_risk(risk: float) -> tuple[float, float]:
    """epsilon, the share of the fleet that may fail, and eta, the chance of a wrong acceptance."""
    return 0.8 * risk, 0.2 * risk


def evidence_steps(risk: float) -> tuple[float, float]:
    """What a pass and a failure add to the log likelihood ratio."""
    epsilon = split_risk(risk)[0]
    good = GOOD_SHARE_OF_EPSILON * epsilon
    return math.log((1 - good) / (1 - epsilon)), math.log(good / epsilon)


@dataclass
class Round:
    """One candidate's test. `evidence` is the log likelihood ratio, and `level` accepts it."""

    candidate: int
    level: float
    costs: list[Cost] = field(default_factory=list, repr=False)
    passed: int = 0
    evidence: float = 0.0

    @property
    def plants(self) -> int:
        return len(self.costs)


class SequentialTests:
    """The validated rule's procedure.

    `draw_simulations` are spent on drawing each candidate, and count against the budget.
    """

    def __init__(
        self,
        threshold: float,
        risk: float,
        max_samples: int,
        max_simulations: float = math.inf,
        draw_simulations: int = 0,
    ) -> None:
        self._max_simulations, self._per_draw = max_simulations, draw_simulations
        self._threshold, self._budget = threshold, max_samples
        self._eta = split_risk(risk)[1]
        self._per_pass, self._per_failure = evidence_steps(risk)
        self._pool = FIRST_POOL
        self.nominal_costs = array("d")
        self.rounds: list[Round] = []
        self.simulations = 0
        self.stopped = False

    @property
    def _testing(self) -> bool:
        return len(self.nominal_costs) == self._pool

    @property
    def done(self) -> bool:
        return self.stopped or not self.certain

    @property
    def certain(self) -> int:
        drawn = len(self.nominal_costs)
        left = self._max_simulations - self.simulations - drawn * self._per_draw
        if self._testing:
            return int(left >= 1)
        return int(min(min(self._pool, self._budget) - drawn, left / (1 + self._per_draw)))

    @property
    def best_index(self) -> int:
        return self.rounds[-1].candidate if self.stopped else int(np.argmin(self.nominal_costs))

    def ask(self, count: int) -> list[Job]:
        drawn = len(self.nominal_costs)
        if not self._testing:
            return [Job(drawn + i, NOMINAL) for i in range(min(count, self.certain))]
        test, plants_used = self.rounds[-1], self.simulations - drawn
        to_accept = math.ceil((test.level - test.evidence) / self._per_pass)
        return [Job(test.candidate, plants_used + i) for i in range(min(count, to_accept))]

    def tell(self, cost: float) -> None:
        self.simulations += 1
        if not self._testing:
            self.nominal_costs.append(cost)
            if self._testing:
                self._start_round()
            return
        test, passed = self.rounds[-1], cost <= self._threshold
        test.costs.append(cost)
        test.passed += passed
        test.evidence += self._per_pass if passed else self._per_failure
        self.stopped = test.evidence >= test.level
        if test.evidence <= DROP_LEVEL:
            self._pool = math.ceil(POOL_GROWTH * self._pool)

    def _start_round(self) -> None:
        tested, j = {test.candidate for test in self.rounds}, len(self.rounds) + 1
        order = np.argsort(self.nominal_costs, kind="stable")
        leader = next(int(index) for index in order if index not in tested)
        self.rounds.append(Round(leader, math.log(j * (j + 1) / self._eta)))

    def progress(self) -> Headway:
        line, state = "{samples:,} samples", dict[str, float](samples=len(self.nominal_costs))
        for test in self.rounds[-1:]:
            line += "  round {round}  evidence {evidence:.2f} of {target:.2f}"
            state |= {"round": len(self.rounds), "evidence": test.evidence, "target": test.level}
        return Headway(line, **state)
