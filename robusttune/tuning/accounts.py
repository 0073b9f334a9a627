"""What a rule did, in words. The status comes from the evidence, and not from here."""

import numpy as np

from robusttune.errors import InputError
from robusttune.evidence.obstacles import obstacle
from robusttune.evidence.requirements import Requirements
from robusttune.evidence.verdict import Status, Verdict
from robusttune.evidence.wording import counted, percent
from robusttune.ordinal.stopping import predicted_stopping_time
from robusttune.problem import Array
from robusttune.rules.copula import CopulaRule
from robusttune.rules.search.rule import SearchRule
from robusttune.rules.validated import FIRST_POOL, ValidatedRule
from robusttune.tuning.settings import Settings
from robusttune.tuning.stage import Stage

Rule = CopulaRule | ValidatedRule | SearchRule
WEAK_CORRELATION = 0.3
# A limit is within reach if so many of the random candidates meet it, or of the leaders' plants.
REACH_OF_CANDIDATES, REACH_OF_LEADERS = 0.2, 0.99


def explain(verdict: Verdict, exhaustion: str | None, settings: Settings) -> str:
    if verdict.status == Status.CERTIFIED:
        return verdict.explanation
    parts = [verdict.explanation] if verdict.look or not exhaustion else []
    if verdict.look and (settings.requirements or settings.rule == "search"):
        fleet, level = verdict.look.fleet, 1 - settings.risk / 4
        parts.append(obstacle(fleet.specification, fleet.outcomes, slice(None), level))
    claim = f"Algorithm 2 stopped and claimed {percent(1 - settings.risk)}"
    if exhaustion:
        parts.append(exhaustion)
    elif settings.rule == "copula" and verdict.status == Status.REFUTED:
        parts.append(
            f"{claim}, but that claim assumes a Gaussian copula, under which ever better nominal "
            "costs bring ever surer passes. Here they do not. The usual cause is a floor under the "
            "nominal cost, with the threshold so near it that the plants' spread decides. The "
            "search rule assumes no copula."
        )
    elif settings.rule == "copula":
        parts.append(f"{claim}, which holds only if the costs have a Gaussian copula.")
    elif settings.rule == "validated" and verdict.status == Status.REFUTED:
        parts.append("The rule's own test accepted it, as it rarely does wrongly.")
    return " ".join(filter(None, parts))


def exhaustion_of(rule: Rule, stage: Stage, requirements: Requirements, settings: Settings) -> str:
    budget = "sample budget" if rule.done else "time"
    text = f"The {budget} ran out after {counted(len(rule.nominal_costs), 'candidate')}."
    if isinstance(rule, SearchRule):
        return text
    if requirements.only_cost:
        return f"{text} {_why_no_stop(rule, requirements.passing_score, settings)}"
    rows, level = ~stage.nominal, REACH_OF_CANDIDATES
    if not rows.any():
        rows = stage.nominal
    elif isinstance(rule, ValidatedRule):
        level = REACH_OF_LEADERS
    text += f" {obstacle(requirements, stage.outcomes, rows, level)}".rstrip()
    if isinstance(rule, CopulaRule) and (found := rule.estimate()).alpha:
        text += (
            f" {found.alpha:.2%} of samples met them all, and nominal and fleet excess correlate "
            f"at {found.rho:.2f}. The search rule needs neither to be high."
        )
    return text


def _why_no_stop(rule: CopulaRule | ValidatedRule, threshold: float, settings: Settings) -> str:
    if isinstance(rule, ValidatedRule):
        if not rule.rounds:
            return f"The validated rule needs {FIRST_POOL} before it tests any."
        passed, plants = (sum(getattr(r, key) for r in rule.rounds) for key in ("passed", "plants"))
        return (
            f"The {len(rule.rounds)} nominally best met the threshold of {threshold:.6g} on "
            f"{passed:,} of {plants:,} plants, and none was accepted. The least nominal cost was "
            f"{min(rule.nominal_costs):.6g}. The threshold may be unreachable, or the nominal cost "
            "may have too little correlation with the cost on a plant."
        )
    found = rule.estimate()
    if not found.alpha:
        return (
            f"No sample met the threshold of {threshold:.6g}, so it looks unreachable: the lowest "
            f"cost on any plant was {min(rule.costs):.6g}. Raise it, or widen the candidates."
        )
    if found.rho < WEAK_CORRELATION:
        return (
            "The nominal cost has little or no correlation with the cost on a plant (rho = "
            f"{found.rho:.2f}), so picking by it says little about the fleet. Check the nominal "
            "model and the spread, or use the validated rule."
        )
    needed = predicted_stopping_time(found.alpha, found.rho, **settings.split._asdict())
    return (
        f"{found.alpha:.2%} of samples met the threshold, and the correlation was {found.rho:.3f}. "
        f"If those estimates hold, Algorithm 2 stops near {needed:.3g} samples. A higher threshold "
        "or the validated rule needs fewer."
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
        "The samples speak against the Gaussian copula behind Algorithm 2's claim: of the "
        f"{evidence.leaders} nominally best candidates {evidence.leaders_passed} passed, where it "
        f"predicts {evidence.leaders * evidence.leaders_predicted:.0f}. That suggests nu of at "
        f"least {evidence.nu_lower:.2g}. Trust only the fleet test."
    ]
