"""The steady states that a task holds, at which a loop is linearised."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from robusttune.loop.task import Task
from robusttune.problem import Array

# Values count as held once they last this many steps. A task that holds more sets keeps moving.
HELD_STEPS, MOST_HELD = 5, 32


@dataclass(frozen=True, eq=False)
class SteadyStates:
    """A step for each set of values that is held, and the other operating points that are visited.

    If the task `keeps_moving`, these do not cover all of its values.
    """

    task: Task
    steps: Array
    other_points: Array
    keeps_moving: bool

    @classmethod
    def of(cls, task: Task) -> Self:
        rows = np.column_stack([task.schedule, task.reference, task.exogenous])
        sizes = np.abs(rows).max(axis=0)
        rows = np.round(rows / np.where(sizes > 0, sizes, 1), 6)  # a filtered step has arrived
        ends = np.append(np.flatnonzero(np.diff(rows, axis=0).any(axis=1)), task.steps - 1)
        is_held = np.diff(ends, prepend=-1) >= min(HELD_STEPS, task.steps)
        steps = np.append(ends[is_held], ends[-1])
        steps = np.sort(steps[np.unique(rows[steps], axis=0, return_index=True)[1]])
        if too_many := len(steps) > MOST_HELD:
            steps = ends[-1:]
        moving = too_many or not is_held[-1] or np.sum(~is_held) > task.steps / 2
        visited = np.unique(task.schedule)
        others = visited if moving else np.setdiff1d(visited, task.schedule[steps])
        return cls(task, steps, others, bool(moving))

    @cached_property
    def visited(self) -> Array:
        return np.unique(self.points)

    @cached_property
    def points(self) -> Array:
        return np.append(self.task.schedule[self.steps], self.other_points)
