"""How a family gives a controller out: as data, as a part of the report, and as C."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from robusttune.problem import Array

Field: TypeAlias = "Array | float | str | Sequence[Field] | Mapping[str, Field] | None"


class Grid(NamedTuple):
    """A table. Cells of `code_column` are commands."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    code_column: int | None = None


class Heatmap(NamedTuple):
    """A square matrix on some `kind` of signal, stacked by operating point."""

    caption: str
    stack: Array
    kind: str
    names: tuple[str, ...]


class Exhibit(NamedTuple):
    """A controller as the report shows it."""

    title: str
    text: str
    grids: list[Grid]
    heatmaps: Mapping[str, Heatmap] = {}


class Constant(NamedTuple):
    """Constant data in C. With two axes, the first is the operating point."""

    name: str
    meaning: str
    values: Array


class Variable(NamedTuple):
    """A member of the C state: an array, or one number if it has no `length`."""

    name: str
    length: int | None = None
    is_real: bool = True
    meaning: str = ""


@dataclass
class CCode:
    """What fills `control.c.jinja` in `package`, which defines `control` and `restart`.

    `sizes` become an enum, and `parts` names the optional pieces of code that are needed. `memory`
    is that of the stepper, in its order. `codes` are the family's own: name, value and meaning.
    """

    package: str
    about: str = ""
    sizes: dict[str, int] = field(default_factory=dict)
    constants: list[Constant] = field(default_factory=list)
    numbers: dict[str, float] = field(default_factory=dict)
    parts: set[str] = field(default_factory=set)
    memory: list[Variable] = field(default_factory=list)
    scratch: list[Variable] = field(default_factory=list)
    codes: list[tuple[str, int, str]] = field(default_factory=list)

    def add(self, name: str, values: ArrayLike, meaning: str = "") -> None:
        self.constants.append(Constant(name, meaning, np.asarray(values)))

    def add_matrices(self, name: str, stack: Array, meaning: str) -> None:
        self.add(name, stack.mT.reshape(len(stack), -1), meaning)


class Export(ABC):
    """Everything is in physical units."""

    @abstractmethod
    def gains(self) -> dict[str, Field]:
        """What the tuned parameters decide."""

    @abstractmethod
    def settings(self) -> dict[str, Field]:
        """The rest of what it takes to rebuild the controller, beside the model and the limits."""

    @abstractmethod
    def exhibit(self, baseline: Self | None) -> Exhibit: ...

    @abstractmethod
    def c_code(self) -> CCode: ...


def one_or_stack(stack: Array) -> Array:
    return stack[0] if len(stack) == 1 else stack
