"""A result, read back from its run folder."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from robusttune.evidence.record import BASELINE, Standard
from robusttune.evidence.verdict import Status
from robusttune.problem import ClosedLoop, baseline_of, origin_of
from robusttune.rules.copula import Estimates
from robusttune.rules.search.rule import Course, Review
from robusttune.rules.validated import Round
from robusttune.store.json_data import reading
from robusttune.tuning.logbook import Logbook
from robusttune.tuning.result import TuneResult
from robusttune.tuning.saving import RESULT, SAMPLES


def read_result(
    folder: Path,
    data: dict[str, Any],
    problem: Any,
    logbook: Logbook,
    *,
    controller_at: Callable[[int], Any],
    was_mpc: bool,
) -> TuneResult:
    """`data` is what result.json holds. Format 1 lacks the keys that have a default here."""
    with reading(folder / SAMPLES):
        how: dict[str, Any] = {"converters": lambda text: float(text or "nan"), "ndmin": 2}
        table = np.loadtxt(folder / SAMPLES, delimiter=",", skiprows=1, **how)
    with reading(folder / RESULT):
        if len(table) != data["samples"]:
            raise ValueError(f"{SAMPLES} has {len(table)} of its {data['samples']} samples")
        settings, best, origin = logbook.settings, data["best_index"], origin_of(problem)
        paired, doubt = settings.rule == "copula", origin.misread if origin else None
        gave_up = data["explanation"] if data["status"] == Status.EXHAUSTED else None
        watched = data.get("watched", was_mpc) or isinstance(problem, ClosedLoop)
        has_baseline = data["baseline"] is not None or baseline_of(problem) is not None
        return TuneResult(
            **{name: data[name] for name in ("best_index", "simulations", "faults", "dimension")},
            controller=controller_at(best),
            specification=logbook.requirements,
            settings=settings,
            standard=Standard(settings.risk, settings.asked_confidence, watched, doubt),
            record=logbook.record,
            has_baseline=data.get("has_baseline", has_baseline),
            exhaustion=data.get("exhaustion", gave_up),
            fleet=logbook.latest(best, "tune"),
            baseline=logbook.latest(BASELINE, "tune"),
            nominal_costs=table[:, 1],
            costs=table[:, 2] if paired else None,
            nominal_scores=table[:, -2],
            scores=table[:, -1] if paired else None,
            history=[Estimates(*row) for row in data["history"]],
            rounds=[Round(**row | {"costs": _costs(row["costs"])}) for row in data["rounds"]],
            search=_course(data.get("search")),
            errors=data.get("errors", {}),
            notes=data.get("notes", data["warnings"]),
        )


def _costs(stored: list[float | None]) -> list[float]:
    return [math.inf if value is None else value for value in stored]


def _course(stored: list[Any] | None) -> Course | None:
    return Course([Review._make(_costs(row)) for row in stored[0]], *stored[1:]) if stored else None
