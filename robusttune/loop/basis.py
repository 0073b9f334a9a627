"""What a run is measured against: all that follows from the task and the signals alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robusttune.loop.events import last_held_row, transitions
from robusttune.loop.roughness import ripple
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.systems.model import Model
from robusttune.systems.signals import Channel, Signals


class ReferenceStep(NamedTuple):
    """A step of one output's reference at row `start`, whose response is from `first` to `end`.

    It starts from `origin`, or for None from the plant's first output. The next change of
    disturbance is at `upset`.
    """

    output: int
    first: int
    start: int
    upset: int
    end: int
    origin: float | None
    target: float


@dataclass(frozen=True, eq=False)
class Basis:
    """A task's steps, disturbances and signal sizes.

    The controller sees the reference `preview` steps ahead. `offsets` says whether the plants'
    inputs have random offsets, which are a disturbance at the start.
    """

    model: Model
    signals: Signals
    task: Task
    preview: int
    offsets: bool

    @cached_property
    def _first_outputs(self) -> Array:
        model, task, point = self.model, self.task, self.task.schedule[0]
        if task.at_rest:
            return task.reference[0]
        return model.y_steady[point] + model.nominal.C[point] @ (task.x0 - model.x_steady[point])

    @cached_property
    def steps(self) -> list[ReferenceStep]:
        found = []
        for output, reference in enumerate(self.task.reference.T):
            first = 0
            for index, (start, end, origin, target) in enumerate(
                transitions(reference, self._first_outputs[output])
            ):
                first = max(first, start - self.preview)
                if end < self.task.steps:  # the response to the next may begin before it
                    end = max(end - self.preview, (start + end + 1) // 2)
                upset = min([end, *(row for row in self._upsets if row > start)])
                own_start = None if index == start == 0 else origin
                found.append(ReferenceStep(output, first, start, upset, end, own_start, target))
                first = end
        return found

    @cached_property
    def ripples(self) -> Array:
        """The width of each reference's ripple, within which an error is none."""
        columns = np.vstack([self._first_outputs, self.task.reference]).T
        return np.array([ripple(column) for column in columns])

    @cached_property
    def least_ranges(self) -> Array | float:
        """A stand-in for the outputs' ranges, where the task holds one reference from rest."""
        reference = self.task.reference
        if not self.task.at_rest or np.ptp(reference, axis=0).any():
            return 0.0
        return np.maximum(np.abs(reference[0]), self.signals.y.scale)

    @cached_property
    def last_held_rows(self) -> list[int]:
        return list(map(last_held_row, self.task.reference.T, self._first_outputs))

    @cached_property
    def _upsets(self) -> list[int]:
        model, task = self.model, self.task
        steady = model.u_steady[task.schedule[0], model.exogenous]
        changes = map(transitions, task.exogenous.T, task.exogenous[0] if task.at_rest else steady)
        return sorted({change.start for found in changes for change in found})

    @cached_property
    def recoveries(self) -> list[tuple[int, int]]:
        """The rows from each change of disturbance to the next event."""
        starts = sorted({*self._upsets, *[0] * (self.offsets and not self.task.at_rest)})
        events = [*starts, *(step.first for step in self.steps)]
        return [(row, min([self.task.steps, *(e for e in events if e > row)])) for row in starts]

    @cached_property
    def limit_sizes(self) -> dict[str, Array]:
        """For "x" and "y", the sizes by which an excess over a limit is divided."""
        model, task, point = self.model, self.task, self.task.schedule[0]
        known = {
            "x": (self.signals.x, [model.x_steady[point], task.x0], task.x0[None]),
            "y": (self.signals.y, [model.y_steady[point], self._first_outputs], task.reference),
        }
        return {
            letter: _room(channel, np.array(starts), visited)
            if letter in self.signals.unscaled
            else channel.scale
            for letter, (channel, starts, visited) in known.items()
        }


def _room(channel: Channel, starts: Array, visited: Array) -> Array:
    """From the steady state or the start to the nearest limit, or else the signal's reach."""
    rooms = np.abs([starts - channel.low, starts - channel.high]).reshape(-1, starts.shape[1])
    room = np.where(rooms > 1e-9 * np.abs(starts).max(axis=0), rooms, np.inf).min(axis=0)
    reach = np.abs(visited - starts[0]).max(axis=0)
    return np.where(room < np.inf, room, np.where(reach > 0, reach, channel.scale))
