"""Writing a result to its run folder. docs/runs.md describes the files."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from robusttune.store.controllers import LEADERS, WINNER, write_controllers
from robusttune.store.disk import write_json, write_whole
from robusttune.tuning.candidates import Candidates
from robusttune.tuning.result import TuneResult

RESULT, SAMPLES, SELECTION = "result.json", "samples.csv", "selection.json"
MAX_LEADERS, MAX_LEADER_BYTES = 200, 50_000_000


def save_result(folder: Path, result: TuneResult, candidates: Candidates) -> None:
    write_whole(folder / SAMPLES, sample_lines(result))
    leaders, size = dict[int | None, str](), 0
    if winner := candidates.text(result.best_index):
        entry = f'{{"index": {result.best_index}, "controller": {winner}}}\n'
        write_whole(folder / WINNER, [entry.encode()])
        tested = [look.controller for look in result.record if look.controller is not None]
        for index in dict.fromkeys(tested + leading(result, MAX_LEADERS)):
            if size < MAX_LEADER_BYTES and (text := candidates.text(index)):
                leaders[index], size = text, size + len(text)
    write_controllers(folder / LEADERS, leaders)
    extras = {
        "settings": result.settings.model_dump(),
        "given": result.settings.given,
        **{"history": [], "rounds": [], "search": None} | result.findings.to_plain(),
        "exhaustion": result.exhaustion,
        "notes": result.notes,
        "has_baseline": result.has_baseline,
        "watched": result.standard.watched,
    }
    write_json(folder / RESULT, result.to_dict() | extras)


def leading(result: TuneResult, count: int) -> list[int]:
    """The candidates with the least finite nominal scores, best first."""
    order = np.argsort(result.nominal_scores, kind="stable")[:count]
    return order[result.nominal_scores[order] < np.inf].tolist()


def sample_lines(result: TuneResult) -> Iterator[bytes]:
    columns = {"nominal_cost": result.nominal_costs, "cost": result.costs}
    if name := result.findings.score_name(result.specification):
        columns |= {name: result.nominal_scores, "excess": result.scores}
    yield f"index,{','.join(columns)}\n".encode()
    for index in range(result.samples):
        cells = ("" if c is None else repr(float(c[index])) for c in columns.values())
        yield f"{index},{','.join(cells)}\n".encode()
