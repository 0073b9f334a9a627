"""The first runs of a campaign's FMU: choosing its interface, and surveying the nominal plant."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from robusttune.compiled.warm_up import warm_up
from robusttune.dynamics.fmu import by_solving, checks, first_tests
from robusttune.dynamics.fmu.description import (
    CO_SIMULATION,
    EXCHANGE,
    Element,
    Interface,
    ModelDescription,
)
from robusttune.dynamics.fmu.instance import kernels_of
from robusttune.dynamics.fmu.method import Survey
from robusttune.dynamics.fmu.probing import GOOD_FIT, LEAST_FIT
from robusttune.dynamics.fmu.rig import Rig
from robusttune.dynamics.fmu.sections import FmuSection
from robusttune.dynamics.fmu.variables import FmuParameters
from robusttune.errors import InputError
from robusttune.loop.native import Apart
from robusttune.loop.stepping import PlantError
from robusttune.problem import Array
from robusttune.validation import Given

Result = TypeVar("Result")

# Our integrator's matrices are dense. Beyond the first, an FMU's own solver is the quicker.
FEW_STATES, MAX_STATES = 100, 500
FINE_PARTS, MAX_PARTS = 10, 100_000
MOST_TRIALS, TRIAL_STEPS = 100, 200


def interfaces_to_try(found: ModelDescription, wanted: str | None) -> list[Interface]:
    """Model exchange first, as only that can be put at an unstable or undamped steady state."""
    offered, order = dict(found.interfaces), len(found.derivatives)
    if wanted and wanted not in offered:
        raise InputError(f"interface: here the FMU offers only {' and '.join(offered)}. Use that.")
    kinds = [EXCHANGE, CO_SIMULATION][:: 1 if 0 < order <= FEW_STATES else -1]
    kinds = [kind for kind in kinds if kind in offered and wanted in (None, kind)]
    if order > MAX_STATES and not (kinds := [kind for kind in kinds if kind != EXCHANGE]):
        raise InputError(
            f"it has {order} states, and the limit for model exchange is {MAX_STATES}. Use "
            "co-simulation."
        )
    return [offered[kind] for kind in kinds]


def usual_scale(inputs: list[Element], u: Array) -> Array:
    """Each input's steady size, or if that is 0 its nominal one."""
    sizes, nominal = np.abs(u).max(axis=0), np.array([one.variable.nominal for one in inputs])
    return np.where(sizes > 1e-9 * nominal, sizes, nominal)


def steps_in(dt: float, length: float | None) -> int:
    """How many steps of this length make a period, or 0 if no whole number does."""
    ratio = dt / length if length else math.inf
    is_whole = ratio <= MAX_PARTS and abs(ratio / max(round(ratio), 1) - 1) < 1e-9
    return round(ratio) if is_whole else 0


def parts_of(
    found: ModelDescription, way: Interface, step: float | None, dt: float
) -> tuple[int, int]:
    """The communication steps in one period: as a rule, and where instruments need finer ones."""

    count = partial(steps_in, dt)
    if step and not count(step):
        raise InputError(
            f"step must go into plant.dt a whole number of times, up to {MAX_PARTS:,}."
        )
    if way.kind == EXCHANGE:
        return (parts := count(step) or 1), max(parts, FINE_PARTS)
    if step or not way.varies_step:
        return (parts := count(step) or count(way.step) or count(found.step) or 1), parts
    if way.step and way.step > dt / MAX_PARTS and not count(way.step):
        raise InputError(
            f"its solver takes fixed steps of {way.step:g}, and plant.dt is {dt:g}. Make dt a "
            f"multiple of that, or if the FMU can take other steps, set step = {dt:g}."
        )
    inner = count(way.step) or FINE_PARTS
    return 1, min(parts for parts in range(min(inner, FINE_PARTS), inner + 1) if inner % parts == 0)


