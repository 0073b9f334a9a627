"""The margins of a run's tested controllers, computed when they are first asked for."""

from dataclasses import replace
from typing import Any

from robusttune.evidence.margin_sample import MarginSample
from robusttune.evidence.record import Look
from robusttune.tuning.candidates import Candidates


class MarginSamples:
    """They are no evidence, so they are not journalled: the same plants give them again."""

    def __init__(self, problem: object, candidates: Candidates) -> None:
        self._source: tuple[Any, Candidates] | None = None
        if hasattr(problem, "sample_margins"):
            self._source = problem, candidates
        self._found: dict[tuple[int | None, tuple[int, ...], int], MarginSample] = {}

    def of(self, look: Look | None) -> MarginSample | None:
        """None for a black box. A margin that was required is taken from the whole test."""
        if look is None:
            return None
        fleet, key = look.fleet, (look.controller, look.plant_stream, look.fleet.plants)
        if key not in self._found and self._source:
            problem, candidates = self._source
            plants = (fleet.plant(problem, index) for index in range(fleet.plants))
            sample = problem.sample_margins(candidates[look.controller], plants)
            whole = {
                name: margin._replace(values=fleet.outcomes.column(name))
                for name, margin in sample.margins.items()
                if name in fleet.requirements and not fleet.faults
            }
            self._found[key] = replace(sample, margins={**sample.margins, **whole})
        return self._found.get(key)

    def __getstate__(self) -> dict[str, object]:
        """A result can be pickled though its problem cannot."""
        return {"_source": None, "_found": self._found}
