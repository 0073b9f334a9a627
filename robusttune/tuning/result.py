"""What a campaign found."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from robusttune.evidence.comparison import Comparison
from robusttune.evidence.instability import instability_warning
from robusttune.evidence.margin_sample import MarginSample
from robusttune.evidence.measured_units import UnitsResult
from robusttune.evidence.obstacles import fault_obstacle, obstacle
from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.recommendation import Recommendation, recommend
from robusttune.evidence.record import BASELINE, Look, Standard, which_test
from robusttune.evidence.requirements import Requirements
from robusttune.evidence.verdict import Status, Verdict, judge
from robusttune.rules.rule import Chart, Findings
from robusttune.tuning.budget.spending import Spending
from robusttune.tuning.margin_samples import MarginSamples
from robusttune.tuning.settings import Settings
from robusttune.tuning.unit_trials import UnitTrials


def _of_findings(read: Callable[[Findings], object]) -> Any:
    return property(lambda result: read(result.findings))


@dataclass(frozen=True, eq=False, repr=False)
class TuneResult:
    """What `tune` found: a controller, the evidence for it, and whether to deploy it.

    Read `recommendation` and `reason` first. They and the status follow from every test of the run.

    Attributes:
        controller: The tuned controller, whether or not it is recommended.
        best_index: Its index among the candidates.
        simulations: The simulations that the rule used, apart from the pilot and the final test.
        fleet: The tuned controller's final test, or None if there was none.
        baseline: The baseline's test on the same plants, or None.
        has_baseline: Whether the problem has a baseline.
        exhaustion: Why the rule stopped before it had finished, or None.
        budget: What `max_total_simulations` was spent on. None without that setting.
        faults: The number of simulations that gave no result, by kind of fault.
        errors: The first few texts of exceptions, each with its count.
        dimension: The number of tuned parameters, or None if it is not known.
        nominal_costs (Array): Each candidate's cost on the nominal plant. NaN where it was not run
            there.
        nominal_scores (Array): What the candidates were ranked by: their costs, or their worst
            excesses over the requirements.
        costs (Array | None): For the copula rule, each candidate's cost on one random plant.
        scores (Array | None): For the copula rule, each candidate's score on that plant.
        alpha (float | None): For the copula rule, the estimated share of acceptable candidates.
        rho (float | None): For the copula rule, the estimated correlation of nominal and fleet
            scores.
        bound (float | None): For the copula rule, its last lower bound on the probability of
            success, which assumes a Gaussian copula.
        history (list): For the copula rule, its estimates and its bound as the samples grew.
        rounds (list): For the validated rule, its rounds of testing.
        search (Course | None): For the search, its progress.
        settings: The settings of `tune`, with the defaults filled in.
        specification: The threshold, the requirements and the tasks together.
        standard: The risk and the confidence that the tests are judged by.
        record: Every test of the run, in order.
        findings: The rule's own results.
        notes: The warnings about the run and its settings, which are part of `warnings`.
        margin_samples: The stability margins on the tested plants.
        unit_trials: The runs on the measured units, if the fleet was fitted to logs.
    """

    controller: Any
    best_index: int
    simulations: int
    specification: Requirements
    settings: Settings
    standard: Standard
    record: list[Look]
    has_baseline: bool
    exhaustion: str | None
    fleet: FleetResult | None
    baseline: FleetResult | None
    findings: Findings
    faults: Mapping[str, int]
    errors: Mapping[str, int]
    notes: list[str]
    dimension: int | None
    margin_samples: MarginSamples
    budget: Spending | None = None
    unit_trials: UnitTrials | None = None
    _verdicts: dict[int | None, Verdict] = field(default_factory=dict, init=False)

    def verdict_on(self, index: int | None) -> Verdict:
        """The verdict on a controller by its index, which is None for the baseline."""
        if index not in self._verdicts:
            gave_up = self.exhaustion is not None and index == self.best_index
            undecided = Status.EXHAUSTED if gave_up else Status.UNCONFIRMED
            self._verdicts[index] = judge(self.record, index, self.standard, undecided)
        return self._verdicts[index]

    def recommend(self, *others: int) -> Recommendation:
        """Choose among the tuned controller, these other candidates and the baseline."""
        tuned = {index: self.verdict_on(index) for index in (self.best_index, *others)}
        baseline = self.verdict_on(BASELINE) if self.has_baseline else None
        return recommend(self.record, tuned, baseline, self.settings.risk)

    def margins_of(self, index: int | None) -> MarginSample | None:
        """A controller's margins in its largest test. None for a black box, or with no test."""
        return self.margin_samples.of(self.verdict_on(index).look)

    def margin_warning(self, advice: Recommendation) -> str | None:
        """A warning if the recommended controller is close to instability."""
        for index in advice.controllers:
            if (test := self.verdict_on(index).look) and (sample := self.margin_samples.of(test)):
                which = which_test(self.record, test, " in {}")
                return sample.warning(self.settings.risk, self.requirements, which)
        return None

    def instability_warning(self, advice: Recommendation) -> str | None:
        """A warning if the recommended controller left any tested loop unstable or unsettled."""
        return next((instability_warning(self.record, i) for i in advice.controllers), None)

    def units_of(self, index: int | None) -> UnitsResult | None:
        """A tested controller on the measured units. None unless the fleet is fitted to some."""
        look = self.verdict_on(index).look
        return self.unit_trials.of(look, self.settings.confidence) if self.unit_trials else None

    @property
    def measured_units(self) -> UnitsResult | None:
        """The tuned controller on the units whose logs the fleet was fitted to. Otherwise None."""
        return self.units_of(self.best_index)

    def units_warning(self, advice: Recommendation) -> str | None:
        """A warning if the recommended controller fails on a measured unit, or rests on a guess."""
        units = next(map(self.units_of, advice.controllers), None)
        return units.warning if units else None

    def two_claims(self, index: int | None) -> dict[str, object]:
        """As plain data: on the measured units, and on the fleet fitted to them. Or nothing."""
        verdict = self.verdict_on(index)
        if not (units := self.units_of(index)) or not verdict.look:
            return {}
        fleet = verdict.look.fleet
        fitted = {
            "plants": fleet.plants,
            "passed": fleet.passed,
            "pass_rate": fleet.pass_rate,
            "claim": verdict.explanation,
            "assumes": units.measurements.assumption,
        }
        return {"measured_units": units.to_dict(), "fitted_fleet": fitted}

    def reservations(self, advice: Recommendation) -> list[str]:
        """All the warnings about the recommended controller."""
        checks = self.instability_warning, self.margin_warning, self.units_warning
        return [text for check in checks if (text := check(advice))]

    def warnings_on(self, advice: Recommendation, name: str) -> list[str]:
        """All the warnings that go with a recommendation, whose best candidate is called `name`."""
        hazard = self.verdict_on(advice.index).hazard or self.standard.doubt
        unsafe = [f"Do not deploy {name}: {hazard}."] if hazard else []
        return [*unsafe, *self.reservations(advice), *self.notes]

    @property
    def verdict(self) -> Verdict:
        """The tuned controller's status, with the test that it rests on."""
        return self.verdict_on(self.best_index)

    @cached_property
    def _advice(self) -> Recommendation:
        return self.recommend()

    @property
    def status(self) -> Status:
        """What the tests show of the tuned controller, such as "certified"."""
        return self.verdict.status

    @property
    def confidence(self) -> float | None:
        """The confidence with which it is certified or refuted. None if it is neither.

        It allows for repeated tests, and is 1 if every plant of a listed fleet was tested.
        """
        return self.verdict.confidence

    @property
    def guaranteed_cost(self) -> float | None:
        """A cost that a share 1 - risk of the fleet stays within. None if no test gives one.

        It is a confidence bound from fresh plants, or exact for a listed fleet that was tested
        whole.
        """
        return self.verdict.guaranteed_cost

    @property
    def explanation(self) -> str:
        """The evidence for the status, and what it rests on, in a few sentences."""
        verdict, risk = self.verdict, self.settings.risk
        parts = [verdict.explanation] if verdict.look or not self.exhaustion else []
        fleet = verdict.look and verdict.look.fleet
        if fleet and verdict.look and verdict.refuted_by not in (None, verdict.look):
            # The advice that follows is from this test, and not from the one just quoted.
            parts.append(
                f"In its largest test{which_test(self.record, verdict.look)} it passed on "
                f"{fleet.passed:,} of {fleet.plants:,} plants."
            )
        if fleet and not verdict.deployable and (held_out := fleet.held_out_text(risk)):
            parts.append(held_out)
        if verdict.status == Status.CERTIFIED:
            return " ".join(parts)
        if fleet and (faults := fault_obstacle(self.specification, fleet.outcomes)):
            return " ".join([*parts, faults])
        if fleet and (not self.specification.only_cost or self.findings.advises_on_threshold):
            # A few runs that broke down, which the risk allows for, must not hide a limit.
            level = max(1 - risk, min(1 - risk / 4, float((fleet.costs < math.inf).mean())))
            parts.append(obstacle(self.specification, fleet.outcomes, slice(None), level))
        parts.append(self.exhaustion or self.findings.remark(verdict.status, risk))
        return " ".join(filter(None, parts))

    @property
    def recommendation(self) -> str:
        """What to deploy: "tuned", "baseline" or "none"."""
        return self._advice.choice

    @property
    def reason(self) -> str:
        """Why that is the recommendation."""
        return self._advice.reason

    @property
    def comparison(self) -> Comparison | None:
        """The tuned controller against the baseline on the same plants, or None."""
        return self._advice.comparison

    @property
    def warnings(self) -> list[str]:
        """What to know before deploying, with any danger first."""
        return self.warnings_on(self._advice, "this controller")

    @property
    def threshold(self) -> float | None:
        """The highest acceptable cost, as given or as the pilot found it. None if there is none."""
        return self.specification.threshold

    @property
    def requirements(self) -> dict[str, Any]:
        """The limits that a plant must meet, by the name of the measure."""
        return dict(self.specification.limits)

    @property
    def rule(self) -> str:
        """The rule that was used: "copula", "validated" or "search"."""
        return self.settings.rule

    @property
    def samples(self) -> int:
        """The number of candidates tried."""
        return len(self.nominal_costs)

    @property
    def nominal_cost(self) -> float:
        """The tuned controller's cost on the nominal plant. NaN if it was not run there."""
        return float(self.nominal_costs[self.best_index])

    @property
    def chart(self) -> Chart:
        """The rule's progress, as the curves that `report.plot_bound` draws."""
        return self.findings.chart(self.settings, self.specification.seen, self.best_index)

    nominal_costs = _of_findings(lambda found: found.samples.nominal_costs)
    nominal_scores = _of_findings(lambda found: found.samples.nominal_scores)
    costs = _of_findings(lambda found: found.samples.costs)
    scores = _of_findings(lambda found: found.samples.scores)
    alpha = _of_findings(lambda found: found.figures().get("alpha"))
    rho = _of_findings(lambda found: found.figures().get("rho"))
    bound = _of_findings(lambda found: found.figures().get("bound"))
    history = _of_findings(lambda found: getattr(found, "history", []))
    rounds = _of_findings(lambda found: getattr(found, "rounds", []))
    search = _of_findings(lambda found: getattr(found, "search", None))

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, without the controller."""
        names = (
            "status confidence recommendation reason guaranteed_cost rule samples simulations "
            "best_index alpha rho bound threshold requirements explanation warnings "
            "faults errors dimension"
        )
        return {name: getattr(self, name) for name in names.split()} | {
            "nominal_cost": None if math.isnan(self.nominal_cost) else self.nominal_cost,
            "guaranteed_cost_confidence": self.verdict.cost_confidence,
            "converged": None,
            **self.findings.figures(),
            "risk": self.settings.risk,
            "tasks": [task.model_dump() for task in self.specification.tasks],
            "fleet": self.fleet and self.fleet.to_dict(),
            "baseline": self.baseline and self.baseline.to_dict(),
            "margins": (own := self.margins_of(self.best_index)) and own.to_dict(),
            "baseline_margins": (old := self.margins_of(BASELINE)) and old.to_dict(),
            "comparison": self.comparison and self.comparison.to_dict(),
            **self.two_claims(self.best_index),
            **({"budget": asdict(self.budget)} if self.budget else {}),
        }

    def __repr__(self) -> str:
        names = "recommendation guaranteed_cost best_index simulations threshold explanation"
        shown = ", ".join(f"{name}={getattr(self, name)!r}" for name in names.split())
        return f"TuneResult(status='{self.status}', {shown})"
