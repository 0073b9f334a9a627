"""The one policy for limits that cannot be met."""

from typing import Protocol

from robusttune.controllers.mpc.limited import LIMIT_TOLERANCE
from robusttune.loop.trajectory import CONSTRAINED, FREE, RELAXED
from robusttune.problem import Array


class StepQp(Protocol):
    """One operating point's QP, with the last input as a scaled deviation from its target."""

    def update(self, features: Array, u_before: Array, low: Array, high: Array) -> None: ...

    def solve(self, widening: float) -> tuple[Array, bool] | None:
        """The first move and whether a limit is active, with the soft limits widened."""

    def least_widening(self) -> float:
        """The least widening of the soft limits that makes the QP feasible."""

    def solve_relaxed(self) -> Array | None:
        """The first move, with a penalty in place of the soft limits."""


def decide(qp: StepQp) -> tuple[Array | None, int]:
    """The first move, or None if the numbers have outgrown the solver, and what the limits did."""
    answer = qp.solve(0.0)
    # A state that rides its limit makes the next problem infeasible by a rounding error.
    if answer is None and (widening := qp.least_widening()) <= LIMIT_TOLERANCE:
        answer = qp.solve(widening + LIMIT_TOLERANCE / 100)
    if answer is None:
        return qp.solve_relaxed(), RELAXED
    move, active = answer
    return move, CONSTRAINED if active else FREE
