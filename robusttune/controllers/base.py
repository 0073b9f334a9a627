"""What a family of controllers adds to a campaign."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from robusttune.loop.cases import Cases
from robusttune.loop.cost import Cost
from robusttune.loop.family import Family
from robusttune.loop.loop_problem import LoopProblem
from robusttune.loop.named_task import NamedTask
from robusttune.loop.sections import LoopSections
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.readers.sources import Sources
from robusttune.systems.model import Model
from robusttune.systems.signals import Signals


@dataclass(frozen=True, eq=False)
class Setup:
    """The rest of a campaign. `cases` makes the fleet, once it is known what is measured."""

    model: Model
    signals: Signals
    tasks: tuple[NamedTask, ...]
    cost: Cost
    cases: Callable[[Family], Cases]
    sources: Sources
    solver: str

    @property
    def task(self) -> Task:
        """The first task that is not held out."""
        return next(task for task in self.tasks if not task.held_out).examples[0]


class Sketch(NamedTuple):
    """The rough facts about a model from which `init` writes a first campaign.

    `lag` is in steps, and `gain` is the step response at a late time.
    """

    has_outputs: bool
    has_step: bool
    lag: float
    horizon: int
    is_stable: bool
    gain: Array


class FamilySections(LoopSections):
    """The sections of a campaign for one family. The one named after it is a `LimitsSection`."""

    has_solvers: ClassVar[bool] = False
    # Whether its starter steps the reference even of a model that names no outputs.
    controls_outputs: ClassVar[bool] = False

    @abstractmethod
    def problem(self, setup: Setup) -> LoopProblem: ...

    @classmethod
    def starters(cls, sketch: Sketch) -> list[Mapping[str, object]]:
        """Values for the `starter.toml.jinja` beside it, in the order in which to try them."""
        return [{}]
