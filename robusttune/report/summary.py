"""Results in words, for the terminal and the report alike. A row is a label and its text."""

import shlex
from collections.abc import Mapping
from typing import Any

import numpy as np

from robusttune.evidence.measured_units import two_claims_text
from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.recommendation import compare, deciding_pair
from robusttune.evidence.record import BASELINE, Look, which_test
from robusttune.evidence.verdict import HAZARDS, Verdict, status_text
from robusttune.evidence.wording import (
    cost_bound_text,
    counted,
    fault_counts,
    percent,
)
from robusttune.outcomes import ERRORS
from robusttune.problem import is_closed_loop, plain_controller
from robusttune.report.headline import tuned_name
from robusttune.report.requirement_table import paired_tests
from robusttune.report.task_rows import task_rows
from robusttune.tuning.finished_run import Run
from robusttune.tuning.result import TuneResult
from robusttune.tuning.sample_sizes import scenario_needs
from robusttune.tuning.stored_selection import Finalists

Rows = list[tuple[str, str]]


def fault_rows(label: str, faults: Mapping[str, int], errors: Mapping[str, int]) -> Rows:
    noun = "error" if faults.keys() & ERRORS else "cause"
    first = "".join(f". The first {noun}: {text}" for text in list(errors)[:1])
    return [(label, f"{fault_counts(faults)}; each counts as a failure{first}")] if faults else []


def warnings_of(run: Run) -> list[str]:
    """The warnings about the run, and about the controllers that the recommendation names."""
    return run.result.warnings_on(
        run.advice, tuned_name(run) if run.finalists else "this controller"
    )


def claim_rows(result: TuneResult, index: int, test: Look | None = None) -> Rows:
    """For a fitted fleet: the claim on the measured units, and that on the fleet."""
    units, test = result.units_of(index), test or result.verdict_on(index).look
    if not units or not test:
        return []
    claims = two_claims_text(units, test.fleet, which_test(result.record, test))
    if baseline := result.units_of(BASELINE):
        claims["Measured units"] += f" The baseline passes on {baseline.passed}."
    return list(claims.items())


def _cost_test(result: TuneResult, verdict: Verdict) -> str:
    return which_test(result.record, verdict.cost_from) if verdict.cost_from else ""


def guaranteed_text(result: TuneResult, index: int | None) -> str | None:
    verdict, risk = result.verdict_on(index), result.settings.risk
    if verdict.guaranteed_cost is None or verdict.cost_confidence is None:
        return None
    cost = cost_bound_text(verdict.guaranteed_cost)
    assert verdict.look
    fleet = verdict.look.fleet
    share = "" if fleet.listed == 1 else f"{percent(1 - risk)} of "
    text = f"at most {cost} on {share}{fleet.name}"
    if fleet.exact:
        return text
    source = "random draws" if fleet.listed else "fresh plants"
    source += _cost_test(result, verdict)
    return f"{text}, with {percent(verdict.cost_confidence)} confidence from {source}"


def safety_text(result: TuneResult, test: Look) -> str:
    fleet = test.fleet
    runaway = f", {fleet.runaway:,} {HAZARDS['runaway']}" if fleet.runaway else ""
    counts = f"{fleet.over_limits:,} over their limits{runaway}, of {fleet.plants:,}"
    counts += which_test(result.record, test)
    if fleet.unstable is None:
        return f"{counts}; the poles were not checked"
    return f"{fleet.unstable:,} unstable, {counts}"


def certificate_rows(result: TuneResult, index: int, test: Look | None = None) -> Rows:
    """What a controller's tests show. The counts are from `test`, by default its largest."""
    own, baseline = paired_tests(result, index, test)
    rows = claim_rows(result, index, test)
    if own:
        rows += task_rows(own.fleet, baseline.fleet if baseline else None)
    if guaranteed := guaranteed_text(result, index):
        rows.append(("Guaranteed cost", guaranteed))
    if own and own.fleet.hazards:
        rows.append(("Closed loops", safety_text(result, own)))
    if baseline:
        verdict, fleet = result.verdict_on(BASELINE), baseline.fleet
        text = f"{status_text(verdict)}; passed {fleet.passed:,} of {fleet.plants:,}"
        text += which_test(result.record, baseline)
        if verdict.guaranteed_cost is not None:
            text += f"; guaranteed cost {cost_bound_text(verdict.guaranteed_cost)}"
            text += _cost_test(result, verdict) * (verdict.cost_from is not baseline)
        rows.append(("Baseline", text + (f"; {verdict.hazard}" if verdict.hazard else "")))
    if pair := deciding_pair(result.record, index, BASELINE):
        which, comparison = which_test(result.record, pair.ours), pair.compare(result.settings.risk)
        rows.append(("Comparison", f"the tuned controller{which} {comparison}"))
    if own:
        rows += fault_rows("Faults in the test", own.fleet.faults, own.fleet.errors)
    if (sample := result.margins_of(index)) and not sample.margins:
        rows.append(("Margins", f"none were computed, as {sample.why_none}"))
    return rows


