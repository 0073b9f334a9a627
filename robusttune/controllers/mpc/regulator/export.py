"""The regulator in the report and as C."""

from typing import Self

import numpy as np

from robusttune.controllers.mpc.export import MAX_TABLE_POINTS, MpcExport, add_qp
from robusttune.controllers.mpc.regulator.targets import (
    ROUNDED_REFERENCE,
    steady_map,
    steady_targets,
)
from robusttune.loop.export import CCode, Exhibit, Grid, Heatmap, Variable
from robusttune.problem import Array

MAX_MATRIX_SIZE = 12


class RegulatorExport(MpcExport):
    def exhibit(self, baseline: Self | None) -> Exhibit:
        signals, physical = self.design.family.signals, self.design.physical()
        maps = {
            name: Heatmap(f"{kind} weight {name}", self.design.matrices[name], kind, channel.names)
            for name, kind, channel in (("Q", "State", signals.x), ("R", "Input", signals.u))
        }
        grids = [_matrix_grid(one.caption, physical[name], one.names) for name, one in maps.items()]
        text = "In physical units, as `robusttune export` writes them. The figures are scaled."
        return Exhibit("The weights", text, grids, maps)

    def _add_form(self, data: CCode) -> None:
        form = self.design.family
        model, signals, limited, points = form.model, form.signals, form.limited, form.model.points
        n, m, size = model.states, model.inputs, model.states + model.inputs
        maps = [steady_map(model, signals, point) for point in range(points)]
        resting = np.hstack(steady_targets(model, signals, np.arange(points), None))
        steady = np.hstack([model.x_steady, model.u_steady])
        data.sizes["TARGETS"], data.numbers["rounded_reference"] = size, ROUNDED_REFERENCE
        data.scratch.append(Variable("target", size + 1))
        data.codes.append(("BAD_REFERENCE", -4, "no steady state within the limits has it"))
        data.add("resting", resting, "A target is [x, u]. These go with no reference")
        data.add("steady", steady, "Otherwise it is steady + shift (reference - y_steady)")
        data.add_matrices("shift", np.array([one.unit[:, None] * one.shift for one in maps]), "")
        if np.abs((miss := np.array([one.miss for one in maps])) * signals.y.scale).max() > 1e-7:
            data.parts.add("miss")
            data.add_matrices(
                "miss", miss, "The scaled part of that change that no steady state has"
            )
        if not form.layout.rows:
            return
        signal_rows = np.zeros((points, 2 * m + n + model.outputs, size + 1))
        signal_rows[:, :m, n:-1], signal_rows[:, 2 * m : 2 * m + n, :n] = np.eye(m), np.eye(n)
        signal_rows[:, 2 * m + n :, :n], signal_rows[:, 2 * m + n :, -1] = (
            form.nominal.C,
            model.y_offset,
        )
        at_target = signal_rows[:, limited.position] / limited.unit[:, None]
        data.add_matrices("at_target", at_target, "The limited signals, from [target, 1]")
        slews = form.slews_from_last_input
        if slews.stop > slews.start:
            data.parts.add("slews")
            data.sizes |= {"FIRST_SLEW": slews.start, "SLEWS": slews.stop - slews.start}
            data.add(
                "slew_input", limited.source[slews], "The first slews count from the last input"
            )
            data.add("slew_unit", limited.unit[slews])
        low, high = (
            np.append(signals.x.low, signals.u.low),
            np.append(signals.x.high, signals.u.high),
        )
        if not (kept := np.flatnonzero(np.isfinite(low) | np.isfinite(high))).size:
            return
        data.parts.add("target_limits")
        data.sizes["TARGET_LIMITS"] = len(kept)
        data.add("target_entry", kept, "The entries of a target that have limits")
        data.add("target_low", low[kept])
        data.add("target_high", high[kept])
        data.add("target_unit", [one.unit[kept] for one in maps])
        if width := max(one.spare.shape[1] for one in maps):
            spare = np.array(
                [np.pad(one.spare, ((0, 0), (0, width - one.spare.shape[1]))) for one in maps]
            )
            data.parts.add("spare")
            units = np.array([one.unit[:, None] for one in maps])
            data.add_matrices("spare", units * spare, "Changes of a target that keep its outputs")
            hard = np.zeros((points, len(kept)))
            add_qp(data, "target", spare[:, kept], np.arange(len(kept)), hard, width + 1)


def _matrix_grid(caption: str, stack: Array, names: tuple[str, ...]) -> Grid:
    """A row for each point if there are several, with the entries on and above the diagonal."""
    size = len(names)
    stack = stack[:1] if (stack == stack[0]).all() else stack
    if len(stack) == 1 and size <= MAX_MATRIX_SIZE:
        rows = [
            [name, *(f"{v:.5g}" for v in row)] for name, row in zip(names, stack[0], strict=True)
        ]
        return Grid(caption, ["", *names], rows)
    entries = [(i, j) for i in range(size) for j in range(i, size) if stack[:, i, j].any()]
    if len(entries) > MAX_MATRIX_SIZE or len(stack) > MAX_TABLE_POINTS:
        entries = [(i, i) for i in range(min(size, MAX_MATRIX_SIZE))]
        caption += ": the start of its diagonal. The export has it whole"
    rows = [
        [str(point), *(f"{matrix[entry]:.4g}" for entry in entries)]
        for point, matrix in enumerate(stack[:MAX_TABLE_POINTS])
    ]
    return Grid(caption, ["Point", *(f"[{i},{j}]" for i, j in entries)], rows)
