"""What a family of controllers adds to a campaign."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from robusttune.errors import InputError
from robusttune.loop.cost import Cost
from robusttune.loop.loop_problem import LoopProblem
from robusttune.loop.plants import Fleet
from robusttune.loop.sections import LoopSections
from robusttune.loop.task import Task
from robusttune.readers.sources import Sources
from robusttune.systems.model import Model
from robusttune.systems.modes import ON_CIRCLE, hidden_poles, unstabilisable_pole
from robusttune.systems.signals import Signals, Wiring


@dataclass(frozen=True, eq=False)
class Setup:
    """The rest of a campaign. `fleet` makes the plants, once it is known what is measured."""

    model: Model
    signals: Signals
    task: Task
    cost: Cost
    fleet: Callable[[Wiring, Task], Fleet]
    sources: Sources
    solver: str


class Sketch(NamedTuple):
    """What a starter knows of a model. Its response shows within `horizon` steps."""

    has_outputs: bool
    horizon: int
    is_stable: bool


class FamilySections(LoopSections):
    """The family's own section is a `LimitsSection`."""

    has_solvers: ClassVar[bool] = False

    @abstractmethod
    def problem(self, setup: Setup) -> LoopProblem: ...

    @classmethod
    def starters(cls, sketch: Sketch) -> list[Mapping[str, object]]:
        """Values for the `starter.toml.jinja` beside it, in the order in which to try them."""
        return [{}]


def check_stabilisable(model: Model, constants: str = "") -> None:
    """A mode that is merely constant passes, unless `constants` gives the remedy for one."""
    plant = model.nominal
    for point, (A, B) in enumerate(zip(plant.A, plant.B[:, :, model.moved], strict=True)):
        if (pole := unstabilisable_pole(A, B)) is None:
            continue
        largest = np.abs([pole, *hidden_poles(A, B, plant.C[point])[0]]).max()
        constant = largest < 1 + 100 * ON_CIRCLE
        if constant and not constants:
            continue
        where = f" at point {point}" if model.points > 1 else ""
        hint = "" if model.continuous else ", or set continuous = true if A is continuous-time"
        remedy = constants if constant else f"Check A and B, or remove that mode{hint}."
        raise InputError(
            f"plant: the model cannot be stabilised{where}: no input moves its discrete pole of "
            f"modulus {largest:.6g}. {remedy}"
        )
