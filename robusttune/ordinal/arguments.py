"""Range checks whose errors name the argument, and broadcasting."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array


def _as_float(value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan


def real(name: str, value: Any, low: float, high: float, brackets: str = "[]") -> float:
    number = _as_float(value)
    above = number >= low if brackets[0] == "[" else number > low
    below = number <= high if brackets[1] == "]" else number < high
    if not (above and below):
        interval = f"{brackets[0]}{low:g}, {high:g}{brackets[1]}"
        raise InputError(f"{name} must be a number in {interval}; got {value!r:.40}.")
    return number


def probability(name: str, value: Any, brackets: str = "()") -> float:
    return real(name, value, 0, 1, brackets)


def whole(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (is_integer or _as_float(value).is_integer()) or not low <= value <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high:.15g}"
        raise InputError(f"{name} must be a whole number {span}; got {value!r:.40}.")
    return int(value)


def cost_vector(name: str, values: Any, fewest: int) -> Array:
    """The costs as an array. NaN is a failure, and is ranked as +inf."""
    try:
        costs = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of numbers.") from None
    if costs.ndim != 1 or len(costs) < fewest:
        raise InputError(f"{name} must list at least {fewest} costs; got shape {costs.shape}.")
    costs[np.isnan(costs)] = np.inf
    return costs


def paired_costs(nominal_costs: Any, costs: Any, fewest: int) -> tuple[Array, Array]:
    z, x = cost_vector("nominal_costs", nominal_costs, fewest), cost_vector("costs", costs, fewest)
    if len(z) != len(x):
        raise InputError(f"nominal_costs and costs must be pairs; got {len(z)} and {len(x)}.")
    return z, x


def broadcast(function: Callable[..., float], **arguments: Any) -> Any:
    """A float for single arguments, an array for arrays."""
    try:
        cases = np.broadcast(*(np.asarray(value, dtype=object) for value in arguments.values()))
    except ValueError:
        raise InputError(f"the shapes of {', '.join(arguments)} must broadcast together.") from None
    results = [float(function(*case)) for case in cases]
    return np.reshape(results, cases.shape) if cases.shape else results[0]


def least_whole(holds: Callable[[int], bool], low: int, high: int) -> int | None:
    """The least number from low to high for which `holds`, given that it then keeps holding."""
    failing, passing = low - 1, low
    while not holds(passing):
        if passing >= high:
            return None
        failing, passing = passing, min(high, 2 * passing + 1)
    while passing - failing > 1:
        middle = (failing + passing) // 2
        failing, passing = (failing, middle) if holds(middle) else (middle, passing)
    return passing
