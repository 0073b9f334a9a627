"""Units as engineers write them. One that differs from its signal's is converted, or refused."""

import json
import math
from collections.abc import Mapping

from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.readers.unit_meanings import DIFFERENCE, Meaning, meanings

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


def time_unit_of(text: str) -> str | None:
    word = text.strip(" .").lower()
    return _SPELLINGS.get(word) or (
        _SPELLINGS.get(word[:-1]) if len(word) > 2 and word[-1] == "s" else None
    )


def seconds_in(text: str) -> float | None:
    unit = time_unit_of(text)
    return _TIME[unit][0] if unit else None


def is_like(given: str, wanted: str) -> bool:
    """Whether both can be units of one dimension."""
    sources, targets = meanings(given, any_case=len(given) > 1), meanings(wanted)
    return any(one.powers == other.powers for one in sources for other in targets)


def conversion(given: str, wanted: str, same: Mapping[str, str]) -> tuple[float, float]:
    """The factor and then the offset from one unit to the other.

    `same` maps a spelling to the unit that the campaign says it is.
    """
    source, target = (same.get(text, text) for text in (given, wanted))
    if source == target or same.get(given) == wanted:
        return 1.0, 0.0
    targets = meanings(target)
    found = _conversions(meanings(source), targets)
    found = found or _conversions(meanings(source, any_case=True), targets)
    if found and all(math.isclose(factor, found[0][0]) for factor, _ in found):
        return found[0]
    if not (meanings(source) or targets) and source.casefold().split() == target.casefold().split():
        return 1.0, 0.0
    if found:
        why = "that spelling, or its letter case, has several meanings"
    elif not (meanings(source) and targets):
        why = f"{target if meanings(source) else source} is not a unit that is known beyond doubt"
    elif is_like(source, target):
        why = "their bases differ, as a gauge and an absolute pressure do"
    else:
        why = "their dimensions differ"
    raise InputError(
        f"it is in {given}, which cannot be converted to the signal's {wanted}: {why}. Correct one "
        f"of them. If they are the same, say so with {same_units_key(given, wanted)} in [signals]."
    )


def same_units_key(given: str, wanted: str) -> str:
    """The line of TOML which says that two units are the same."""
    quoted = (json.dumps(text, ensure_ascii=False) for text in (given, wanted))
    return "same_units = {{ {} = {} }}".format(*quoted)


def _conversions(
    sources: tuple[Meaning, ...], targets: tuple[Meaning, ...]
) -> list[tuple[float, float]]:
    # Fourteen digits, so that a millimetre is 0.001 m whichever way it was reached.
    return [
        (float(f"{one.factor / other.factor:.14g}"), _shift(one, other))
        for one in sources
        for other in targets
        if one.converts_to(other)
    ]


def _shift(one: Meaning, other: Meaning) -> float:
    is_difference = DIFFERENCE in (one.basis, other.basis)
    return 0.0 if is_difference else (one.offset - other.offset) / other.factor


def converted(
    values: Array, given: str, wanted: str, same: Mapping[str, str] | None = None
) -> tuple[Array, str]:
    """The values in the wanted unit, and a few words on what was done."""
    if not given or given == wanted:
        return values, ""
    if not wanted:
        return values, f" ({given}, as it is: the signal has no unit)"
    factor, offset = conversion(given, wanted, same or {})
    return values * factor + offset, f" ({given} to {wanted})"
