"""[fitted]: measured units, and the fleet that they predict."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from robusttune.dynamics.kind import (
    NEEDS_OUTPUTS,
    FleetMaker,
    KindSections,
    describe,
    signal_errors,
)
from robusttune.dynamics.linear.fleet import LinearFleet
from robusttune.dynamics.linear.predictive import Predictive, stated_spreads
from robusttune.dynamics.linear.process import PROCESSES, Process
from robusttune.dynamics.linear.typical_unit import departure_warning
from robusttune.dynamics.linear.variations import like_model
from robusttune.errors import InputError, check_choice
from robusttune.loop.fleet import Fleet
from robusttune.problem import Array, MeasuredUnit, Measurements
from robusttune.readers.arrays import numeric, stack
from robusttune.readers.model_data import STEADY, ModelData, SteadyState
from robusttune.readers.sources import Sources, located
from robusttune.systems.model import System
from robusttune.systems.sampling import MAX_PAST_INPUTS
from robusttune.systems.signals import Wiring
from robusttune.validation import Given, Section

MAX_UNITS = 200
# A drawn delay is cut at so many periods, as each is a state of the loop.
LONGEST_DELAY = 200
_BESIDE = ("input_offset_std", "noise_std")


class UnitSection(Section):
    file: str
    gain: Given
    lag: Given = None
    second_lag: Given = None
    delay: Given = 0.0
    fit: Given = None
    sha256: str = ""
    figure: str | None = None
    warnings: list[str] = Field(default_factory=list)


class FittedSection(Section):
    model: str = "lag"
    spread: Given = None
    units: Annotated[list[UnitSection], Field(min_length=1, max_length=MAX_UNITS)]


@dataclass(frozen=True, eq=False)
class FromUnits:
    """A new unit from the predictive distribution, or always the `measured` one if it is given."""

    predictive: Predictive
    wiring: Wiring
    longest_delay: float
    measured: Array | None = None

    def __call__(self, rng: np.random.Generator) -> tuple[System, Mapping[str, float]]:
        process, values = self.predictive.process, self.measured
        if values is None:
            values = self.predictive.draw(rng, 1)[0]
            values[-1] = np.minimum(values[-1], self.longest_delay)
        named = {
            f"{process.parameters[k]}[{i},{j}]": float(values[k, i, j])
            for k, i, j in np.argwhere(np.broadcast_to(self.predictive.typical[0], values.shape))
        }
        return like_model(self.wiring, process.model(values)), named


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedFleet(LinearFleet):
    variation: FromUnits
    measured: Measurements
    values: Array

    @property
    def measurements(self) -> Measurements:
        return self.measured

    def measured_unit(self, index: int) -> Fleet:
        return replace(self, variation=replace(self.variation, measured=self.values[index]))


class FittedSections(KindSections):
    fitted: FittedSection

    def plants(self, plant: SteadyState, sources: Sources) -> tuple[ModelData, FleetMaker]:
        for key, value in self.uncertainty:
            if value is not None and key not in _BESIDE:
                raise InputError(
                    f"uncertainty.{key} does not go with [fitted], which gives the fleet. Remove "
                    "it, or state the units' spread with fitted.spread."
                )
        section = self.fitted
        check_choice("fitted.model", section.model, PROCESSES)
        process = PROCESSES[section.model]
        values, units = _read_units(section, process, sources)
        with located("fitted"):
            predictive = Predictive(process, values, stated_spreads(process, section.spread))
        sources.warnings += filter(None, [predictive.request])
        if doubtful := [unit.file for unit in units if unit.warnings]:
            sources.warnings.append(
                f"The fleet rests on fits that drew warnings: {', '.join(doubtful)}. They are "
                "under [[fitted.units]], and in the report."
            )
        given = plant if isinstance(plant, ModelData) else None
        if not isinstance(plant, ModelData):
            if self.plant.delay is not None:
                raise InputError("plant.delay needs a model in [plant]. Give one, or remove it.")
            steady = {name: getattr(plant, name) for name in STEADY}
            plant = replace(process.model(predictive.typical), **steady)
        measurements = Measurements(
            units, process.formula, predictive.assumption, bool(predictive.guessed)
        )

        def fleet(wiring: Wiring) -> FittedFleet:
            model = wiring.model
            if wiring.needs_model_states:
                raise InputError(f"fitted: the units have no states to measure. {NEEDS_OUTPUTS}")
            periods = min(LONGEST_DELAY, MAX_PAST_INPUTS // values.shape[-1])
            variation = FromUnits(predictive, wiring, max(periods * model.dt, values[:, -1].max()))
            for unit, own in zip(units, values, strict=True):
                with located(f"fitted.units: {unit.file}"):
                    model.discretise(like_model(wiring, process.model(own)))
            if given is not None:
                sources.warnings += filter(None, [departure_warning(given, predictive, wiring)])
            text = "; ".join(filter(None, [predictive.description, describe(self.uncertainty)]))
            errors = signal_errors(self.uncertainty, wiring)
            return FittedFleet(
                model, errors, text, variation=variation, measured=measurements, values=values
            )

        return plant, fleet


def _read_units(
    section: FittedSection, process: Process, sources: Sources
) -> tuple[Array, tuple[MeasuredUnit, ...]]:
    values: list[Array] = []
    units: list[MeasuredUnit] = []
    for unit in section.units:
        with located(f"fitted.units: {unit.file}"):
            own = _values(unit, process)
            if values and own.shape != values[0].shape:
                raise InputError(f"gain must have the first unit's shape, {values[0].shape[1:]}.")
            if unit.sha256 and unit.sha256 in (other.digest for other in units):
                raise InputError("its log is that of an earlier unit. List each unit once.")
            fit = () if unit.fit is None else tuple(numeric("fit", unit.fit).ravel().tolist())
            parameters = dict(zip(process.parameters, own, strict=True))
            figure, warnings = _figure(unit.figure, sources), tuple(unit.warnings)
        values.append(own)
        units.append(MeasuredUnit(unit.file, unit.sha256, parameters, fit, figure, warnings))
    return np.array(values), tuple(units)


def _values(unit: UnitSection, process: Process) -> Array:
    for name in ("lag", "second_lag"):
        if (getattr(unit, name) is None) == (name in process.parameters):
            verb = "needs" if name in process.parameters else "has no"
            raise InputError(f'model = "{process.name}" {verb} {name}. Correct one of them.')
    gain = stack("gain", unit.gain)
    if len(gain) > 1 or not gain.any():
        raise InputError("gain must be a number or a row for each output, and not all 0.")
    rows = [gain[0]]
    for name in process.parameters[1:]:
        value = numeric(name, getattr(unit, name))
        value = stack(name, value)[0] if value.ndim else np.full(gain[0].shape, value)
        if value.shape != gain[0].shape or (value < 0).any():
            raise InputError(f"{name} must have the shape of gain, and not be negative.")
        if name == "lag" and not value[gain[0] != 0].all():
            raise InputError("lag must be positive wherever gain is not 0.")
        rows.append(value)
    return np.array(rows)


def _figure(written: str | None, sources: Sources) -> bytes | None:
    """A campaign that has been moved without its figures still runs."""
    if written is None:
        return None
    if not sources.path(written).is_file():
        sources.warnings.append(f"{written} is missing, so the report will not show that fit.")
        return None
    if not (data := sources.read(written)).startswith(b"\x89PNG"):
        raise InputError(f"figure: {written} is not a PNG file. Correct or remove that line.")
    return data
