"""An MPC as data and as C: what the two forms share."""

from abc import abstractmethod

import numpy as np

from robusttune.controllers.mpc.form import Design, MpcForm
from robusttune.controllers.mpc.limited import LIMIT_TOLERANCE
from robusttune.errors import InputError
from robusttune.loop.export import CCode, Export, Field, Variable, one_or_stack
from robusttune.loop.task import Task
from robusttune.problem import Array

MAX_NUMBERS, MAX_WORKING_ROWS = 1_000_000, 1000
# The report shows this many operating points.
MAX_TABLE_POINTS = 24


class MpcExport(Export):
    def __init__(self, design: Design, task: Task) -> None:
        self.design, self.task = design, task

    def gains(self) -> dict[str, Field]:
        return {name: one_or_stack(stack) for name, stack in self.design.physical().items()}

    def settings(self) -> dict[str, Field]:
        return {"horizon": self.design.family.horizon, "form": self.design.family.form}

    def c_code(self) -> CCode:
        form, data = self.design.family, CCode(__package__)
        data.about = (
            "Each step gathers its features: the scaled error of the state, or else the estimate, "
            "the last input, a 1, and what lies ahead, all counted from an origin. It then finds "
            "the least |w| that keeps the limits over the horizon. "
            "Matrices are stored by columns, one for each operating point."
        )
        data.numbers["limit_tolerance"] = LIMIT_TOLERANCE
        data.codes += [
            ("RELAXED", 1, "a state or output limit could not be met"),
            ("UNSOLVED", -3, ""),
        ]
        model, signals, layout, law = form.model, form.signals, form.layout, self.design.law
        features, moves = layout.shapes["K"][1], layout.shapes["T"][1]
        held = min(layout.rows, layout.width + form.soft_rows) + 1
        numbers = model.points * (features * (model.inputs + layout.rows))
        numbers += model.points * layout.rows * (layout.width if form.estimator else model.inputs)
        if numbers > MAX_NUMBERS or held > MAX_WORKING_ROWS:
            raise InputError(
                f"this controller is too large for C: {numbers} constants and up to {held} active "
                f"limits, where {MAX_NUMBERS} and {MAX_WORKING_ROWS} are allowed. Shorten "
                "mpc.horizon or mpc.control_horizon, or limit fewer signals, and tune again."
            )
        data.sizes["FEATURES"] = features
        data.add("u_scale", signals.u.scale)
        data.add_matrices("K", self._feedback(), "The scaled input is K features + T w")
        if layout.rows:
            S, G = map(np.array, zip(*map(law.matrices, range(model.points)), strict=True))
            S = self._free_rows(S, data)
            data.parts.add("limits")
            data.sizes |= {"MOVES": moves, "ROWS": layout.rows, "SIGNALS": len(form.limited.low)}
            data.add_matrices("T", law["T"], "")
            data.add_matrices(
                "S", S, "With w = 0, the limited signals over the horizon are S features"
            )
            data.add("signal_low", form.limited.low, "The limits of each signal, in its own unit")
            data.add("signal_high", form.limited.high)
            add_qp(data, "move", G, layout.signal[: layout.rows], law["softness"], held)
        self._add_form(data)
        data.scratch = _working_memory(data, form)
        return data

    def _feedback(self) -> Array:
        """K, for the features as the C has them."""
        return self.design.law["K"]

    def _free_rows(self, S: Array, data: CCode) -> Array:
        """S, for the features as the C has them."""
        return S

    @abstractmethod
    def _add_form(self, data: CCode) -> None: ...


def _working_memory(data: CCode, form: MpcForm) -> list[Variable]:
    size, model = data.sizes, form.model
    most = max(size.get("ESTIMATES", 0), len(form.seen.scale), 2 * model.outputs, model.inputs)
    found = [Variable("features", size["FEATURES"]), Variable("scratch", most), *data.scratch]
    if "limits" in data.parts:
        rows, held = size["MOST_ROWS"], size["MOST_HELD"]
        reals = {"centre": size["SIGNALS"]} | dict.fromkeys(("low", "high", "values"), rows)
        reals |= dict.fromkeys(("side", "multiplier", "change", "half_change", "image"), held)
        reals |= {"w": size["MOST_COLUMNS"], "factor": held * held}
        integers = {"held": held, "size": None, "suspect": rows, "suspects": None, "held_for": None}
        found += [*(Variable(name, n) for name, n in reals.items()), Variable("tolerance")]
        found += [Variable(name, n, is_real=False) for name, n in integers.items()]
    return found


def add_qp(data: CCode, name: str, G: Array, signal: Array, softness: Array, held: int) -> None:
    """Add a QP's constants to the C, and room for `held` active limits."""
    room = {"MOST_ROWS": G.shape[1], "MOST_COLUMNS": G.shape[2], "MOST_HELD": held}
    data.sizes |= {key: max(size, data.sizes.get(key, 0)) for key, size in room.items()}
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
