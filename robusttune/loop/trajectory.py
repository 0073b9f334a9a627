"""The outcome of one closed-loop run."""

from dataclasses import dataclass

import numpy as np

from robusttune.problem import Array

# What the limits did in a step.
FREE, CONSTRAINED, RELAXED = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Signals in physical units, one row per step. A diverged run is NaN from there on.

    `effect` is 0 where no limit was active, 1 where one was, and 2 where one was relaxed.
    `trouble` says where the integrator gave up, if that is what ended the run.

    `y` are the true outputs and `u` the commanded inputs. With `[sensors]` or `[actuators]`,
    `measurement` is what the controller was given. `task` is the name of the task, and `measured`
    and `unmeasured` are its other inputs.
    """

    dt: float
    x: Array
    u: Array
    y: Array
    reference: Array
    u_target: Array
    diverged: bool
    effect: Array
    u_before: Array
    trouble: str | None = None
    task: str = ""
    measured: Array | None = None
    unmeasured: Array | None = None
    measurement: Array | None = None

    @property
    def time(self) -> Array:
        return self.dt * np.arange(len(self.x))

    @property
    def constrained_steps(self) -> int:
        """Steps at which some limit was active: for an MPC, anywhere in its plan."""
        return int(np.count_nonzero(self.effect != FREE))

    @property
    def relaxed_steps(self) -> int:
        """Steps at which a state or output limit could not be met."""
        return int(np.count_nonzero(self.effect == RELAXED))
