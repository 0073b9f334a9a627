"""From the names in [fmu] to the FMU's variables."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from robusttune.dynamics.fmu.description import REALS, Element, ModelDescription
from robusttune.dynamics.fmu.rig import Setting
from robusttune.dynamics.tolerance import ParameterSection, Tolerance, read_tolerance
from robusttune.errors import InputError
from robusttune.readers.shapes import MAX_INPUTS
from robusttune.readers.sources import located
from robusttune.validation import Given

MAX_DEPTH = 20


def read_signals(found: ModelDescription, names: list[str] | None, causality: str) -> list[Element]:
    """By default, all that are real and declared so. Any real variable may serve as an output."""
    if names is None:
        names = [one.name for one in found.of_causality(causality) if one.type in REALS]
    elements = [element for name in names for element in found.elements(name, causality)]
    if not 0 < len(elements) <= MAX_INPUTS:
        raise InputError(
            f"name from 1 to {MAX_INPUTS} of the FMU's real {causality}s; got {len(elements)}."
        )
    places = set()
    for element in elements:
        variable = element.variable
        if variable.type not in REALS:
            raise InputError(f"{variable.name} is of type {variable.type}. Name a real variable.")
        if causality == "input" and variable.causality != causality:
            inputs = ", ".join(one.name for one in found.of_causality(causality)) or "none"
            raise InputError(f"{variable.name} is no input. The FMU's inputs are: {inputs:.300}.")
        if _place(element) in places:
            raise InputError(f"{element.name} is named twice, perhaps by an alias. Remove one.")
        places.add(_place(element))
    return elements


def _place(element: Element) -> tuple[str, int, int]:
    return element.variable.type, element.variable.reference, element.position


def flattened(table: Mapping[str, Given], prefix: str = "") -> Iterator[tuple[str, Given]]:
    """TOML reads the bare key inertia.J as a table within a table."""
    for key, value in table.items():
        is_group = isinstance(value, Mapping) and value and prefix.count(".") < MAX_DEPTH
        if is_group and not value.keys() & ParameterSection.model_fields.keys():
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


@dataclass
class FmuParameters:
    fixed: list[Setting] = field(default_factory=list)
    varied: dict[Element, Tolerance] = field(default_factory=dict)

    @classmethod
    def read(
        cls, found: ModelDescription, table: Mapping[str, Given], inputs: list[Element]
    ) -> "FmuParameters":
        """An element's own entry wins over that of its whole array."""
        entries: dict[tuple[str, int, int], tuple[Element, Given]] = {}
        for name, given in sorted(table.items(), key=lambda item: item[0] not in found.variables):
            with located(f"parameters.{name:.120}"):
                elements = found.elements(name, "parameter")
                for element, own in zip(elements, _each(given, len(elements)), strict=True):
                    _check_settable(element, inputs)
                    other = entries.get(_place(element), (element,))[0].variable.name
                    if other != element.variable.name:
                        raise InputError(f"it is another name for {other}. Remove one.")
                    entries[_place(element)] = element, _value(element, own)
        read = cls()
        for element, value in entries.values():
            if not isinstance(value, Tolerance):
                read.fixed.append((element, value))
            elif value.varies:
                read.varied[element] = value
            else:
                read.fixed.append((element, float(value.nominal)))
        return read


def _each(given: Given, count: int) -> list[Given]:
    """For each element: from one value or spread, rows of them, or a spread of such rows."""
    given = given.tolist() if isinstance(given, np.ndarray | np.generic) else given
    if isinstance(given, Mapping):
        columns = [_each(part, count) for part in given.values()]
        rows = [dict(zip(given, row, strict=True)) for row in zip(*columns, strict=True)]
        return rows or [{}] * count
    if not isinstance(given, list | tuple):
        return [given] * count
    flat = np.array(given, object).ravel().tolist()
    if len(flat) != count:
        raise InputError(f"give one value, or one for each of its {count}; got {len(flat)}.")
    return list(flat)


def _check_settable(element: Element, inputs: list[Element]) -> None:
    variable = element.variable
    if _place(element) in map(_place, inputs):
        raise InputError("it cannot be set, as it is one of the inputs. Give it in plant.u_steady.")
    if not variable.settable:
        raise InputError(
            f"it cannot be set: the FMU computes it or holds it constant (its causality is "
            f"{variable.causality}). Set the parameters that it follows from, or export it as a "
            "parameter."
        )


def _value(element: Element, given: Given) -> Tolerance | int | bool | str:
    variable = element.variable
    if variable.type not in REALS:
        kind = {"Boolean": bool, "String": str}.get(variable.type, int)
        if type(given) is not kind:
            words = {bool: "true or false", str: "a text", int: "a whole number"}[kind]
            raise InputError(f"it is of type {variable.type}, so give {words}, with no spread.")
        if type(given) is int:
            bits = 64 if "64" in variable.type else 16 if "16" in variable.type else 32
            bits, unsigned = 8 if "8" in variable.type else bits, variable.type[0] == "U"
            low, high = (0, 2**bits - 1) if unsigned else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
            _check_range([given], max(variable.low, low), min(variable.high, high))
        return given
    if isinstance(given, Mapping) and "std" in given and element.start is not None:
        given = {"nominal": element.start} | dict(given)
    spread = read_tolerance(given)
    ends = [spread.low, spread.high] * (spread.high > spread.low)
    _check_range([spread.nominal, *ends], variable.low, variable.high)
    return spread


def _check_range(values: list[float], low: float, high: float) -> None:
    for value in values:
        if not low <= value <= high:
            raise InputError(
                f"it cannot be set to {value}, as the FMU allows {low:g} to {high:g}. Correct it."
            )
