"""The parameters of a black-box controller, to draw at random or to search among."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array, SearchSpace, baseline_of

MAX_PARAMETERS = 1000
# Of each parameter's range, in probability: the first step, and the tails that are left out.
FIRST_STEP, OPEN_TAIL = 0.25, 1e-4


def folded(position: Array, low: Array | float, high: Array | float) -> Array:
    """Reflected into a box, which leaves a search unconstrained and gives it no flat ground."""
    width = np.maximum(high - low, 1e-300)
    return low + width * (1 - np.abs(1 - (position - low) / width % 2))


class Space:
    """Named parameters, each a frozen SciPy distribution or a constant. Calling it draws a dict.

    `stats.uniform` bounds a parameter, `stats.loguniform` makes it logarithmic, and
    `stats.randint` whole.
    """

    def __init__(self, /, **parameters: Any) -> None:
        self.parameters = parameters
        self.free = {name: law for name, law in parameters.items() if hasattr(law, "ppf")}
        self._build: Callable[[dict[str, Any]], Any] | None = None
        for name, law in parameters.items():
            if name not in self.free and isinstance(law, numbers.Real | str):
                continue
            try:
                usable = np.ndim(law.ppf(0.5)) == 0 and np.isfinite(law.ppf(0.5))
            except (AttributeError, TypeError):
                usable = False
            if not usable or not hasattr(law, "dist"):
                raise InputError(
                    f"Space: {name} must be a frozen SciPy distribution of one number, such as "
                    f"stats.loguniform(0.1, 10), or a constant; got {law!r:.50}."
                )
        if not 1 <= len(self.free) <= MAX_PARAMETERS:
            raise InputError(f"Space: give from 1 to {MAX_PARAMETERS} distributions, by name.")

    def then(self, build: Callable[[dict[str, Any]], Any]) -> Space:
        """The same space, whose controllers are `build(parameters)` and not the dicts."""
        space = copy.copy(self)
        space._build = build
        return space

    def __call__(self, rng: np.random.Generator) -> Any:
        return self._controller(
            {name: law.rvs(random_state=rng) for name, law in self.free.items()}
        )

    def at(self, shares: Array) -> Any:
        """The controller at these quantiles."""
        values = {}
        for (name, law), share in zip(self.free.items(), shares, strict=True):
            value = law.ppf(max(share, 1e-12))
            is_open = not np.isfinite(law.support()).all()
            values[name] = law.ppf(np.clip(share, OPEN_TAIL, 1 - OPEN_TAIL)) if is_open else value
        return self._controller(values)

    def outline(self) -> list[object]:
        """Each parameter's name and some of its quantiles, or its value if it is a constant."""
        shares = [0.01, 0.25, 0.5, 0.75, 0.99]
        laws = {name: [law.ppf(shares), *law.support()] for name, law in self.free.items()}
        return [list(laws), self.parameters | laws]

    def _controller(self, values: Mapping[str, Any]) -> Any:
        drawn = {
            name: (int if _is_whole(self.free[name]) else float)(v) for name, v in values.items()
        }
        parameters = self.parameters | drawn
        return self._build(parameters) if self._build else parameters

    def around(self, baseline: object) -> SearchSpace:
        """Starting from the baseline's values, where it is a dict of them, or else the medians."""
        start, least = np.full(len(self.free), 0.5), np.zeros(len(self.free))
        for index, (name, law) in enumerate(self.free.items()):
            value = baseline.get(name) if isinstance(baseline, Mapping) else None
            if isinstance(value, numbers.Real):
                start[index] = law.cdf(value) - (law.pmf(value) / 2 if _is_whole(law) else 0)
            if _is_whole(law):
                least[index] = min(0.3 * law.pmf(law.median()), FIRST_STEP / 2)
        return _Quantiles(self, start, np.full(len(start), FIRST_STEP), least)


def _is_whole(law: Any) -> bool:
    return hasattr(law.dist, "pmf")


@dataclass(frozen=True, eq=False)
class _Quantiles:
    space: Space
    start: Array
    steps: Array
    least_steps: Array

    def controller_at(self, position: Array) -> Any:
        return self.space.at(folded(self.start + position, 0.0, 1.0))


def space_of(problem: object) -> Space | None:
    offered = (getattr(problem, name, None) for name in ("space", "sample_controller"))
    return next((space for space in offered if isinstance(space, Space)), None)


def search_space_of(problem: object) -> SearchSpace:
    if hasattr(problem, "search_space"):
        return problem.search_space()
    if space := space_of(problem):
        return space.around(baseline_of(problem))
    raise InputError(
        'rule "search" needs to know the parameters. Make sample_controller an rt.Space, such as '
        "rt.Space(Kp=stats.loguniform(0.1, 10), Td=stats.uniform(0, 2)) with `from scipy import "
        'stats`. Your cost then gets a dict, and reads controller["Kp"].'
    )
