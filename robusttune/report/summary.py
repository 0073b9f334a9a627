"""Results in words, for the terminal and the page alike. A row is a label and its text."""

from collections.abc import Mapping
from typing import Any

from robusttune.tuning.finished_run import Finalists
from robusttune.tuning.fleet import FleetResult
from robusttune.tuning.result import TuneResult
from robusttune.tuning.sample_sizes import scenario_needs
from robusttune.tuning.verdict import fleet_sentence, percent

Rows = list[tuple[str, str]]

_FAULTS = {
    "nan": "gave NaN",
    "timeout": "ran out of time",
    "error": "raised an exception",
    "crash": "crashed",
}


def fault_rows(label: str, faults: Mapping[str, int]) -> Rows:
    counts = ", ".join(f"{count:,} {_FAULTS.get(kind, kind)}" for kind, count in faults.items())
    return [(label, f"{counts}; each counts as a failure")] if faults else []


def tuning_rows(result: TuneResult) -> Rows:
    rule = "Algorithm 2" if result.rule == "copula" else "the validated rule"
    rows = [
        (
            "Specification",
            f"cost at most {result.threshold:.6g} "
            f"on {percent(1 - result.settings.risk)} of the fleet",
        ),
        (
            "Search",
            f"{result.samples:,} candidates in {result.simulations:,} simulations, by {rule}",
        ),
        (
            "Winner",
            f"candidate {result.best_index}, with a nominal cost of {result.nominal_cost:.6g}",
        ),
    ]
    if result.history:
        rows.append(
            (
                "Estimates",
                f"{result.alpha:.2%} of candidates met the threshold on their one plant (alpha); "
                f"nominal and fleet cost correlate at {result.rho:.4f} (rho)",
            )
        )
    if result.dimension:
        exact, alamo, loose = (
            n.size for n in scenario_needs(result.dimension, result.settings.risk)
        )
        rows.append(
            (
                "Scenario approach",
                f"{exact:,} (exact), {alamo:,} (Alamo) or {loose:,} (Calafiore-Campi) "
                f"scenarios for each constraint check of a convex program in {result.dimension} "
                "variables, "
                f"against our {result.simulations:,} simulations in total",
            )
        )
    return rows + fault_rows("Faults in tuning", result.faults)


def fleet_rows(fleet: FleetResult, baseline: FleetResult | None) -> Rows:
    names = {0.0: "least", 0.5: "median", 1.0: "most"}
    quantiles = (f"{names.get(q, percent(q))} {cost:.6g}" for q, cost in fleet.quantiles.items())
    rows = [
        ("Fleet cost", f"{', '.join(quantiles)}; mean {fleet.mean_cost:.6g}"),
        (
            "Worst plants",
            ", ".join(f"#{index} ({fleet.costs[index]:.6g})" for index in fleet.worst()),
        ),
    ]
    if baseline:
        rows.append(("Baseline", f"your current controller {_record(baseline)} of the same plants"))
    return rows + fault_rows("Faults in the test", fleet.faults)


def _record(fleet: FleetResult) -> str:
    return f"had mean cost {fleet.mean_cost:.6g}, and passed {fleet.passed:,} of {fleet.plants:,}"


def limit_rows(problem: Any, controller: Any, fleet: FleetResult | None) -> Rows:
    """For MPC: how often the limits acted."""
    from robusttune.mpc.problem import MpcProblem

    if not isinstance(problem, MpcProblem) or problem.nominal_cost(controller) == float("inf"):
        return []
    runs = {"nominal plant": problem.simulate(controller)}
    if fleet:
        runs["worst plant"] = problem.simulate(controller, fleet.plant(problem, fleet.worst(1)[0]))
    counts = (
        f"{name}: active on {run.constrained_steps} of {len(run.x)} steps, "
        f"relaxed on {run.relaxed_steps}"
        for name, run in runs.items()
    )
    return [("Limits", "; ".join(counts))]


def selection_rows(finalists: Finalists, result: TuneResult) -> Rows:
    fleet, original = finalists.fleet, finalists.original
    rows = [
        (
            "Selected",
            f"candidate {finalists.index}, from {len(finalists.candidates)} finalists. "
            f"{finalists.selection.explanation}",
        ),
        ("Its own test", f"{finalists.status}. {fleet_sentence(fleet, result.settings.risk)}"),
    ]
    if finalists.index == result.best_index:
        rows.append(("Gain", f"none, as it is tuning's winner; it {_record(fleet)}"))
    else:
        rows.append(
            (
                "Tuning's winner",
                f"candidate {result.best_index} {_record(original)} of the same plants",
            )
        )
        rows.append(
            (
                "Gain",
                f"{finalists.gain:.4g} in mean cost, "
                f"with a standard error of {finalists.gain_error:.2g}",
            )
        )
    return rows + fault_rows("Faults in selection", finalists.selection.faults)
