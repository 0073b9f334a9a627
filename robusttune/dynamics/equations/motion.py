"""Taking a nonlinear plant through a run: by the compiled integrator, or else by SciPy."""

import warnings
from dataclasses import dataclass

import numpy as np

from robusttune.compiled.structs import Struct
from robusttune.dynamics import rosenbrock
from robusttune.dynamics.equations.dynamics import Dynamics
from robusttune.loop.description import numbers
from robusttune.loop.stepping import DONE, FAILED, PlantStepper, Record
from robusttune.problem import Array

# A run that needs more steps of the integrator than these has failed.
STEPS_AT_FIRST, STEPS_PER_PERIOD = 20_000, 200
# A state this many times its earlier size has blown up, which is no fault of the integrator.
BLOWN_UP = 1e3


@dataclass(frozen=True, eq=False)
class Drive:
    """One plant and what acts on it. `columns` are the manipulated inputs, and then the others.

    `scale` has an entry for each state that is integrated.
    """

    dynamics: Dynamics
    parameters: Array
    dt: float
    scale: Array
    columns: list[int]
    offset: Array
    steps: int
    disturbance: Array | None = None

    @property
    def allowance(self) -> int:
        return STEPS_AT_FIRST + STEPS_PER_PERIOD * self.steps

    def stepper(self, x0: Array) -> PlantStepper:
        return (Compiled if self.dynamics.compiled else BySciPy)(self, x0)


class _Integrated(PlantStepper):
    def __init__(self, drive: Drive, x0: Array) -> None:
        self._drive, self.x0 = drive, x0
        self.reached = x0  # the state at which it stopped

    def trouble(self, record: Record, k: int) -> str | None:
        if np.isnan(self.x0[0]):
            return "no steady state was found for this plant. Give task.x0, or a closer x_steady"
        drive, n = self._drive, self._drive.dynamics.states
        x = record.x[: max(k, 0) + 1, :n]
        reached = (record.x[k + 1] if self.kernel and k >= 0 else self.reached)[:n]
        usual = np.maximum(np.abs(x[: 1 + len(x) // 2]).max(axis=0), drive.scale[:n])
        if not (np.abs(reached) <= BLOWN_UP * usual).all():
            return None
        return (
            f"the integrator gave up at time {max(k, 0) * drive.dt:.6g}, near x = "
            f"{numbers(reached)}. Keep the equations defined there, as with sqrt(max(h, 0)); "
            "smooth any jump, as with tanh(x / 0.001) for sign(x); or raise dynamics.tolerance"
        )


class Compiled(_Integrated):
    kernel = rosenbrock.advance
    data: Struct

    def __init__(self, drive: Drive, x0: Array) -> None:
        super().__init__(drive, x0)
        dynamics = drive.dynamics
        self.data = rosenbrock.equations(drive.scale, dynamics.inputs, drive.dt, dynamics.tolerance)
        self.data.set(
            **{name: compiled.address for name, compiled in dynamics.compiled.items()},
            parameters=drive.parameters,
            columns=np.array(drive.columns),
            offset=drive.offset,
            has_disturbance=drive.disturbance is not None,
            disturbance=drive.disturbance,
            allowance=drive.allowance,
        )


class _GaveUpError(Exception):
    pass


class BySciPy(_Integrated):
    def __init__(self, drive: Drive, x0: Array) -> None:
        super().__init__(drive, x0)
        self._peak = np.abs(x0[: len(drive.scale)])
        self._p, self._calls_left = drive.dynamics.named(drive.parameters), 5 * drive.allowance

    def _inputs(self, record: Record, k: int, applied: Array) -> Array:
        u, others = np.empty(len(self._drive.columns)), record.exogenous[min(k, record.steps - 1)]
        u[self._drive.columns] = np.append(applied + self._drive.offset, others)
        return u

    def _rates(self, x: Array, u: Array) -> Array:
        return self._drive.dynamics.in_python("rates", x, u, self._p)

    def in_python(self, record: Record, k: int) -> int:
        drive, x, y = self._drive, record.x, record.y
        if k >= 0:
            u = self._inputs(record, k, record.applied)
            if (after := self._integrate(x[k], u, drive.dt)) is None:
                return FAILED
            x[k + 1] = after if drive.disturbance is None else after + drive.disturbance[k]
        u = self._inputs(record, k + 1, record.applied)
        y[k + 1] = drive.dynamics.in_python("outputs", x[k + 1], u, self._p)
        return DONE if np.isfinite(y[k + 1]).all() else FAILED

    def _integrate(self, x: Array, u: Array, time: float) -> Array | None:
        from scipy.integrate import solve_ivp

        drive, self._peak = self._drive, np.maximum(self._peak, np.abs(x))
        tolerance = drive.dynamics.tolerance / 10
        floor = tolerance * np.maximum(rosenbrock.SHARE_OF_PEAK * self._peak, 1e-6 * drive.scale)

        def rates(_: float, state: Array, method: str) -> Array:
            self._calls_left, self.reached = self._calls_left - 1, state.copy()
            found = self._rates(state, u)
            if self._calls_left < 0 or (method == "LSODA" and not np.isfinite(found).all()):
                raise _GaveUpError
            return found

        # LSODA is the quicker, but only Radau steps back from a trial outside the domain.
        for method in ("LSODA", "Radau"):
            try:
                with warnings.catch_warnings(action="ignore"):
                    found = solve_ivp(
                        rates, (0, time), x, method, args=(method,), rtol=tolerance, atol=floor
                    )
            except (_GaveUpError, ValueError):
                continue
            if found.success and np.isfinite(found.y[:, -1]).all():
                return found.y[:, -1]
        return None
