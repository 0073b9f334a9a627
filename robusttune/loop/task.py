"""The manoeuvre that a closed loop is taken through."""

from dataclasses import dataclass

from robusttune.problem import Array


@dataclass(frozen=True, eq=False)
class Task:
    """The first state and input, and a row for each step, all in physical units.

    `schedule` has the operating points, and `exogenous` the measured and then the unmeasured
    inputs. Unless it `has_reference`, the reference is the steady output of each step's point.
    """

    x0: Array
    u0: Array
    schedule: Array
    reference: Array
    exogenous: Array
    has_reference: bool

    @property
    def steps(self) -> int:
        return len(self.schedule)
