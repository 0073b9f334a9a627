"""[plant]: the nominal model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from robusttune.dynamics.kind import NEEDS_MODEL
from robusttune.errors import InputError, suggestion
from robusttune.loop.sections import PlantSection
from robusttune.problem import Array
from robusttune.readers import format_1
from robusttune.readers.arrays import numeric
from robusttune.readers.model_data import MATRICES, STEADY, LagTable, ModelData, Spread, SteadyState
from robusttune.readers.models import ModelFile
from robusttune.readers.python_systems import from_python
from robusttune.readers.shapes import shaped, steady_rows
from robusttune.readers.sources import Sources, located
from robusttune.readers.state_space import explicit
from robusttune.readers.statements import from_file
from robusttune.readers.timing import in_time_unit, is_unlike_discrete, timing
from robusttune.readers.transfer import checked_table, delayed, first_order_table
from robusttune.systems.model import Model
from robusttune.systems.sampling import sampled
from robusttune.systems.scheduling import Scheduler
from robusttune.systems.signals import Signals
from robusttune.validation import Given

_WHOLE_MODEL = "Give A and B too, or remove it."


def read_plant(section: PlantSection, time_unit: str | None, sources: Sources) -> SteadyState:
    """The `ModelData` that the section gives or names, or only its steady state if it has none."""
    data = _named_model(section, time_unit, sources)
    arrays = {n: numeric(f"plant.{n}", v) for n, v in _given(section, *MATRICES, *STEADY).items()}
    if data is None and "A" not in arrays:
        for key in _given(section, "B", "C", "D", "E"):
            sources.refuse(f"plant.{key} is part of a model, and A is missing. {_WHOLE_MODEL}")
        return SteadyState(**{name: arrays.get(name) for name in STEADY})
    if data is None and "B" not in arrays:
        raise InputError(NEEDS_MODEL)
    data = data or ModelData(arrays["A"], arrays["B"])
    if section.E is not None and (data.table or data.is_transfer_function):
        sources.refuse(
            "plant.E needs the matrices A and B, and not lags or polynomials. Remove it."
        )
    changes = _Changes(arrays, section.E, section.delay if section.gain is None else None)
    with located("plant"):
        changed = changes.to(data)
    if sources.as_format_2:
        # Format 2 dropped the steady state where the delays differed by output.
        return replace(changed, y_steady=arrays.get("y_steady", data.y_steady))
    if (spread := data.spread) and _given(section, *MATRICES, "E", "delay"):
        # The plants that are drawn from the file's covariance get the same changes.
        build = partial(changes.to_drawn, spread, data.time_unit)
        changed = replace(changed, spread=replace(spread, build=build, time_unit=data.time_unit))
    return changed


@dataclass(frozen=True, eq=False)
class _Changes:
    """What the section's keys do to the model that it names."""

    arrays: dict[str, Array]
    E: Given
    delay: Given

    def to(self, data: ModelData) -> ModelData:
        data = data.with_arrays(self.arrays)
        data = data if self.E is None else explicit(data, self.E)
        return data if self.delay is None else delayed(data, self.delay)

    def to_drawn(self, spread: Spread, unit: str | None, values: Array) -> ModelData:
        drawn = replace(spread.build(values), time_unit=spread.time_unit)
        return self.to(in_time_unit(drawn, unit) if unit else drawn)


def _given(section: PlantSection, *keys: str) -> dict[str, Given]:
    return {key: value for key in keys if (value := getattr(section, key)) is not None}


def _named_model(section: PlantSection, unit: str | None, sources: Sources) -> ModelData | None:
    if section.gain is not None or section.lag is not None:
        if _given(section, "gain", "lag", "file", "model", *MATRICES).keys() != {"gain", "lag"}:
            raise InputError("plant: give gain and lag together, and no other model beside them.")
        with located("plant"):
            return first_order_table(checked_table(_given(section, *LagTable._fields)))
    if section.file is not None:
        if section.model is not None:
            sources.refuse("plant: give file or model, not both.")
        with located(f"plant.file: {section.file}"):
            contents = sources.read(section.file)
            if sources.as_format_1:
                return format_1.read_model(section.file, contents, section.variable)
            file = ModelFile(section.file, contents, as_format_2=sources.as_format_2)
            data = file.model(section.variable, section.matrices)
            return from_file(data, unit, section.continuous, sources, _given(section, *MATRICES))
    if section.model is None:
        return None
    with located("plant"):
        data = from_python(section.model)
        has_delay = isinstance(section.model, Mapping) and "delay" in section.model
        return delayed(data, section.model["delay"]) if has_delay else data