@dataclass(frozen=True, eq=False)
class Commissioning:
    """`u` has the inputs at each operating point, and `scale` their sizes."""

    apart: Apart
    archive: bytes
    found: ModelDescription
    section: FmuSection
    inputs: list[Element]
    outputs: list[Element]
    parameters: FmuParameters
    dt: float
    u: Array
    scale: Array

    @property
    def values(self) -> Array:
        return np.array([spread.nominal for spread in self.parameters.varied.values()], float)

    def _call(self, function: Callable[..., Result], *given: Given) -> Result:
        return self.apart.call([self.archive], function, *given)

    def surveyed(self, guess: Array | None) -> tuple[Rig, Survey]:
        """By the first interface that runs."""
        troubles = []
        for way in interfaces_to_try(self.found, self.section.interface):
            try:
                return self._surveyed(self._rig(way), guess)
            except PlantError as error:
                troubles.append(f"by {way.kind}, {error}")
            except InputError:
                if not troubles:
                    raise
        raise InputError(
            f"the nominal plant does not run: {'; '.join(troubles)}. Check its parameters, "
            "plant.u_steady and plant.dt, or try it in the tool that made it."
        )

    def _rig(self, way: Interface) -> Rig:
        found, section = self.found, self.section
        parts, fine_parts = parts_of(found, way, section.step, self.dt)
        return Rig(
            archive=self.archive,
            version=found.version,
            token=found.token,
            interface=way,
            start_time=found.start_time,
            indicators=found.indicators,
            derivatives=found.derivatives,
            states=found.states,
            inputs=tuple(self.inputs),
            outputs=tuple(self.outputs),
            fixed=tuple(self.parameters.fixed),
            varied=tuple(self.parameters.varied),
            dt=self.dt,
            parts=parts,
            fine_parts=fine_parts,
            tolerance=section.tolerance,
            reloads=way.one_per_process,
        )

    def _surveyed(self, rig: Rig, guess: Array | None) -> tuple[Rig, Survey]:
        warm_up(*kernels_of(rig))
        reloads = self._call(checks.needs_reloading, rig, self.values, self.u[0], self.scale)
        rig, solved = replace(rig, reloads=reloads), None
        given = rig, self.values, self.u, self.scale
        if rig.is_exchange and rig.states:
            solved = self._call(by_solving.survey, *given, guess)
        if solved and solved.fit >= GOOD_FIT:
            return rig, solved
        run = self._call(first_tests.survey, *given)
        is_better = run.rests and run.fit >= LEAST_FIT and not (solved and solved.fit >= run.fit)
        return rig, run if is_better or not solved else solved

    def response(self, rig: Rig, values: Array, window: int) -> Array | None:
        """What a test signal adds to the outputs, or None if it does not run."""
        try:
            return self._call(checks.response, rig, values, self.u[0], 0.01 * self.scale, window)
        except PlantError:
            return None

    def idle_parameters(self, rig: Rig, window: int) -> list[str]:
        """Those whose value, or a small part of whose spread, changed no output in a trial run."""
        values, how = self.values, (self.u[0], 0.1 * self.scale, max(window, TRIAL_STEPS))

        def trial(own: Rig, varied: Array) -> bytes | str:
            try:
                return self._call(checks.trial, own, varied, *how)
            except PlantError as error:
                return str(error)

        changes = {}
        for i, (element, spread) in enumerate(self.parameters.varied.items()):
            far = spread.at(0.2 if spread.at(0.5) < spread.nominal else 0.8)
            changed = np.where(np.arange(len(values)) == i, 0.9 * values + 0.1 * far, values)
            changes[element.name] = rig, changed
        for element, value in rig.fixed:
            if type(value) is float and element.start not in (None, value):
                others = tuple(one for one in rig.fixed if one[0].variable != element.variable)
                changes[element.variable.name] = replace(rig, fixed=others), values
        if changes and isinstance(usual := trial(rig, values), str):  # it may be unstable
            how = self.u[0], 1e-3 * self.scale, checks.FEWEST_STEPS
            usual = trial(rig, values)
        tried = list(changes.items())[:MOST_TRIALS]
        idle = {name: change for name, change in tried if trial(*change) == usual}
        for name, (_, changed) in idle.items():
            with suppress(PlantError):
                self._call(checks.check_kept, rig, changed, self.u[0], name)
        return list(idle)
