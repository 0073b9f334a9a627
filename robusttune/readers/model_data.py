"""A linear model as it was read, before its shapes are checked against each other."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from robusttune.problem import Array
from robusttune.readers.arrays import stack
from robusttune.systems.sampling import Delays

MATRICES = ("A", "B", "C", "D")
STEADY = ("x_steady", "u_steady", "y_steady")


@dataclass(frozen=True, eq=False)
class Paths(Delays):
    """The paths of a model that has a column of B and D for each.

    `outputs` is each path's output, where the states only realise a transfer function.
    """

    outputs: Array | None = None


class LagTable(NamedTuple):
    """`gain` and `lag` by operating point, output and input, and `delay` by output and input."""

    gain: Array
    lag: Array
    delay: Array


class Labels(NamedTuple):
    """The names and units that came with a model, under their keys in [signals]."""

    x_names: Sequence[str] = ()
    x_units: Sequence[str] = ()
    u_names: Sequence[str] = ()
    u_units: Sequence[str] = ()
    y_names: Sequence[str] = ()
    y_units: Sequence[str] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class SteadyState:
    x_steady: Array | None = None
    u_steady: Array | None = None
    y_steady: Array | None = None


@dataclass(frozen=True, eq=False)
class ModelData(SteadyState):
    """A linear model. What its source does not say is None."""

    A: Array
    B: Array
    C: Array | None = None
    D: Array | None = None
    dt: float | None = None  # as in MATLAB: 0 in continuous time, negative for an unknown period
    paths: Paths | None = None
    period_from: str | None = None  # the loose variable that gave dt, which is then only a hint
    time_unit: str | None = None
    implies_seconds: bool = False  # an object with no unit of its own
    labels: Labels = field(default_factory=Labels)
    measured: tuple[int, ...] = ()  # the inputs that it marks as disturbances
    unmeasured: tuple[int, ...] = ()
    unmeasured_outputs: tuple[int, ...] = ()
    between_samples: str = "zoh"  # what a discrete model takes its input to do
    has_noise_model: bool = False
    table: LagTable | None = None
    spread: "Spread | None" = None
    source: str | None = None  # which of a file's models this is
    passed_over: str = ""  # the file's other models

    @property
    def arrays(self) -> dict[str, Array]:
        """The matrices and steady values that it has, by name."""
        return {n: v for n in (*MATRICES, *STEADY) if (v := getattr(self, n)) is not None}

    def with_arrays(self, arrays: Mapping[str, Array]) -> Self:
        return replace(self, **arrays)  # type: ignore[arg-type]

    @property
    def is_transfer_function(self) -> bool:
        return self.paths is not None and self.paths.outputs is not None

    def stacked_C(self, states: int) -> Array:
        return stack("C", np.eye(states) if self.C is None else self.C)

    def stacked_D(self, *shape: int) -> Array:
        """D by operating point. A zero of any shape stands for zeros of this one."""
        return stack("D", self.D) if self.D is not None and self.D.any() else np.zeros((1, *shape))


@dataclass(frozen=True, eq=False)
class Spread:
    """An identified model's parameters, a square root of their covariance, and the model of any."""

    values: Array
    root: Array
    build: Callable[[Array], ModelData]
    names: list[str]
    time_unit: str | None = None

    @property
    def largest_share(self) -> float:
        """The largest standard deviation as a share of its parameter."""
        deviations = np.linalg.norm(self.root, axis=1)
        return float((deviations / np.maximum(np.abs(self.values), 1e-300)).max())

    def draw(self, rng: np.random.Generator) -> tuple[ModelData, dict[str, float]]:
        values = self.values + self.root @ rng.standard_normal(self.root.shape[1])
        named = zip(self.names, values.tolist(), np.ravel(self.root.any(axis=1)), strict=True)
        drawn = {name: value for name, value, varies in named if varies}
        return replace(self.build(values), time_unit=self.time_unit or None), drawn
