"""Three ways to run the same closed loop. Each solver's quirks stay in its own file."""

from typing import Protocol

from robusttune.errors import check_choice
from robusttune.mpc.design import Design
from robusttune.mpc.formulation import Formulation
from robusttune.mpc.model import Plant
from robusttune.mpc.task import Task
from robusttune.mpc.trajectory import Record

SOLVERS = ("auto", "osqp", "cvxpy")


class Solver(Protocol):
    def run(self, design: Design, task: Task, plant: Plant, record: Record) -> int:
        """Fill the record. Returns the number of steps, or fewer if the run diverged."""


def make_solver(name: str, formulation: Formulation) -> Solver:
    check_choice("solver", name, SOLVERS)
    if name == "auto":
        from robusttune.mpc.solvers.auto import CompiledSolver

        return CompiledSolver(formulation)

    from robusttune.mpc.solvers.stepwise import StepwiseSolver

    if name == "osqp":
        from robusttune.mpc.solvers.by_osqp import OsqpStep

        return StepwiseSolver(formulation, OsqpStep)
    from robusttune.mpc.solvers.by_cvxpy import CvxpyStep

    return StepwiseSolver(formulation, CvxpyStep)
