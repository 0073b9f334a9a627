"""An FMU as a campaign has connected it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from robusttune.dynamics.fmu.description import EXCHANGE, Element, Interface, ModelVariable

Setting = tuple[Element, float | int | bool | str]


@dataclass(frozen=True, eq=False)
class Rig:
    """Plain data, from which any process can run it.

    Each plant has its own values of the `varied` parameters. The states that are `shown` are read
    with the outputs. A period is taken in `parts`, or in `fine_parts` where sensors or actuators
    need that. If it `reloads`, each instance has a fresh copy of the library's memory.
    """

    archive: bytes = field(repr=False)
    version: int
    token: str
    interface: Interface
    start_time: float
    indicators: int
    derivatives: tuple[Element, ...]
    states: tuple[Element, ...]
    inputs: tuple[Element, ...]
    outputs: tuple[Element, ...]
    fixed: tuple[Setting, ...]
    varied: tuple[Element, ...]
    dt: float
    parts: int
    fine_parts: int
    tolerance: float | None
    reloads: bool
    shown: tuple[int, ...] = ()

    @property
    def is_exchange(self) -> bool:
        return self.interface.kind == EXCHANGE

    @property
    def seen(self) -> tuple[Element, ...]:
        return self.outputs + tuple(self.states[i] for i in self.shown)


class Packed(NamedTuple):
    """Whole variables, as FMI passes them: `size` numbers, of which element i is at `slots[i]`."""

    references: list[int]
    size: int
    slots: list[int]

    @classmethod
    def of(cls, elements: Sequence[Element]) -> "Packed":
        firsts: dict[int, int] = {}
        size = 0
        for variable in (element.variable for element in elements):
            if variable.reference not in firsts:
                firsts[variable.reference], size = size, size + variable.size
        slots = [firsts[variable.reference] + position for variable, position in elements]
        return cls(list(firsts), size, slots)


def access(version: int, variable: ModelVariable) -> str:
    """The type in the names of the functions that get and set it."""
    whole = "Integer" if version == 2 else "Int64"
    return whole if variable.type == "Enumeration" else variable.type
