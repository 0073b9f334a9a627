"""The manoeuvre that a closed loop is taken through."""

from dataclasses import dataclass, replace

import numpy as np

from robusttune.problem import Array


@dataclass(frozen=True, eq=False)
class Task:
    """The first state and input, and a row for each step, all in physical units.

    `schedule` has the operating points, and `exogenous` the measured and then the unmeasured
    inputs. Unless it `has_reference`, the reference is the steady output of each step's point.
    `has_x0` says that the state was given. If it starts `at_rest`, the loop has first settled.
    """

    x0: Array
    u0: Array
    schedule: Array
    reference: Array
    exogenous: Array
    has_reference: bool
    has_x0: bool = False
    at_rest: bool = False

    @property
    def steps(self) -> int:
        return len(self.schedule)

    def holding(self, row: int, steps: int) -> "Task":
        """One of its rows, for so many steps."""
        rows = np.full(steps, row)
        held = {key: getattr(self, key)[rows] for key in ("schedule", "reference", "exogenous")}
        return replace(self, **held)
