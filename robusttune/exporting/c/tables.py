"""A controller's constant data and sizes, under the names that the C templates use."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from robusttune.controllers.mpc.controller import MpcController
from robusttune.controllers.mpc.regulator.targets import steady_map, steady_targets
from robusttune.errors import InputError
from robusttune.exporting.c.text import Table
from robusttune.problem import Array

MAX_NUMBERS, MAX_WORKING_ROWS = 1_000_000, 1000


@dataclass
class Data:
    """`sizes` become constants. `parts` names the optional pieces of code that are needed."""

    sizes: dict[str, int] = field(default_factory=dict)
    tables: list[Table] = field(default_factory=list)
    parts: set[str] = field(default_factory=set)

    def add(self, name: str, values: Any, meaning: str = "") -> None:
        self.tables.append(Table(name, meaning, np.asarray(values)))

    def add_matrices(self, name: str, stack: Array, meaning: str) -> None:
        self.add(name, stack.mT.reshape(len(stack), -1), meaning)

    def make_room(self, **sizes: int) -> None:
        self.sizes |= {key: max(size, self.sizes.get(key, 0)) for key, size in sizes.items()}


def controller_data(controller: MpcController) -> Data:
    form, data = controller.formulation, Data()
    model, signals, layout, law = form.model, form.signals, form.layout, controller.design.law
    features, moves = layout.shapes["K"][1], layout.shapes["T"][1]
    held = min(layout.rows, layout.width + form.soft_rows) + 1
    is_tracking = form.name == "tracking"
    numbers = model.points * (features * (model.inputs + layout.rows))
    numbers += model.points * layout.rows * (layout.width if is_tracking else model.inputs)
    if numbers > MAX_NUMBERS or held > MAX_WORKING_ROWS:
        raise InputError(
            f"this controller is too large for C: {numbers} constants and up to {held} active "
            f"limits, where {MAX_NUMBERS} and {MAX_WORKING_ROWS} are allowed. Shorten mpc.horizon "
            "or mpc.control_horizon, or limit fewer signals, and tune again."
        )
    data.sizes = {"POINTS": model.points, "INPUTS": model.inputs, "OUTPUTS": model.outputs}
    data.sizes |= {"SEEN": len(form.seen.scale), "FEATURES": features}
    data.add("u_start", controller.task.u0, "The input before the first step, and its hard limits")
    for name, values in (
        ("u_low", signals.u.low),
        ("u_high", signals.u.high),
        ("du_max", signals.du_max),
    ):
        data.add(name, values)
    data.add("u_scale", signals.u.scale, "Typical sizes")
    data.add("seen_scale", form.seen.scale)
    data.add("y_scale", signals.y.scale)
    data.add("y_steady", model.y_steady, "The outputs at each operating point")
    data.add_matrices("K", law["K"], "The scaled input is K features + T w")
    if layout.rows:
        S, G = map(np.array, zip(*map(law.matrices, range(model.points)), strict=True))
        data.parts.add("limits")
        data.sizes |= {"MOVES": moves, "ROWS": layout.rows, "SIGNALS": len(form.limited.low)}
        data.add_matrices("T", law["T"], "")
        data.add_matrices("S", S, "With w = 0, the limited signals over the horizon are S features")
        data.add("signal_low", form.limited.low, "The limits of each signal, in its own unit")
        data.add("signal_high", form.limited.high)
        _add_qp(data, "move", G, layout.signal[: layout.rows], law["softness"], held)
    (_add_tracking if is_tracking else _add_regulator)(data, controller)
    return data


def _add_qp(data: Data, name: str, G: Array, signal: Array, softness: Array, held: int) -> None:
    data.make_room(MOST_ROWS=G.shape[1], MOST_COLUMNS=G.shape[2], MOST_HELD=held)
    data.sizes |= {f"{name.upper()}_ROWS": G.shape[1], f"{name.upper()}_COLUMNS": G.shape[2]}
    used, norms = np.abs(G).max(axis=0) > 0, np.einsum("pij,pij->pi", G, G)
    length = np.where(used.any(axis=1), G.shape[2] - used[:, ::-1].argmax(axis=1), 0)
    pool, row_start = _pooled([G[:, i, :end] for i, end in enumerate(length)])
    reach = [norms[:, signal == index].max(axis=1) for index in range(softness.shape[1])]
    data.add(f"{name}_signal", signal, f"The {name}'s problem: see `problem`")
    parts = {"row_start": row_start, "row_length": length, "G": pool}
    parts |= {"inverse_norm": 1 / np.sqrt(norms + 1e-24), "softness": softness}
    for part, values in (parts | {"reach": np.transpose(reach)}).items():
        data.add(f"{name}_{part}", values)


def _pooled(vectors: list[Array]) -> tuple[Array, Array]:
    """Vectors, each stacked by point, end to end. One that is part of another is not repeated."""
    points, pool, starts = len(vectors[0]), b"", np.zeros(len(vectors), int)
    for index in np.argsort([-vector.size for vector in vectors], kind="stable"):
        wanted = vectors[index].T.tobytes()
        at = pool.find(wanted)
        if at < 0 or at % (8 * points):
            at, pool = len(pool), pool + wanted
        starts[index] = at // (8 * points)
    return np.frombuffer(pool).reshape(-1, points).T, starts


def _add_tracking(data: Data, controller: MpcController) -> None:
    form = controller.formulation
    estimator, measured = form.estimator, len(form.model.measured)
    data.parts |= {"tracking", *["measured"] * bool(measured)}
    data.sizes |= {"ESTIMATES": estimator.states, "KNOWN": estimator.prediction.shape[2]}
    data.sizes |= {"MEASURED": measured, "PREVIEW": form.window_rows}
    data.add("u_steady", controller.task.u_target, "The inputs at each operating point")
    data.add("seen_steady", controller.task.x_target, "And what is measured there")
    data.add("first_estimate", estimator.start)
    data.add_matrices("expectation", -estimator.expectation, "Minus the expected measurement")
    data.add_matrices("L", controller.design.law["gain"], "The filter's gain")
    data.add_matrices("prediction", estimator.prediction, "The next estimate")


def _add_regulator(data: Data, controller: MpcController) -> None:
    form = controller.formulation
    model, signals, limited, points = form.model, form.signals, form.limited, form.model.points
    n, m, size = model.states, model.inputs, model.states + model.inputs
    maps = [steady_map(model, signals, point) for point in range(points)]
    resting = np.hstack(steady_targets(model, signals, np.arange(points), None))
    steady = np.hstack([model.x_steady, model.u_steady])
    data.sizes["TARGETS"] = size
    data.add("resting", resting, "A target is [x, u]. These go with no reference")
    data.add("steady", steady, "Otherwise it is steady + shift (reference - y_steady)")
    data.add_matrices("shift", np.array([one.unit[:, None] * one.shift for one in maps]), "")
    if np.abs((miss := np.array([one.miss for one in maps])) * signals.y.scale).max() > 1e-7:
        data.parts.add("miss")
        data.add_matrices("miss", miss, "The scaled part of that change that no steady state has")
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
        data.add("slew_input", limited.source[slews], "The first slews count from the last input")
        data.add("slew_unit", limited.unit[slews])
    low, high = np.append(signals.x.low, signals.u.low), np.append(signals.x.high, signals.u.high)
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
        _add_qp(data, "target", spare[:, kept], np.arange(len(kept)), hard, width + 1)
