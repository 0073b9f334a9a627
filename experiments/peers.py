"""The same closed loop as an engineer would write it with cvxpy, OSQP or DAQP.

Nothing here calls robusttune's solvers. Set-up is done once per candidate and visited point, and
only the vectors change from step to step.
"""

import time
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

VIOLATION_PENALTY = 1000.0
HUGE, PATIENCE = 1e20, 45.0

# The seconds that the solvers report for themselves, so far.
OWN_TIME = [0.0]

# From z = [x, u_before] and a target's index to the first move, or None if infeasible.
Step = Callable[[np.ndarray, int], np.ndarray | None]


class Case:
    """A problem's data in scaled units. One-off work, which the benchmark does not time."""

    def __init__(self, problem: Any, run: Any) -> None:
        model, s = problem.model, problem.signals
        self.horizon, self.x_scale, self.u_scale = problem.horizon, s.x.scale, s.u.scale
        self.A, self.B = self.scaled(problem.nominal_plant)
        self.C = model.C[0] * s.x.scale / s.y.scale[:, None]
        self.x0, self.reference = run.x[0] / s.x.scale, run.reference / s.y.scale
        self.steady = np.hstack([model.x_steady / s.x.scale, model.u_steady / s.u.scale])
        keys = np.column_stack([problem.schedule, self.reference])
        _, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self.steps = list(zip(problem.schedule.tolist(), index.ravel().tolist(), strict=True))
        self.targets = np.array(
            [self._target(problem.schedule[k], self.reference[k]) for k in first]
        )

        rows = np.vstack([np.diag(s.x.scale), model.C[0] * s.x.scale])
        lengths = np.linalg.norm(rows, axis=1)
        low, high = (
            np.append(*pair) / lengths for pair in ((s.x.low, s.y.low), (s.x.high, s.y.high))
        )
        limited = np.isfinite(low) | np.isfinite(high)
        self.E = (rows / lengths[:, None])[limited]
        self.slew = s.du_max / s.u.scale
        self.u_low, self.u_high = s.u.low / s.u.scale, s.u.high / s.u.scale
        self.x_low, self.x_high = low[limited], high[limited]

    def scaled(self, plant: Any) -> tuple[np.ndarray, np.ndarray]:
        return (
            plant.A * self.x_scale / self.x_scale[:, None],
            plant.B * self.u_scale / self.x_scale[:, None],
        )

    def _target(self, point: int, reference: np.ndarray) -> np.ndarray:
        (n, m), steady = self.B[point].shape, self.steady[point]
        system = np.block(
            [[self.A[point] - np.eye(n), self.B[point]], [self.C, np.zeros((len(self.C), m))]]
        )
        return (
            steady
            + np.linalg.lstsq(system, np.append(np.zeros(n), reference - self.C @ steady[:n]))[0]
        )

    def limits(self, target: int) -> list[np.ndarray]:
        """Lower and upper limits over the horizon, about a target: inputs, slews, then states."""
        x, u = np.split(self.targets[target], [len(self.x0)])
        slew = self.slew if np.isfinite(self.slew).any() else self.slew[:0]
        sides = ((self.u_low, -slew, self.x_low), (self.u_high, slew, self.x_high))
        return [
            np.concatenate(
                [np.tile(part, self.horizon) for part in (on_u - u, on_slew, on_x - self.E @ x)]
            ).clip(-HUGE, HUGE)
            for on_u, on_slew, on_x in sides
        ]


class Qp(NamedTuple):
    """Least v'Hv/2 + (F z)'v with low <= G v + S z <= high. The move is K z + T v[:m]."""

    H: Any
    F: np.ndarray | None
    G: Any
    S: np.ndarray
    K: np.ndarray | None
    T: np.ndarray | None
    equalities: int = 0


