"""The limits on one measure: as the user writes them, as text, and how far a value is past them."""

import math
import numbers
from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import BeforeValidator

from robusttune.problem import Array

# A list has a limit for each entry of a vector.
Level: TypeAlias = float | list[float]
# True asks for a measure that is true. A bare level is an upper limit. A dict has "min" or "max".
Limit: TypeAlias = bool | Level | dict[str, Level]

NO_LIMIT = {"min": -math.inf, "max": math.inf}
SIDE_WORDS = {"min": "at least", "max": "at most"}


def checked_limits(given: object) -> dict[str, Limit]:
    """The user's requirements, less those that limit nothing. Raises ValueError, for pydantic."""
    if not isinstance(given, Mapping):
        raise ValueError('must map names to limits, like {"overshoot": 10, "yield": {"min": 0.9}}')
    limits: dict[str, Limit] = {}
    for name, written in given.items():
        limit = written.tolist() if isinstance(written, np.ndarray | np.generic) else written
        if name == "cost":
            limit = _number(name, "max", cost_limit(limit)) if limit is not False else False
        if isinstance(limit, Mapping):
            if table := _table(name, limit):
                limits[name] = table
        elif limit is True:
            limits[name] = True
        elif limit is not False and (level := _level(name, "max", limit)) != math.inf:
            limits[name] = level
    return limits


Limits = Annotated[dict[str, Any], BeforeValidator(checked_limits)]


def cost_limit(limit: object) -> object:
    """The threshold that a requirement on the cost stands for."""
    if not isinstance(limit, Mapping):
        return limit
    if limit.keys() != {"max"}:
        raise ValueError("must give 'cost' only an upper limit, as a lower cost is always better")
    return limit["max"]


def _table(name: object, given: Mapping[str, object]) -> dict[str, Level]:
    if not given or not given.keys() <= NO_LIMIT.keys():
        raise ValueError(
            f"must give {name!r} a min, a max or both, like {{ min = 45 }}, and not {given!r:.60}"
        )
    table = {side: _level(name, side, given[side]) for side in NO_LIMIT if side in given}
    if len({len(level) for level in table.values() if isinstance(level, list)}) > 1:
        raise ValueError(f"must give {name!r} as many entries in min as in max")
    low, high = ((NO_LIMIT | table)[side] for side in NO_LIMIT)
    if np.any(np.greater(low, high)):
        raise ValueError(f"must give {name!r} a min no greater than its max; got {low} and {high}")
    return {side: level for side, level in table.items() if level != NO_LIMIT[side]}


def _level(name: object, side: str, given: object) -> Level:
    given = given.tolist() if isinstance(given, np.ndarray | np.generic) else given
    if isinstance(given, list | tuple) and given:
        # JSON stores infinity as null.
        return [_number(name, side, NO_LIMIT[side] if item is None else item) for item in given]
    return _number(name, side, given)


def _number(name: object, side: str, limit: object) -> float:
    if not isinstance(name, str) or isinstance(limit, bool) or not isinstance(limit, numbers.Real):
        kind = "lower" if side == "min" else "upper"
        raise ValueError(f"must give {name!r} a number as its {kind} limit, and not {limit!r:.40}")
    if math.isnan(limit) or float(limit) == -NO_LIMIT[side]:
        raise ValueError(f"must give {name!r} a limit that can be met, and not {limit}")
    return float(limit)


def sides(limit: Limit) -> dict[str, Level]:
    """Its "min" and its "max", as far as it has them."""
    if isinstance(limit, bool):
        return {}
    return limit if isinstance(limit, dict) else {"max": limit}


def stricter(first: Limit, second: Limit) -> Limit:
    """The limit that is met where both are."""
    if first is True or second is True:
        return second
    ours, theirs = sides(first), sides(second)
    return {
        side: pick(ours.get(side, NO_LIMIT[side]), theirs.get(side, NO_LIMIT[side])).tolist()
        for side, pick in (("min", np.maximum), ("max", np.minimum))
        if side in ours | theirs
    }


def excess_over(value: float, side: str, limit: float) -> float:
    """How far a value is on the wrong side of a limit, as a share of the limit's size.

    Room above a lower limit counts for -1 at most, so that an infinite margin can be ranked.
    """
    if limit == NO_LIMIT[side]:
        return -math.inf
    size = abs(limit) or 1.0
    if side == "max":
        return (value - limit) / size
    if value == math.inf:
        return -1.0
    return (limit - value) / (size + max(value - limit, 0.0))


def worse_of(limit: Limit, lows: Array, highs: Array) -> Array:
    """Entry by entry, whichever is nearer to its limit or further past it."""
    levels = sides(limit)
    if len(levels) < 2:
        return highs if "max" in levels else lows
    excess = np.vectorize(excess_over, otypes=[float], excluded={1})
    with np.errstate(all="ignore"):
        low_is_worse = excess(lows, "min", levels["min"]) > excess(highs, "max", levels["max"])
    return np.where(low_is_worse, lows, highs)


def limit_text(limit: Any) -> str:
    if limit is True:
        return "true"
    if isinstance(limit, dict):
        return " and ".join(
            f"{SIDE_WORDS[side]} {limit_text(level)}" for side, level in limit.items()
        )
    return f"[{', '.join(map(limit_text, limit))}]" if np.ndim(limit) else f"{limit:.6g}"
