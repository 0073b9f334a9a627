"""The margins of a run's tested controllers, computed when they are first asked for."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from robusttune.evidence.margin_sample import MarginSample
from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.record import Look
from robusttune.running.workers import Workers
from robusttune.tuning.candidates import Candidates

# The most workers to share one sample. No sample has fewer plants, unless its test has.
MOST_SHARES = 5


class MarginSamples:
    """Margins by test. They decide no status, so they are computed again and not journalled.

    `problem` is called only when one is needed, as a stored run then checks its model.
    """

    def __init__(
        self, problem: Callable[[], Any], candidates: Candidates, workers: Workers | None = None
    ) -> None:
        self._source = problem, candidates, workers
        self._found: dict[tuple[int | None, tuple[int, ...], int], MarginSample] = {}

    def of(self, look: Look | None) -> MarginSample | None:
        """A test's margins, or None for a black box. Required ones cover the whole test."""
        if look is None:
            return None
        fleet, key = look.fleet, (look.controller, look.plant_stream, look.fleet.plants)
        if key not in self._found and self._source:
            load, candidates, workers = self._source
            if not hasattr(problem := load(), "sample_margins"):
                return None
            given = candidates[look.controller], fleet
            count = min(workers.on_hand if workers else 0, fleet.plants, MOST_SHARES)
            shares = [(*given, (first, count)) for first in range(count)]
            if workers and count > 1 and (parts := workers.try_each(_sampled, shares)):
                sample = _interleaved(parts)
            else:
                sample = _sampled(problem, *given, (0, 1))
            whole = {
                name: margin._replace(values=fleet.outcomes.column(name))
                for name, margin in sample.margins.items()
                if name in fleet.requirements and not fleet.faults
            }
            self._found[key] = replace(sample, margins={**sample.margins, **whole})
        return self._found.get(key)

    def __getstate__(self) -> dict[str, object]:
        """Leave out the problem, which may not pickle, so that a result always does."""
        return {"_source": None, "_found": self._found}


def _sampled(
    problem: Any, controller: object, fleet: FleetResult, share: tuple[int, int]
) -> MarginSample:
    plants = (fleet.plant(problem, index) for index in range(share[0], fleet.plants, share[1]))
    return problem.sample_margins(controller, plants, share)


def _interleaved(parts: list[MarginSample]) -> MarginSample:
    margins = {}
    for name, margin in parts[0].margins.items():
        values = np.empty(sum(len(part.margins[name].values) for part in parts))
        for first, part in enumerate(parts):
            values[first :: len(parts)] = part.margins[name].values
        margins[name] = margin._replace(values=values)
    return replace(parts[0], margins=margins)
