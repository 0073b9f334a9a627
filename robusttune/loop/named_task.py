"""One of a campaign's tasks: fixed, one of some recordings, or drawn by a function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from robusttune.evidence.limits import Limit
from robusttune.loop.task import Task


@dataclass(frozen=True, eq=False)
class NamedTask:
    """`examples` are the task, its recordings, or some draws. The nominal plant meets the first.

    `limits` are its own requirements. `stream` numbers its random streams, by its place among the
    held-out tasks or among the others, so that adding a held-out one changes nothing in tuning.
    """

    name: str
    examples: tuple[Task, ...]
    function: Callable[[np.random.Generator], Task] | None = None
    weight: float = 1.0
    held_out: bool = False
    limits: Mapping[str, Limit] = field(default_factory=dict)
    stream: int = 0

    @property
    def recordings(self) -> int:
        return 1 if self.function else len(self.examples)

    @property
    def drawn(self) -> Literal["function", "list"] | None:
        return "function" if self.function else "list" if self.recordings > 1 else None

    @property
    def points(self) -> set[int]:
        """The operating points that its examples visit."""
        return {point for task in self.examples for point in np.unique(task.schedule).tolist()}
