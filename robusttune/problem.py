"""All that tuning knows of a controller."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias, TypeGuard, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from robusttune.errors import InputError

Array: TypeAlias = NDArray[Any]

Measures: TypeAlias = float | Mapping[str, Any]

# The measures that show whether a loop is safe. Every test computes them, required or not.
SAFETY = ("spectral_radius", "limit_excess", "runaway")
# A closed loop's measures whose definitions have been corrected since the first run folders.
REDEFINED = (*SAFETY, "stable", "overshoot", "rise_time", "settling_time")
# A closed loop's times that are infinite if never reached, with the words for that. The measure
# named with the suffix SHORTFALL then holds the remaining error, for a rule to rank by.
NEVER = {
    "rise_time": "never rises to 90%",
    "settling_time": "never settles",
    "recovery_time": "never recovers",
}
SHORTFALL = "_shortfall"
FUNCTIONS = ("sample_controller", "sample_plant", "cost", "nominal_cost")


@runtime_checkable
class Problem(Protocol):
    """The protocol of a problem: random controllers, random plants, and the cost of one on another.

    Lower cost is better. A cost may be a dict of named measures. Any object with these four methods
    will do, and `BlackBox` makes one of four functions. It may also offer:

    - `baseline`: the controller in use today, tested on the same plants as the tuned one;
    - `space`, a `Space`, or `search_space()`, which returns a `SearchSpace`;
    - `dimension`: the number of tuned parameters, for the scenario comparison;
    - `to_plain(controller)` and `from_plain(data)`: to arrays, dicts and lists, and back;
    - `prepare()`: one-off work, done before any simulation is timed;
    - `search_simulations`: the simulations that one call of `sample_controller` runs;
    - `plants_to_keep`: how many drawn plants may be kept to run again, if no run changes them;
    - `check_requirements(limits)`: called before simulating; it raises, or returns warnings;
    - `origin`: the `Origin` of a campaign.

    A `ClosedLoop`, such as a `LoopProblem`, may offer these besides:

    - `release()`: it ends any processes that its simulations have started;
    - `listed_plants` and `listed_index(plant)`, if its fleet is a list;
    - `measurements` and `measured_plant(index, rng)`, if its fleet is fitted to measured units;
    - `task_scopes(required)`: a `TaskScope` for each of several tasks.
    """

    def sample_controller(self, rng: np.random.Generator, /) -> Any:
        """Draw a candidate controller, which may be any object.

        Args:
            rng: The source of all randomness.
        """

    def sample_plant(self, rng: np.random.Generator, /) -> Any:
        """Draw a plant from the fleet, with any noise that its run needs.

        Args:
            rng: The source of all randomness.
        """

    def cost(self, controller: Any, plant: Any, /) -> Measures:
        """The cost of a controller on a plant, or a dict of measures. NaN is a failure.

        Args:
            controller: A controller from `sample_controller`, or the baseline.
            plant: A plant from `sample_plant`.
        """

    def nominal_cost(self, controller: Any, /) -> Measures:
        """The cost or the measures of a controller on the nominal plant.

        Args:
            controller: A controller from `sample_controller`, or the baseline.
        """


@dataclass(frozen=True)
class Origin:
    """The campaign behind a problem: what a run folder needs to recognise and rebuild it.

    `readings` say how each file was understood. `misread` says that an old run folder's files were
    understood wrongly, and are read so here only to show that run. `shared_modules` are the sources
    of the user's modules that its code imports from other folders.
    """

    name: str
    tuning: Mapping[str, Any]
    fingerprint: Mapping[str, str]
    files: Mapping[str, bytes] = field(repr=False)
    readings: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    misread: str | None = None
    shared_modules: Mapping[str, bytes] = field(default_factory=dict, repr=False)


@dataclass(frozen=True, eq=False)
class MeasuredUnit:
    """A real unit: its log's name and SHA-256, its fitted parameters, and the fit as a PNG."""

    file: str
    digest: str
    parameters: Mapping[str, Array]
    fit: tuple[float, ...]
    figure: bytes | None = field(repr=False)
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Measurements:
    """The units that a fleet is fitted to, their model's formula, and what the fleet assumes."""

    units: tuple[MeasuredUnit, ...]
    formula: str
    assumption: str
    is_guess: bool  # whether its spread is neither estimated nor stated


