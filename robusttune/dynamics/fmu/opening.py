"""The opening of a first campaign for an FMU."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace

import numpy as np

from robusttune.dynamics.fmu import first_choices as choices
from robusttune.dynamics.fmu.commissioning import Commissioning, usual_scale
from robusttune.dynamics.fmu.description import (
    REALS,
    Element,
    ModelDescription,
    ModelVariable,
    read_description,
)
from robusttune.dynamics.fmu.input_ranges import limits_of
from robusttune.dynamics.fmu.sections import FmuSection
from robusttune.dynamics.fmu.variables import FmuParameters, read_signals
from robusttune.dynamics.kind import Opening, Request, toml_text
from robusttune.loop.native import Apart, NativeCode
from robusttune.readers.sources import located

MOST_LISTED = 40
# A usual move of an input, as a share of its range or its steady value.
MOVE = 0.1


def opening_for(request: Request) -> Opening:
    found, section = read_description(request.data), FmuSection(file=request.file)
    with closing(Apart(NativeCode("the FMU", section.hang_seconds))) as apart:
        first = _chosen(found, request, section, apart)
        rig, survey = first.surveyed(None)
        varied = choices.telling_parameters(first, rig, survey.window)
    u, (low, high) = first.u[0], limits_of(first.inputs)
    moves = np.where(
        np.isfinite(high - low), MOVE * (high - low), np.where(u, MOVE, 1) * first.scale
    )
    model = replace(survey.model(first.dt), x_steady=survey.x, u_steady=first.u, y_steady=survey.y)
    reduction = survey.method.reduction
    return Opening(
        model=replace(model, time_unit=found.time_unit),
        dt=first.dt,
        plant=_plant_text(first, request),
        fleet=_fleet_text(first, varied),
        u_scale=moves.tolist(),
        u_min=low.tolist() if np.isfinite(low).any() else None,
        u_max=high.tolist() if np.isfinite(high).any() else None,
        has_states=bool(survey.method.sets_states and reduction and not reduction.merged),
        why_no_poles=survey.doubt,
        listing=_listing(found),
    )


def _chosen(
    found: ModelDescription, request: Request, section: FmuSection, apart: Apart
) -> Commissioning:
    declared = any(one.type in REALS for one in found.of_causality("output"))
    states = [one.name for one in found.states[: choices.MOST_SIGNALS]]
    with located("--inputs"):
        inputs = read_signals(found, request.inputs, "input")
    with located("--outputs"):
        outputs = read_signals(found, request.outputs or (None if declared else states), "output")
    inputs = inputs[: None if request.inputs else choices.MOST_SIGNALS]
    outputs = outputs[: None if request.outputs else choices.MOST_SIGNALS]
    u = np.array([[one.start or 0.0 for one in inputs]])
    given = section, inputs, outputs, FmuParameters(), 1.0, u, usual_scale(inputs, u)
    first = Commissioning(apart, request.data, found, *given)
    first = choices.at_good_inputs(replace(first, dt=request.dt or choices.first_step(first)))
    if request.dt is None:
        first = choices.at_good_period(first, request.period)
    return choices.with_signals(first, not request.inputs, not request.outputs)


def _text(words: str) -> str:
    """The FMU's own words, safe in a comment and on a terminal."""
    return "".join(filter(str.isprintable, words))[:120]


def _named(variable: ModelVariable) -> str:
    shape = f"[{','.join(f'1..{length}' for length in variable.shape)}]" * bool(variable.shape)
    return _text(variable.name + shape + f" ({variable.unit})" * bool(variable.unit))


def _listed(items: Iterable[str]) -> str:
    every = list(items)
    more = [f"and {len(every) - MOST_LISTED} more"] * (len(every) > MOST_LISTED)
    return ", ".join(every[:MOST_LISTED] + more) or "none"


def _listing(found: ModelDescription) -> list[str]:
    def with_value(one: ModelVariable) -> str:
        return _named(one) + (f" = {_text(one.start[0])}" if len(one.start) == 1 else "")

    parameters = found.of_causality("parameter") + found.of_causality("structuralParameter")
    return [
        f"Inputs: {_listed(map(_named, found.of_causality('input')))}",
        f"Outputs: {_listed(map(_named, found.of_causality('output')))}",
        f"Parameters: {_listed(map(with_value, parameters))}",
    ]


def _plant_text(first: Commissioning, request: Request) -> str:
    def signals(key: str, chosen: list[Element], check: str) -> str:
        offered = _listed(map(_named, first.found.of_causality(key[:-1])))
        return (
            f"{key} = {toml_text([one.name for one in chosen])}    # CHECK: of {offered}. {check}"
        )

    guess = "" if request.dt else "    # CHECK: the controller's sampling period"
    return "\n".join(
        [
            "[fmu]    # it is native code: use only an FMU that you trust",
            f"file = {toml_text(request.file)}",
            signals("inputs", first.inputs, "Any others keep their start values"),
            signals("outputs", first.outputs, "Any other real variable will do too"),
            "",
            "[plant]",
            f"dt = {first.dt}{guess}",
            f"u_steady = {first.u[0].tolist()}    # CHECK: the inputs at the operating point",
            "# unmeasured_inputs = [1]    # of the inputs above, from 0; also measured_inputs",
        ]
    )


def _fleet_text(first: Commissioning, varied: list[Element]) -> str:
    def line(element: Element, value: object) -> str:
        unit = _text(element.variable.unit)
        return f"{toml_text(element.name)} = {value}" + f"    # {unit}" * bool(unit)

    lines = ["[fmu.parameters]    # CHECK: how the plants of the fleet differ. A number fixes one"]
    for element in varied:
        std = float(f"{choices.SPREAD * abs(element.start or 0.0):.2g}")
        lines.append(
            line(element, f"{{ nominal = {element.start}, std = {std}, cut = {choices.CUT} }}")
        )
    lines += [line(element, value) for element, value in first.parameters.fixed]
    others = [
        f"# {line(element, element.start)}"
        for variable in first.found.of_causality("parameter")
        if variable.type in REALS and variable.size == 1 and variable.start
        for element in variable.elements
        if element not in varied
    ]
    return "\n".join(lines + others[:MOST_LISTED])
