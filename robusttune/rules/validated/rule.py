"""The validated rule on a problem, and what it found in words."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from robusttune.evidence.obstacles import REACH_OF_CANDIDATES, obstacle
from robusttune.evidence.requirements import Requirements
from robusttune.evidence.verdict import Status
from robusttune.outcomes import Outcomes
from robusttune.rules.rule import Chart, CommonSettings, Curve, Findings, OwnTest, Rule
from robusttune.rules.validated import procedure
from robusttune.rules.validated.procedure import Round, SequentialTests
from robusttune.streams import Purpose

# A limit is within reach if the leaders met it on this share of their plants.
REACH_OF_LEADERS = 0.99


@dataclass(frozen=True, eq=False)
class ValidatedFindings(Findings):
    title = "the validated rule"
    method = (
        "Candidates were ordered by nominal cost, and the leader was tested until it was "
        "accepted or dropped. Only leaders ran on random plants, so there are "
        "no pairs of costs to plot."
    )

    rounds: list[Round]

    def chart(self, settings: CommonSettings, requirements: Requirements, winner: int) -> Chart:
        curves, start = [], 0
        for test in self.rounds:
            passed = np.array(test.costs) <= requirements.passing_score
            steps = np.where(passed, *procedure.evidence_steps(settings.risk))
            plants, start = start + np.arange(test.plants + 1), start + test.plants
            curves.append(Curve("one candidate", "main", plants, np.append(0, steps.cumsum())))
            curves.append(Curve("accept", "goal", plants[[0, -1]], [test.level] * 2))
        curves.append(Curve("drop", "limit", None, [procedure.DROP_LEVEL]))
        labels = "Fresh plants used [count]", "Evidence [log likelihood ratio]"
        return Chart("Evidence in each test", *labels, curves)

    def remark(self, status: Status, risk: float) -> str:
        wrong = status == Status.REFUTED
        return "The rule's own test accepted it, as it rarely does wrongly." if wrong else ""


class ValidatedRule(Rule):
    findings_type, plants = ValidatedFindings, Purpose.VALIDATION_PLANT
    procedure: SequentialTests

    def _start(self) -> SequentialTests:
        budget = self.settings.max_samples, self._budget(), self.per_draw
        return SequentialTests(self.requirements.passing_score, self.settings.risk, *budget)

    @staticmethod
    def own_test(risk: float) -> OwnTest:
        return OwnTest(*(1 - share for share in procedure.split_risk(risk)))

    @property
    def accepting_plants(self) -> int:
        return self.procedure.rounds[-1].plants if self.procedure.stopped else 0

    def contender(self, failed: Collection[int | None]) -> int | None:
        dropped = [x.candidate for x in self.procedure.rounds if x.evidence <= procedure.DROP_LEVEL]
        return super().contender({*failed, *dropped})

    def findings(self, outcomes: Outcomes) -> ValidatedFindings:
        return ValidatedFindings(self._nominal_samples(outcomes), self.procedure.rounds)

    def why_unfinished(self, outcomes: Outcomes) -> str:
        rounds, requirements, rows = self.procedure.rounds, self.requirements, ~outcomes.nominal
        if not requirements.only_cost:
            if rows.any():
                return obstacle(requirements, outcomes, rows, REACH_OF_LEADERS)
            return obstacle(requirements, outcomes, ~rows, REACH_OF_CANDIDATES)
        if not rounds:
            return f"The validated rule needs {procedure.FIRST_POOL} before it tests any."
        return (
            f"The {len(rounds)} nominally best met the threshold of "
            f"{requirements.passing_score:.6g} on {sum(test.passed for test in rounds):,} of "
            f"{rows.sum():,} plants, and none was accepted. The least nominal cost was "
            f"{min(self.procedure.nominal_costs):.6g}. The threshold may be unreachable, or the "
            "nominal cost may have too little correlation with the cost on a plant."
        )
