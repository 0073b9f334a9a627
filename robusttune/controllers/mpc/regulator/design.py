"""The regulator with one set of weights."""

from functools import cached_property

import numpy as np

from robusttune.controllers.mpc.controller import MpcController
from robusttune.controllers.mpc.form import Design
from robusttune.controllers.mpc.regulator.export import RegulatorExport
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.systems.feedback import Feedback
from robusttune.systems.model import LinearPlant


class RegulatorDesign(Design):
    @cached_property
    def feedback(self) -> Feedback:
        signals = self.family.signals
        return Feedback.static(self.law["K"] * (signals.u.scale[:, None] / signals.x.scale))

    def offsets(self, task: Task, steps: Array) -> Array:
        targets = self.family.targets(task)
        at, gain = targets.of_step[steps], self.feedback.D[task.schedule[steps]]
        return targets.u[at] - np.einsum("kij,kj->ki", gain, targets.x[at])

    def relevant_poles(self, poles: Array, plant: LinearPlant, points: Array) -> Array:
        """All of them, as it steers every state."""
        return poles

    def physical(self) -> dict[str, Array]:
        signals, scaled = self.family.signals, self.matrices
        on_x, on_u = (np.outer(channel.scale, channel.scale) for channel in (signals.x, signals.u))
        return {
            "Q": scaled["Q"] / on_x,
            "R": scaled["R"] / on_u,
            "P": (scaled["P"] + scaled["P"].mT) / 2 / on_x,
            "K": -self.feedback.D,
        }

    def online(self, task: Task) -> MpcController:
        return MpcController(self, task)

    def export(self, task: Task) -> RegulatorExport:
        return RegulatorExport(self, task)
