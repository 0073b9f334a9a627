"""From what the rule and the fleet test saw to a status, and its reason in words."""

import math

import numpy as np

from robusttune.errors import InputError
from robusttune.ordinal.stopping import predicted_stopping_time
from robusttune.problem import Array
from robusttune.rules.copula import CopulaRule
from robusttune.rules.validated import FIRST_POOL, ValidatedRule, split_risk
from robusttune.tuning.fleet import FleetResult
from robusttune.tuning.result import Status
from robusttune.tuning.settings import Settings

Rule = CopulaRule | ValidatedRule
WEAK_CORRELATION = 0.3


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def percent_bound(share: float, *, upper: bool = False) -> str:
    """Rounded to the safe side, with enough digits to tell it from 100%."""
    digits = max(2, -math.floor(math.log10(100 * (1 - share)) + 1e-9)) if share < 1 else 0
    rounded = (math.ceil if upper else math.floor)(share * 10 ** (digits + 2))
    return f"{rounded / 10**digits:.{digits}f}%"


def fleet_status(fleet: FleetResult, risk: float) -> Status:
    if fleet.lower_bound >= 1 - risk:
        return Status.CERTIFIED
    return Status.REFUTED if fleet.upper_bound < 1 - risk else Status.UNCONFIRMED


def fleet_sentence(fleet: FleetResult, risk: float) -> str:
    least, most = percent_bound(fleet.lower_bound), percent_bound(fleet.upper_bound, upper=True)
    finding = {
        Status.CERTIFIED: f"at least {least} of the fleet passes ({percent(1 - risk)} needed)",
        Status.REFUTED: f"at most {most} of the fleet passes, short of {percent(1 - risk)}",
        Status.UNCONFIRMED: (
            f"on each side, between {least} and {most} of the fleet passes, which does not settle "
            f"whether {percent(1 - risk)} does"
        ),
    }[fleet_status(fleet, risk)]
    return (
        f"The controller's cost was within {fleet.threshold:.6g} on {fleet.passed:,} of "
        f"{fleet.plants:,} fresh plants. With {percent(fleet.confidence)} confidence {finding}. "
        "That rests only on the real plants varying as the sampled ones do."
    )


def judge(
    rule: Rule, fleet: FleetResult | None, threshold: float, settings: Settings
) -> tuple[Status, str]:
    if not rule.stopped:
        budget = "sample budget" if rule.done else "time"
        why = _why_no_stop(rule, threshold, settings)
        return (
            Status.EXHAUSTED,
            f"The {budget} ran out after {len(rule.nominal_costs):,} candidates. {why}",
        )
    status = fleet_status(fleet, settings.risk) if fleet else Status.UNCONFIRMED
    tested = fleet_sentence(fleet, settings.risk) if fleet else "No fleet test was completed."
    if isinstance(rule, ValidatedRule):
        if status == Status.REFUTED:
            return status, f"{tested} The rule's own test accepted it, as it rarely does wrongly."
        return Status.CERTIFIED, _accepted(rule, threshold, settings.risk)
    claim = f"Algorithm 2 stopped and claimed {percent(1 - settings.risk)}"
    if status == Status.REFUTED:
        return status, (
            f"{tested} {claim}, but that claim assumes a Gaussian copula, under which ever better "
            "nominal costs bring ever surer passes. Here they do not. The usual cause is a floor "
            "under the nominal cost, with the threshold so near it that the plants' spread decides."
        )
    if status == Status.UNCONFIRMED:
        return status, f"{tested} {claim}, which holds only if the costs have a Gaussian copula."
    return status, tested


def _accepted(rule: ValidatedRule, threshold: float, risk: float) -> str:
    (epsilon, eta), test = split_risk(risk), rule.rounds[-1]
    return (
        f"The controller's cost was within {threshold:.6g} on {test.passed:,} of {test.plants:,} "
        f"fresh plants in a sequential test. With {percent(1 - eta)} confidence at least "
        f"{percent(1 - epsilon)} of the fleet passes. That rests only on the real plants varying "
        "as the sampled ones do, and on no copula."
    )


def _why_no_stop(rule: Rule, threshold: float, settings: Settings) -> str:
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
