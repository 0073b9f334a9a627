"""A plan for a job: from estimates, from paired costs, or by a pilot."""

import time
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from robusttune.errors import InputError
from robusttune.evidence.limits import Limit
from robusttune.evidence.obstacles import REACH_OF_CANDIDATES, obstacle
from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.record import DEFAULT_CONFIDENCE
from robusttune.evidence.requirements import Requirements
from robusttune.evidence.statistics import cost_quantiles
from robusttune.evidence.wording import counted, percent
from robusttune.jobs import Progress
from robusttune.ordinal.arguments import probability
from robusttune.ordinal.pairs import DependenceEstimate, estimate_dependence
from robusttune.outcomes import Outcomes
from robusttune.problem import FUNCTIONS, AnyProblem, Array, dimension_of, has_nominal, origin_of
from robusttune.rules.copula.rule import copula_warnings
from robusttune.running.simulator import draw_controller
from robusttune.running.workers import Workers
from robusttune.space import space_of
from robusttune.streams import Purpose
from robusttune.tuning.advance_checks import final_test_warnings, requirement_warnings
from robusttune.tuning.pilot import pilot_stage, quantile_threshold, requirements_after
from robusttune.tuning.sample_sizes import Need, rule_needs, scenario_needs, search_needs
from robusttune.tuning.settings import Settings

FEWEST_PAIRS, DEFAULT_QUANTILE = 10, 0.07
QUANTILES = (0.01, 0.05, 0.07, 0.1, 0.25, 0.5, 0.75, 0.9)
_SIMULATIONS_EACH = {"copula": 2, "copula_bound": 2, "validated": 1, "search": 1, "fleet_test": 1}


@dataclass(frozen=True)
class PilotRequirement:
    limit: Limit
    typical: float | list[float]
    worst: float | list[float]
    pass_rate: float


@dataclass(frozen=True)
class PilotFindings:
    """What a pilot found. `estimate` and `least_nominal_cost` need a nominal cost."""

    estimate: DependenceEstimate | None
    threshold: float | None
    threshold_source: str
    quantiles: dict[float, float]
    least_nominal_cost: float | None
    failed: int
    requirements: dict[str, PilotRequirement] = field(default_factory=dict)


@dataclass(frozen=True)
class Plan:
    alpha: float
    rho: float | None
    risk: float
    dimension: int | None
    needs: list[Need]
    notes: list[str]
    pilot: PilotFindings | None = None
    seconds_per_simulation: float | None = None


def plan_from_estimates(
    alpha: float | None, rho: float | None, dimension: int | None, settings: Settings
) -> Plan:
    alpha, rho = probability("alpha", alpha, "(]"), probability("rho", rho, "(]")
    return _plan(alpha, rho, dimension, settings)


def _plan(alpha: float, rho: float, dimension: int | None, settings: Settings) -> Plan:
    needs, notes = rule_needs(alpha, rho, settings), []
    if not alpha:
        notes.append("No cost was within the threshold, so it looks unreachable. Raise it.")
    elif any(need.size is None for need in needs):
        notes.append("Where the size is none, the correlation is too weak for that rule to finish.")
    if dimension is None:
        notes.append("Give --dim, the number of tuned parameters, to add the scenario approach.")
    else:
        needs += scenario_needs(dimension, settings.risk)
    return Plan(alpha, rho, settings.risk, dimension, needs, notes)


def plan_from_pairs(
    nominal_costs: Array, costs: Array, dimension: int | None, settings: Settings
) -> Plan:
    if len(costs) < FEWEST_PAIRS:
        raise InputError(f"there are {len(costs)} pairs of costs. Give at least {FEWEST_PAIRS}.")
    threshold, source = settings.threshold, "as given"
    if threshold is None:
        level = settings.threshold_quantile or DEFAULT_QUANTILE
        threshold, source = quantile_threshold(costs, level), f"the {percent(level)} quantile"
    _, beta1, beta2 = settings.split
    estimate = estimate_dependence(nominal_costs, costs, threshold, beta1=beta1, beta2=beta2)
    failed = int(np.sum((costs == np.inf) | (nominal_costs == np.inf)))
    quantiles, least = cost_quantiles(costs, QUANTILES), float(nominal_costs.min())
    plan = _plan(estimate.alpha, estimate.rho, dimension, settings)
    return replace(
        plan,
        pilot=PilotFindings(estimate, threshold, source, quantiles, least, failed),
        notes=plan.notes + copula_warnings(nominal_costs, costs, threshold, settings.nu),
    )


def _findings(outcomes: Outcomes, requirements: Requirements) -> dict[str, PilotRequirement]:
    on_plants = Outcomes(compress(outcomes, ~outcomes.nominal))
    found = FleetResult(on_plants, requirements, DEFAULT_CONFIDENCE, 0, Purpose.PILOT_PLANT)
    return {
        name: PilotRequirement(one.limit, one.typical, one.worst, one.pass_rate)
        for name, one in found.requirements.items()
    }


