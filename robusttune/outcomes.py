"""What a simulation gave: one at a time, and many as columns."""

import math
import numbers
import re
from array import array
from collections import Counter
from collections.abc import Collection, Container, Iterable, Iterator, Mapping
from decimal import Decimal
from itertools import count, takewhile
from typing import Any, NamedTuple, Self

import numpy as np

from robusttune.errors import InputError, suggestion
from robusttune.problem import Array

MAX_MEASURES, MAX_ERROR_TEXTS = 1000, 5
# The faults that may stop a run.
ERRORS = ("error", "crash", "setup", "refused")
_PLAIN_NUMBERS = (float, np.float64, bool, np.bool_)
BY_TASK = (
    "this campaign has several tasks, so it needs each one's measures. Tell "
    "problem.measure_loop(trial.controller, trial.plant, trial.measures)."
)


class Failure(float):
    """An infinite cost that says why: a fault of its own `kind`, which never stops the run."""

    kind: str
    cause: str

    def __new__(cls, kind: str, cause: str) -> Self:
        if not kind.isidentifier() or kind in ERRORS:
            raise ValueError(f"kind must be one word, and none of {ERRORS}; got {kind!r}")
        failure = super().__new__(cls, math.inf)
        failure.kind, failure.cause = kind, cause
        return failure

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        return type(self), (self.kind, self.cause)


class Outcome(NamedTuple):
    """The result of one simulation.

    `fault` is "", "nan", "invalid", "timeout", "error", "crash" or the kind of a `Failure`. Any
    fault fails. "setup" and "refused" are no result at all, and always stop the run. `cost` is None
    where the measures do not include one. Entry i of a measure that is a vector is "name[i]", and
    the name alone is its largest entry.
    """

    cost: float | None
    fault: str = ""
    cause: str = ""
    measures: Mapping[str, float] | None = None
    controller: object = None  # returned only where drawing it again would take simulations

    def value(self, name: str) -> float:
        """A measure, or the cost. It is +inf if the simulation did not get as far as that."""
        if name == "cost":
            return math.inf if self.cost is None else self.cost
        return self.measures.get(name, math.inf) if self.measures else math.inf

    def least(self, name: str) -> float:
        """A measure's smallest entry. It is -inf if it was not measured, or the run broke down."""
        if self.fault or self.cost == math.inf or not self.measures:
            return -math.inf
        return min(self.measures.get(key, -math.inf) for key in _entries(name, self.measures))


def _entries(name: str, known: Container[str]) -> list[str]:
    return [name, *takewhile(known.__contains__, (f"{name}[{i}]" for i in count()))]


def as_measure(value: Any) -> tuple[float, str]:
    """A finite number or +inf as it is. Anything else is +inf, with the kind of fault."""
    if type(value) in _PLAIN_NUMBERS:
        value = float(value)
    else:
        if np.ma.is_masked(value):
            return math.inf, "nan"
        try:
            value = value.item() if hasattr(value, "item") else value
            is_real = isinstance(value, numbers.Real | Decimal) or hasattr(value, "__float__")
            value = float(value) if is_real else -math.inf
        except (TypeError, ValueError, OverflowError):
            value = -math.inf
    if value > -math.inf:
        return value, ""
    return math.inf, "nan" if math.isnan(value) else "invalid"


def _is_vector(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.size != 1)


def outcome_of(value: Any, required: Collection[str] = ("cost",)) -> Outcome:
    """The outcome for what a cost function returned, which must hold the `required` measures."""
    is_number = type(value) is float or not isinstance(value, Mapping)
    if isinstance(failure := value if is_number else value.get("cost"), Failure):
        return Outcome(math.inf, failure.kind, failure.cause)
    if is_number:
        if _is_vector(value):
            raise InputError(
                f"the cost is {value!r:.40}, and must be one number. For several measures return a "
                'dict, such as {"overshoot": 3.1, "settling": 20}, and limit them with '
                "requirements."
            )
        cost, fault = as_measure(value)
        if cost < math.inf:
            for name in required:
                if name != "cost":
                    raise InputError(BY_TASK if "@" in name else _only_cost(name))
        return Outcome(cost, fault)

    checked: dict[str, tuple[float, str]] = {}
    for name, item in value.items():
        if type(item) in _PLAIN_NUMBERS:
            checked[str(name)] = as_measure(item)
        elif _is_vector(item) or (isinstance(item, np.ndarray) and item.ndim):
            entries = list(map(as_measure, item.ravel() if isinstance(item, np.ndarray) else item))
            checked |= {f"{name}[{i}]": entry for i, entry in enumerate(entries)}
            checked[str(name)] = max(entries, default=(math.inf, "invalid"))
        else:
            checked[str(name)] = as_measure(item)
    if len(checked) > MAX_MEASURES:
        raise InputError(f"the cost holds {len(checked)} measures. Return {MAX_MEASURES} at most.")
    for name in required:
        if name not in checked:
            raise _missing(name, checked)
    fault = max(checked[name][1] if name in checked else "" for name in (*required, "cost"))
    measures = {name: number for name, (number, _) in checked.items()}
    found = measures.pop("cost", None)
    return Outcome(math.inf if fault and found is not None else found, fault, measures=measures)


