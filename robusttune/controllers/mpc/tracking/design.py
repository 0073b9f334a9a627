"""The tracking MPC with one set of weights."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from robusttune.controllers.mpc.controller import TrackingController
from robusttune.controllers.mpc.formulation import Design
from robusttune.controllers.mpc.tracking.export import TrackingExport
from robusttune.controllers.mpc.tracking.weights import NAMES
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.systems.feedback import Feedback
from robusttune.systems.modes import minimal_basis

if TYPE_CHECKING:
    from robusttune.controllers.mpc.tracking.formulation import TrackingForm


class TrackingDesign(Design):
    family: TrackingForm

    @cached_property
    def feedback(self) -> Feedback:
        form, law = self.family, self.law
        estimator, points = form.estimator, form.model.points
        size, known = estimator.states, estimator.states + form.model.inputs
        # Each is a map of the estimate, the last input and the measurement.
        identity = np.tile(np.eye(known + len(form.seen.scale)), (points, 1, 1))
        z, last, seen = np.split(identity, [size, known], axis=1)
        z = z + law["gain"] @ (seen - estimator.expectation[:, :, :known] @ identity[:, :known])
        u = form.signals.u.scale[:, None] * law["K"][:, :, :known] @ np.hstack([z, last])
        state = np.hstack([estimator.prediction[:, :, :known] @ np.hstack([z, u]), u])
        return Feedback(*np.split(state, [known], axis=2), *np.split(u, [known], axis=2))

    def harmless_poles(self, point: int) -> tuple[int, Array]:
        """Each way in which the inputs can rest elsewhere at no cost leaves a pole at 1."""
        on_outputs, on_inputs = (self.matrices[name][point] > 0 for name in ("output", "input"))
        known, key = self.family.spare_inputs, (point, on_outputs.tobytes() + on_inputs.tobytes())
        if key not in known:
            from scipy.linalg import null_space

            model, scale = self.family.model, self.family.signals.u.scale
            plant, m = model.nominal, model.inputs
            A, B, C = plant.A[point], plant.B[point][:, model.moved] * scale, plant.C[point]
            V, W = minimal_basis(A, B, C)
            outputs = np.hstack([C @ V, plant.D[point][:, model.moved] * scale])
            at_rest = np.hstack([W @ A @ V - np.eye(len(W)), W @ B])
            inputs = np.eye(m, len(W) + m, len(W))
            rows = np.vstack([at_rest, outputs[on_outputs], inputs[on_inputs]])
            rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
            resting = null_space(rows, rcond=1e-10)[len(W) :]
            known[key] = int(np.linalg.matrix_rank(resting, tol=1e-8)) if resting.size else 0
        return known[key], self.family.estimator.uncorrected_poles(point)

    def physical(self) -> dict[str, Array]:
        form = self.family
        found = {name: self.matrices[name] for name in NAMES} | {"L": self.law["gain"].copy()}
        found["violation_price"] = self._prices()
        if form.options.terminal == "riccati":
            centring = form.terminal_state(
                np.eye(form.estimator.prediction.shape[2] + form.model.outputs)
            )
            found["P"] = centring.mT @ form.terminal_weight(self.matrices) @ centring
        return found

    def _prices(self) -> Array:
        """Of a squared violation in physical units, for each state and then each output."""
        model, limited = self.family.model, self.family.limited
        soft, prices = (
            slice(limited.first_soft, None),
            np.zeros((model.points, model.states + model.outputs)),
        )
        softness = self.law["softness"][:, soft] * limited.unit[soft] ** 2
        prices[:, limited.position[soft] - 2 * model.inputs] = 1 / softness
        return prices

    def online(self, task: Task) -> TrackingController:
        return TrackingController(self, task)

    def export(self, task: Task) -> TrackingExport:
        return TrackingExport(self, task)
