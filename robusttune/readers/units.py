"""Units as people write them. Pint converts those that it knows; the others are only labels."""

import re
from functools import cache
from typing import TYPE_CHECKING

from robusttune.errors import InputError
from robusttune.problem import Array

if TYPE_CHECKING:
    from pint import Unit, UnitRegistry

_TIME = {
    "ns": (1e-9, "ns nsec nanos nanosecond"),
    "us": (1e-6, "us \u00b5s \u03bcs usec \u03bcsec micros microsec microsecond"),
    "ms": (1e-3, "ms msec millis millisec millisecond millisekunden \u6beb\u79d2"),
    "s": (1.0, "s sec second sek sekunden seconde segundo \u79d2"),
    "min": (60.0, "min mn minute minuten minuto \u5206 \u5206\u949f"),
    "h": (3600.0, "h hr hour std stunden heure hora \u5c0f\u65f6"),
    "d": (86400.0, "d day tage \u5929"),
    "week": (604800.0, "week wk"),
}
_SPELLINGS = {word: unit for unit, (_, words) in _TIME.items() for word in words.split()}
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


def time_unit_of(text: str) -> str | None:
    word = text.strip(" .").lower()
    return _SPELLINGS.get(word) or (
        _SPELLINGS.get(word[:-1]) if len(word) > 2 and word[-1] == "s" else None
    )


def seconds_in(text: str) -> float | None:
    unit = time_unit_of(text)
    return _TIME[unit][0] if unit else None


@cache
def _registry() -> "UnitRegistry":
    import pint

    return pint.UnitRegistry()


def parsed(text: str) -> "Unit | None":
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
        return _registry().Unit(text)
    except Exception:  # Pint raises many kinds
        return None


def converted(values: Array, given: str, wanted: str) -> tuple[Array, str]:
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
    source, target = map(parsed, texts)
    if source is None or target is None:
        return values, f" ({given} taken as {wanted}: one of them is only a label)"
    bases = [_registry().Quantity(1.0, unit).to_base_units().units for unit in (source, target)]
    # Pint takes an angle for a pure number, which would make a hertz one radian a second.
    if bases[0] != bases[1]:
        raise InputError(
            f"it is in {given}, which cannot be converted to the signal's {wanted}. Correct its "
            "heading, or the unit in [signals]."
        )
    return _registry().Quantity(values, source).to(target).magnitude, f" ({given} to {wanted})"
