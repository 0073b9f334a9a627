"""Solvers for single steps, beside the compiled one. Each one's quirks stay in its own file."""

from robusttune.controllers.mpc.form import Design, MpcForm
from robusttune.controllers.mpc.solvers.policy import StepQp

SOLVERS = ("auto", "osqp", "cvxpy")


def step_qp(solver: str, form: MpcForm, design: Design, point: int) -> StepQp:
    """The solver in Python for one operating point. For "auto" it is OSQP, as the fallback."""
    if solver == "cvxpy":
        from robusttune.controllers.mpc.solvers.by_cvxpy import CvxpyStep

        return CvxpyStep(form, design, point)
    from robusttune.controllers.mpc.solvers.by_osqp import OsqpStep

    return OsqpStep(form, design, point)