def _only_cost(name: str) -> str:
    return (
        f"requirements: there is no measure '{name}', as the cost is one number. Return a dict of "
        "measures, from the nominal cost too."
    )


def _missing(name: str, known: Collection[str]) -> InputError:
    whole = name.partition("[")[0]
    if (
        re.search(r"@\d+$", whole)
        and whole not in known
        and not any("@" in other for other in known)
    ):
        return InputError(BY_TASK)
    if whole in known:
        return InputError(
            f"requirements: {whole.partition('@')[0]} has more limits than entries. Give one "
            "limit, or one for each."
        )
    hint = suggestion(whole, [other for other in known if "[" not in other])
    if name == "cost":
        hint = "A threshold, and a search without requirements, need one. " + hint
    return InputError(f"requirements: there is no measure '{whole}'. {hint}")


class Outcomes:
    """Many outcomes, in the order that they came. NaN marks what was not measured."""

    def __init__(self, outcomes: Iterable[Outcome] = ()) -> None:
        self._columns = {"cost": array("d")}
        self._nominal = array("b")
        self.faults: Counter[str] = Counter()
        self.errors: Counter[str] = Counter()
        self.faults_by_row: dict[int, tuple[str, str]] = {}
        for outcome in outcomes:
            self.add(outcome)

    def __len__(self) -> int:
        return len(self._nominal)

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def add(self, outcome: Outcome, *, nominal: bool = False) -> None:
        self._columns["cost"].append(math.nan if outcome.cost is None else outcome.cost)
        if outcome.measures:
            for name, value in outcome.measures.items():
                self._padded(name).append(value)
        self._nominal.append(nominal)
        if outcome.fault:
            self.faults_by_row[len(self) - 1] = outcome.fault, outcome.cause
            self.faults[outcome.fault] += 1
        if outcome.cause and (outcome.cause in self.errors or len(self.errors) < MAX_ERROR_TEXTS):
            self.errors[outcome.cause] += 1

    def __getitem__(self, row: int) -> Outcome:
        values = {name: self._padded(name)[row] for name in self._columns}
        measures = {name: value for name, value in values.items() if not math.isnan(value)}
        fault, cause = self.faults_by_row.get(row, ("", ""))
        return Outcome(measures.pop("cost", None), fault, cause, measures or None)

    def __iter__(self) -> Iterator[Outcome]:
        return (self[row] for row in range(len(self)))

    def last(self, count: int) -> "Outcomes":
        return Outcomes(self[row] for row in range(len(self) - count, len(self)))

    def part(self, suffix: str) -> "Outcomes":
        """One task's measures, under their plain names. A fault on any task is one on each."""
        part = Outcomes()
        vars(part).update(vars(self))
        part._columns = {"cost": array("d")}
        for name in self._columns:
            if own := re.fullmatch(rf"(.*){suffix}(\[\d+\])?", name, re.DOTALL):
                part._columns[own[1] + (own[2] or "")] = self._padded(name)[:]
        costs = part.column("cost")
        part._columns["cost"] = array("d", np.where(np.isnan(costs), np.inf, costs))
        return part

    def lacks(self, name: str) -> Array:
        """The simulations that ran to their end without measuring it."""
        return np.isnan(self.column(name)) & ~self.faulty

    def _padded(self, name: str) -> "array[float]":
        column = self._columns.setdefault(name, array("d"))
        column.extend([math.nan] * (len(self) - len(column)))
        return column

    def column(self, name: str) -> Array:
        return np.array(self._padded(name)) if name in self else np.full(len(self), np.nan)

    def least(self, name: str) -> Array:
        """`Outcome.least` of each."""
        broke = self.faulty | (self.column("cost") == np.inf) | np.isnan(self.column(name))
        least = np.fmin.reduce([self.column(key) for key in _entries(name, self)])
        return np.where(broke, -np.inf, least)

    @property
    def nominal(self) -> Array:
        """Which of them are from the nominal plant."""
        return np.array(self._nominal, bool)

    @property
    def faulty(self) -> Array:
        return np.isin(np.arange(len(self)), list(self.faults_by_row))

    @property
    def has_cost(self) -> bool:
        return not np.isnan(self.column("cost")).any()