@dataclass(frozen=True)
class BlackBox:
    """A `Problem` made of your own functions, for any simulator and any controller.

    Lambdas and closures work on any number of workers. All randomness must come from the NumPy
    generator `rng` that the samplers are given.

    Args:
        sample_controller: `f(rng)` draws a candidate controller. It may be a `Space`.
        sample_plant: `f(rng)` draws a plant from the fleet.
        cost: `f(controller, plant)` gives the cost, where lower is better, or a dict of named
            measures. NaN is a failure. A `Study` does not need it.
        nominal_cost: `f(controller)` gives the same on the nominal plant. Neither the search nor a
            `Study` needs it.
        baseline: The controller in use today, tested on the same plants as the tuned one.
        dimension: The number of tuned parameters, for the comparison with the scenario approach. By
            default, the count of numbers in a controller.
        space: The `Space` to search, if `sample_controller` is not one.
        origin: The campaign that it came from. `load_problem` sets it.

    Raises:
        InputError: One of the functions cannot be called.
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


class ClosedLoop(Protocol):
    """A problem that computes only the measures asked for. Every test asks for `SAFETY` too."""

    def measure_loop(self, controller: Any, plant: Any, names: Collection[str], /) -> Measures:
        """The named measures, or all if a name is unknown. A `plant` of None is the nominal one."""

    def plant_parameters(self, plant: Any, /) -> Mapping[str, float]: ...


def is_closed_loop(problem: object) -> TypeGuard[ClosedLoop]:
    # From Python 3.12, `isinstance` on a protocol misses what `__getattr__` passes on.
    return hasattr(problem, "measure_loop") and hasattr(problem, "plant_parameters")


class SearchSpace(Protocol):
    """Controllers by position. The search starts at 0, with `steps` as its first deviations.

    It may offer `nearest(positions)`, which moves each row into its bounds and onto whole numbers.
    """

    @property
    def steps(self) -> Array: ...

    @property
    def least_steps(self) -> Array:
        """The smallest deviations, below which a whole number would stop changing."""

    def controller_at(self, position: Array, /) -> Any: ...


def baseline_of(problem: object) -> Any:
    return getattr(problem, "baseline", None)


def listed_plants(problem: object) -> Sequence[Any]:
    """The whole fleet if it is one plant or a list of them, and else nothing."""
    return getattr(problem, "listed_plants", None) or ()


def measurements_of(problem: object) -> Measurements | None:
    return getattr(problem, "measurements", None)


def can_simulate(problem: object) -> bool:
    return callable(getattr(problem, "cost", None))


def has_nominal(problem: object) -> bool:
    return callable(getattr(problem, "nominal_cost", None))


def origin_of(problem: object) -> Origin | None:
    return getattr(problem, "origin", None)


def simulations_to_draw(problem: object) -> int:
    return getattr(problem, "search_simulations", 0)


def plain_controller(problem: object, controller: Any) -> Any:
    return problem.to_plain(controller) if hasattr(problem, "to_plain") else controller


def prepare(problem: object) -> None:
    if hasattr(problem, "prepare"):
        problem.prepare()


def release(problem: object) -> None:
    if is_closed_loop(problem) and hasattr(problem, "release"):
        problem.release()


def dimension_of(problem: object, controller: Any) -> int | None:
    """The problem's own count, or else the numbers in a controller that is made of numbers."""
    if dimension := getattr(problem, "dimension", None):
        return int(dimension)
    try:
        parts = controller.values() if isinstance(controller, dict) else [controller]
        return sum(np.asarray(part, dtype=float).size for part in parts) or None
    except (TypeError, ValueError):
        return None
