"""Named limits. A plant passes when it meets them all."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robusttune.evidence.limits import Limit, excess_over, limit_text, sides, stricter, worse_of
from robusttune.evidence.tasks import TaskScope
from robusttune.outcomes import Outcome, Outcomes
from robusttune.problem import SHORTFALL, Array

DEFAULT_LIMIT_EXCESS = 0.01
# The least excess of a time that is never reached, which ranks it behind those that are late.
UNREACHED = 1000.0


def shortfall_of(key: str) -> str:
    return key.partition("[")[0] + SHORTFALL


class _Term(NamedTuple):
    """One side of the limit on one number: "min", "max" or "true". What was not measured fails."""

    key: str
    side: str
    limit: float = 0.0

    def value(self, outcome: Outcome) -> float:
        return outcome.least(self.key) if self.side == "min" else outcome.value(self.key)

    def column(self, outcomes: Outcomes) -> Array:
        if self.side == "min":
            return outcomes.least(self.key)
        values = outcomes.column(self.key)
        if self.side == "true":
            return np.where(np.isfinite(values), values, 0.0)
        return np.where(np.isnan(values), np.inf, values)

    def excess(self, value: float) -> float:
        if self.side == "true":
            return -math.inf if 0 < value < math.inf else 1.0
        return excess_over(value, self.side, self.limit)

    def met(self, outcomes: Outcomes) -> Array:
        compare = {"min": np.greater_equal, "max": np.less_equal, "true": np.greater}[self.side]
        return np.asarray(compare(self.column(outcomes), self.limit))


class Requirements:
    """All that a plant must meet: the threshold, the shared `limits`, and each task's own.

    A shared limit holds on every task that has something to measure for it.
    """

    def __init__(
        self,
        limits: Mapping[str, Limit] | None,
        threshold: float | None,
        tasks: Sequence[TaskScope] = (),
    ) -> None:
        self.threshold, self.tasks, self.shared = threshold, tuple(tasks), dict(limits or {})
        self.limits: dict[str, Limit] = {} if threshold is None else {"cost": threshold}
        self._keys = {"cost": ["cost"]}
        for name, limit in self.shared.items():
            keys = [name + task.suffix for task in tasks if name not in task.lacks]
            if keys or not tasks:
                self.limits[name], self._keys[name] = limit, keys or [name]
        for task in tasks:
            for name, limit in task.limits.items():
                label = f"{task.name}: {name}"
                self.limits[label], self._keys[label] = limit, [name + task.suffix]
        self._terms = {
            name: [_terms(key, limit) for key in self._keys[name]]
            for name, limit in self.limits.items()
        }
        self._flat = [term for groups in self._terms.values() for terms in groups for term in terms]
        self.only_cost = self.limits.keys() <= {"cost"}

    @property
    def measures(self) -> tuple[str, ...]:
        """The measures that a simulation must return. Asking for a task's cost has it run."""
        costs = [f"cost{task.suffix}" for task in self.tasks if task.suffix]
        return tuple(dict.fromkeys([*(term.key for term in self._flat), *costs])) or ("cost",)

    @property
    def runs(self) -> int:
        """The simulations that one controller on one plant takes."""
        return len(self.tasks) or 1

    @cached_property
    def seen(self) -> "Requirements":
        """What tuning may see: all but the held-out tasks."""
        tasks = [task for task in self.tasks if not task.held_out]
        whole = len(tasks) == len(self.tasks)
        return self if whole else Requirements(self.shared, self.threshold, tasks)

    def with_threshold(self, threshold: float | None) -> "Requirements":
        return Requirements(self.shared, threshold, self.tasks)

    def on_task(self, task: TaskScope) -> "Requirements":
        """The requirements on one task, to judge its own part of the outcomes by."""
        limits = {name: limit for name, limit in self.shared.items() if name not in task.lacks}
        for name, limit in task.limits.items():
            limits[name] = stricter(limits[name], limit) if name in limits else limit
        return Requirements(limits, None)

    def excesses(self, outcome: Outcome) -> list[float]:
        """The excess over each side of every limit, as a share of the limit's size."""
        found = [term.excess(term.value(outcome)) for term in self._flat]
        return [
            UNREACHED * (1 + outcome.value(shortfall_of(term.key))) if one == math.inf else one
            for term, one in zip(self._flat, found, strict=True)
        ]

    def excess(self, outcome: Outcome) -> float:
        """The worst of the `excesses`. A plant passes if it is at most 0."""
        if outcome.fault or (outcome.cost == math.inf and not self._flat):
            return math.inf
        worst = max(self.excesses(outcome), default=-math.inf)
        # Where only yes-or-no requirements remain, all who meet them tie.
        return worst if worst > -math.inf else -1.0

    def score(self, outcome: Outcome) -> float:
        """What rules rank by: the worst excess, or the cost itself if nothing else is limited."""
        return outcome.value("cost") if self.only_cost else self.excess(outcome)

    @property
    def passing_score(self) -> float:
        return self.threshold if self.only_cost and self.threshold is not None else 0.0

    def side_values(self, name: str, side: str, outcomes: Outcomes) -> Array:
        """What one side of a limit is held against, on the worst task: a column for each entry."""
        found = []
        for key, whole in zip(self._keys[name], self._terms[name], strict=True):
            terms = [term for term in whole if term.side == side]
            columns = [term.column(outcomes) for term in terms]
            found.append(columns[0] if terms[0].key == key else np.column_stack(columns))
        return np.max(found, axis=0) if side == "max" else np.min(found, axis=0)

    def values(self, name: str, outcomes: Outcomes) -> Array:
        """A measure's values: a row for each outcome, and a column for each of a list of limits.

        Under one limit for a whole vector, it is the worst entry.
        """
        limit = self.limits[name]
        found = [self.side_values(name, side, outcomes) for side in sides(limit) or ["true"]]
        return worse_of(limit, found[0], found[-1])

    def met(self, name: str, outcomes: Outcomes) -> Array:
        met = [term.met(outcomes) for terms in self._terms[name] for term in terms]
        return np.asarray(np.all(met, axis=0))

    def all_met(self, outcomes: Outcomes) -> Array:
        met = [self.met(name, outcomes) for name in self.limits]
        return np.all(met or [outcomes.column("cost") < np.inf], axis=0) & ~outcomes.faulty

    def costs(self, outcomes: Outcomes) -> Array:
        """The measure named cost, or else the worst excess."""
        if outcomes.has_cost:
            return outcomes.column("cost")
        worst = np.full(len(outcomes), -np.inf)
        for term in self._flat:
            worst = np.maximum(worst, list(map(term.excess, term.column(outcomes).tolist())))
        return np.where(outcomes.faulty, np.inf, np.where(worst > -np.inf, worst, -1.0))

    def __str__(self) -> str:
        parts = [
            name if limit is True else f"{name} {limit_text(sides(limit))}"
            for name, limit in self.limits.items()
        ]
        return ", ".join(parts) or "a finite cost"


def _terms(name: str, limit: Limit) -> list[_Term]:
    levels = sides(limit)
    if not levels:
        return [_Term(name, "true")]
    count = max(len(level) if isinstance(level, list) else 0 for level in levels.values())
    keys = [f"{name}[{i}]" for i in range(count)] or [name]
    return [
        _Term(key, side, entry)
        for side, level in levels.items()
        for key, entry in zip(keys, np.broadcast_to(level, len(keys)).tolist(), strict=True)
    ]
