"""Named upper limits. A plant passes when it meets them all."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from robusttune.outcomes import Outcome, Outcomes
from robusttune.problem import Array

# True asks for a measure that is true. A list has a limit for each entry of a vector.
Limit: TypeAlias = bool | float | list[float]

DEFAULT_LIMIT_EXCESS = 0.01


def checked_limits(given: object) -> dict[str, Limit]:
    """Raises ValueError, as a validator does."""
    if not isinstance(given, Mapping):
        raise ValueError('must map names to upper limits, like {"overshoot": 10}')
    limits: dict[str, Limit] = {}
    for name, limit in given.items():
        limit = limit.tolist() if isinstance(limit, np.ndarray | np.generic) else limit
        if isinstance(limit, list | tuple) and limit and name != "cost":
            # JSON stores infinity as null.
            limits[name] = [_number(name, math.inf if item is None else item) for item in limit]
        elif limit is True and name != "cost":
            limits[name] = True
        elif limit is not False and _number(name, limit) < math.inf:
            limits[name] = float(limit)
    return limits


def _number(name: object, limit: object) -> float:
    if not isinstance(name, str) or isinstance(limit, bool) or not isinstance(limit, numbers.Real):
        raise ValueError(f"must give {name!r} a number as its upper limit, and not {limit!r:.40}")
    if not float(limit) > -math.inf:
        raise ValueError(f"must give {name!r} a limit that can be met, and not {limit}")
    return float(limit)


class Requirements:
    def __init__(self, limits: Mapping[str, Limit] | None, threshold: float | None) -> None:
        self.limits: dict[str, Limit] = {} if threshold is None else {"cost": threshold}
        self.limits |= limits or {}
        self.threshold = threshold
        self._terms = {name: _terms(name, limit) for name, limit in self.limits.items()}
        self._flat = [term for terms in self._terms.values() for term in terms]
        self.only_cost = self.limits.keys() <= {"cost"}

    @property
    def measures(self) -> tuple[str, ...]:
        """Those that every simulation must return."""
        return tuple(key for key, _ in self._flat) or ("cost",)

    def excess(self, outcome: Outcome) -> float:
        """The worst excess of a measure over its limit, as a share of the limit's size."""
        if outcome.fault or (outcome.cost == math.inf and not self._flat):
            return math.inf
        worst = -math.inf
        for key, limit in self._flat:
            worst = max(worst, _excess(outcome.value(key), limit))
        # Where only yes-or-no requirements remain, all who meet them tie.
        return worst if worst > -math.inf else -1.0

    def score(self, outcome: Outcome) -> float:
        """What rules rank by. The cost alone ranks as its excess does, and has no rounding."""
        return outcome.value("cost") if self.only_cost else self.excess(outcome)

    @property
    def passing_score(self) -> float:
        return self.threshold if self.only_cost and self.threshold is not None else 0.0

    def values(self, name: str, outcomes: Outcomes) -> Array:
        """A row for each outcome, with a column for each limit if there are several."""
        columns = [_column(outcomes, key, limit) for key, limit in self._terms[name]]
        return np.column_stack(columns) if isinstance(self.limits[name], list) else columns[0]

    def met(self, name: str, outcomes: Outcomes) -> Array:
        values, limit = self.values(name, outcomes), self.limits[name]
        if limit is True:
            return values > 0
        return np.asarray((values <= limit).reshape(len(values), -1).all(axis=1))

    def all_met(self, outcomes: Outcomes) -> Array:
        met = [self.met(name, outcomes) for name in self.limits]
        return np.all(met or [outcomes.column("cost") < np.inf], axis=0) & ~outcomes.faulty

    def costs(self, outcomes: Outcomes) -> Array:
        """The measure named cost, or else the worst excess."""
        if outcomes.has_cost:
            return outcomes.column("cost")
        columns = {key: _column(outcomes, key, limit).tolist() for key, limit in self._flat}
        rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
        excess = np.array([self.excess(Outcome(None, measures=row)) for row in rows])
        return np.where(outcomes.faulty, np.inf, excess)

    def __str__(self) -> str:
        parts = [
            name if limit is True else f"{name} at most {limit_text(limit)}"
            for name, limit in self.limits.items()
        ]
        return ", ".join(parts) or "a finite cost"


def limit_text(limit: Any) -> str:
    if limit is True:
        return "true"
    return f"[{', '.join(map(limit_text, limit))}]" if np.ndim(limit) else f"{limit:.6g}"


def _terms(name: str, limit: Limit) -> list[tuple[str, bool | float]]:
    if isinstance(limit, list):
        return [(f"{name}[{i}]", entry) for i, entry in enumerate(limit)]
    return [(name, limit)]


def _excess(value: float, limit: bool | float) -> float:
    if limit is True:
        return -math.inf if 0 < value < math.inf else 1.0
    return -math.inf if limit == math.inf else (value - limit) / (abs(limit) or 1.0)


def _column(outcomes: Outcomes, key: str, limit: bool | float) -> Array:
    """What was not measured fails."""
    values = outcomes.column(key)
    if limit is True:
        return np.where(np.isfinite(values), values, 0.0)
    return np.where(np.isnan(values), np.inf, values)
