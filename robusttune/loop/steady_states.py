"""The steady states that a task holds, at which a loop is linearised."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from robusttune.loop.events import held_values
from robusttune.loop.task import Task
from robusttune.problem import Array

# Values count as held once they last this many steps. Of more sets, a spread is kept.
HELD_STEPS, MOST_HELD = 5, 32


@dataclass(frozen=True, eq=False)
class SteadyStates:
    """A step for each set of values that is held, and the other operating points that are visited.

    If the task `keeps_moving`, these do not cover all of its values: one that is only passed
    through is no steady state. `left_out` counts the held sets that were too many to keep.
    """

    task: Task
    steps: Array
    other_points: Array
    keeps_moving: bool
    left_out: int

    @classmethod
    def of(cls, task: Task) -> Self:
        columns = np.column_stack([task.reference, task.exogenous]).T
        rows = np.column_stack([task.schedule, *map(held_values, columns)])
        ends = np.append(np.flatnonzero(np.diff(rows, axis=0).any(axis=1)), task.steps - 1)
        lengths = np.diff(ends, prepend=-1)
        is_held = lengths >= min(HELD_STEPS, task.steps)
        steps = np.append(ends[is_held], ends[-1])
        rows[-1, 1:] = np.where(np.isnan(rows[-1, 1:]), columns[:, -1], rows[-1, 1:])
        values = rows[steps]
        sizes = np.abs(values).max(axis=0)
        values = np.round(values / np.where(sizes > 0, sizes, 1), 6)
        distinct = np.sort(np.unique(values, axis=0, return_index=True)[1])
        last = int((values[distinct] == values[-1]).all(axis=1).argmax())
        steps = steps[distinct[_spread(values[distinct], last)]]
        moving = not is_held[-1] or lengths[~is_held].sum() > task.steps / 2
        visited = np.unique(task.schedule)
        others = visited if moving else np.setdiff1d(visited, task.schedule[steps])
        return cls(task, steps, others, bool(moving), len(distinct) - len(steps))

    @property
    def coverage(self) -> str:
        """In words, where some are left out."""
        moving = ", and not where it keeps moving" * self.keeps_moving
        return (
            f"at only {len(self.steps)} of the {len(self.steps) + self.left_out:,} sets of values "
            f"that the task holds, spread out to include each signal's extremes and the end{moving}"
        )

    @cached_property
    def visited(self) -> Array:
        return np.unique(self.points)

    @cached_property
    def points(self) -> Array:
        return np.append(self.task.schedule[self.steps], self.other_points)


def _spread(values: Array, last: int) -> Array:
    """The rows to keep: the `last`, each column's extremes, then each the furthest from those."""
    if len(values) <= MOST_HELD:
        return np.arange(len(values))
    ranges = np.ptp(values, axis=0)
    places = values[:, ranges > 0] / ranges[ranges > 0]
    kept = np.unique([last, *places.argmin(axis=0), *places.argmax(axis=0)]).tolist()
    distances = np.min([np.abs(places - places[row]).sum(axis=1) for row in kept], axis=0)
    while len(kept) < MOST_HELD:
        kept.append(int(distances.argmax()))
        distances = np.minimum(distances, np.abs(places - places[kept[-1]]).sum(axis=1))
    return np.sort(kept)
