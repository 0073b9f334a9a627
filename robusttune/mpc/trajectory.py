"""The outcome of one closed-loop run."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robusttune.mpc.formulation import FREE, RELAXED
from robusttune.mpc.task import Task
from robusttune.problem import Array


class Record(NamedTuple):
    """What a solver fills in. Row k of `u` is the input before step k."""

    x: Array
    u: Array
    effect: Array


def new_record(task: Task) -> Record:
    steps = len(task.target_of_step)
    x, u = np.empty((steps + 1, len(task.x0))), np.empty((steps + 1, len(task.u0)))
    x[0], u[0] = task.x0, task.u0
    return Record(x, u, np.zeros(steps, np.int8))


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Signals in physical units, one row per step. A diverged run is NaN from there on.

    `effect` is 0 where no limit was active, 1 where one was, and 2 where one was relaxed.
    """

    dt: float
    x: Array
    u: Array
    y: Array
    reference: Array
    u_target: Array
    diverged: bool
    effect: Array

    @property
    def time(self) -> Array:
        return self.dt * np.arange(len(self.x))

    @property
    def constrained_steps(self) -> int:
        """Steps at which some limit was active in the plan."""
        return int(np.count_nonzero(self.effect != FREE))

    @property
    def relaxed_steps(self) -> int:
        """Steps at which a state or output limit could not be met."""
        return int(np.count_nonzero(self.effect == RELAXED))
