"""One step by cvxpy and Clarabel. Slow; the reference."""

import warnings
from contextlib import suppress
from functools import cached_property

import cvxpy as cp
import numpy as np

from robusttune.controllers.mpc.form import Design, MpcForm
from robusttune.controllers.mpc.regulator.form import RegulatorForm
from robusttune.controllers.mpc.solvers import stated
from robusttune.controllers.mpc.solvers.by_osqp import OsqpStep
from robusttune.controllers.mpc.tracking.form import TrackingForm
from robusttune.problem import Array

# An interior-point solution is only as accurate as the square root of its gap. Short of these, the
# solver falls back on the reduced ones.
_TOLERANCES = {
    **dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-13),
    **dict.fromkeys(["reduced_tol_gap_abs", "reduced_tol_gap_rel", "reduced_tol_feas"], 1e-9),
}


class CvxpyStep:
    def __init__(self, form: MpcForm, design: Design, point: int) -> None:
        if isinstance(form, RegulatorForm):
            self._stated = stated.regulator(form, design, point)
        else:
            assert isinstance(form, TrackingForm)
            self._stated = stated.tracking(form, design, point)
        self._cost, self._limited = self._stated.cost, form.limited
        self._low = [cp.Parameter() for _ in self._stated.signals]
        self._high = [cp.Parameter() for _ in self._stated.signals]
        self._widening = cp.Parameter(nonneg=True)
        # Where the limits cannot hold an unstable plant, its predicted state outgrows Clarabel.
        self._backup = OsqpStep(form, design, point)
        self._horizon, self._soft_count = form.horizon, len(self._stated.prices)

    def _constraints(self, allowances: list[cp.Expression]) -> list[cp.Constraint]:
        """The dynamics and the limits, each soft limit widened by its allowance."""
        constraints = list(self._stated.dynamics)
        for i, allowance in enumerate([0.0] * self._limited.first_soft + allowances):
            value = self._stated.signals[i]
            if np.isfinite(self._limited.low[i]):
                constraints.append(value >= self._low[i] - allowance)
            if np.isfinite(self._limited.high[i]):
                constraints.append(value <= self._high[i] + allowance)
        return constraints

    @cached_property
    def _hard(self) -> cp.Problem:
        allowances = [self._widening] * self._soft_count
        return cp.Problem(cp.Minimize(self._cost), self._constraints(allowances))

    @cached_property
    def _narrowest(self) -> cp.Problem:
        widening = cp.Variable(nonneg=True)
        return cp.Problem(cp.Minimize(widening), self._constraints([widening] * self._soft_count))

    @cached_property
    def _relaxed(self) -> cp.Problem:
        violations = [cp.Variable(self._horizon) for _ in range(self._soft_count)]
        penalty = sum(cp.sum_squares(violation) for violation in violations)
        allowances = [
            v / price**0.5 for v, price in zip(violations, self._stated.prices, strict=True)
        ]
        return cp.Problem(cp.Minimize(self._cost + penalty), self._constraints(allowances))

    def update(self, features: Array, u_before: Array, low: Array, high: Array) -> None:
        self._stated.features.value, self._stated.u_before.value = features, u_before[None]
        for parameter, bound in zip(self._low + self._high, [*low, *high], strict=True):
            parameter.value = bound if np.isfinite(bound) else 0.0
        self._backup.update(features, u_before, low, high)

    def solve(self, widening: float) -> tuple[Array, bool] | None:
        self._widening.value = widening
        if not _solved(self._hard):
            return self._backup.solve(widening) if widening else None
        limits = self._hard.constraints[len(self._stated.dynamics) :]
        closest = max((np.max(limit.expr.value) for limit in limits), default=-np.inf)
        return None if closest > 1e-7 else (self._stated.first_move.value, closest > -1e-6)

    def least_widening(self) -> float:
        if not _solved(self._narrowest):
            return self._backup.least_widening()
        return max(self._narrowest.value, 0.0)

    def solve_relaxed(self) -> Array | None:
        return (
            self._stated.first_move.value
            if _solved(self._relaxed)
            else self._backup.solve_relaxed()
        )


def _solved(problem: cp.Problem) -> bool:
    with warnings.catch_warnings(), suppress(cp.SolverError):
        warnings.simplefilter("ignore")
        problem.solve(solver=cp.CLARABEL, warm_start=False, **_TOLERANCES)
        return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    return False
