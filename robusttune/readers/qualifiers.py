"""Words of a heading that change what its unit means: a factor, "gauge", or a difference."""

import re
from collections.abc import Mapping

from robusttune.errors import InputError
from robusttune.readers.headings import words
from robusttune.readers.unit_meanings import DIFFERENCE, meanings
from robusttune.readers.units import conversion, is_like, same_units_key

_POWER = r"(?:10(?:\^|\*\*)-?\d+|10[⁻²³⁴⁵⁶⁹]+|1[eE][-+]?\d+|0[.,]0*1|1(?:[,' ]?0)+)(?!\d)"
# An x is "times" only after a name: alone, x10 is a state, and max100 is a word and a number.
_FACTOR = re.compile(
    rf"(?:(?<=[\s_(\[,])[xX]|(?<=[A-Z])x|(?<=.)x(?=1000)|(?<!\d)/) ?{_POWER}"
    rf"|[\u00d7÷*] ?(?:{_POWER}|\d[\d.]*)(?<!\*\*\d)|(?<=[(\[])(?:1?'?000s?|10\^-?\d)(?=[)\]])"
    r"|(?i:thousand|million)s?"
)
_GAUGE = re.compile(r"\b(gau?ge|overpressure|überdruck)\b")
_ABSOLUTE = re.compile(r"\babs(olute?)?\b")
_IS_DIFFERENCE = re.compile(
    r"[Δ\u2206]|(?<![A-Za-z])dT(?![a-z])|(?i:delta[ _-]?t(?:emp|(?![a-z]))|differen(?:ce|z))"
)
# "superheat" may be a superheater's outlet, and "diff" an axle's oil.
_MAY_BE_DIFFERENCE = re.compile(
    r"\b(delta|diff|differential|dt|rise|drop|deviation|error|superheat|subcool(ing)?)\b"
)


def qualified(unit: str, heading: str, signal: str = "", wanted: str = "") -> str:
    """The unit with what the rest of its heading adds, as in "x1000 rpm", "kPa gauge" or "Δ°C".

    A word that the `signal` has in its name is true of its `wanted` unit too, so adds nothing.
    """
    own, said, named = unit or wanted, " ".join(words(heading)), " ".join(words(signal))
    factor = found[0] if (found := _FACTOR.search(heading)) else ""
    # Never scaled: people write x1000 both for what was done and for what is left to do.
    if factor not in unit and (factor not in signal or factor in wanted):
        return f"{factor} {unit}".strip()
    if _GAUGE.search(said) and is_like(own, "Pa") and not _is_gauge(own):
        return unit if _GAUGE.search(named) and not _is_gauge(wanted) else f"{own} gauge"
    if _ABSOLUTE.search(said) and _is_gauge(own):
        return f"{own} absolute"
    if _IS_DIFFERENCE.search(f"{heading} {signal}") and _is_temperature(unit):
        return f"Δ{unit}"
    return unit


def check_not_a_difference(unit: str, names: str, wanted: str, same: Mapping[str, str]) -> None:
    """Refuse to shift a temperature's zero, if the column's or the signal's name leaves doubt."""
    found = _MAY_BE_DIFFERENCE.search(" ".join(words(names)))
    if found and unit and wanted and unit not in same and conversion(unit, wanted, same)[1]:
        raise InputError(
            f"{found[0]} may be a temperature or a difference, which convert to {wanted} "
            f"differently. For a difference, write its unit as [Δ{unit}]. For a temperature, say "
            f"so with {same_units_key(unit, unit)} in [signals]."
        )


def _is_gauge(unit: str) -> bool:
    return any(one.basis == "gauge" for one in meanings(unit))


def _is_temperature(unit: str) -> bool:
    return is_like(unit, "K") and all(one.basis != DIFFERENCE for one in meanings(unit))
