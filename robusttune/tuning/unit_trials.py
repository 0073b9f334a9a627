"""A run's controllers on the measured units, simulated when that is first asked for."""

from collections.abc import Callable
from typing import Any

import numpy as np

from robusttune.evidence.measured_units import UnitsResult
from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.record import Look
from robusttune.evidence.verdict import HAZARDS
from robusttune.evidence.wording import fault_text
from robusttune.outcomes import Outcome, Outcomes, outcome_of
from robusttune.problem import SAFETY, measurements_of
from robusttune.tuning.candidates import Candidates

# What a unit is said to miss, for each way of being unsafe.
_MISSES = {"unstable": "stable", "over_limits": "limit_excess", "runaway": HAZARDS["runaway"]}


class UnitTrials:
    """Results on the units, by controller. They decide no status, so they are not journalled.

    `problem` is called only when one is needed, as a stored run then checks its model.
    """

    def __init__(self, problem: Callable[[], Any], candidates: Candidates) -> None:
        self._source = problem, candidates
        self._found: dict[int | None, UnitsResult] = {}

    def of(self, look: Look | None, confidence: float) -> UnitsResult | None:
        """A test's controller and requirements on the units. None unless the fleet is fitted."""
        if look is None:
            return None
        if look.controller not in self._found and self._source:
            load, candidates = self._source
            if not measurements_of(problem := load()):
                return None
            controller, test, outcomes = candidates[look.controller], look.fleet, Outcomes()
            required = test.specification.measures
            for index in range(len(problem.measurements.units)):
                # The same draw in every test, so that testing again cannot improve the count.
                plant = problem.measured_plant(index, np.random.default_rng(index))
                try:
                    measures = problem.measure_loop(controller, plant, required + SAFETY)
                    outcomes.add(outcome_of(measures, required))
                except Exception:  # a user's function, which counts as it would in the test
                    outcomes.add(Outcome(np.inf, "error"))
            found = FleetResult(outcomes, test.specification, confidence, test.seed, test.purpose)
            misses = tuple(_misses(found, index) for index in range(found.plants))
            self._found[look.controller] = UnitsResult(problem.measurements, misses, confidence)
        return self._found.get(look.controller)

    def __getstate__(self) -> dict[str, object]:
        """Leave out the problem, which may not pickle, so that a result always does."""
        return {"_source": None, "_found": self._found}


def _misses(found: FleetResult, index: int) -> tuple[str, ...]:
    if fault := found.outcomes[index].fault:
        return (fault_text(fault),)
    missed = [name for name, one in found.requirements.items() if not one.met[index]]
    missed += [_MISSES[kind] for kind, plants in found.hazards.items() if plants[index]]
    return tuple(dict.fromkeys(missed)) or ("a finite cost",) * (not found.met[index])
