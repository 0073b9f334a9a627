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
from robusttune.report.plants import parameters_of
from robusttune.running.simulator import Simulator
from robusttune.store.disk import write_whole
from robusttune.tuning.finished_run import Run


def replay_plant(run: Run, test: int | None, index: int, out: Path | None) -> dict[str, Any]:
    problem, record = require_problem(run.problem, run.path), run.result.record
    if test is None and (largest := run.result.verdict_on(run.advice.index).look):
        test = record.index(largest)
    if not record or test is None:
        raise InputError(f"{run.path} holds no test to replay. Run `robusttune fleet` first.")
    entry, look = list(run.logbook.looks.items())[whole("--test", test, 0, len(record) - 1)]
    plant = look.fleet.plant(problem, whole("--plant", index, 0, look.fleet.plants - 1))
    controller = run.candidate(entry.controller)
    if out is not None:
        _write_signals(problem, controller, plant, out)
    job = Job(entry.controller or 0, look.fleet.first_plant + index)
    outcome = Simulator(problem).run(run.logbook.draws(entry), job)
    cost = {} if outcome.cost is None else {"cost": outcome.cost}
    return {
        "test": test,
        "plant": index,
        "passed": run.specification.excess(outcome) <= 0,
        "measures": cost | dict(outcome.measures or {}),
        "parameters": parameters_of(problem, plant),
        "error": outcome.cause or outcome.fault,
    }


def _write_signals(problem: Any, controller: Any, plant: Any, path: Path) -> None:
    if not isinstance(problem, LoopProblem):
        raise InputError("--out does not apply to a black box, which has no signals. Leave it out.")
    if path.exists():
        raise InputError(f"{path} exists. Choose another name.")
    run, signals, text = problem.simulate(controller, plant), problem.signals, io.StringIO()
    # The letter in front also keeps a name from being read as a spreadsheet's formula.
    channels = (("y", signals.y), ("r", signals.y), ("u", signals.u))
    names = [f"{key}: {found.label(i)}" for key, found in channels for i in range(len(found.names))]
    rows = np.column_stack([run.time, run.y, run.reference, run.u]).tolist()
    csv.writer(text).writerows([[f"time [{signals.time_unit}]", *names], *rows])
    write_whole(path, [text.getvalue().encode("utf-8-sig")])
