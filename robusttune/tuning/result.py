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
from robusttune.evidence.record import BASELINE, Look, Standard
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
    """`simulations` counts the runs that the rule used, apart from the pilot and the fleet test.

    The status and the recommendation are about `controller`, and follow from the whole `record` of
    its run. `findings` are the rule's own. `costs`, `history`, `alpha` and `rho` belong to the
    copula rule, `rounds` to the validated, and `search` to the search.

    `exhaustion` says why the rule did not finish, if it did not. `budget` accounts for every
    simulation under `max_total_simulations`, and is None without it.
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
        """On any controller of the run by its index, or on the baseline for None."""
        if index not in self._verdicts:
            gave_up = self.exhaustion is not None and index == self.best_index
            undecided = Status.EXHAUSTED if gave_up else Status.UNCONFIRMED
            self._verdicts[index] = judge(self.record, index, self.standard, undecided)
        return self._verdicts[index]

    def recommend(self, *others: int) -> Recommendation:
        """Among the winner, these other candidates and the baseline."""
        tuned = {index: self.verdict_on(index) for index in (self.best_index, *others)}
        baseline = self.verdict_on(BASELINE) if self.has_baseline else None
        return recommend(self.record, tuned, baseline, self.settings.risk)

    def margins_of(self, index: int | None) -> MarginSample | None:
        """On the plants of a controller's largest test. None for a black box, or with no test."""
        return self.margin_samples.of(self.verdict_on(index).look)

    def margin_warning(self, advice: Recommendation) -> str | None:
        """If the controller that it recommends is close to instability."""
        index = advice.index if advice.choice == "tuned" else BASELINE
        sample = self.margins_of(index) if advice.choice != "none" else None
        return sample.warning(self.settings.risk, self.requirements) if sample else None

    def instability_warning(self, advice: Recommendation) -> str | None:
        """If the controller that it recommends left any tested loop unstable or not at rest."""
        index = advice.index if advice.choice == "tuned" else BASELINE
        return instability_warning(self.record, index) if advice.choice != "none" else None

    def units_of(self, index: int | None) -> UnitsResult | None:
        """A tested controller on the measured units. None unless the fleet is fitted to some."""
        look = self.verdict_on(index).look
        return self.unit_trials.of(look, self.settings.confidence) if self.unit_trials else None

    @property
    def measured_units(self) -> UnitsResult | None:
        """`units_of` the winner."""
        return self.units_of(self.best_index)

    def units_warning(self, advice: Recommendation) -> str | None:
        """If the controller that it recommends fails on a measured unit, or rests on a guess."""
        index = advice.index if advice.choice == "tuned" else BASELINE
        units = self.units_of(index) if advice.choice != "none" else None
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
        """The warnings about the controller that it recommends."""
        checks = self.instability_warning, self.margin_warning, self.units_warning
        return [text for check in checks if (text := check(advice))]

    @property
    def verdict(self) -> Verdict:
        return self.verdict_on(self.best_index)

    @cached_property
    def _advice(self) -> Recommendation:
        return self.recommend()

    @property
    def status(self) -> Status:
        return self.verdict.status

    @property
    def confidence(self) -> float | None:
        return self.verdict.confidence

    @property
    def guaranteed_cost(self) -> float | None:
        return self.verdict.guaranteed_cost

    @property
    def explanation(self) -> str:
        verdict, risk = self.verdict, self.settings.risk
        parts = [verdict.explanation] if verdict.look or not self.exhaustion else []
        fleet = verdict.look and verdict.look.fleet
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
        return self._advice.choice

    @property
    def reason(self) -> str:
        return self._advice.reason

    @property
    def comparison(self) -> Comparison | None:
        return self._advice.comparison

    @property
    def warnings(self) -> list[str]:
        hazard = self.verdict.hazard or self.standard.doubt
        unsafe = [f"Do not deploy this controller: {hazard}."] if hazard else []
        return [*unsafe, *self.reservations(self._advice), *self.notes]

    @property
    def threshold(self) -> float | None:
        return self.specification.threshold

    @property
    def requirements(self) -> dict[str, Any]:
        return dict(self.specification.limits)

    @property
    def rule(self) -> str:
        return self.settings.rule

    @property
    def samples(self) -> int:
        return len(self.nominal_costs)

    @property
    def nominal_cost(self) -> float:
        return float(self.nominal_costs[self.best_index])

    @property
    def chart(self) -> Chart:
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