def build_model(section: PlantSection, data: ModelData, sources: Sources) -> Model:
    with located("plant"):
        dt, continuous, why = timing(data, section.dt, section.continuous)
        system = shaped(data, continuous)
        (points, n, _), m, p = system.A.shape, system.inputs, system.C.shape[1]
        x_steady, u_steady, y_steady = (
            steady_rows(name, getattr(data, name), points, size)
            for name, size in zip(STEADY, (n, m, p), strict=True)
        )
        matrices = system.A, system.B, system.C, system.D
        if system.delays:
            past = sampled(*matrices, dt, continuous, system.delays)[4]
            x_steady = np.hstack([x_steady, u_steady[:, past]])
        steady = x_steady, u_steady, np.zeros((points, p))
        roles = input_roles(section, m, data)
        model = Model(*matrices, dt, continuous, *steady, system.delays, *roles)
        if data.y_steady is not None:
            model = replace(model, y_offset=y_steady - model.y_steady)
        if not np.isfinite(model.nominal.A).all():
            raise InputError("the model overflows within one period. Shorten dt.")
    if section.file is not None:
        sources.readings.append(_reading(section.file, data, model, why))
        if section.continuous is None and data.dt is None and is_unlike_discrete(data):
            sources.warnings.append(
                f"{section.file} is taken as discrete, but its poles look continuous. Say which it "
                "is with continuous = true or false in [plant]."
            )
    return model


def _reading(file: str, data: ModelData, model: Model, why: str) -> str:
    size = f"order {model.A.shape[1]}, inputs {model.u_steady.shape[1]}, outputs {model.outputs}"
    extras = {
        f"{model.points} operating points": model.points > 1,
        "with delays": model.delays,
        f"time in {data.time_unit}": data.time_unit and not data.implies_seconds,
        f"measured inputs {list(model.measured)}": data.measured,
        f"unmeasured inputs {list(model.unmeasured)}": data.unmeasured,
    }
    kind = "continuous" if model.continuous else f"discrete with period {model.dt:g}"
    holds = ", ".join([size, *(extra for extra, present in extras.items() if present)])
    text = f"{file}: {data.source}; {holds}; {kind}, {why}."
    if data.implies_seconds and data.time_unit != "s":
        text += f" Its time was in seconds, and is now in {data.time_unit}."
    if data.has_noise_model:
        text += " Its noise model is not used: give noise_std in [uncertainty]."
    return text + (f" Passed over: {data.passed_over}." if data.passed_over else "")


def input_roles(
    section: PlantSection, inputs: int, data: ModelData
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The measured and the unmeasured inputs. A key of the section overrules the model's own."""
    stated = section.measured_inputs + section.unmeasured_inputs
    measured, unmeasured = (
        tuple(getattr(section, key) if key in section.model_fields_set else own)
        for key, own in (
            ("measured_inputs", [j for j in data.measured if j not in stated]),
            ("unmeasured_inputs", [j for j in data.unmeasured if j not in stated]),
        )
    )
    listed = list(measured + unmeasured)
    if len(set(listed)) < len(listed) or max(listed, default=0) >= inputs or len(listed) == inputs:
        raise InputError(
            f"measured_inputs and unmeasured_inputs must name different columns from 0 to "
            f"{inputs - 1}, and leave one to move; got {listed}."
        )
    return measured, unmeasured


def read_scheduler(given: Given, model: Model, signals: Signals) -> Scheduler | None:
    """The scheduler for `schedule_by`, which names measured inputs or their columns of B."""
    if given is None:
        return None
    names, columns = signals.others.names[: len(model.measured)], []
    with located("plant.schedule_by"):
        for item in (given if isinstance(given, list | tuple) else [given]) or [""]:
            known = names if isinstance(item, str) else model.measured
            if not isinstance(item, str | int | np.integer) or item not in known:
                remedy = suggestion(str(item), names) if names else "List it in measured_inputs."
                raise InputError(f"{item!r:.40} is not a measured input. {remedy}")
            columns.append(known.index(item))
        columns = sorted(set(columns))
        points = model.u_steady[:, np.array(model.measured)[columns]]
        for index in np.flatnonzero(np.ptp(points, axis=0) == 0):
            raise InputError(
                f"{names[columns[index]]} is the same at every operating point, so it cannot pick "
                "one. Give each operating point's value in u_steady, or leave it out."
            )
        if len(np.unique(points, axis=0)) < len(points):
            raise InputError(
                "two operating points have the same values of those inputs in u_steady. Name "
                "another input that tells them apart."
            )
    return Scheduler(np.array(columns), points)
