"""The last line of the summary: what the engineer should do now."""

from robusttune.evidence.measured_units import GUESSED
from robusttune.evidence.obstacles import fault_obstacle
from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.requirements import DEFAULT_LIMIT_EXCESS
from robusttune.tuning.finished_run import Run


def next_step(run: Run) -> str:
    """The first piece of advice that applies, with any danger before all else."""
    if run.result.instability_warning(run.advice):
        return "Rule out the plants that the warning names, or tune again with a lower `--risk`."
    if run.result.margin_warning(run.advice):
        return "Require the margins that the warning names, and tune again before you deploy it."
    if step := _with_units(run):
        return step
    if run.advice.choice == "tuned":
        return "It is ready to use: `robusttune export` writes it out."
    if step := _under_budget(run):
        return step
    if run.advice.choice == "baseline":
        return (
            f"Change nothing, or try again with {run.result.findings.look_further}. "
            "`robusttune export --baseline` writes it out."
        )
    if run.result.standard.doubt:
        return "Tune again, into a new folder."
    verdict = run.result.verdict_on(run.advice.index)
    fleet = verdict.look and verdict.look.fleet
    faults = fleet and fault_obstacle(fleet.specification, fleet.outcomes)
    if faults and verdict.status == "refuted":
        return f"{faults} Remove what causes them, and tune again."
    if fleet and fleet.held_out_text(run.settings.risk):
        return (
            "Do not rely on this controller beyond the tasks that it was tuned on. Add a task like "
            "the held-out one for tuning to see, and tune again."
        )
    if fleet and verdict.hazard:
        if not fleet.hazards:
            return "Run `robusttune fleet`, which tests its stability and limits."
        if missing := _missing_requirements(fleet):
            return (
                f"Add {' and '.join(missing)} to `[requirements]`, and tune again. If nothing then "
                "passes, the task or the limits must change."
            )
        if verdict.status != "unconfirmed":
            return (
                "Do not rely on this controller. Easing the requirements would not make it safe: "
                f"try again with {run.result.findings.look_further}, or change the task or the "
                "limits."
            )
    return run.result.findings.if_refuted if run.status == "refuted" else run.status.advice


def _with_units(run: Run) -> str | None:
    """The next step, for a fleet that is fitted to measured units."""
    result, choice = run.result, run.advice.choice
    if not (units := result.units_of(run.advice.index)):
        return None
    if result.units_warning(run.advice) not in (None, GUESSED):
        return "Find out why the measured units that the warning names fail, before you deploy it."
    if units.measurements.is_guess:
        return "State the units' spread, or log more units, and tune again before you rely on this."
    if choice == "none" and result.status == "refuted" and not units.failing:
        return (
            "Every measured unit passes, so it fails only on plants beyond them. Log more units, "
            "leave out any faulty one, state `spread` in [fitted], or ease the requirements."
        )
    return (
        "Try it on a real unit: `robusttune export` writes it out." if choice == "tuned" else None
    )


def _under_budget(run: Run) -> str | None:
    """The next step, where a larger budget is the remedy."""
    spent, verdict = run.result.budget, run.result.verdict_on(run.advice.index)
    fleet = verdict.look and verdict.look.fleet
    if not spent or run.advice.choice == "tuned" or verdict.hazard:
        return None
    if (fleet and fleet.faults) or (not fleet and run.advice.choice == "none"):
        return None
    least = f" well beyond {spent.another_needs:,}" if spent.another_needs else ""
    more = f"raise `--max-total-simulations`{least}, which continues this run"
    if run.advice.choice == "baseline":
        return f"Change nothing, or {more}. `robusttune export --baseline` writes the baseline out."
    if verdict.status == "refuted":
        return f"Do not rely on this controller. Ease the requirements, or {more}."
    return f"Before relying on it, test it on more plants with `robusttune fleet`, or {more}."


def _missing_requirements(fleet: FleetResult) -> list[str]:
    """The requirements to add, which would catch what made some loop unsafe."""
    limits = fleet.specification.limits
    wanted = {"stable": fleet.unstable or fleet.runaway, "limit_excess": fleet.over_limits}
    lines = {
        "stable": "`stable = true`",
        "limit_excess": f"`limit_excess = {DEFAULT_LIMIT_EXCESS}`",
    }
    return [lines[name] for name, count in wanted.items() if count and name not in limits]
