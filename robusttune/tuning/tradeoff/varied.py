"""The requirement that a trade-off varies, and its values."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from robusttune.errors import InputError
from robusttune.evidence.limits import NO_LIMIT, Level, Limit, limit_text, sides

MAX_VALUES = 20


@dataclass(frozen=True)
class Varied:
    """One side, "min" or "max", of the limit on a measure."""

    measure: str
    side: str

    def strictness(self, value: float) -> float:
        return value if self.side == "min" else -value

    def limits(self, others: Mapping[str, Limit], value: float) -> dict[str, Limit]:
        """The requirements at this value. Of a list of limits, it replaces those that are set."""
        own = sides(others.get(self.measure, {}))
        level: Level = value
        if isinstance(entries := own.get(self.side), list):
            level = [value if math.isfinite(entry) else entry for entry in entries]
        limit = own | {self.side: level}
        if np.any(np.greater(limit.get("min", -math.inf), limit.get("max", math.inf))):
            raise InputError(
                f"{self.measure} cannot be {limit_text(limit)}. Leave out {value:g}, or change the "
                "other side of that requirement."
            )
        return {**others, self.measure: limit}

    def without(self, limits: Mapping[str, Limit]) -> dict[str, Limit]:
        own = sides(limits.get(self.measure, {}))
        others = {name: limit for name, limit in limits.items() if name != self.measure}
        return others | {self.measure: {side: own[side] for side in own if side != self.side}}

    def text(self, value: float) -> str:
        return f"{self.measure} {limit_text({self.side: value})}"

    @property
    def file_name(self) -> str:
        return re.sub(r"\W+", "_", self.measure).strip("_")[:40] or "measure"


def varied_of(problem: object, name: object, limits: Mapping[str, Limit]) -> Varied:
    """The side is the one spelt out, or else the requirement's only one, or else the measure's."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"measure must be a name, such as 'phase_margin'; got {name!r:.40}.")
    measure, _, side = name.rpartition(".")
    if side not in NO_LIMIT or not measure:
        measure, side = name, ""
    if measure == "cost":
        raise InputError(
            "cost cannot be varied, as each point makes it as low as it can. Vary the requirement "
            "that holds it up, such as overshoot."
        )
    if measure in ("stable", "runaway") or limits.get(measure) is True:
        raise InputError(
            f"{measure} is true or false, so it cannot be varied. Vary a measure that is a number, "
            "such as phase_margin."
        )
    own = list(sides(limits.get(measure, {})))
    more = hasattr(problem, "more_is_better") and problem.more_is_better(measure)
    return Varied(measure, side or (own[0] if len(own) == 1 else "min" if more else "max"))


def checked_values(measure: str, given: Iterable[float]) -> list[float]:
    listed = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    values = list(given) if listed else []
    if not values:
        raise InputError(f"{measure} has no list of values. Give some numbers, such as 20, 30, 45.")
    if len(values) > MAX_VALUES:
        raise InputError(
            f"{measure} has {len(values):,} values, and each takes a whole run. Give at most "
            f"{MAX_VALUES}."
        )
    for position, value in enumerate(values):
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not is_number or not math.isfinite(value):
            raise InputError(f"{measure}: {value!r:.40} is not a finite number. Correct it.")
        if value in values[:position]:
            raise InputError(f"{measure}: {value:g} is given twice. Give each value once.")
    return [float(value) + 0.0 for value in values]


def value_text(value: float) -> str:
    """Exact, so that no two values share a folder."""
    return repr(value).removesuffix(".0")
