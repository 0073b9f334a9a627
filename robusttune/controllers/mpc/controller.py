"""The tuned MPC, outside our simulator."""

from dataclasses import replace

from numpy.typing import ArrayLike

from robusttune.controllers.mpc.formulation import Design
from robusttune.loop.online import OnlineController
from robusttune.loop.task import Task
from robusttune.problem import Array


class MpcController(OnlineController):
    """Call `step` once per sampling period. Every signal and matrix is in physical units.

    `Q`, `R`, `P` and the unconstrained gain `K` (u = -K x) are stacked by operating point.
    """

    Q: Array
    R: Array
    P: Array
    K: Array

    def __init__(self, design: Design, task: Task) -> None:
        super().__init__(replace(design, solver="auto"), task)
        self.formulation, self.matrices = design.family, design.physical
        vars(self).update(self.matrices())

    def step(  # type: ignore[override]
        self, x: ArrayLike, *, reference: ArrayLike | None = None, point: int | None = None
    ) -> Array:
        """The input for the measured state.

        With neither `reference` nor `point`, it follows the campaign's task and then holds its
        end. With `point` alone, it regulates to that point's steady state.
        """
        return super().step(x, reference=reference, point=point)


class TrackingController(MpcController):
    """`L` is the filter's gain in physical units. It and the weights are stacked by point."""

    step = OnlineController.step  # type: ignore[assignment]
