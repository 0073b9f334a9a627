"""A PID as data, in the report and as C."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from robusttune.controllers.pid.algorithm import MEMORY
from robusttune.controllers.pid.gains import NAMES
from robusttune.loop.export import CCode, Exhibit, Export, Field, Grid, Variable
from robusttune.loop.task import Task

if TYPE_CHECKING:
    from robusttune.controllers.pid.family import Pid


@dataclass(frozen=True)
class PidExport(Export):
    pid: Pid
    task: Task

    def gains(self) -> dict[str, Field]:
        Kp, Ti, Td = self.pid.parameters.by_loop(self.pid.family.loops)
        return {"Kp": Kp, "Ti": Ti, "Td": Td, "Ki": Kp / Ti, "Kd": Kp * Td}

    def settings(self) -> dict[str, Field]:
        structure, moved = self.pid.family.structure, np.array(self.pid.family.model.moved)
        return {
            "form": "pid",
            "terms": structure.terms,
            "pairs": np.column_stack([structure.outputs, moved[structure.inputs]]),
            "setpoint_weight": structure.setpoint_weight,
            "derivative_filter": structure.derivative_filter,
            "u0": self.task.u0,
        }

    def exhibit(self, baseline: Self | None) -> Exhibit:
        family, rows = self.pid.family, []
        structure, signals = family.structure, family.signals
        given = {"Tuned": self} | ({"Baseline": baseline} if baseline else {})
        tables = [one.pid.parameters.by_loop(family.loops) for one in given.values()]
        for i, loop in enumerate(family.loop_names):
            u, y = signals.u.units[structure.inputs[i]], signals.y.units[structure.outputs[i]]
            units = f"{u or '-'} per {y or '-'}" if u or y else "-", *[signals.time_unit] * 2
            for row in structure.tuned:
                rows.append([loop, NAMES[row], units[row], *(f"{t[row, i]:.5g}" for t in tables)])
        text = (
            "In the ideal form, Kp (1 + 1 / (Ti s) + Td s), on the error r - y and in physical "
            "units. A controller in the parallel form takes Ki = Kp / Ti and Kd = Kp Td."
        )
        return Exhibit("The gains", text, [Grid("", ["Loop", "Gain", "Unit", *given], rows)])

    def c_code(self) -> CCode:
        family, law = self.pid.family, self.pid.law
        code = CCode(__package__, f"The gains: {family.brief(self.pid.parameters)}.")
        code.sizes["LOOPS"] = family.loops
        code.memory = [*(Variable(name, family.loops) for name in MEMORY), Variable("started")]
        code.scratch = [Variable("surplus", family.loops)]
        code.add("u_steady", family.model.u_steady[:, family.model.moved], "For inputs in no loop")
        code.add("loop_of_input", family.loop_of_input, "Or -1")
        code.add("output_of_loop", family.structure.outputs)
        code.add("setpoint_weight", family.structure.setpoint_weight)
        meanings = "Kp", "Kp h / Ti", "Kp N", "Td / (Td + N h)", "min(1, h / Tt), against windup"
        for name, values, meaning in zip(law._fields, law, meanings, strict=True):
            code.add(name, values, meaning)
        return code
