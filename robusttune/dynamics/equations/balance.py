"""The steady states of a plant that is given by its equations."""

import numpy as np

from robusttune.dynamics.equations.dynamics import Dynamics
from robusttune.dynamics.equations.motion import Drive
from robusttune.dynamics.resting import Balance
from robusttune.loop.stepping import DONE, Record
from robusttune.problem import Array


class EquationBalance(Balance[Dynamics]):
    def _settled(self, point: Array, periods: int) -> Array:
        n, m = self.dynamics.states, self.dynamics.inputs
        x, u, p = np.tile(point[:n], (2, 1)), point[n:], self.dynamics.sizes["outputs"]
        record = Record(x=x, y=np.zeros((2, p)), outputs=p, applied=u, inputs=m, steps=1)
        record.set(exogenous=np.zeros((1, 0)))
        how = periods * self.dt, self.floors[:n], list(range(m)), np.zeros(m), 1
        status = Drive(self.dynamics, self.parameters, *how).stepper(x[0]).take(record, 0)
        return np.append(x[1], u) if status == DONE else point
