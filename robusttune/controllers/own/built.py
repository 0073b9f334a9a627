"""What the two kinds of the user's controller share."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, Self

from robusttune.loop.export import Exhibit, Export, Field, Grid
from robusttune.loop.family import Controller
from robusttune.loop.task import Task
from robusttune.problem import Array

if TYPE_CHECKING:
    from robusttune.controllers.own.family import OwnFamily


class Built(Controller, Export):
    family: OwnFamily
    description: str

    def __init__(self, family: OwnFamily, parameters: dict[str, Any], built: object) -> None:
        self.family, self.parameters = family, parameters
        self._take(built)

    @abstractmethod
    def _take(self, built: Any) -> None: ...

    @abstractmethod
    def signature(self) -> Array:
        """Finite numbers that tell it from another controller."""

    def export(self, task: Task) -> Self:
        return self

    def gains(self) -> dict[str, Field]:
        return {"controller": self.parameters}

    def settings(self) -> dict[str, Field]:
        return {"form": "own"}

    def exhibit(self, baseline: Self | None) -> Exhibit:
        given = {"Tuned": self} | ({"Baseline": baseline} if baseline else {})
        columns = [one.parameters for one in given.values()]
        rows = [[name, *(_cell(column[name]) for column in columns)] for name in self.parameters]
        text = "What your function builds the controller from."
        return Exhibit("The parameters", text, [Grid("", ["Parameter", *given], rows)])


def _cell(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
