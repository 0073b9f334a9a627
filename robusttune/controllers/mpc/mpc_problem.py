"""Tuning the weights of an MPC."""

from dataclasses import replace

import numpy as np

from robusttune.controllers.mpc.form import Design, MpcForm
from robusttune.loop.bench import Case
from robusttune.loop.driver import Steps
from robusttune.loop.family import Controller, Parameters
from robusttune.loop.loop_problem import LoopProblem
from robusttune.systems.model import LinearPlant


class MpcProblem(LoopProblem):
    """A `LoopProblem` whose controllers are the weights of one form of MPC."""

    family: MpcForm

    @property
    def form(self) -> str:
        """The MPC form: "regulator" or "tracking"."""
        return self.family.form

    @property
    def horizon(self) -> int:
        """The prediction horizon, in steps."""
        return self.family.horizon

    @property
    def solver(self) -> str:
        """What solves its quadratic programs: "auto", "osqp" or "cvxpy"."""
        return self.family.solver

    def _design(self, parameters: Parameters) -> Controller:
        design = super()._design(parameters)
        assert isinstance(design, Design)
        if design.parameters.on_trial != parameters.on_trial:
            design = self._last_design = replace(design, parameters=parameters)
        return design

    def _run(self, design: Controller, case: Case) -> Steps:
        assert isinstance(design, Design)
        task, plant, linear = case.bench.task, case.plant, case.bench.fleet.linear
        warm = linear and task is self.task and not (task.at_rest or design.parameters.on_trial)
        run = self._warm_started(design, case) if warm else super()._run(design, case)
        if self.family.outputs_after_move and linear and not case.instruments:
            assert isinstance(plant, LinearPlant)
            D, done = plant.D, run.done
            if np.count_nonzero(D):
                moves = np.diff(run.u[: done + 1], axis=0)
                run.y[:done] += np.einsum("kij,kj->ki", D[task.schedule[:done]], moves)
        return run

    def _warm_started(self, design: Design, case: Case) -> Steps:
        """Run a linear plant, starting each change of point from the nominal run's active set.

        That run is made first if need be, or else rounding would depend on earlier calls.
        """
        space = design.stepper(self.task)
        if space.kept_sets:
            nominal = self._cases.case(self._cases.first)
            if case is nominal or space.kept_steps is None:
                space.data.set(keeping=True)
                run = nominal.run(space)
                space.kept_steps = run.done
                if case is nominal:
                    return run
                space.restart()
            space.data.set(kept_steps=space.kept_steps)
        return case.run(space)
