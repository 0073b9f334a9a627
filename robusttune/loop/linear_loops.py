"""One controller around one plant with no limit active, at each of some steady states."""

from functools import cached_property
from typing import Any

import numpy as np

from robusttune.loop.family import Controller
from robusttune.problem import Array
from robusttune.systems import margins
from robusttune.systems.feedback import as_wired, closed_loop
from robusttune.systems.frequency import Response
from robusttune.systems.model import LinearPlant
from robusttune.systems.stacks import in_parts


class _Sensitivities:
    """Of one loop: at the plant's inputs, and at the scaled measurements."""

    def __init__(self, response: Response, inputs: int) -> None:
        self._response, self._in, self._out = response, slice(inputs), slice(inputs, None)
        self.poles = response.poles

    @cached_property
    def _on_grid(self) -> tuple[Array, Array]:
        angles = self._response.grid()
        return angles, self._response(angles)

    def at_inputs(self) -> margins.Sensitivity:
        return self._part(self._in)

    def at_outputs(self) -> margins.Sensitivity:
        return self._part(self._out)

    def _part(self, part: slice) -> margins.Sensitivity:
        angles, values = self._on_grid
        return margins.Sensitivity(
            lambda at: self._response(at)[:, part, part], angles, values[:, part, part]
        )


class LinearLoops:
    """`plant` has a row for each steady state, and `points` their operating points.

    Each margin is the worst over them. An unstable loop has margins of 0.
    """

    def __init__(self, controller: Controller, plant: LinearPlant, points: Array) -> None:
        assert controller.feedback
        self._controller, self._plant, self._points = controller, plant, points
        self._family, self._law = controller.family, controller.feedback.at(points)
        self._wired = as_wired(self._family, plant)
        self._transitions = closed_loop(*self._wired, self._law)

    @cached_property
    def radius(self) -> float:
        try:
            if "_sensitivities" in vars(self):
                poles = np.array([found.poles for found in self._sensitivities])
            else:
                poles = in_parts(np.linalg.eigvals, self._transitions)
        except np.linalg.LinAlgError:  # a NaN
            return np.inf
        relevant = self._controller.relevant_poles(poles, self._plant, self._points)
        return float(np.abs(relevant).max(initial=0.0))

    @cached_property
    def _sensitivities(self) -> list[_Sensitivities]:
        (_, B, C), law, scale = self._wired, self._law, self._family.seen.scale
        (rows, n, m), p, size = B.shape, len(scale), self._transitions.shape[1]
        # From errors added to the inputs and to the measurements, to those two sums.
        into, out = np.zeros((rows, size, m + p)), np.zeros((rows, m + p, size))
        into[:, :n, :m], into[:, :n, m:], into[:, n:, m:] = B, B @ law.D * scale, law.B * scale
        out[:, :m, :n], out[:, :m, n:], out[:, m:, :n] = law.D @ C, law.C, C / scale[:, None]
        stacks = zip(self._transitions, into, out, strict=True)
        return [_Sensitivities(Response(*system, np.eye(m + p)), m) for system in stacks]

    def _stable_ones(self) -> list[_Sensitivities]:
        """All of them, or none."""
        if "radius" not in vars(self) and np.isfinite(self._transitions).all():
            _ = self._sensitivities  # whose poles then serve
        return self._sensitivities if self.radius < 1 else []

    @cached_property
    def classical(self) -> margins.Classical:
        """With the delay in the campaign's unit of time."""
        found = [margins.classical(one.at_inputs()) for one in self._stable_ones()]
        gain, phase, periods = np.min(found or [margins.Classical(0, 0, 0)], axis=0).tolist()
        return margins.Classical(gain, phase, periods * self._family.model.dt)

    def disk_margin(self) -> float:
        found = [one.at_inputs() for one in self._stable_ones()]
        return margins.disk_margin(found) if found else 0.0

    def peak_sensitivity(self) -> float:
        found = [one.at_outputs() for one in self._stable_ones()]
        return margins.peak_sensitivity(found) if found else np.inf

    def sensitivity(self, frequencies: Array) -> Array:
        """The largest singular value at the scaled measurements; NaN for an unstable loop."""
        angles = frequencies * self._family.model.dt
        responses = (one.at_outputs().at(angles) for one in self._stable_ones())
        sizes = [margins.largest_singular_values(response) for response in responses]
        return np.max(sizes, axis=0) if sizes else np.full(len(angles), np.nan)

    def to_control(self, at_inputs: bool) -> list[Any]:
        import control

        dt, scale, loops = self._family.model.dt, self._family.seen.scale, []
        for A, B, C, *law in zip(*self._wired, *self._law, strict=True):
            plant = control.ss(A, B, C / scale[:, None], 0, dt)
            negative = control.ss(law[0], law[1] * scale, -law[2], -law[3] * scale, dt)
            loops.append(negative * plant if at_inputs else plant * negative)
        return loops
