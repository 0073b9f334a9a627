"""One plant of a test, run again."""

import csv
import io
from pathlib import Path
from typing import Any

import numpy as np

from robusttune.campaign.stored_campaign import require_problem
from robusttune.errors import InputError
from robusttune.jobs import Job
from robusttune.loop.loop_problem import LoopProblem
from robusttune.ordinal.arguments import whole
from robusttune.outcomes import Outcome, Outcomes
from robusttune.report.plants import parameters_of
from robusttune.running.simulator import Simulator
from robusttune.store.disk import write_whole
from robusttune.tuning.finished_run import Run


def replay_plant(
    run: Run, test: int | None, index: int, out: Path | None, task: str | None = None
) -> dict[str, Any]:
    """Simulate plant `index` of a test, and return what `replay --json` prints."""
    problem, record = require_problem(run.checked_problem(index), run.path), run.result.record
    if test is None and (largest := run.result.verdict_on(run.advice.index).look):
        test = record.index(largest)
    if not record or test is None:
        raise InputError(f"{run.path} holds no test to replay. Run `robusttune fleet` first.")
    entry, look = list(run.logbook.looks.items())[whole("--test", test, 0, len(record) - 1)]
    plant = look.fleet.plant(problem, whole("--plant", index, 0, look.fleet.plants - 1))
    controller = run.candidate(entry.controller)
    if out is not None:
        _write_signals(problem, controller, plant, out, task)
    elif task is not None:
        raise InputError("--task picks the signals that --out writes. Add --out FILE.")
    job = Job(entry.controller or 0, look.fleet.first_plant + index)
    outcome = Simulator(problem).run(run.logbook.draws(entry), job)
    tasks, whole_run = {}, _measures(outcome)
    for scope in run.specification.tasks if run.specification.runs > 1 else ():
        own = Outcomes([outcome]).part(scope.suffix)[0]
        passed = run.specification.on_task(scope).excess(own) <= 0
        tasks[scope.name] = {
            "passed": passed,
            "held_out": scope.held_out,
            "measures": _measures(own),
        }
        whole_run = {name: value for name, value in whole_run.items() if scope.suffix not in name}
    return {
        "test": test,
        "plant": index,
        "passed": run.specification.excess(outcome) <= 0,
        "measures": whole_run,
        "parameters": parameters_of(problem, plant),
        "error": outcome.cause or outcome.fault,
    } | ({"tasks": tasks} if tasks else {})


def _measures(outcome: Outcome) -> dict[str, float]:
    return ({} if outcome.cost is None else {"cost": outcome.cost}) | dict(outcome.measures or {})


def _write_signals(problem: Any, controller: Any, plant: Any, path: Path, task: str | None) -> None:
    """Several tasks follow one another, each with its own time, unless one is named."""
    if not isinstance(problem, LoopProblem):
        raise InputError("--out does not apply to a black box, which has no signals. Leave it out.")
    if path.exists():
        raise InputError(f"{path} exists. Choose another name.")
    signals, text, several = problem.signals, io.StringIO(), task is None and len(problem.tasks) > 1
    rows = []
    for name in problem.tasks if task is None else [task]:
        run = problem.simulate(controller, plant, task=name)
        columns = {
            "y": (signals.y, run.y),
            "r": (signals.y, run.reference),
            "u": (signals.u, run.u),
        }
        if signals.others.names and problem.task_scopes(()):  # which may differ by plant
            columns["d"] = signals.others, problem.task_of(plant, name).exogenous
        if run.measurement is not None:
            columns["sensor"] = problem.family.seen, run.measurement
        table = np.column_stack([run.time, *(values for _, values in columns.values())]).tolist()
        rows += [row + [f"task: {name}"] * several for row in table]
    # The word in front also keeps a name from being read as a spreadsheet's formula.
    names = [f"{key}: {c.label(i)}" for key, (c, _) in columns.items() for i in range(len(c.names))]
    csv.writer(text).writerows(
        [[f"time [{signals.time_unit}]", *names, *["task"] * several], *rows]
    )
    write_whole(path, [text.getvalue().encode("utf-8-sig")])
