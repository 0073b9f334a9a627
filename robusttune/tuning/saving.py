"""Writing a result to its run folder, and reading it back. docs/runs.md describes the files."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from robusttune.evidence.record import BASELINE, Standard
from robusttune.evidence.verdict import Status
from robusttune.problem import baseline_of, is_closed_loop, origin_of
from robusttune.rules.rule import Samples
from robusttune.store.controllers import LEADERS, WINNER, write_controllers
from robusttune.store.disk import write_json, write_whole
from robusttune.store.json_data import reading
from robusttune.store.manifest import Manifest
from robusttune.tuning import mistested
from robusttune.tuning.advance_checks import EARLIER_MEASURES, final_test_warnings
from robusttune.tuning.budget.spending import Spending
from robusttune.tuning.candidates import Candidates
from robusttune.tuning.logbook import Logbook
from robusttune.tuning.margin_samples import MarginSamples
from robusttune.tuning.result import TuneResult
from robusttune.tuning.unit_trials import UnitTrials

RESULT, SAMPLES, SELECTION = "result.json", "samples.csv", "selection.json"
MAX_LEADERS, MAX_LEADER_BYTES = 200, 50_000_000


def save_result(
    folder: Path, result: TuneResult, candidates: Candidates, may_draw: Callable[[int], bool]
) -> None:
    write_whole(folder / SAMPLES, sample_lines(result))
    leaders, size = dict[int | None, str](), 0
    if winner := candidates.text(result.best_index):
        entry = f'{{"index": {result.best_index}, "controller": {winner}}}\n'
        write_whole(folder / WINNER, [entry.encode()])
        tested = [look.controller for look in result.record if look.controller is not None]
        for index in dict.fromkeys(tested + leading(result, MAX_LEADERS)):
            at_hand = index in candidates.stored or may_draw(index)
            if size < MAX_LEADER_BYTES and at_hand and (text := candidates.text(index)):
                leaders[index], size = text, size + len(text)
    write_controllers(folder / LEADERS, leaders)
    extras = {
        "settings": result.settings.model_dump(),
        "given": result.settings.given,
        **{"history": [], "rounds": [], "search": None},
        **{key: value for key, value in vars(result.findings).items() if key != "samples"},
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
    if name := result.findings.score_name(result.specification.seen):
        columns |= {name: result.nominal_scores, "excess": result.scores}
    yield f"index,{','.join(columns)}\n".encode()
    for index in range(result.samples):
        cells = ("" if c is None else repr(float(c[index])) for c in columns.values())
        yield f"{index},{','.join(cells)}\n".encode()


def read_result(
    manifest: Manifest,
    data: dict[str, Any],
    problem: object,
    logbook: Logbook,
    checked_problem: Callable[[], object],
) -> TuneResult:
    """The result, from the `data` of result.json. Format 1 lacks the keys that have a default."""
    folder = manifest.folder
    with reading(folder / SAMPLES):
        how: dict[str, Any] = {"converters": lambda text: float(text or "nan"), "ndmin": 2}
        table = np.loadtxt(folder / SAMPLES, delimiter=",", skiprows=1, **how)
    with reading(folder / RESULT):
        if len(table) != data["samples"]:
            raise ValueError(f"{SAMPLES} has {len(table)} of its {data['samples']} samples")
        settings, best, origin = logbook.settings, data["best_index"], origin_of(problem)
        paired = () if np.isnan(table[:, 2]).all() else (table[:, 2], table[:, -1])
        samples = Samples(table[:, 1], table[:, -2], *paired)
        doubt = origin.misread if origin else None
        gave_up = data["explanation"] if data["status"] == Status.EXHAUSTED else None
        watched = data.get("watched", manifest.is_loop) or is_closed_loop(problem)
        has_baseline = data["baseline"] is not None or baseline_of(problem) is not None
        notes = data.get("notes", data["warnings"])
        if manifest.has_earlier_measures and EARLIER_MEASURES not in notes:
            notes = [*notes, EARLIER_MEASURES]
        if any(
            e.source != "tune" and e.plants > (settings.fleet_plants or 0) for e in logbook.looks
        ):
            # A larger test has since taken the place of tuning's own.
            notes = [note for note in notes if note not in final_test_warnings(problem, settings)]
        return TuneResult(
            **{name: data[name] for name in ("best_index", "simulations", "faults", "dimension")},
            controller=logbook.candidates[best],
            specification=logbook.requirements,
            settings=settings,
            standard=Standard(settings.risk, settings.asked_confidence, watched, doubt),
            record=logbook.record,
            has_baseline=data.get("has_baseline", has_baseline),
            exhaustion=data.get("exhaustion", gave_up),
            fleet=logbook.latest(best, "tune"),
            baseline=logbook.latest(BASELINE, "tune"),
            findings=settings.rule_type.findings_type.read(samples, data),
            errors=data.get("errors", {}),
            notes=notes + [mistested.WARNING] * logbook.candidates.mistested,
            margin_samples=MarginSamples(checked_problem, logbook.candidates),
            unit_trials=UnitTrials(checked_problem, logbook.candidates),
            budget=TypeAdapter(Spending | None).validate_python(data.get("budget")),
        )
