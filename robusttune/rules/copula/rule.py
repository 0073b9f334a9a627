"""The copula rule: Algorithm 2 on a problem, and what it found in words."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from robusttune.errors import InputError
from robusttune.evidence.obstacles import REACH_OF_CANDIDATES, obstacle
from robusttune.evidence.requirements import Requirements
from robusttune.evidence.verdict import Status
from robusttune.evidence.wording import percent
from robusttune.ordinal.stopping import predicted_stopping_time
from robusttune.outcomes import Outcomes
from robusttune.problem import Array
from robusttune.rules.copula.procedure import Algorithm2, Estimates, RiskSplit
from robusttune.rules.rule import Chart, CommonSettings, Curve, Findings, Rule, Samples
from robusttune.streams import Purpose
from robusttune.validation import Probability, Real

WEAK_CORRELATION = 0.3


class CopulaSettings(CommonSettings):
    delta: Annotated[Real, Field(gt=0, lt=0.5)] | None = None
    beta1: Probability | None = None
    beta2: Probability | None = None
    nu: Annotated[Real, Field(ge=0, lt=1)] = 0.0

    @model_validator(mode="after")
    def _within_risk(self) -> Self:
        if min(self.split) <= 0 or sum(self.split) + self.nu > self.risk * (1 + 1e-9):
            raise ValueError(
                f"needs delta + beta1 + beta2 + nu within risk = {self.risk}. Raise risk or "
                "lower them"
            )
        return self

    @property
    def split(self) -> RiskSplit:
        """delta, beta1 and beta2. Those not given share what is left of the risk, 2 : 1 : 1."""
        parts = [(self.delta, 2), (self.beta1, 1), (self.beta2, 1)]
        left = self.risk - self.nu - sum(given or 0.0 for given, _ in parts)
        shares = sum(share for given, share in parts if given is None)
        return RiskSplit(*(given or left * share / shares for given, share in parts))


@dataclass(frozen=True, eq=False)
class CopulaFindings(Findings):
    title = "the copula rule"
    method = (
        "Each candidate ran on the nominal plant and on one random plant. The bound is the "
        "chance that the nominally best passes, if the two costs have a Gaussian copula. "
        "It decides when to stop, and does not decide the status."
    )

    history: list[Estimates]

    def figures(self) -> dict[str, float]:
        names = ("alpha", "rho", "bound")
        return {name: getattr(last, name) for last in self.history[-1:] for name in names}

    def chart(self, settings: CopulaSettings, requirements: Requirements, winner: int) -> Chart:
        n, alpha, rho, bound = np.array(self.history).reshape(-1, 4).T
        curves = [
            Curve("bound", "main", n, bound),
            Curve("rho", "second", n, rho),
            Curve("alpha", "third", n, alpha),
            Curve("target", "limit", None, [1 - settings.split.delta]),
        ]
        labels = "Samples n [count]", "Probability or correlation [-]"
        return Chart("The bound against n", *labels, curves)

    def rows(self) -> list[tuple[str, str]]:
        text = (
            "{0.alpha:.2%} of candidates passed on their one plant (alpha); "
            "nominal and fleet cost correlate at {0.rho:.4f} (rho)"
        )
        return [("Estimates", text.format(last)) for last in self.history[-1:]]

    def remark(self, status: Status, risk: float) -> str:
        claim = f"The copula rule stopped and claimed {percent(1 - risk)}"
        if status != Status.REFUTED:
            return f"{claim}, which holds only if the costs have a Gaussian copula."
        return (
            f"{claim}, but that claim assumes a Gaussian copula, under which ever better nominal "
            "costs bring ever surer passes. Here they do not. The usual cause is a floor under the "
            "nominal cost, with the threshold so near it that the plants' spread decides. The "
            "search rule assumes no copula."
        )


class CopulaRule(Rule):
    findings_type, plants = CopulaFindings, Purpose.TUNING_PLANT
    own_settings = ("delta", "beta1", "beta2", "nu")
    procedure: Algorithm2
    settings: CopulaSettings

    def _start(self) -> Algorithm2:
        samples = int(min(self.settings.max_samples, self._budget() / (2 + self.per_draw)))
        return Algorithm2(self.requirements.passing_score, self.settings.split, samples)

    def findings(self, outcomes: Outcomes) -> CopulaFindings:
        self.procedure.estimate()
        paired = self.requirements.costs(outcomes)[1::2], np.array(self.procedure.costs)
        samples = Samples(*self._nominal_samples(outcomes)[:2], *paired)
        return CopulaFindings(samples, self.procedure.history[1:])

    def warnings(self) -> list[str]:
        pairs = np.array(self.procedure.nominal_costs), np.array(self.procedure.costs)
        return copula_warnings(*pairs, self.requirements.passing_score, self.settings.nu)

    def why_unfinished(self, outcomes: Outcomes) -> str:
        found, requirements = self.procedure.estimate(), self.requirements
        if not requirements.only_cost:
            text = obstacle(requirements, outcomes, ~outcomes.nominal, REACH_OF_CANDIDATES)
            return text + bool(found.alpha) * (
                f" {found.alpha:.2%} of samples met them all, and nominal and fleet excess "
                f"correlate at {found.rho:.2f}. The search rule needs neither to be high."
            )
        if not found.alpha:
            return (
                f"No sample met the threshold of {requirements.passing_score:.6g}, so it looks "
                f"unreachable: the lowest cost on any plant was {min(self.procedure.costs):.6g}. "
                "Raise it, or widen the candidates."
            )
        if found.rho < WEAK_CORRELATION:
            return (
                "The nominal cost has little or no correlation with the cost on a plant (rho = "
                f"{found.rho:.2f}), so picking by it says little about the fleet. Check the "
                "nominal model and the spread, or use the validated rule."
            )
        needed = predicted_stopping_time(found.alpha, found.rho, **self.settings.split._asdict())
        return (
            f"{found.alpha:.2%} of samples met the threshold, and the correlation was "
            f"{found.rho:.3f}. If those estimates hold, the rule stops near {needed:.3g} "
            "samples. A higher threshold or the validated rule needs fewer."
        )


def copula_warnings(nominal_costs: Array, costs: Array, threshold: float, nu: float) -> list[str]:
    from robusttune.ordinal.pairs import copula_evidence

    try:
        evidence = copula_evidence(nominal_costs, costs, threshold)
    except InputError:  # too few samples or passes to be evidence
        return []
    if evidence.nu_lower <= nu or np.all(costs <= threshold):
        return []
    return [
        "The samples speak against the Gaussian copula behind this rule's claim: of the "
        f"{evidence.leaders} nominally best candidates {evidence.leaders_passed} passed, where it "
        f"predicts {evidence.leaders * evidence.leaders_predicted:.0f}. That suggests nu of at "
        f"least {evidence.nu_lower:.2g}. Trust only the fleet test."
    ]