class Point:
    """One operating point of one candidate, in each of three standard forms."""

    def __init__(self, case: Case, point: int, Q: np.ndarray, R: np.ndarray) -> None:
        self.case, self.A, self.B, self.Q, self.R = case, case.A[point], case.B[point], Q, R
        self.P = linalg.solve_discrete_are(self.A, self.B, Q, R)
        self.price = VIOLATION_PENALTY * (np.trace(Q) + np.trace(R))

    def _predict(self, K: np.ndarray, T: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """u_i and x_(i+1) under u = K x + T v, and the limited rows, as maps of [z, v]."""
        (n, m), N = self.B.shape, self.case.horizon
        x, u = np.zeros((N + 1, n, n + m + N * m)), np.zeros((N + 1, m, n + m + N * m))
        x[0, :, :n], u[0, :, n : n + m] = np.eye(n), np.eye(m)
        for i in range(1, N + 1):
            u[i] = K @ x[i - 1]
            u[i, :, n + i * m : n + (i + 1) * m] = T
            x[i] = self.A @ x[i - 1] + self.B @ u[i]
        slews = [np.diff(u, axis=0)] if np.isfinite(self.case.slew).any() else []
        rows = [part.reshape(-1, x.shape[2]) for part in (u[1:], *slews, self.case.E @ x[1:])]
        return u[1:], x[1:], np.vstack(rows)

    @cached_property
    def prestabilised(self) -> Qp:
        (n, m), curvature = self.B.shape, self.R + self.B.T @ self.P @ self.B
        K = -np.linalg.solve(curvature, self.B.T @ self.P @ self.A)
        T = np.linalg.inv(np.linalg.cholesky(curvature)).T
        S, G = np.hsplit(self._predict(K, T)[2], [n + m])
        return Qp(np.eye(G.shape[1]), None, G, S.copy(), np.hstack([K, np.zeros((m, m))]), T)

    @cached_property
    def condensed(self) -> Qp:
        n, m = self.B.shape
        _, x, rows = self._predict(np.zeros((m, n)), np.eye(m))
        weighted = np.concatenate([self.Q @ x[:-1], self.P @ x[-1:]]).reshape(-1, x.shape[2])
        F, H = np.hsplit(x.reshape(weighted.shape).T[n + m :] @ weighted, [n + m])
        S, G = np.hsplit(rows, [n + m])
        return Qp(
            (H + H.T) / 2 + np.kron(np.eye(self.case.horizon), self.R),
            F.copy(),
            G,
            S.copy(),
            None,
            None,
        )

    @cached_property
    def sparse(self) -> Qp:
        (n, m), N = self.B.shape, self.case.horizon
        each, before = sparse.eye(N), sparse.eye(N, k=-1)
        blocks = [
            [sparse.kron(each, self.B), sparse.kron(before, self.A) - sparse.eye(N * n)],
            [sparse.eye(N * m), None],
        ]
        has_slew = np.isfinite(self.case.slew).any()
        blocks += [[sparse.kron(each - before, np.eye(m)), None]] if has_slew else []
        G = sparse.bmat([*blocks, [None, sparse.kron(each, self.case.E)]], "csc")
        S = np.zeros((G.shape[0], n + m))
        S[:n, :n] = self.A
        if has_slew:
            S[N * (n + m) : N * (n + m) + m, n:] = -np.eye(m)
        H = sparse.block_diag([self.R] * N + [self.Q] * (N - 1) + [self.P], "csc")
        return Qp(H, None, G, S, None, None, N * n)

    def form(self, name: str, relaxed: bool) -> Qp:
        qp, soft = getattr(self, name), self.case.horizon * len(self.case.E)
        if not relaxed:
            return qp
        slack = np.eye(qp.G.shape[0], soft, soft - qp.G.shape[0]) / np.sqrt(self.price)
        F = None if qp.F is None else np.vstack([qp.F, np.zeros((soft, qp.F.shape[1]))])
        if sparse.issparse(qp.G):
            return qp._replace(
                H=sparse.block_diag([qp.H, sparse.eye(soft)]), G=sparse.hstack([qp.G, slack])
            )
        return qp._replace(H=linalg.block_diag(qp.H, np.eye(soft)), F=F, G=np.hstack([qp.G, slack]))


def _stepper(point: Point, qp: Qp, solve: Callable[..., np.ndarray | None]) -> Step:
    m, (_, F, _, S, K, T, equalities) = len(point.R), qp
    limits = cache(
        lambda t: [np.append(np.zeros(equalities), side) for side in point.case.limits(t)]
    )

    def step(z: np.ndarray, target: int) -> np.ndarray | None:
        (low, high), free = limits(target), S.dot(z)
        v = solve(None if F is None else F.dot(z), low - free, high - free)
        if v is None:
            return None
        return v[:m] if K is None else K.dot(z) + T.dot(v[:m])

    return step


def by_daqp(point: Point, form: str, relaxed: bool) -> Step:
    import daqp

    qp, model = point.form(form, relaxed), daqp.Model()
    # In the condensed form the input limits are simple bounds, which DAQP takes more cheaply.
    bounds = point.case.horizon * len(point.R) if form == "condensed" and not relaxed else 0
    wide = np.full(len(qp.G), HUGE)
    model.setup(qp.H, np.zeros(len(qp.H)), np.ascontiguousarray(qp.G[bounds:]), wide, -wide)
    model.settings = model.settings | {"primal_tol": 1e-9, "iter_limit": 100_000}
    cold = np.zeros(len(wide), np.intc)

    def solve(f: np.ndarray | None, low: np.ndarray, high: np.ndarray) -> np.ndarray | None:
        model.update(f=f, bupper=high, blower=low)
        v, _, flag, info = model.solve()
        OWN_TIME[0] += info["solve_time"]
        if flag < 0:
            model.update(sense=cold)
        return v if flag > 0 else None

    return _stepper(point, qp, solve)


def by_osqp(point: Point, form: str, relaxed: bool, **settings: Any) -> Step:
    import osqp

    qp, solver = point.form(form, relaxed), osqp.OSQP(algebra="builtin")
    wide = np.full(qp.G.shape[0], HUGE)
    wide[: qp.equalities] = 0.0
    matrices = (
        sparse.csc_matrix(sparse.triu(qp.H)),
        np.zeros(qp.H.shape[0]),
        sparse.csc_matrix(qp.G),
    )
    solver.setup(*matrices, -wide, wide, eps_abs=1e-6, eps_rel=1e-6, verbose=False, **settings)
    usable = (
        osqp.SolverStatus.OSQP_SOLVED,
        osqp.SolverStatus.OSQP_SOLVED_INACCURATE,
        osqp.SolverStatus.OSQP_MAX_ITER_REACHED,
    )

    def solve(f: np.ndarray | None, low: np.ndarray, high: np.ndarray) -> np.ndarray | None:
        solver.update(q=f, l=low, u=high)
        result = solver.solve(raise_error=False)
        OWN_TIME[0] += result.info.solve_time
        return result.x if result.info.status_val in usable else None

    return _stepper(point, qp, solve)


def by_cvxpy(point: Point, form: str, relaxed: bool) -> Step:
    import cvxpy as cp

    qp = point.form(form, relaxed)
    v, equalities = cp.Variable(qp.H.shape[0]), qp.equalities
    low, high, G = cp.Parameter(qp.G.shape[0]), cp.Parameter(qp.G.shape[0]), sparse.csr_array(qp.G)
    limits = [G[equalities:] @ v >= low[equalities:], G[equalities:] @ v <= high[equalities:]]
    dynamics = [G[:equalities] @ v == low[:equalities]] if equalities else []
    problem = cp.Problem(cp.Minimize(cp.quad_form(v, qp.H, assume_PSD=True)), limits + dynamics)

    def solve(_: None, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        low.value, high.value = lower, upper
        problem.solve(solver=cp.OSQP, warm_start=True, eps_abs=1e-6, eps_rel=1e-6, polishing=False)
        return v.value

    return _stepper(point, qp, solve)


def costs(
    case: Case, build: Callable[..., Step], form: str, weights: Any, plants: list[Any]
) -> list[float]:
    """One candidate on each plant. NaN if the solver fails, or is not done in PATIENCE seconds."""
    deadline = time.process_time() + PATIENCE
    point_at = cache(lambda p: Point(case, p, weights.Q[p], weights.R[p]))
    step_at = cache(lambda p, relaxed: build(point_at(p), form, relaxed))
    n, targets, totals = len(case.x0), list(case.targets), []
    for plant in plants:
        # z+ = M [x, u] + c, so that a step of the plant is one product.
        M = np.concatenate(case.scaled(plant), axis=2)
        offsets = list(case.steady[:, :n] - np.einsum("pij,pj->pi", M, case.steady))
        M, z = list(M), np.append(case.x0, case.steady[case.steps[0][0], n:])
        x, u, states = z[:n], z[n:], np.empty((len(case.steps), n))
        u_targets = [target[n:] for target in targets]
        for k, (p, target) in enumerate(case.steps):
            if k % 10 == 0 and time.process_time() > deadline:
                return [np.nan] * len(plants)
            states[k], error = x, z - targets[target]
            move = step_at(p, False)(error, target)
            if move is None and (
                not len(case.E) or (move := step_at(p, True)(error, target)) is None
            ):
                states[:] = np.nan
                break
            np.add(move, u_targets[target], out=u)
            np.add(M[p].dot(z), offsets[p], out=x)
        totals.append(float(np.square(states @ case.C.T - case.reference).sum()))
    return totals
