"""How many simulations each method would need."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from robusttune import ordinal
from robusttune.errors import InputError
from robusttune.evidence.wording import percent
from robusttune.jobs import NOMINAL
from robusttune.rules.search.procedure import DEFAULT_SIMULATIONS
from robusttune.rules.validated.procedure import SequentialTests
from robusttune.tuning.settings import Settings

# The paper's split for its comparison: eta is this share of the risk, and epsilon is the rest.
SCENARIO_ETA_SHARE = 0.002
VALIDATED_RUNS, VALIDATED_BUDGET = 41, 20_000


@dataclass(frozen=True)
class Need:
    """One method's row in a plan. `size` is None if it is not expected to finish."""

    key: str
    method: str
    size: int | None
    counts: str
    assumes: str
    seconds: float | None = None


def scenario_needs(dimension: int, risk: float) -> list[Need]:
    eta = SCENARIO_ETA_SHARE * risk
    assumes = f"a convex program in {dimension} variables; epsilon {risk - eta:.4g}, eta {eta:.2g}"
    names = {
        "exact": "exact (Campi-Garatti)",
        "alamo": "Alamo",
        "calafiore-campi": "Calafiore-Campi",
    }
    return [
        Need(
            f"scenario_{bound.replace('-', '_')}",
            f"Scenario, {name}",
            ordinal.scenario_samples(dimension, risk - eta, eta, bound),
            "scenarios per constraint check",
            assumes,
        )
        for bound, name in names.items()
    ]


def rule_needs(alpha: float, rho: float, settings: Settings) -> list[Need]:
    split = settings.split._asdict()
    try:
        typical: int | None = ordinal.predicted_stopping_time(alpha, rho, **split)
        at_most: int | None = ordinal.stopping_time_quantile(0.95, alpha, rho, **split)
    except InputError:  # no pass, no correlation, or beyond any budget
        typical = at_most = None
    pairs, given = "samples, 2 simulations each", "alpha and rho as given"
    claim = f"{given}; its {percent(1 - settings.risk)} claim assumes a Gaussian copula"
    theorem = f"{given}; holds in 95% of runs (Theorem 3)"
    median = _validated_median(alpha, rho, settings.risk) if alpha > 0 else None
    simulated = "simulated on a Gaussian copula; its guarantee assumes none"
    return [
        Need("copula", "Copula rule, predicted", typical, pairs, claim),
        Need("copula_bound", "Copula rule, at most", at_most, pairs, theorem),
        Need("validated", "Validated rule, median", median, "simulations in total", simulated),
    ]


def search_needs(settings: Settings) -> list[Need]:
    budget = settings.max_simulations or DEFAULT_SIMULATIONS
    needs = [
        Need("search", "Search, at most", budget, "simulations", "its budget, max_simulations")
    ]
    if settings.fleet_plants != 0:
        plants, counts = settings.for_fleet().plants, "simulations, and as many for a baseline"
        needs.append(Need("fleet_test", "Its fleet test", plants, counts, "independent plants"))
    return needs


def _validated_median(alpha: float, rho: float, risk: float) -> int | None:
    rng, totals = np.random.default_rng(0), []
    for _ in range(VALIDATED_RUNS):
        rule = SequentialTests(ndtri(alpha), risk, VALIDATED_BUDGET)
        while not rule.done:
            candidate, plant = rule.ask(1)[0]
            if plant == NOMINAL:
                for cost in rng.standard_normal(rule.certain).tolist():
                    rule.tell(cost)
            else:
                spread = math.sqrt(1 - rho**2) * rng.standard_normal()
                rule.tell(rho * rule.nominal_costs[candidate] + spread)
        totals.append(rule.simulations if rule.stopped else math.inf)
    median = float(np.median(totals))
    return int(median) if math.isfinite(median) else None
