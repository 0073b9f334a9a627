"""All that tuning knows of a controller."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from robusttune.errors import InputError

Array: TypeAlias = NDArray[Any]

FUNCTIONS = ("sample_controller", "sample_plant", "cost", "nominal_cost")


@runtime_checkable
class Problem(Protocol):
    """Random controllers, random plants, and the cost of one on the other. Lower is better.

    All randomness must come from `rng`. Tuning also reads these attributes where they exist:

    - `baseline`: the controller in use today, tested on the same fleet as the winner.
    - `dimension`: the number of tuned parameters, for the scenario comparison.
    - `search_simulations`: the simulations that one call of `sample_controller` runs.
    - `prepare()`: one-off work, done before any simulation is timed.
    - `to_plain(controller)` and `from_plain(data)`: to and from arrays, dicts and lists, so that
      a run folder can store controllers of other types.
    - `origin`: the `Origin` of a problem that was built from a campaign.
    """

    def sample_controller(self, rng: np.random.Generator, /) -> Any: ...

    def sample_plant(self, rng: np.random.Generator, /) -> Any: ...

    def cost(self, controller: Any, plant: Any, /) -> float: ...

    def nominal_cost(self, controller: Any, /) -> float: ...


@dataclass(frozen=True)
class Origin:
    """The campaign behind a problem: what a run folder needs to recognise and rebuild it."""

    name: str
    tuning: Mapping[str, Any]
    fingerprint: Mapping[str, str]
    files: Mapping[str, bytes] = field(repr=False)


@dataclass(frozen=True)
class BlackBox:
    """A `Problem` made of four functions. Lambdas and closures work on any number of workers.

    The two costs may be left out when a `Study` is told them from outside.
    """

    sample_controller: Callable[[np.random.Generator], Any]
    sample_plant: Callable[[np.random.Generator], Any]
    cost: Callable[[Any, Any], float] | None = None
    nominal_cost: Callable[[Any], float] | None = None
    baseline: Any = field(default=None, kw_only=True)
    dimension: int | None = field(default=None, kw_only=True)
    origin: Origin | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        given = [name for name in FUNCTIONS[2:] if getattr(self, name) is not None]
        require_functions(self, *FUNCTIONS[:2], *given)


AnyProblem: TypeAlias = Problem | BlackBox


def require_functions(problem: object, *names: str) -> None:
    for name in names:
        if not callable(getattr(problem, name, None)):
            raise InputError(
                f"problem: {name} must be a function. Pass a BlackBox that has one, or the result "
                "of load_problem."
            )


def prepare(problem: object) -> None:
    if hook := getattr(problem, "prepare", None):
        hook()


def dimension_of(problem: Any, controller: Any) -> int | None:
    """The problem's own count, or else the numbers in a controller that is made of numbers."""
    if stated := getattr(problem, "dimension", None):
        return int(stated)
    try:
        parts = controller.values() if isinstance(controller, dict) else [controller]
        return sum(np.asarray(part, dtype=float).size for part in parts) or None
    except (TypeError, ValueError):
        return None
