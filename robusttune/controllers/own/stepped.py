"""The user's object with `step`, which runs from Python and is built afresh for each simulation."""

import copy
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from robusttune.controllers.own.built import Built
from robusttune.errors import InputError
from robusttune.loop.online import OnlineController
from robusttune.loop.stepping import FAILED, ControllerStepper, Record
from robusttune.loop.task import Task
from robusttune.loop.trajectory import CONSTRAINED, FREE
from robusttune.problem import Array

PROBED_STEPS = 5
REMEMBERS = (
    "controller.build: {}, so one simulation would leak into the next. Return a new object each "
    "time, keep its memory in that object and not in its class or a global, and seed any noise."
)


class _Stepper(ControllerStepper):
    def __init__(self, built: Any, measured: int, divergence: float) -> None:
        self._built, self._measured = built, measured
        self.memory, self.divergence = np.zeros(0), divergence

    def wanted(self, y: Array, reference: Array, exogenous: Array, inputs: int) -> Array:
        measured = exogenous[: self._measured].copy()
        given = self._built.step(y.copy(), reference=reference.copy(), measured=measured)
        if np.size(given) != inputs or np.asarray(given).dtype.kind not in "biuf":
            raise InputError(f"step must return the plant's {inputs} inputs; got {given!r:.60}.")
        return np.array(given, float).ravel()

    def in_python(self, record: Record, k: int) -> int:
        u, slew = record.input, record.du_max
        wanted = self.wanted(record.measurement, record.reference[k], record.exogenous[k], len(u))
        if not np.isfinite(wanted).all():
            return FAILED
        slewed = np.minimum(np.maximum(wanted, u - slew), u + slew)
        u[:] = np.minimum(np.maximum(slewed, record.u_low), record.u_high)
        return CONSTRAINED if (u != wanted).any() else FREE


class OwnStepped(Built):
    description = "an object with step(), built afresh for each run; limits clip what it returns"
    feedback = None

    def _take(self, built: object) -> None:
        self._first = built

    def stepper(self, task: Task) -> _Stepper:
        built = self.family.build(dict(self.parameters))
        if built is self._first:
            raise InputError(REMEMBERS.format("it returns the same object each time"))
        return _Stepper(built, len(self.family.model.measured), self.family.divergence(task))

    def resumed(self, stepper: ControllerStepper, task: Task) -> ControllerStepper:
        return stepper

    def signature(self) -> Array:
        """Its answers to a few outputs that rise from the steady state."""
        model, scale = self.family.model, self.family.signals.y.scale
        stepper = _Stepper(self.family.build(dict(self.parameters)), len(model.measured), np.inf)
        given = (
            model.y_steady[0] + scale / 10,
            model.u_steady[0, list(model.measured)],
            model.inputs,
        )
        outputs = [model.y_steady[0] + scale * k / 100 for k in range(PROBED_STEPS)]
        return np.nan_to_num([stepper.wanted(y, *given) for y in outputs])

    def online(self, task: Task) -> OnlineController:
        return _Online(self, task)

    def c_code(self) -> NoReturn:
        raise InputError(
            "this controller is a Python object, which cannot be written as C. Export its "
            "parameters as data instead."
        )


class _Online(OnlineController):
    """It holds one object from `reset` on, as that keeps its own memory."""

    def reset(self, u: ArrayLike | None = None) -> None:
        super().reset(u)
        self._held = self.design.stepper(self.task)

    def __copy__(self) -> "_Online":
        return copy.deepcopy(self)

    def _stepper(self, task: Task) -> ControllerStepper:
        return self._held

    def to_control(self, *, reference_inputs: bool = False, name: str | None = None) -> NoReturn:
        raise InputError(
            "a Python object hides its state, so it cannot be a python-control system."
        )
