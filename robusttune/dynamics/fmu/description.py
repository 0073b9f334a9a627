"""What an FMU says of itself: its variables, and the ways to run it."""

import contextlib
import io
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robusttune.dynamics.fmu.archive import (
    DESCRIPTION,
    checked_files,
    description_text,
    missing_binary,
)
from robusttune.errors import InputError, import_extra, suggestion
from robusttune.validation import Given

EXCHANGE, CO_SIMULATION = "model exchange", "co-simulation"
REALS = ("Real", "Float64", "Float32")
MAX_ELEMENTS, MOST_SUGGESTED = 100_000, 30
# FMPy misses this attribute of FMI 3, which is in the plural.
_PROVIDES = re.compile(rb"<CoSimulation[^>]*providesDirectionalDerivatives\s*=\s*.(true|1)")


class ModelVariable(NamedTuple):
    """A scalar, or in FMI 3 an array. `start` has the texts of its start values, if it has any."""

    name: str
    reference: int
    type: str
    causality: str
    settable: bool
    shape: tuple[int, ...]
    start: tuple[str, ...]
    unit: str
    low: float
    high: float
    nominal: float

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def elements(self) -> list["Element"]:
        return [Element(self, index) for index in range(self.size)]


class Element(NamedTuple):
    """One number of a variable. An array's are named from 1, as in A[1,2], and stored by rows."""

    variable: ModelVariable
    position: int

    @property
    def name(self) -> str:
        name, shape = self.variable.name, self.variable.shape
        place = ",".join(str(i + 1) for i in np.unravel_index(self.position, shape or (1,)))
        return f"{name}[{place}]" if shape else name

    @property
    def start(self) -> float | None:
        """Of a real. None if the description does not say."""
        given = self.variable.start
        return float(given[self.position % len(given)]) if given else None


class Interface(NamedTuple):
    """One way to run it. `step` is a fixed step of its own solver, if it states one."""

    kind: str
    identifier: str
    one_per_process: bool
    has_derivatives: bool
    varies_step: bool
    step: float | None


@dataclass(frozen=True, eq=False)
class ModelDescription:
    """`interfaces` are those with a binary here. `states` is empty unless all have a variable."""

    name: str
    tool: str
    version: int
    token: str
    interfaces: Mapping[str, Interface]
    variables: Mapping[str, ModelVariable]
    derivatives: tuple[Element, ...]
    states: tuple[Element, ...]
    indicators: int
    start_time: float
    stop_time: float | None
    step: float | None
    time_unit: str

    def of_causality(self, causality: str) -> list[ModelVariable]:
        """Without second names for the same variable."""
        found: dict[tuple[str, int], ModelVariable] = {}
        for variable in self.variables.values():
            if variable.causality == causality:
                found.setdefault((variable.type, variable.reference), variable)
        return list(found.values())

    def elements(self, name: str, causality: str) -> list[Element]:
        """A whole variable, or one element. An unknown name is held against this `causality`."""
        if name in self.variables:
            return self.variables[name].elements
        parts = re.fullmatch(r"(.+)\[([\d, ]{1,80})\]", name)
        if parts and (variable := self.variables.get(parts[1])) and variable.shape:
            place = [int(index) - 1 for index in re.findall(r"\d+", parts[2])]
            with contextlib.suppress(ValueError):
                return [Element(variable, int(np.ravel_multi_index(place, variable.shape)))]
            first, last = (Element(variable, i).name for i in (0, max(variable.size - 1, 0)))
            raise InputError(f"there is no {name}. Its elements go from {first} to {last}.")
        usual = [variable.name for variable in self.of_causality(causality)]
        hints = (suggestion(name, names) for names in (usual, self._names))
        hint = next((hint for hint in hints if hint.startswith("Did")), None)
        listed = ", ".join(usual[:MOST_SUGGESTED]) + ", ..." * (len(usual) > MOST_SUGGESTED)
        hint = hint or f"Its {causality}s are: {listed or 'none'}."
        raise InputError(f"the FMU has no variable {name!r:.120}. {hint}")

    @cached_property
    def _names(self) -> list[str]:
        return list(self.variables)[:20_000]  # more would take seconds to compare


