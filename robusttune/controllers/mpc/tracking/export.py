"""The tracking MPC as data, in the report and as C."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from robusttune.controllers.mpc.export import MAX_TABLE_POINTS, MpcExport
from robusttune.controllers.mpc.tracking.weights import BY_INPUT
from robusttune.loop.export import CCode, Exhibit, Field, Grid, Variable, one_or_stack
from robusttune.problem import Array

if TYPE_CHECKING:
    from robusttune.controllers.mpc.tracking.design import TrackingDesign

# A signal stays far from a value if that is this many times its range away.
FAR = 10


class TrackingExport(MpcExport):
    design: TrackingDesign

    def settings(self) -> dict[str, Field]:
        """With the weights and L, enough to rebuild it: docs/mpc.md says how."""
        form = self.design.family
        model, estimator = form.model, form.estimator
        fields: dict[str, Field] = {
            **super().settings(),
            "control_horizon": form.options.control_horizon,
            "preview": form.options.preview,
            "terminal": form.options.terminal,
            "estimator": estimator.kind,
            "disturbance": estimator.disturbance,
            "measured_inputs": model.measured,
            "unmeasured_inputs": model.unmeasured,
            "z0": estimator.start,
            "u0": self.task.u0,
        }
        ends = np.cumsum([estimator.states, model.inputs, 1])
        for stack, names in (
            (estimator.prediction, ("Az", "Bz", "fz", "Ez")),
            (estimator.outputs, ("Cz", "Dz", "hz", "Fz")),
        ):
            fields |= dict(
                zip(names, map(one_or_stack, np.split(stack, ends, axis=2)), strict=True)
            )
        return fields | {"kept_states": estimator.kept}

    def exhibit(self, baseline: Self | None) -> Exhibit:
        signals, rows = self.design.family.signals, []
        given = {"Tuned": self} | ({"Baseline": baseline} if baseline else {})
        for name, tuned in self.design.matrices.items():
            channel = signals.u if name in BY_INPUT else signals.y
            for index in range(min(tuned.shape[1], MAX_TABLE_POINTS)):
                columns = (
                    one.design.matrices[name][:MAX_TABLE_POINTS, index] for one in given.values()
                )
                cells = [
                    ", ".join(f"{v:.5g}" for v in (c if np.ptp(c) else c[:1])) for c in columns
                ]
                rows.append([name.replace("_", " "), channel.names[index], *cells])
        text = (
            "On the scaled signals, and not squared: MATLAB's weights are their square roots. "
            "Several values are one for each operating point."
        )
        return Exhibit("The weights", text, [Grid("", ["Weight", "Signal", *given], rows)])

    def _add_form(self, data: CCode) -> None:
        form = self.design.family
        estimator, measured = form.estimator, len(form.model.measured)
        data.parts |= {"tracking", *["measured"] * bool(measured)}
        data.memory.append(Variable("estimate", estimator.states))
        data.sizes |= {"ESTIMATES": estimator.states, "KNOWN": estimator.prediction.shape[2]}
        data.sizes |= {"MEASURED": measured, "PREVIEW": form.window_rows}
        origin, seen = self._origin, self._seen_origin
        data.scratch.append(Variable("remainder", estimator.states))
        note = "What the estimate, the input, the 1, and a row of what lies ahead count from"
        data.add("origin", origin, note)
        data.add("seen_origin", seen, "And what is measured there")
        data.add("first_estimate", estimator.start)
        expected = self._from_origin(estimator.expectation, seen)
        data.add_matrices("expectation", -expected, "Minus the expected measurement")
        data.add_matrices("L", self.design.law["gain"], "The filter's gain")
        predicted = self._from_origin(estimator.prediction, origin[:, : estimator.states])
        data.add_matrices("prediction", predicted, "The next estimate")

    @cached_property
    def _origin(self) -> Array:
        """[z, u, 0, v, r] by point. The C counts from here, so that floats keep small changes.

        It is the point's steady state, or the task's if that stays far from it.
        """
        form, task = self.design.family, self.task
        model, estimator, signals = form.model, form.estimator, form.signals
        n, size, known = len(estimator.kept), estimator.states, estimator.prediction.shape[2]
        measured, origin = model.measured, form.steady_features()
        free = [*range(n), *range(size, size + model.inputs)]
        scale = np.append(estimator.scale[:n], signals.u.scale)
        asked = np.hstack([task.exogenous[:, : len(measured)], task.reference])
        for point in np.unique(task.schedule):
            rows, own = asked[task.schedule == point], origin[point, size + model.inputs + 1 :]
            change = np.where(
                np.abs(rows[-1] - own) > FAR * np.ptp(rows, axis=0), rows[-1] - own, 0
            )
            moving = estimator.prediction[point, :n] - np.eye(n, known)
            balance = np.vstack([moving, estimator.outputs[point]])
            wanted = np.append(np.zeros(n), change[len(measured) :])
            wanted -= balance[:, known - len(measured) :] @ change[: len(measured)]
            shift = np.linalg.lstsq(balance[:, free] * scale, wanted, rcond=1e-9)[0] * scale
            if np.allclose(balance[:, free] @ shift, wanted, atol=1e-6 * np.abs(wanted).max()):
                origin[point, free] += shift
                own += change
        return origin

    @property
    def _seen_origin(self) -> Array:
        estimator = self.design.family.estimator
        return self._from_origin(estimator.expectation)[:, :, self._constant]

    @property
    def _constant(self) -> int:
        """The feature that is 1."""
        return self.design.family.estimator.states + self.design.family.model.inputs

    def _from_origin(self, matrices: Array, own: Array | float = 0.0) -> Array:
        """The matrices for features that count from the origin, and results that do from `own`."""
        ahead = np.tile(self._origin[:, self._constant + 1 :], self.design.family.window_rows)
        features = np.hstack([self._origin[:, : self._constant + 1], ahead])
        shifted = matrices.copy()
        added = np.einsum("pij,pj->pi", matrices, features[:, : matrices.shape[2]])
        shifted[:, :, self._constant] += added - own
        return shifted

    def _feedback(self) -> Array:
        form = self.design.family
        inputs = self._origin[:, form.estimator.states : self._constant]
        away = (inputs - form.model.u_steady[:, form.model.moved]) / form.signals.u.scale
        return self._from_origin(self.design.law["K"], away)

    def _free_rows(self, S: Array, data: CCode) -> Array:
        layout = self.design.family.layout
        signal = layout.signal[: layout.rows]
        centre = self._from_origin(S)[:, np.unique(signal, return_index=True)[1], self._constant]
        data.add("signal_centre", centre, "What each limited signal counts from")
        return self._from_origin(S, centre[:, signal])
