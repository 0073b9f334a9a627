"""The steady states of a plant that is given by its equations."""

import numpy as np

from robusttune.dynamics.equations.dynamics import Dynamics
from robusttune.dynamics.equations.motion import Drive
from robusttune.dynamics.resting import Balance
from robusttune.loop.stepping import DONE, Record
from robusttune.problem import Array

MOST_KEPT = 4096


class EquationBalance(Balance[Dynamics]):
    def rest(self, points: Array, trimmed: list[int] | None = None) -> tuple[Array, Array]:
        """Cached, as they do not depend on the controller."""
        known, given = self.dynamics.steady_states, (self.parameters, self.floors, self.shares)
        key = *(np.asarray(values).tobytes() for values in (points, *given)), tuple(trimmed or ())
        if key not in known:
            if len(known) >= MOST_KEPT:
                known.clear()
            known[key] = super().rest(points, trimmed)
        resting, found = known[key]
        return resting.copy(), found.copy()

    def _settled(self, point: Array, periods: int) -> Array:
        n, m = self.dynamics.states, self.dynamics.inputs
        x, u, p = np.tile(point[:n], (2, 1)), point[n:], self.dynamics.sizes["outputs"]
        record = Record(x=x, y=np.zeros((2, p)), outputs=p, applied=u, inputs=m, steps=1)
        record.set(exogenous=np.zeros((1, 0)))
        how = periods * self.dt, self.floors[:n], list(range(m)), np.zeros(m), 1
        status = Drive(self.dynamics, self.parameters, *how).stepper(x[0]).take(record, 0)
        return np.append(x[1], u) if status == DONE else point
