"""All that tuning knows of a controller."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from robusttune.errors import InputError

Array: TypeAlias = NDArray[Any]

Measures: TypeAlias = float | Mapping[str, Any]

SAFETY = ("spectral_radius", "limit_excess", "runaway")
# Set during a job whose controller will meet only a plant or two: work done ahead would not pay.
FEW_RUNS = ContextVar("few_runs", default=False)
FUNCTIONS = ("sample_controller", "sample_plant", "cost", "nominal_cost")


@runtime_checkable
class Problem(Protocol):
    """Random controllers, random plants, and the cost of one on the other. Lower is better.

    All randomness must come from `rng`. A cost may be a dict of named measures. The protocols
    below are what a problem may offer besides.
    """

    def sample_controller(self, rng: np.random.Generator, /) -> Any: ...

    def sample_plant(self, rng: np.random.Generator, /) -> Any: ...

    def cost(self, controller: Any, plant: Any, /) -> Measures: ...

    def nominal_cost(self, controller: Any, /) -> Measures: ...


@dataclass(frozen=True)
class Origin:
    """The campaign behind a problem: what a run folder needs to recognise and rebuild it.

    `readings` say how each file was understood. `misread` says that an old run folder's files were
    understood wrongly, and are read so here only to show that run.
    """

    name: str
    tuning: Mapping[str, Any]
    fingerprint: Mapping[str, str]
    files: Mapping[str, bytes] = field(repr=False)
    readings: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    misread: str | None = None


@dataclass(frozen=True)
class BlackBox:
    """A `Problem` made of four functions. Lambdas and closures work on any number of workers.

    The two costs may be left out when a `Study` is told them from outside, and the search needs
    no nominal cost. It searches `space`, or else `sample_controller` if that is a `Space`.
    """

    sample_controller: Callable[[np.random.Generator], Any]
    sample_plant: Callable[[np.random.Generator], Any]
    cost: Callable[[Any, Any], Measures] | None = None
    nominal_cost: Callable[[Any], Measures] | None = None
    baseline: Any = field(default=None, kw_only=True)
    dimension: int | None = field(default=None, kw_only=True)
    space: Any = field(default=None, kw_only=True)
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


@runtime_checkable
class HasBaseline(Protocol):
    """The controller in use today, tested on the same plants as the winner."""

    baseline: Any


@runtime_checkable
class HasDimension(Protocol):
    """The number of tuned parameters, for the scenario comparison."""

    dimension: int | None


@runtime_checkable
class HasOrigin(Protocol):
    origin: Origin | None


@runtime_checkable
class SimulatesToDraw(Protocol):
    """The simulations that one call of `sample_controller` runs."""

    search_simulations: int


@runtime_checkable
class Preparing(Protocol):
    def prepare(self) -> None:
        """One-off work, done before any simulation is timed."""


@runtime_checkable
class ToPlain(Protocol):
    def to_plain(self, controller: Any, /) -> Any:
        """As arrays, dicts and lists, which a run folder can store."""


@runtime_checkable
class FromPlain(Protocol):
    def from_plain(self, data: Any, /) -> Any: ...


@runtime_checkable
class ClosedLoop(Protocol):
    """It computes only the measures asked for, and every test asks it for those of `SAFETY`."""

    def measure_loop(self, controller: Any, plant: Any, names: Collection[str], /) -> Measures:
        """None is the nominal plant. If a name is unknown, it returns every measure."""

    def plant_parameters(self, plant: Any, /) -> Mapping[str, float]: ...


class SearchSpace(Protocol):
    """Controllers by position. The search starts at 0, with `steps` as its first deviations."""

    @property
    def steps(self) -> Array: ...

    @property
    def least_steps(self) -> Array:
        """Deviations to keep, or else a whole number would stop changing."""

    def controller_at(self, position: Array, /) -> Any: ...


@runtime_checkable
class Searchable(Protocol):
    def search_space(self) -> SearchSpace: ...


@runtime_checkable
class HasSpace(Protocol):
    space: Any


def baseline_of(problem: object) -> Any:
    return problem.baseline if isinstance(problem, HasBaseline) else None


def origin_of(problem: object) -> Origin | None:
    return problem.origin if isinstance(problem, HasOrigin) else None


def simulations_to_draw(problem: object) -> int:
    return problem.search_simulations if isinstance(problem, SimulatesToDraw) else 0


def plain_controller(problem: object, controller: Any) -> Any:
    return problem.to_plain(controller) if isinstance(problem, ToPlain) else controller


def prepare(problem: object) -> None:
    if isinstance(problem, Preparing):
        problem.prepare()


def dimension_of(problem: object, controller: Any) -> int | None:
    """The problem's own count, or else the numbers in a controller that is made of numbers."""
    if isinstance(problem, HasDimension) and problem.dimension:
        return int(problem.dimension)
    try:
        parts = controller.values() if isinstance(controller, dict) else [controller]
        return sum(np.asarray(part, dtype=float).size for part in parts) or None
    except (TypeError, ValueError):
        return None
