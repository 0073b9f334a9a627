"""The PID controllers of one campaign, and one of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from robusttune.controllers.pid.algorithm import MEMORY, Coefficients, Loops, step_pid
from robusttune.controllers.pid.export import PidExport
from robusttune.controllers.pid.gains import NAMES, PidGains
from robusttune.errors import InputError
from robusttune.loop.export import Field
from robusttune.loop.family import Controller, Family
from robusttune.loop.stepping import ControllerStepper
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.systems.feedback import Feedback
from robusttune.systems.model import Model
from robusttune.systems.signals import Signals


@dataclass(frozen=True, eq=False)
class Structure:
    """What is not tuned. Loop i sets manipulated variable `inputs[i]` from `outputs[i]`."""

    terms: str
    outputs: Array
    inputs: Array
    setpoint_weight: Array
    derivative_filter: float

    @property
    def tuned(self) -> list[int]:
        """The indices of the gains that are tuned, among Kp, Ti and Td."""
        return [row for row, term in enumerate("PID") if term in self.terms]


class PidFamily(Family):
    name = "pid"
    kernels = (step_pid,)

    def __init__(self, model: Model, signals: Signals, structure: Structure) -> None:
        super().__init__(model, signals)
        self.structure, self.loops = structure, len(structure.inputs)
        self.loop_of_input = np.full(model.inputs, -1)
        self.loop_of_input[structure.inputs] = range(self.loops)
        self.loop_names = [
            f"{signals.y.names[i]} by {signals.u.names[j]}"
            for i, j in zip(structure.outputs, structure.inputs, strict=True)
        ]
        parts = [f"{structure.terms} control of {', '.join(self.loop_names)}"]
        if (structure.setpoint_weight != 1).any():
            parts.append(f"set-point weight {structure.setpoint_weight.tolist()}")
        if "D" in structure.terms:
            parts.append(f"derivative on the measurement, filter {structure.derivative_filter:g}")
        if "I" in structure.terms:
            parts.append("anti-windup by back-calculation")
        self.description = "; ".join(parts)

    def design(self, gains: PidGains) -> "Pid":
        if not isinstance(gains, PidGains):
            raise InputError(f"a PID is a PidGains(Kp=, Ti=, Td=); got {type(gains).__name__}.")
        terms, table = self.structure.terms, gains.by_loop(self.loops)
        for term, name, present in (("I", "Ti", np.isfinite(table[1])), ("D", "Td", table[2] > 0)):
            if present.any() and term not in terms:
                wider = "".join(t for t in "PID" if t in terms + term)
                raise InputError(
                    f'{name} is given, but terms = "{terms}". Leave it out, or set terms = '
                    f'"{wider}" in [pid].'
                )
        law = Coefficients.of(table, self.model.dt, self.structure.derivative_filter)
        return Pid(self, gains, law)

    def to_plain(self, gains: PidGains) -> dict[str, Field]:
        """The gains as plain data. JSON has no infinity, so a Ti of 0 stands for it."""
        return {"Kp": gains.Kp, "Ti": np.where(gains.Ti < np.inf, gains.Ti, 0.0), "Td": gains.Td}

    def from_plain(self, data: Mapping[str, Any]) -> PidGains:
        return PidGains(data["Kp"], np.where(data["Ti"] > 0, data["Ti"], np.inf), data["Td"])

    def brief(self, gains: PidGains) -> str:
        table, unit = gains.by_loop(self.loops), f" {self.signals.time_unit}"
        return "; ".join(
            f"{name}: "
            + ", ".join(
                f"{NAMES[r]} = {table[r, i]:.5g}{unit * (r > 0)}" for r in self.structure.tuned
            )
            for i, name in enumerate(self.loop_names)
        )


@dataclass(eq=False)
class Pid(Controller):
    family: PidFamily
    parameters: PidGains
    law: Coefficients

    def stepper(self, task: Task) -> ControllerStepper:
        family, stepper = self.family, ControllerStepper()
        stepper.memory = np.zeros(len(MEMORY) * family.loops + 1)
        stepper.kernel, stepper.divergence = step_pid, family.divergence(task)
        stepper.data = Loops(
            count=family.loops,
            loop_of_input=family.loop_of_input,
            output=family.structure.outputs,
            u_steady=family.model.u_steady[:, family.model.moved],
            setpoint_weight=family.structure.setpoint_weight,
            memory=stepper.memory,
            **self.law._asdict(),
        )
        return stepper

    @cached_property
    def feedback(self) -> Feedback:
        model, structure, (A, B, C, D) = self.family.model, self.family.structure, self.law.linear()
        reads, sets = (
            np.eye(model.outputs)[structure.outputs],
            np.eye(model.inputs)[:, structure.inputs],
        )
        return Feedback.everywhere(model.points, A, B @ reads, sets @ C, sets @ D @ reads)

    def offsets(self, task: Task, steps: Array) -> Array:
        structure, law = self.family.structure, self.law
        r, integrates = task.reference[steps][:, structure.outputs], law.integration != 0
        on_z = np.zeros((len(steps), self.feedback.A.shape[1]))
        on_z[:, : integrates.sum()] = (law.integration * r)[:, integrates]
        on_u = self.family.input_targets(task)[steps]
        bias = task.u0[structure.inputs] * ~integrates
        on_u[:, structure.inputs] = law.proportional * structure.setpoint_weight * r + bias
        return np.hstack([on_z, on_u])

    def settle(self, stepper: ControllerStepper, task: Task, seen: Array, u: Array) -> None:
        structure = self.family.structure
        y, r, own = (
            seen[structure.outputs],
            task.reference[0, structure.outputs],
            u[structure.inputs],
        )
        integral = own - self.law.proportional * (r - y)
        stepper.memory[:] = np.concatenate([integral, 0 * y, y, r, own, [1.0]])

    def export(self, task: Task) -> PidExport:
        return PidExport(self, task)
