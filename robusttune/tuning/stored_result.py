"""A result, read back from its run folder."""

from pathlib import Path
from typing import Any

import numpy as np

from robusttune.evidence.record import BASELINE, Standard
from robusttune.evidence.verdict import Status
from robusttune.problem import baseline_of, is_closed_loop, origin_of
from robusttune.rules.rule import Samples
from robusttune.store.json_data import reading
from robusttune.tuning.logbook import Logbook
from robusttune.tuning.result import TuneResult
from robusttune.tuning.saving import RESULT, SAMPLES


def read_result(
    folder: Path,
    data: dict[str, Any],
    problem: object,
    logbook: Logbook,
    *,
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
        paired = () if np.isnan(table[:, 2]).all() else (table[:, 2], table[:, -1])
        samples = Samples(table[:, 1], table[:, -2], *paired)
        doubt = origin.misread if origin else None
        gave_up = data["explanation"] if data["status"] == Status.EXHAUSTED else None
        watched = data.get("watched", was_mpc) or is_closed_loop(problem)
        has_baseline = data["baseline"] is not None or baseline_of(problem) is not None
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
            findings=settings.rule_type.findings_type.from_plain(samples, data),
            errors=data.get("errors", {}),
            notes=data.get("notes", data["warnings"]),
        )
