"""The regulator: from its weights to its QP."""

from functools import cached_property
from typing import Any

import numpy as np

from robusttune.compiled.memory import padded
from robusttune.compiled.warm_up import warm_up
from robusttune.controllers.mpc.compiled.condense import Regulator, condense, scratch_size
from robusttune.controllers.mpc.formulation import Design, Formulation, Task
from robusttune.controllers.mpc.law import Law, toeplitz_layout
from robusttune.controllers.mpc.regulator.targets import steady_targets
from robusttune.controllers.mpc.regulator.weights import Weights
from robusttune.controllers.mpc.riccati import riccati, schur_riccati
from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.systems.model import Model, Plant
from robusttune.systems.signals import Signals
from robusttune.systems.stacks import in_parts

# In a relaxed step a violation v costs VIOLATION_PENALTY (trace Q + trace R) v^2.
VIOLATION_PENALTY = 1000.0
MAX_RESIDUAL = 1e-9
# Beyond this many states, LAPACK solves the Riccati equation faster.
LARGEST_COMPILED = 24


class RegulatorForm(Formulation):
    name = "regulator"

    def __init__(
        self, model: Model, signals: Signals, horizon: int, y_size: Array | float = 0.0
    ) -> None:
        super().__init__(model, signals, horizon, y_size)
        self.description = f"MPC regulator on the whole state, horizon {horizon}"
        x_scale, u_scale = signals.x.scale, signals.u.scale
        self.A = np.ascontiguousarray(self.nominal.A * x_scale / x_scale[:, None])
        self.B = np.ascontiguousarray(self.nominal.B * u_scale / x_scale[:, None])
        self.slews_from_last_input = slice(self.limited.first_slew, self.limited.first_soft)
        self.layout = toeplitz_layout(
            model.states, model.inputs, len(self.limited.position), horizon
        )

    def prepare(self) -> None:
        warm_up(regulator=True)

    def plan(
        self, x0: Array, u0: Array, schedule: Array, reference: Array | None, exogenous: Array
    ) -> Task:
        wanted = schedule[:, None] if reference is None else np.column_stack([schedule, reference])
        _, first, target_of_step = np.unique(wanted, axis=0, return_index=True, return_inverse=True)
        point = schedule[first].astype(np.int64)
        rows = None if reference is None else reference[first]
        x_target, u_target = steady_targets(self.model, self.signals, point, rows)
        bounds = [self._bounds_about(*at) for at in zip(point, x_target, u_target, strict=True)]
        return Task(
            x0=np.array(x0, dtype=float),
            u0=np.array(u0, dtype=float),
            reference=self.model.y_steady[schedule] if reference is None else reference,
            exogenous=exogenous,
            target_of_step=target_of_step.ravel().astype(np.int64),
            point=point,
            x_target=x_target,
            u_target=u_target,
            low=np.array([low for low, _ in bounds]),
            high=np.array([high for _, high in bounds]),
            divergence=self.divergence(x0, x_target),
        )

    def _bounds_about(self, point: int, x: Array, u: Array) -> tuple[Array, Array]:
        """The limits as deviations from a steady state, each in its own unit."""
        y = self.nominal.C[point] @ x + self.model.y_offset[point]
        at_target = np.concatenate([u, np.zeros_like(u), x, y])[self.limited.position]
        at_target = at_target / self.limited.unit
        return self.limited.low - at_target, self.limited.high - at_target

    def design(self, weights: Any) -> Design:
        if not isinstance(weights, Weights):
            raise InputError(f"a regulator is a Weights(Q=, R=); got {type(weights).__name__}.")
        points, n, m = self.B.shape
        Q, R = weights.stacked(points, n, m)
        P, residual, law = np.empty_like(Q), np.zeros(points), Law(self.layout, points)
        sources = m + self.limited.state_rows.shape[1]
        scratch = np.empty(scratch_size(n, m, sources, self.horizon))
        given = self._constants.copy()
        given.set(Q=Q, R=R, P=P, residual=residual, laws=law.table, scratch=scratch)
        if n <= LARGEST_COMPILED:
            condense(given.address, 1)
            unsolved = [p for p, error in enumerate(residual.tolist()) if not error < MAX_RESIDUAL]
            for point in unsolved:
                P[point] = schur_riccati(self.A[point], self.B[point], Q[point], R[point])
        else:
            P[:] = riccati(self.A, self.B, Q, R)
        if n > LARGEST_COMPILED or unsolved:
            condense(given.address, 0)
        return Design(weights, law, {"Q": Q, "R": R, "P": P})

    @cached_property
    def _constants(self) -> Regulator:
        limited, (points, states, inputs) = self.limited, self.B.shape
        return Regulator(
            points=points,
            states=states,
            inputs=inputs,
            horizon=self.horizon,
            A=self.A,
            B=self.B,
            penalty=VIOLATION_PENALTY,
            rows=padded(self.layout.rows),
            width=padded(self.layout.width),
            signals=len(limited.position),
            **{
                key: getattr(limited, key)
                for key in ("first_slew", "first_soft", "source", "gain", "state_rows")
            },
        )

    def physical_gain(self, design: Design) -> Array:
        return design.law["K"] * (self.signals.u.scale[:, None] / self.signals.x.scale)

    def loop_poles(self, design: Design, plant: Plant, points: Array) -> Array:
        if "gain" not in design.matrices:  # once for a whole fleet test
            design.matrices["gain"] = self.physical_gain(design)
        return in_parts(np.linalg.eigvals, (plant.A + plant.B @ design.matrices["gain"])[points])

    def to_plain(self, weights: Weights) -> dict[str, Array]:
        return {"Q": weights.Q, "R": weights.R}

    def from_plain(self, data: dict[str, Array]) -> Weights:
        return Weights(data["Q"], data["R"])

    def __getstate__(self) -> dict[str, Any]:
        """Addresses mean nothing in another process."""
        return {key: value for key, value in vars(self).items() if key != "_constants"}
