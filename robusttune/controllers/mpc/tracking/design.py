"""The tracking MPC with one set of weights."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from robusttune.controllers.mpc.controller import TrackingController
from robusttune.controllers.mpc.form import Design
from robusttune.controllers.mpc.tracking.export import TrackingExport
from robusttune.controllers.mpc.tracking.weights import NAMES
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.systems.feedback import Feedback
from robusttune.systems.modes import minimal_basis

if TYPE_CHECKING:
    from robusttune.controllers.mpc.tracking.form import TrackingForm


class TrackingDesign(Design):
    family: TrackingForm

    @cached_property
    def _affine(self) -> Array:
        """From [z, last u, y, 1, v, r] to the next [z, u], while v and r are held."""
        form, law, model = self.family, self.law, self.family.model
        estimator, size, seen = form.estimator, form.estimator.states, len(form.seen.scale)
        known, head = size + model.inputs, estimator.prediction.shape[2]
        identity = np.tile(np.eye(known + seen + 1 + form.window_width), (model.points, 1, 1))
        z, last, y, one, ahead = np.split(
            identity, np.cumsum([size, model.inputs, seen, 1]), axis=1
        )

        def features(z: Array, u: Array) -> Array:
            return np.hstack([z, u, one, *[ahead] * form.window_rows])

        z = z + law["gain"] @ (y - estimator.expectation @ features(z, last)[:, :head])
        u = form.signals.u.scale[:, None] * law["K"] @ features(z, last)
        u += model.u_steady[:, model.moved, None] * one
        return np.hstack([estimator.prediction @ features(z, u)[:, :head], u])

    @cached_property
    def feedback(self) -> Feedback:
        known, seen = self._affine.shape[1], len(self.family.seen.scale)
        A, B, _ = np.split(self._affine, [known, known + seen], axis=2)
        inputs = slice(self.family.estimator.states, None)
        return Feedback(A, B, A[:, inputs], B[:, inputs])

    def offsets(self, task: Task, steps: Array) -> Array:
        model = self.family.model
        measured = task.exogenous[steps, : len(model.measured)]
        held = np.column_stack([np.ones(len(steps)), measured, task.reference[steps]])
        added = np.einsum(
            "kij,kj->ki", self._affine[task.schedule[steps], :, -held.shape[1] :], held
        )
        return np.hstack([added, added[:, -model.inputs :]])

    def harmless_poles(self, point: int) -> tuple[int, Array]:
        """Each direction in which the steady-state input is free at no cost leaves a pole at 1."""
        on_outputs, on_inputs = (self.matrices[name][point] > 0 for name in ("output", "input"))
        known, key = self.family.spare_inputs, (point, on_outputs.tobytes() + on_inputs.tobytes())
        if key not in known:
            from scipy.linalg import null_space

            model, scale = self.family.model, self.family.signals.u.scale
            plant, m = model.nominal, model.inputs
            A, B, C = plant.A[point], plant.B[point][:, model.moved] * scale, plant.C[point]
            V, W = minimal_basis(A, B, C)
            outputs = np.hstack([C @ V, plant.D[point][:, model.moved] * scale])
            steady = np.hstack([W @ A @ V - np.eye(len(W)), W @ B])
            inputs = np.eye(m, len(W) + m, len(W))
            rows = np.vstack([steady, outputs[on_outputs], inputs[on_inputs]])
            rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
            spare = null_space(rows, rcond=1e-10)[len(W) :]
            known[key] = int(np.linalg.matrix_rank(spare, tol=1e-8)) if spare.size else 0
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
        """The weight on a squared violation in physical units, by state and then by output."""
        model, limited = self.family.model, self.family.limited
        soft = slice(limited.first_soft, None)
        prices = np.zeros((model.points, model.states + model.outputs))
        softness = self.law["softness"][:, soft] * limited.unit[soft] ** 2
        prices[:, limited.position[soft] - 2 * model.inputs] = 1 / softness
        return prices

    def online(self, task: Task) -> TrackingController:
        return TrackingController(self, task)

    def export(self, task: Task) -> TrackingExport:
        return TrackingExport(self, task)
