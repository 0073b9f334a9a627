"""Solvers for single steps, beside the compiled one. Each one's quirks stay in its own file."""

from robusttune.controllers.mpc.formulation import Design, Formulation
from robusttune.controllers.mpc.solvers.policy import StepQp

SOLVERS = ("auto", "osqp", "cvxpy")


def step_qp(solver: str, formulation: Formulation, design: Design, point: int) -> StepQp:
    """The compiled solver hands to OSQP the steps that it cannot verify."""
    if solver == "cvxpy":
        from robusttune.controllers.mpc.solvers.by_cvxpy import CvxpyStep

        return CvxpyStep(formulation, design, point)
    from robusttune.controllers.mpc.solvers.by_osqp import OsqpStep

    return OsqpStep(formulation, design, point)
