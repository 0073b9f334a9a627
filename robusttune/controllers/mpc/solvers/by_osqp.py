"""One step by OSQP, on the QP of `mpc.law` with rows of unit length."""

from functools import cached_property

import numpy as np
import osqp
from scipy import sparse
from scipy.optimize import linprog

from robusttune.controllers.mpc.form import Design, MpcForm
from robusttune.controllers.mpc.solvers.least_distance import nearest_point
from robusttune.problem import Array

# Polishing is off because it prints whatever `verbose` says.
_SETTINGS = {
    "eps_abs": 1e-10,
    "eps_rel": 1e-10,
    "max_iter": 2000,
    "adaptive_rho_interval": 25,
    "polishing": False,
    "verbose": False,
}


class _LeastNorm:
    """Least |w| with low <= G w <= high, warm-started from the last answer."""

    def __init__(self, G: Array) -> None:
        self._G = G
        lengths = np.linalg.norm(G, axis=1)
        self._lengths = np.maximum(lengths, 1e-6 * lengths.max() + 1e-100)
        self._solver = osqp.OSQP(algebra="builtin")
        unlimited = np.full(len(G), np.inf)
        self._solver.setup(
            sparse.identity(G.shape[1], format="csc"),
            np.zeros(G.shape[1]),
            sparse.csc_matrix(G / self._lengths[:, None]),
            -unlimited,
            unlimited,
            **_SETTINGS,
        )

    def solve(self, low: Array, high: Array) -> Array | None:
        self._solver.update(l=low / self._lengths, u=high / self._lengths)
        result = self._solver.solve(raise_error=False)
        if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
            raise KeyboardInterrupt
        if result.info.status_val == osqp.SolverStatus.OSQP_SOLVED:
            values = self._G @ result.x
            if np.maximum(low - values, values - high).max() <= 1e-8:
                return np.array(result.x)
        # OSQP stalls on degenerate steps and calls some feasible ones infeasible, so its word is
        # not final. Its iterate is then no use as a start either.
        self._solver.warm_start(x=np.zeros(self._G.shape[1]), y=np.zeros(len(self._G)))
        return nearest_point(self._G, low, high)


class OsqpStep:
    def __init__(self, form: MpcForm, design: Design, point: int) -> None:
        law, layout = design.law, form.layout
        self._limited, self._point = form.limited, point
        self._slews, self._signal = form.slews_from_last_input, layout.signal[: layout.rows]
        self._K, self._T = law["K"][point], law["T"][point]
        self._S, self._G = law.matrices(point)
        self._softness = law["softness"][point, self._signal]
        self._soft = self._softness > 0

    @cached_property
    def _hard_qp(self) -> _LeastNorm:
        return _LeastNorm(self._G)

    @cached_property
    def _relaxed_qp(self) -> _LeastNorm:
        return _LeastNorm(np.hstack([self._G, np.diag(np.sqrt(self._softness))[:, self._soft]]))

    def update(self, features: Array, u_before: Array, low: Array, high: Array) -> None:
        limited, slews, free = self._limited, self._slews, self._S @ features
        free[slews] -= limited.gain[self._point, slews] * u_before[limited.source[slews]]
        self.low, self.high = low[self._signal] - free, high[self._signal] - free
        self._unconstrained = self._K @ features

    def solve(self, widening: float) -> tuple[Array, bool] | None:
        if not len(self._G):
            return self._unconstrained, False
        margin = widening * self._soft
        move = self._first_move(self._hard_qp.solve(self.low - margin, self.high + margin))
        active = max(self.low.max(), -self.high.min()) > 1e-9
        return None if move is None else (move, active)

    def least_widening(self) -> float:
        rows = np.vstack([self._G, -self._G])
        ceilings = np.concatenate([self.high, -self.low])
        finite = np.isfinite(ceilings)
        result = linprog(
            c=np.append(np.zeros(rows.shape[1]), 1.0),
            A_ub=np.column_stack([rows, -1.0 * np.tile(self._soft, 2)])[finite],
            b_ub=ceilings[finite],
            bounds=[(None, None)] * rows.shape[1] + [(0, None)],
            options={"primal_feasibility_tolerance": 1e-10},
        )
        return result.fun if result.success else np.inf

    def solve_relaxed(self) -> Array | None:
        return self._first_move(self._relaxed_qp.solve(self.low, self.high))

    def _first_move(self, w: Array | None) -> Array | None:
        return None if w is None else self._unconstrained + self._T @ w[: self._T.shape[1]]
