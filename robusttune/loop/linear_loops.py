"""One controller around one plant with no limit active, at each of some steady states."""

from functools import cached_property
from typing import Any

import numpy as np

from robusttune.errors import InputError
from robusttune.loop.family import Controller
from robusttune.loop.instruments import Instruments
from robusttune.problem import Array
from robusttune.systems import margins
from robusttune.systems.deflation import poles_of
from robusttune.systems.feedback import as_wired, closed_loop
from robusttune.systems.frequency import SchurForm
from robusttune.systems.model import LinearPlant

# The peak sensitivity needs the singular values of a matrix of this size at every frequency.
MOST_MEASUREMENTS = 100


class LinearLoops:
    """`plant` has a row for each steady state, and `points` their operating points.

    Each margin is the worst over them. An unstable loop has margins of 0.
    """

    def __init__(
        self,
        controller: Controller,
        plant: LinearPlant,
        points: Array,
        instruments: Instruments | None = None,
    ) -> None:
        self._controller, self._plant, self._points = controller, plant, points
        self._family, self._law = controller.family, controller.feedback_at(points)
        self._wired = A, B, C = as_wired(self._family, plant)
        if instruments:
            self._wired = A, B * instruments.actuator_gain, C * instruments.sensor_gain[:, None]
        self._transitions = closed_loop(*self._wired, self._law)

    @cached_property
    def radius(self) -> float:
        try:
            if "_forms" in vars(self):
                poles = np.array([form.poles for form in self._forms])
            else:
                poles = poles_of(self._transitions)
        except np.linalg.LinAlgError:  # a NaN
            return np.inf
        relevant = self._controller.relevant_poles(poles, self._plant, self._points)
        return float(np.abs(relevant).max(initial=0.0))

    @cached_property
    def _forms(self) -> list[SchurForm]:
        driven = np.ones(self._transitions.shape[:2], bool)
        driven[:, : self._wired[1].shape[1]] = self._wired[1].any(axis=2)
        return list(map(SchurForm, self._transitions, driven))

    def _sensitivities(self, into: Array, out: Array) -> list[margins.Sensitivity]:
        """The sensitivity of each loop, broken between `out` and `into`. Empty if unstable."""
        if "radius" not in vars(self) and np.isfinite(self._transitions).all():
            _ = self._forms  # whose poles then serve
        if not self.radius < 1:
            return []
        responses = (form.response(B, C) for form, B, C in zip(self._forms, into, out, strict=True))
        return [
            margins.Sensitivity(at, form.grid, at(form.grid))
            for at, form in zip(responses, self._forms, strict=True)
        ]

    @cached_property
    def _at_inputs(self) -> list[margins.Sensitivity]:
        (_, B, C), law = self._wired, self._law
        into = np.concatenate([B, np.zeros_like(law.C.mT)], axis=1)
        return self._sensitivities(into, np.concatenate([law.D @ C, law.C], axis=2))

    @cached_property
    def _at_outputs(self) -> list[margins.Sensitivity]:
        (_, B, C), law, read = self._wired, self._law, self._read
        scale = self._family.seen.scale[read]
        if len(scale) > MOST_MEASUREMENTS:
            raise InputError(
                f"peak_sensitivity is limited to {MOST_MEASUREMENTS} measured signals, and this "
                f"controller has {len(scale)}. Require disk_margin in its place."
            )
        out = np.concatenate([C, np.zeros_like(law.B.mT)], axis=2)[:, read] / scale[:, None]
        into = np.concatenate([B @ law.D, law.B], axis=1)[:, :, read] * scale
        return self._sensitivities(into, out)

    @cached_property
    def _read(self) -> Array:
        """The measurements that the controller acts on, or all if it does nothing."""
        read = self._law.B.any(axis=(0, 1)) | self._law.D.any(axis=(0, 1))
        return np.flatnonzero(read | ~read.any())

    @cached_property
    def classical(self) -> margins.Classical:
        """With the delay in the campaign's unit of time."""
        found = [*map(margins.classical, self._at_inputs)] or [margins.Classical(0, 0, 0)]
        gain, phase, periods = np.min(found, axis=0).tolist()
        return margins.Classical(gain, phase, periods * self._family.model.dt)

    def disk_margin(self) -> float:
        return margins.disk_margin(self._at_inputs) if self._at_inputs else 0.0

    def peak_sensitivity(self) -> float:
        return margins.peak_sensitivity(self._at_outputs) if self._at_outputs else np.inf

    def sensitivity(self, frequencies: Array) -> Array:
        """The largest singular value at the scaled measurements; NaN for an unstable loop."""
        angles = frequencies * self._family.model.dt
        sizes = [margins.largest_singular_values(S.at(angles)) for S in self._at_outputs]
        return np.max(sizes, axis=0) if sizes else np.full(len(angles), np.nan)

    def __len__(self) -> int:
        return len(self._points)

    def to_control(self, at_inputs: bool) -> list[Any]:
        import control

        dt, scale, loops = self._family.model.dt, self._family.seen.scale, []
        for A, B, C, *law in zip(*self._wired, *self._law, strict=True):
            plant = control.ss(A, B, C / scale[:, None], 0, dt)
            negative = control.ss(law[0], law[1] * scale, -law[2], -law[3] * scale, dt)
            read = self._read.tolist()
            loops.append(negative * plant if at_inputs else (plant * negative)[read, read])
        return loops
