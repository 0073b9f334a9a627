"""The tuned MPC, outside our simulator."""

from dataclasses import replace

from numpy.typing import ArrayLike

from robusttune.controllers.mpc.form import Design
from robusttune.loop.online import OnlineController
from robusttune.loop.task import Task
from robusttune.problem import Array


class MpcController(OnlineController):
    """An MPC to step in your own loop, as `LoopProblem.controller` returns it.

    Call `step` once per sampling period. Signals and the regulator's matrices are in physical
    units, with one matrix for each operating point. It can be copied.

    The tracking form has the `step` of `OnlineController`, which takes the outputs. In place of the
    matrices below it has the fields of `TrackingWeights`, and the filter's gain `L`.

    Attributes:
        Q: The weight on the state.
        R: The weight on the input.
        P: The terminal weight, from the Riccati equation.
        K: The gain with no limit active: u = -K x, in deviations from the target.
    """

    Q: Array
    R: Array
    P: Array
    K: Array

    def __init__(self, design: Design, task: Task) -> None:
        """Start at step 0.

        Args:
            design: The weights, with the matrices that follow from them.
            task: The task that sets its initial state and its default reference.
        """
        super().__init__(replace(design, solver="auto"), task)
        self.formulation, self.matrices = design.family, design.physical
        vars(self).update(self.matrices())

    def step(  # type: ignore[override]
        self, x: ArrayLike, *, reference: ArrayLike | None = None, point: int | None = None
    ) -> Array:
        """Compute the input for this sampling period.

        With neither `reference` nor `point`, it follows the campaign's task and then holds its end.

        Args:
            x: The measured state.
            reference: The outputs' reference.
            point: The operating point, from 0. Without `reference`, it regulates to that point's
                steady state.

        Returns:
            The manipulated variables to apply until the next step.

        Raises:
            InputError: A signal has the wrong size or is not finite, or the loop has diverged.
        """
        return super().step(x, reference=reference, point=point)


class TrackingController(MpcController):
    """A tracking MPC. Its weights and its filter's gain `L` are stacked by operating point."""

    step = OnlineController.step  # type: ignore[assignment]
