"""What a run costs: a weighted mix of standard measures and the user's own function."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from robusttune.errors import InputError
from robusttune.evidence.limits import limit_text
from robusttune.loop.basis import Basis
from robusttune.loop.measures import MEASURES
from robusttune.loop.run_measures import Value, Weight
from robusttune.loop.time_measures import shortfall
from robusttune.loop.trajectory import Trajectory
from robusttune.outcomes import outcome_of
from robusttune.problem import NEVER, SHORTFALL, Measures

_OF_RUN = {name: measure.of_run for name, measure in MEASURES.items() if measure.of_run}


@dataclass(frozen=True)
class Cost:
    """`function` returns a number to add, or a dict of measures in which "cost" is that number.

    Any of those takes the place of a standard measure of its name.
    """

    weights: Mapping[str, Weight]
    function: Callable[[Trajectory], Measures] | None = None

    def measures(self, run: Trajectory, basis: Basis, names: Collection[str]) -> dict[str, Value]:
        """The cost, the user's own measures, and any standard ones of a run among `names`."""
        given = self.function(run) if self.function else {}
        own = dict(given) if isinstance(given, Mapping) else {"cost": given}
        total = sum(
            _weighted(name, own[name], weight) if name in own else _OF_RUN[name](run, basis, weight)
            for name, weight in self.weights.items()
        )
        if "cost" in own:
            added = outcome_of(own["cost"])
            total += np.nan if added.fault else added.value("cost")
        standard = {name: _OF_RUN[name](run, basis) for name in names if name in _OF_RUN}
        for name in NEVER:
            if name in standard and name not in own and np.max(standard[name]) == np.inf:
                standard[name + SHORTFALL] = shortfall(run, basis, name)
        return standard | own | {"cost": float(total)}

    def __str__(self) -> str:
        terms = [
            f"{limit_text(weight)} {name}".removeprefix("1 ")
            for name, weight in self.weights.items()
        ]
        own = [f"{getattr(self.function, '__name__', 'function')}(run)"] if self.function else []
        return " + ".join(terms + own)


def _weighted(name: str, value: Value, weight: Weight) -> float:
    if np.size(weight) not in (1, np.size(value)):
        raise InputError(
            f"cost.{name} has {np.size(weight)} weights, and the {name} that cost.function returns "
            f"has {np.size(value)} entries. Give one weight, or rename that measure."
        )
    return float(np.sum(weight * np.asarray(value, float).ravel()))
