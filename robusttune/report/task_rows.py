"""Results task by task, in the summary and in the report."""

from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.tasks import TaskScope


def by_task(fleet: FleetResult) -> list[tuple[TaskScope, FleetResult]]:
    """Each task with its results. Empty if there is only one, whose results are the fleet's."""
    tasks = fleet.specification.tasks
    return [(task, fleet.tasks[task.name]) for task in tasks if len(tasks) > 1]


def task_rows(fleet: FleetResult, baseline: FleetResult | None) -> list[tuple[str, str]]:
    rows: list[tuple[str, str]] = []
    for task, own in by_task(fleet):
        text = f"{task.label}: passed {own.passed:,} of {own.plants:,}, {_costs(own)}"
        missed = [
            f"{name} on {found.plants - found.passed:,}"
            for name, found in own.requirements.items()
            if found.passed < found.plants
        ]
        text += f"; missed {', '.join(missed)}" * bool(missed)
        if unsafe := int((own.met & ~own.sound).sum()):
            text += f"; {unsafe:,} of those that passed were unstable or over their limits"
        if baseline:
            theirs = baseline.tasks[task.name]
            text += f". Baseline: {theirs.passed:,} of {theirs.plants:,}, {_costs(theirs)}"
        rows.append(("" if rows else "Tasks", text))
    return rows


def _costs(fleet: FleetResult) -> str:
    return f"mean cost {fleet.mean_cost:.5g}"
