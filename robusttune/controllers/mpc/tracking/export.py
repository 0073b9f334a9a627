"""The tracking MPC as data, in the report and as C."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

import numpy as np

from robusttune.controllers.mpc.export import MAX_TABLE_POINTS, MpcExport
from robusttune.loop.export import CCode, Exhibit, Field, Grid, Variable, one_or_stack

if TYPE_CHECKING:
    from robusttune.controllers.mpc.tracking.design import TrackingDesign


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
            channel = signals.u if name in ("move", "input", "input_noise") else signals.y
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
        data.add("u_steady", form.targets(self.task).u, "The inputs at each operating point")
        data.add("seen_steady", form.targets(self.task).x, "And what is measured there")
        data.add("first_estimate", estimator.start)
        data.add_matrices("expectation", -estimator.expectation, "Minus the expected measurement")
        data.add_matrices("L", self.design.law["gain"], "The filter's gain")
        data.add_matrices("prediction", estimator.prediction, "The next estimate")