def read_description(data: bytes, sizes: Mapping[str, Given] | None = None) -> ModelDescription:
    """Of an archive, which is checked. `sizes` may hold new values of structural parameters."""
    # Where FMPy has no logger for the platform, it prints as it is imported.
    with contextlib.redirect_stdout(io.StringIO()):
        for module in ("fmpy.fmi2", "fmpy.fmi3"):
            import_extra(module, "fmi", "reading an FMU")
    import fmpy

    files = checked_files(data)
    try:
        found = fmpy.read_model_description(io.BytesIO(data), validate=False)
        if found.fmiVersion == "1.0":
            raise InputError("it is of FMI 1. Export it for FMI 2 or 3.")
        if found.coSimulation and _PROVIDES.search(description_text(data)):
            found.coSimulation.providesDirectionalDerivative = True
        return _described(found, files, sizes or {})
    except InputError:
        raise
    except Exception as error:  # FMPy raises many kinds
        raise InputError(
            f"its {DESCRIPTION} is damaged ({error!s:.200}). Export it again."
        ) from None


def _described(found: Given, files: list[str], sizes: Mapping[str, Given]) -> ModelDescription:
    version, experiment = int(found.fmiVersion[0]), found.defaultExperiment
    variables = {one.name: _variable(one, sizes) for one in found.modelVariables}

    def elements(listed: list[Given]) -> tuple[Element, ...]:
        return tuple(element for one in listed for element in variables[one.name].elements)

    rates = [unknown.variable for unknown in found.derivatives]
    states = [rate.derivative for rate in rates]
    indicators = len(elements([unknown.variable for unknown in found.eventIndicators]))
    clock = next((one for one in variables.values() if one.causality == "independent"), None)
    return ModelDescription(
        name=found.modelName or "",
        tool=found.generationTool or "",
        version=version,
        token=found.guid or "",
        interfaces=_interfaces(found, files, version),
        variables=variables,
        derivatives=elements(rates),
        states=() if any(state is None for state in states) else elements(states),
        indicators=indicators if version == 3 else found.numberOfEventIndicators or 0,
        start_time=float(getattr(experiment, "startTime", None) or 0),
        stop_time=_positive(getattr(experiment, "stopTime", None)),
        step=_positive(getattr(experiment, "stepSize", None)),
        time_unit=(clock and clock.unit) or "s",
    )


def _positive(text: str | None) -> float | None:
    return float(text) if text and 0 < float(text) < math.inf else None


def _interfaces(found: Given, files: list[str], version: int) -> dict[str, Interface]:
    interfaces = {}
    missing = "it offers neither co-simulation nor model exchange. Export it as one of them."
    for kind, one in ((EXCHANGE, found.modelExchange), (CO_SIMULATION, found.coSimulation)):
        if one is None:
            continue
        if why := missing_binary(files, version, one.modelIdentifier):
            missing = why
            continue
        interfaces[kind] = Interface(
            kind,
            one.modelIdentifier,
            bool(one.canBeInstantiatedOnlyOncePerProcess),
            bool(one.providesDirectionalDerivative),
            bool(getattr(one, "canHandleVariableCommunicationStepSize", True)),
            _positive(getattr(one, "fixedInternalStepSize", None)),
        )
    if not interfaces:
        raise InputError(missing)
    return interfaces


def _variable(one: Given, sizes: Mapping[str, Given]) -> ModelVariable:
    def own(key: str) -> Given:
        return getattr(one, key, None) or getattr(one.declaredType, key, None)

    def length(dimension: Given, usual: int) -> int:
        given = sizes.get(dimension.variable.name) if dimension.start is None else None
        return given if type(given) is int and given >= 0 else usual

    shape = tuple(map(length, one.dimensions, one.shape or ()))
    if math.prod(shape) > MAX_ELEMENTS:
        raise InputError(f"its array {one.name} has over {MAX_ELEMENTS:,} elements. Reduce it.")
    start = () if one.start is None else (one.start,) if one.type == "String" else one.start.split()
    if len(start) != 1 and shape != tuple(one.shape or ()):
        start = ()  # they were for another size
    if one.type in REALS:
        start = tuple(str(float(text)) for text in start)
    is_set = (
        one.causality in ("input", "parameter", "structuralParameter") or one.initial == "exact"
    )
    return ModelVariable(
        name=one.name,
        reference=one.valueReference,
        type=one.type,
        causality=one.causality,
        settable=is_set and one.variability != "constant" and one.type not in ("Binary", "Clock"),
        shape=shape,
        start=tuple(start),
        unit=own("unit") or "",
        low=float(own("min") or -math.inf),
        high=float(own("max") or math.inf),
        nominal=abs(float(own("nominal") or 1)) or 1.0,
    )