def controller_text(problem: object, controller: object, most: int) -> str:
    def text(value: object) -> str:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            return ", ".join(f"{key} = {text(item)}" for key, item in value.items())
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(text, value[:most]))}]"
        return f"{value:.6g}" if isinstance(value, float) else repr(value)

    whole = text(plain_controller(problem, controller))
    return whole if len(whole) <= most else whole[:most] + "..."


def controller_rows(run: Run, index: int) -> Rows:
    """A tuned controller in one line, after the baseline if that is the one to keep."""
    named = {"Baseline to keep": run.candidate(BASELINE)} if run.advice.choice == "baseline" else {}
    if index == run.result.best_index:
        named["Tuned controller"] = run.result.controller
    else:
        named[f"Candidate {index}"] = run.candidate(index)
    return [(label, _brief(run.problem, controller)) for label, controller in named.items()]


def _brief(problem: object, controller: object) -> str:
    if is_closed_loop(problem):
        from robusttune.loop.loop_problem import LoopProblem

        if isinstance(problem, LoopProblem):
            return problem.family.brief(controller) or problem.family.description
    return controller_text(problem, controller, 300)


def replay_command(run: Run, look: Look, plant: int) -> str:
    test = run.result.record.index(look)
    return f"robusttune replay {shlex.quote(str(run.path))} --test {test} --plant {plant}"


def search_text(result: TuneResult) -> str:
    ending = "" if result.exhaustion else result.findings.ending()
    runs = result.specification.seen.runs
    ending += f"; each plant took {runs}, one for each task" * (runs > 1)
    return (
        f"{counted(result.samples, 'candidate')} in {counted(result.simulations, 'simulation')}, "
        f"by {result.findings.title}{ending}"
    )


def tuning_rows(result: TuneResult) -> Rows:
    known = not np.isnan(result.nominal_cost)
    nominal = f", with a nominal cost of {result.nominal_cost:.6g}" if known else ""
    return [
        ("Tuning", search_text(result)),
        ("Tuned controller", f"candidate {result.best_index}{nominal}"),
        *result.findings.rows(),
        *scenario_rows(result),
        *fault_rows("Faults in tuning", result.faults, result.errors),
    ]


def scenario_rows(result: TuneResult) -> Rows:
    if not result.dimension:
        return []
    exact, alamo, loose = (n.size for n in scenario_needs(result.dimension, result.settings.risk))
    sizes = f"{exact:,} (exact), {alamo:,} (Alamo) or {loose:,} (Calafiore-Campi)"
    return [
        (
            "Scenario approach",
            f"{sizes} scenarios for each constraint check, if the problem were convex",
        )
    ]


def fleet_rows(fleet: FleetResult) -> Rows:
    names = {0.0: "lowest", 0.5: "median", 1.0: "highest"}
    quantiles = (f"{names.get(q, percent(q))} {cost:.6g}" for q, cost in fleet.quantiles.items())
    label = "Fleet cost" if fleet.outcomes.has_cost else "Worst excess"
    return [(label, f"{', '.join(quantiles)}; mean {fleet.mean_cost:.6g}")]


def _record(fleet: FleetResult) -> str:
    return f"had mean cost {fleet.mean_cost:.6g}, and passed {fleet.passed:,} of {fleet.plants:,}"


def limit_rows(
    problem: Any, controller: Any, fleet: FleetResult | None, task: str | None = None
) -> Rows:
    """How often the limits of a closed loop acted."""
    from robusttune.loop.loop_problem import LoopProblem

    if not isinstance(problem, LoopProblem) or problem.nominal_cost(controller) == float("inf"):
        return []
    runs = {"nominal plant": problem.simulate(controller, task=task)}
    if fleet:
        runs["worst plant"] = problem.simulate(
            controller, fleet.plant(problem, fleet.worst(1)[0]), task=task
        )
    label, text = problem.family.limit_use(runs)
    if task is None and len(scopes := problem.task_scopes(())) > 1:
        first = next(scope.name for scope in scopes if not scope.held_out)
        text = f'in the task "{first}" only, {text}'
    return [(label, text)]


def selection_rows(finalists: Finalists, result: TuneResult) -> Rows:
    index, winner = finalists.index, result.best_index
    verdict = result.verdict_on(index)
    picked = f"candidate {index}, from {len(finalists.candidates)} finalists."
    if not result.specification.only_cost:
        picked += " In this choice, a plant's cost is its worst excess over a limit."
    rows = [
        ("Selected", f"{picked} {finalists.selection.explanation}"),
        ("Its own test", f"{status_text(verdict)}. {verdict.explanation}"),
    ]
    rows += claim_rows(result, index)
    if index == winner:
        rows.append(
            ("Improvement", f"none, as it is the tuned controller; it {_record(finalists.fleet)}")
        )
    else:
        did = f"it {_record(finalists.original)} of the same plants"
        status = status_text(result.verdict)
        rows.append(("Tuned controller", f"candidate {winner} is {status}; {did}"))
        error = f", with a standard error of {finalists.gain_error:.2g}"
        rows.append(
            (
                "Improvement",
                f"{finalists.gain:.4g} in mean cost{error * (not finalists.fleet.exact)}",
            )
        )
        if found := compare(result.record, index, winner, result.settings.risk):
            rows.append(("Comparison", f"against the tuned controller it {found}"))
    return rows + fault_rows("Faults in selection", finalists.selection.faults, {})
