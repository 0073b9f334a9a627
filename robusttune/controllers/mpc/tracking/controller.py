"""The tuned tracking MPC, outside our simulator."""

import numpy as np
from numpy.typing import ArrayLike

from robusttune.controllers.mpc.controller import MpcController, finite_vector
from robusttune.controllers.mpc.tracking.weights import NAMES
from robusttune.errors import InputError
from robusttune.problem import Array


class TrackingController(MpcController):
    """`L` is the filter's gain in physical units. It and the weights are stacked by point."""

    def matrices(self) -> dict[str, Array]:
        form, design = self.formulation, self.design
        found = {name: design.matrices[name] for name in NAMES} | {"L": design.law["gain"].copy()}
        found["violation_price"] = self._prices()
        if form.options.terminal == "riccati":
            centring = form.terminal_state(
                np.eye(form.estimator.prediction.shape[2] + form.model.outputs)
            )
            found["P"] = centring.mT @ form.terminal_weight(design.matrices) @ centring
        return found

    def _prices(self) -> Array:
        """Of a squared violation in physical units, for each state and then each output."""
        model, limited = self.formulation.model, self.formulation.limited
        soft, prices = (
            slice(limited.first_soft, None),
            np.zeros((model.points, model.states + model.outputs)),
        )
        softness = self.design.law["softness"][:, soft] * limited.unit[soft] ** 2
        prices[:, limited.position[soft] - 2 * model.inputs] = 1 / softness
        return prices

    def step(
        self,
        y: ArrayLike,
        *,
        reference: ArrayLike | None = None,
        measured: ArrayLike | None = None,
        point: int | None = None,
    ) -> Array:
        """The input for the measured outputs, or for the whole state if there is no estimator.

        With preview, `reference` and `measured` may have a row for now and for each step ahead; the
        last is held. What is left out follows the campaign's task, and then holds its end. With
        `point` and no `reference`, it tracks that point's steady outputs.
        """
        return self._step(y, reference, measured, point)

    def _decide(
        self,
        k: int,
        seen: ArrayLike,
        before: Array,
        estimate: Array,
        reference: ArrayLike | None,
        measured: ArrayLike | None,
        point: int | None,
    ) -> tuple[Array, Array, int]:
        form, task, at = self.formulation, self.task, self._point_at(k, point)
        model, steps = form.model, np.minimum(k + np.arange(form.window_rows), task.steps - 1)
        if reference is None:
            reference = task.reference[steps] if point is None else model.y_steady[at]
        if measured is None:
            measured = task.exogenous[steps, : len(model.measured)]
        window = np.hstack(
            [
                _ahead("measured", measured, len(model.measured), form.window_rows),
                _ahead("reference", reference, model.outputs, form.window_rows),
            ]
        )
        sensed = finite_vector("y", seen, len(form.seen.scale))
        limit = max(task.divergence, form.divergence(sensed))
        task = task._replace(u0=before, target_of_step=np.array([at]), divergence=limit)
        return self._runner.move(self.design, task, sensed, estimate, window)


def _ahead(name: str, value: ArrayLike, size: int, rows: int) -> Array:
    given = np.array(value, dtype=float)
    if not (size or given.size):
        return np.zeros((rows, 0))
    given = given.reshape(-1, 1) if size == 1 and given.ndim < 2 else np.atleast_2d(given)
    if given.shape[1:] != (size,) or not len(given) or not np.isfinite(given).all():
        raise InputError(
            f"{name} must be {size} finite numbers, or rows of them; got {value!r:.60}."
        )
    return given[np.minimum(np.arange(rows), len(given) - 1)]
