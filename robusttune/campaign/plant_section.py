"""[plant]: the nominal model."""

from dataclasses import replace

import numpy as np

from robusttune.errors import InputError
from robusttune.loop.sections import PlantSection
from robusttune.readers import format_1
from robusttune.readers.arrays import numeric
from robusttune.readers.models import ModelFile
from robusttune.readers.python_systems import from_python
from robusttune.readers.shapes import shaped, steady_rows
from robusttune.readers.sources import Sources, located
from robusttune.readers.state_space import MATRICES, STEADY, explicit
from robusttune.readers.timing import in_time_unit, is_unlike_discrete, timing
from robusttune.readers.transfer import TABLE, Fields, checked_table, delayed, first_order_table
from robusttune.systems.model import Model
from robusttune.systems.sampling import sampled


def read_fields(section: PlantSection, time_unit: str | None, sources: Sources) -> Fields:
    """The model that the section gives or names; without A if it has none."""
    fields: Fields = {}
    if section.gain is not None or section.lag is not None:
        others = [k for k in ("file", "model", *MATRICES) if getattr(section, k) is not None]
        if others or section.gain is None or section.lag is None:
            raise InputError("plant: give gain and lag together, and no other model beside them.")
        with located("plant"):
            given = {name: getattr(section, name) for name in TABLE}
            table = checked_table({name: v for name, v in given.items() if v is not None})
            fields = first_order_table(table) | {"table": table}
    elif section.file is not None:
        with located(f"plant.file: {section.file}"):
            data = sources.read(section.file)
            if sources.as_format_1:
                fields = format_1.read_model(section.file, data, section.variable)
            else:
                fields = ModelFile(section.file, data).model(section.variable, section.matrices)
                fields = in_time_unit(fields, time_unit) if time_unit else fields
    elif section.model is not None:
        with located("plant"):
            fields = from_python(section.model)
    for name in (*MATRICES, *STEADY):
        if getattr(section, name) is not None:
            fields[name] = numeric(f"plant.{name}", getattr(section, name))
    if section.E is not None and {"A", "B"} <= fields.keys():
        with located("plant"):
            fields = explicit(fields, section.E)
    if section.delay is not None and section.gain is None and {"A", "B"} <= fields.keys():
        with located("plant"):
            fields = delayed(fields, section.delay)
    return fields


def build_model(section: PlantSection, fields: Fields, sources: Sources) -> Model:
    if "A" not in fields or "B" not in fields:
        raise InputError('plant: give A and B, gain and lag, or file = "model.mat".')
    with located("plant"):
        dt, continuous, why = timing(fields, section.dt, section.continuous)
        system = shaped(fields, continuous)
        (points, n, _), m, p = system.A.shape, system.inputs, system.C.shape[1]
        x_steady, u_steady, y_steady = (
            steady_rows(name, fields.get(name), points, size)
            for name, size in zip(STEADY, (n, m, p), strict=True)
        )
        matrices = system.A, system.B, system.C, system.D
        if system.delays:
            past = sampled(*matrices, dt, continuous, system.delays)[4]
            x_steady = np.hstack([x_steady, u_steady[:, past]])
        roles = input_roles(section, m)
        model = Model(
            *matrices,
            dt,
            continuous,
            x_steady,
            u_steady,
            np.zeros((points, p)),
            system.delays,
            *roles,
        )
        if "y_steady" in fields:
            model = replace(model, y_offset=y_steady - model.y_steady)
        if not np.isfinite(model.nominal.A).all():
            raise InputError("the model overflows within one period. Shorten dt.")
    if section.file is not None:
        sources.readings.append(_reading(section.file, fields, model, why))
        if section.continuous is None and "dt" not in fields and is_unlike_discrete(fields):
            sources.warnings.append(
                f"{section.file} is taken as discrete, but its poles look continuous. Say which it "
                "is with continuous = true or false in [plant]."
            )
    return model


def _reading(file: str, fields: Fields, model: Model, why: str) -> str:
    size = f"order {model.A.shape[1]}, inputs {model.u_steady.shape[1]}, outputs {model.outputs}"
    extras = {
        f"{model.points} operating points": model.points > 1,
        "with delays": model.delays,
        f"time in {fields.get('time_unit')}": "time_unit" in fields,
    }
    kind = "continuous" if model.continuous else f"discrete with period {model.dt:g}"
    holds = ", ".join([size, *(extra for extra, present in extras.items() if present)])
    text = f"{file}: {fields.get('source')}; {holds}; {kind}, {why}."
    return text + (f" Passed over: {fields['passed_over']}." if fields.get("passed_over") else "")


def input_roles(section: PlantSection, inputs: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    listed = section.measured_inputs + section.unmeasured_inputs
    if len(set(listed)) < len(listed) or max(listed, default=0) >= inputs or len(listed) == inputs:
        raise InputError(
            f"measured_inputs and unmeasured_inputs must name different columns from 0 to "
            f"{inputs - 1}, and leave one to move; got {listed}."
        )
    return tuple(section.measured_inputs), tuple(section.unmeasured_inputs)
