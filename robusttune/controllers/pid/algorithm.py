"""The positional PID of Astrom and Hagglund, with period h, set-point weight b and filter N.

    D = Td / (Td + N h) (D - Kp N (y - y_before))
    v = Kp (b r - y) + I + D
    u = v within its limits
    I = I + Kp h / Ti (r - y) + min(1, h / Tt) (u - v)

The tracking time Tt is sqrt(Ti Td), or Ti with no derivative. The `integral` that is kept is
I + Kp (b - 1) r, which stays as small as u where r is large.
"""

from typing import NamedTuple

import numpy as np

from robusttune.compiled.jit import Kernel
from robusttune.compiled.structs import Ints, Reals, Struct, view
from robusttune.loop.stepping import apply, record_at
from robusttune.loop.trajectory import CONSTRAINED, FREE
from robusttune.problem import Array

# The memory has these for each loop, and then a 1 once the first step is taken.
MEMORY = ("integral", "derivative", "y_before", "r_before", "commanded")


class Coefficients(NamedTuple):
    """By loop: Kp, Kp h / Ti, Kp N, Td / (Td + N h), and min(1, h / Tt)."""

    proportional: Array
    integration: Array
    differencing: Array
    smoothing: Array
    unwinding: Array

    @classmethod
    def of(cls, gains: Array, h: float, N: float) -> "Coefficients":
        Kp, Ti, Td = gains
        tracking_time = np.sqrt(Ti * np.where(Td > 0, Td, Ti))
        return cls(Kp, Kp * h / Ti, Kp * N, Td / (Td + N * h), np.minimum(1, h / tracking_time))

    def linear(self) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D from each loop's output to its input. Unused states are left out."""
        loops, a, sudden = np.eye(len(self.smoothing)), self.smoothing, self.differencing
        poles = np.append(np.ones(len(a)), a)
        B = np.vstack([-self.integration * loops, a * sudden * (1 - a) * loops])
        used, C = B.any(axis=1), np.hstack([loops, loops])
        return np.diag(poles[used]), B[used], C[:, used], -(self.proportional + a * sudden) * loops


class Loops(Struct):
    count: int
    loop_of_input: Ints  # or -1
    output: Ints
    u_steady: Reals  # by point
    setpoint_weight: Reals
    proportional: Reals
    integration: Reals
    differencing: Reals
    smoothing: Reals
    unwinding: Reals
    memory: Reals


_loops_at = view(Loops)


@Kernel
def step_pid(address: int, record_address: int, k: int) -> int:
    pid, record = _loops_at(address), record_at(record_address)
    n, limited = pid.count, False
    integral, derivative = pid.memory, pid.memory + n
    y_before, r_before = pid.memory + 2 * n, pid.memory + 3 * n
    commanded, started = pid.memory + 4 * n, pid.memory + 5 * n
    for j in range(record.inputs):
        i = pid.loop_of_input[j]
        if i < 0:
            limited |= apply(record, j, pid.u_steady[record.schedule[k] * record.inputs + j])
            continue
        y, r = (
            record.measurement[pid.output[i]],
            record.reference[k * record.outputs + pid.output[i]],
        )
        Kp, b = pid.proportional[i], pid.setpoint_weight[i]
        if not started[0]:  # bumpless: r = y would give the input already applied
            integral[i], derivative[i], y_before[i], r_before[i] = record.input[j], 0.0, y, y
        elif record.input[j] != commanded[i]:  # follow an input that was set by hand
            integral[i] += record.input[j] - commanded[i]
        derivative[i] = pid.smoothing[i] * (derivative[i] - pid.differencing[i] * (y - y_before[i]))
        integral[i] += Kp * (b - 1) * (r - r_before[i])
        wanted = Kp * (r - y) + integral[i] + derivative[i]
        limited |= apply(record, j, wanted)
        y_before[i], r_before[i], commanded[i] = y, r, record.input[j]
        integral[i] += pid.integration[i] * (r - y) + pid.unwinding[i] * (commanded[i] - wanted)
    started[0] = 1.0
    return CONSTRAINED if limited else FREE
