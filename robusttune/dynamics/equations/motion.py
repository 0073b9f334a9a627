"""Taking a nonlinear plant through a run: by the compiled integrator, or else by SciPy."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from robusttune.dynamics.equations import rosenbrock
from robusttune.dynamics.equations.dynamics import Dynamics
from robusttune.loop.driver import Motion, Record
from robusttune.problem import Array

# A run that needs more steps of the integrator than these has failed.
STEPS_AT_FIRST, STEPS_PER_PERIOD = 20_000, 200


@dataclass(frozen=True, eq=False)
class Drive:
    """One plant and what acts on it. `columns` are the moved inputs, and then the others."""

    dynamics: Dynamics
    parameters: Array
    dt: float
    scale: Array
    columns: list[int]
    exogenous: Array
    offset: Array
    disturbance: Array | None = None

    @property
    def allowance(self) -> int:
        return STEPS_AT_FIRST + STEPS_PER_PERIOD * len(self.exogenous)

    def start(self, record: Record) -> Motion | None:
        """From the record's first state and input. None if its outputs cannot be read there."""
        if not self.dynamics.compiled:
            stepper = _BySciPy(self, record)
            return Motion(advance=stepper) if stepper(-1) else None
        dynamics, n, function = self.dynamics, self.dynamics.states, rosenbrock.advance()
        scratch = np.zeros(rosenbrock.scratch_size(n, dynamics.inputs))
        scratch[0] = self.dt / 1000  # short, so that a fast growing mode cannot be stepped over
        equations = rosenbrock.Equations(
            **{name: compiled.address for name, compiled in dynamics.compiled.items()},
            parameters=self.parameters,
            states=n,
            inputs=dynamics.inputs,
            moved=len(self.offset),
            output_count=dynamics.sizes["outputs"],
            columns=np.array(self.columns),
            offset=self.offset,
            steps=len(self.exogenous),
            exogenous=self.exogenous,
            has_disturbance=self.disturbance is not None,
            disturbance=self.disturbance,
            x=record.x,
            u=record.u,
            y=record.y,
            dt=self.dt,
            tolerance=dynamics.tolerance,
            allowance=self.allowance,
            into_state=rosenbrock.INTO_STATE,
            into_right_side=rosenbrock.INTO_RIGHT_SIDE,
            peak=np.zeros(n),
            scale=self.scale,
            pivots=np.zeros(n, np.int64),
            scratch=scratch,
        )
        return (
            Motion(function.address, equations) if function.ctypes(equations.address, -1) else None
        )


class _GaveUpError(Exception):
    pass


class _BySciPy:
    def __init__(self, drive: Drive, record: Record) -> None:
        self._drive, self._record = drive, record
        self._p, self._calls_left = drive.dynamics.named(drive.parameters), 5 * drive.allowance
        self._peak = np.abs(record.x[0])

    def _inputs(self, moved: Array, k: int) -> Array:
        drive = self._drive
        u = np.empty(len(drive.columns))
        u[drive.columns] = np.append(
            moved + drive.offset, drive.exogenous[min(k, len(drive.exogenous) - 1)]
        )
        return u

    def __call__(self, k: int) -> bool:
        drive, (x, u, y, _) = self._drive, self._record
        if k >= 0:
            if (after := self._integrate(x[k], self._inputs(u[k + 1], k))) is None:
                return False
            x[k + 1] = after if drive.disturbance is None else after + drive.disturbance[k]
        y[k + 1] = drive.dynamics.in_python(
            "outputs", x[k + 1], self._inputs(u[k + 1], k + 1), self._p
        )
        return bool(np.isfinite(y[k + 1]).all())

    def _integrate(self, x: Array, u: Array) -> Any:
        from scipy.integrate import solve_ivp

        drive, self._peak = self._drive, np.maximum(self._peak, np.abs(x))
        tolerance = drive.dynamics.tolerance / 10
        floor = tolerance * np.maximum(rosenbrock.SHARE_OF_PEAK * self._peak, 1e-6 * drive.scale)

        def rates(time: float, state: Array, method: str) -> Array:
            self._calls_left -= 1
            found = drive.dynamics.in_python("rates", state, u, self._p)
            if self._calls_left < 0 or (method == "LSODA" and not np.isfinite(found).all()):
                raise _GaveUpError
            return found

        # LSODA is the quicker, but only Radau steps back from a trial outside the domain.
        for method in ("LSODA", "Radau"):
            try:
                with warnings.catch_warnings(action="ignore"):
                    found = solve_ivp(
                        rates, (0, drive.dt), x, method, args=(method,), rtol=tolerance, atol=floor
                    )
            except (_GaveUpError, ValueError):
                continue
            if found.success and np.isfinite(found.y[:, -1]).all():
                return found.y[:, -1]
        return None
