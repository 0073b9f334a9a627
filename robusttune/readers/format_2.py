"""Units and models as they were read when run folders had format 2, faults and all.

Only a folder of that format is read so, to show what its certificate was really about.
"""

import re
from dataclasses import replace
from typing import TYPE_CHECKING

from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.readers.headings import ROLE_WORDS, words
from robusttune.readers.model_data import ModelData
from robusttune.readers.tables import Table
from robusttune.readers.unit_meanings import registry

if TYPE_CHECKING:
    from pint import Unit

_BRACKETED = re.compile(r"(.*?)\s*[\[(]([^\[\]]*)[\])]$")
_SPELT_OUT = re.compile(r"(.+?)(?:\s+in\s+|\s+/\s*|,\s*)(\S+)$")
_ALIASES = {
    "-": "dimensionless",
    "1": "dimensionless",
    "pct": "percent",
    "kmh": "km/h",
    "km/hr": "km/h",
}
_ALIASES |= {"mps": "m/s", "RPM": "rpm", "U/min": "rpm", "Nm": "N*m", "kpa": "kPa", "Bar": "bar"}
# Anything else could be an expression that Pint would spend for ever on.
_PLAIN_UNIT = re.compile(r"(1/)?[^\W\d]{1,20}(\*\*-?\d)?([ */][^\W\d]{1,20}(\*\*-?\d)?){0,4}|%")


def _parsed(text: str) -> "Unit | None":
    """Pint's unit, or None."""
    text = re.sub(
        r"(?i)^(\u00b0|\u00ba|\^o|deg(?:rees?)?)\s*([CF])$",
        lambda m: f"deg{m[2].upper()}",
        text.strip(),
    )
    text = _ALIASES.get(text, text).translate(
        str.maketrans(
            {"\u00b2": "2", "\u00b3": "3", "\u00b7": "*", "\u00b0": "deg", "\u2103": "degC"}
        )
    )
    text = re.sub(r"(?<=[^\W\d])\^?(-?\d)(?!\w)", r"**\1", text)
    if not _PLAIN_UNIT.fullmatch(text):
        return None
    try:
        return registry().Unit(text)
    except Exception:  # Pint raises many kinds
        return None


def _converted(values: Array, given: str, wanted: str) -> tuple[Array, str]:
    """The values in the wanted unit, and a few words on what was done."""
    if not given or given == wanted:
        return values, ""
    if not wanted:
        return values, f" ({given}, as it is: the signal has no unit)"
    texts = [given, wanted]
    if any(text in ("C", "F") for text in texts) and all(
        re.search("[CFK]$", text) for text in texts
    ):
        texts = [f"deg{text}" if text in ("C", "F") else text for text in texts]
    source, target = map(_parsed, texts)
    if source is None or target is None:
        return values, f" ({given} taken as {wanted}: one of them is only a label)"
    bases = [registry().Quantity(1.0, unit).to_base_units().units for unit in (source, target)]
    # Pint takes an angle for a pure number, which would make a hertz one radian a second.
    if bases[0] != bases[1]:
        raise InputError(
            f"it is in {given}, which cannot be converted to the signal's {wanted}. Correct its "
            "heading, or the unit in [signals]."
        )
    return registry().Quantity(values, source).to(target).magnitude, f" ({given} to {wanted})"


def _stated(text: str) -> str:
    text = text.strip().lstrip("#").strip()
    found = _BRACKETED.fullmatch(text) or _SPELT_OUT.fullmatch(text)
    return found[2].strip().removeprefix("in ") if found else ""


def in_unit(table: Table, column: int, name: str, unit: str) -> tuple[Array, str]:
    """A column's values, for which an unknown unit was only a label."""
    values, unit, labels = (
        table.numbers([column])[:, 0],
        unit or _stated(name),
        table.labels[column],
    )
    if table.is_percent(column):
        if "%" in unit:
            return values, ""
        known = unit and _parsed(unit) is not None
        return _converted(values, "%", unit) if known else (values / 100, "")
    guesses = labels[1:] + [
        re.split("[_/]", text)[-1] for text in labels if re.search("[_/]", text)
    ]
    own = {*words(name), *ROLE_WORDS}
    guesses = [text for text in guesses if not set(words(text)) & own and not text.isdigit()]
    found = [_stated(text) for text in labels[::-1]]
    found += [text for text in guesses if unit and text and _parsed(text) is not None]
    return _converted(values, next(filter(None, found), ""), unit)


def plain_model(data: ModelData) -> ModelData:
    """Without the roles of its inputs, and the seconds that an object implies."""
    unit = None if data.implies_seconds else data.time_unit
    spread = data.spread and replace(data.spread, time_unit=unit)
    return replace(data, measured=(), unmeasured=(), time_unit=unit, spread=spread)