def _source(settings: Settings) -> str:
    return "from the pilot" if settings.threshold_quantile else "as given"


def _none_met(requirements: Requirements, outcomes: Outcomes) -> str:
    advice = obstacle(requirements, outcomes, ~outcomes.nominal, REACH_OF_CANDIDATES)
    return f"No sample met them all. {advice}"


def _plan_from_pilot(
    outcomes: Outcomes, requirements: Requirements, dimension: int | None, settings: Settings
) -> Plan:
    costs = requirements.costs(outcomes)
    if requirements.only_cost:
        return plan_from_pairs(costs[::2], costs[1::2], dimension, settings)
    scores = np.array([requirements.excess(outcome) for outcome in outcomes])
    at_zero = settings.model_copy(update={"threshold": 0.0})
    plan = plan_from_pairs(scores[::2], scores[1::2], dimension, at_zero)
    assert plan.pilot
    findings = replace(
        plan.pilot,
        threshold=requirements.threshold,
        threshold_source=_source(settings),
        quantiles=cost_quantiles(costs[1::2], QUANTILES),
        least_nominal_cost=float(costs[::2].min()),
        requirements=_findings(outcomes, requirements),
    )
    if not plan.alpha:
        plan = replace(plan, notes=[_none_met(requirements, outcomes), *plan.notes[1:]])
    return replace(plan, pilot=findings)


def _plan_the_search(
    outcomes: Outcomes, requirements: Requirements, dimension: int | None, settings: Settings
) -> Plan:
    """Without a nominal cost there is no correlation, and no other rule can run."""
    costs, alpha = requirements.costs(outcomes), float(requirements.all_met(outcomes).mean())
    findings = PilotFindings(
        estimate=None,
        threshold=requirements.threshold,
        threshold_source=_source(settings),
        quantiles=cost_quantiles(costs, QUANTILES),
        least_nominal_cost=None,
        failed=int(np.sum(costs == np.inf)),
        requirements=_findings(outcomes, requirements),
    )
    notes = ['There is no nominal_cost, so only rule = "search" can tune it.']
    if settings.threshold_quantile:
        notes.append("In place of threshold_quantile, give it the threshold that this pilot found.")
    if not alpha:
        notes.append(f"{_none_met(requirements, outcomes)} The search may do better than these.")
    needs = search_needs(settings) + (scenario_needs(dimension, settings.risk) if dimension else [])
    return Plan(alpha, None, settings.risk, dimension, needs, notes, findings)


def plan_by_pilot(
    problem: AnyProblem,
    dimension: int | None,
    settings: Settings,
    n_jobs: int,
    progress: Progress | None,
) -> Plan:
    warnings = requirement_warnings(problem, settings.specification(problem))
    warnings += final_test_warnings(problem, settings)
    marks: list[tuple[float, float]] = []

    def watch(stage: str, state: dict[str, float]) -> None:
        if state:
            marks.append((time.perf_counter(), state["done"]))
        if progress:
            progress(stage, state)

    paired = has_nominal(problem) or space_of(problem) is None
    functions = FUNCTIONS if paired else FUNCTIONS[:3]
    with (
        Workers(problem, settings, n_jobs, progress=watch, needs=functions) as workers,
        pilot_stage(problem, settings, None, paired=paired) as pilot,
    ):
        workers.complete(pilot)
    dimension = dimension or dimension_of(problem, draw_controller(problem, pilot.draws, 0))
    seen = requirements_after(problem, pilot, settings).seen
    planned = _plan_from_pilot if paired else _plan_the_search
    plan = planned(pilot.outcomes, seen, dimension, settings)
    runs = settings.specification(problem).runs
    by_task = (
        f"Each sample on a plant is {counted(seen.runs, 'simulation')} in tuning and {runs} in a "
        "test, one for each task. Only the search's size counts them all."
    )
    jobs = {"search": 1 / seen.runs, "fleet_test": runs / seen.runs}
    # From the first result on, which leaves out compiling and starting the workers.
    seconds, simulations = np.subtract(marks[-1], marks[0])
    pace = float(seconds / simulations)
    needs = [
        replace(need, seconds=pace * need.size * (_SIMULATIONS_EACH | jobs)[need.key])
        if need.size and need.key in _SIMULATIONS_EACH
        else need
        for need in plan.needs
    ]
    notes = [
        "The campaign passed its checks. The pilot used random streams of its own.",
        *(origin.readings + origin.warnings if (origin := origin_of(problem)) else ()),
        *warnings,
        *[by_task] * (runs > 1),
        *plan.notes,
    ]
    return replace(plan, needs=needs, notes=notes, seconds_per_simulation=pace / seen.runs)
