"""A column's unit: stated in its heading, or found among the words of its name."""

import re
from collections.abc import Mapping

from robusttune.errors import InputError
from robusttune.readers.headings import ROLE_WORDS, name_and_unit, words
from robusttune.readers.qualifiers import check_not_a_difference, qualified
from robusttune.readers.spellings import spelt
from robusttune.readers.tables import Table
from robusttune.readers.unit_meanings import MAX_LENGTH, meanings
from robusttune.readers.units import conversion, is_like, same_units_key, time_unit_of

# Endings that are more often words than units, unless they suit the signal.
_ALSO_WORDS = {"in", "min", "std", "amp", "frac", "rev", "cal", "var"}
# Pint also has units called point, link and lambda, which no ending of a name means.
_IN_FULL = re.compile(
    r"(?i)met(er|re)|lit(er|re)|gram|second|deg|radian|celsius|fahrenheit|kelvin|volt|ampere|watt"
    r"|newton|pascal|bar|psi|inch|knot|pound|gallon|hertz|pa[ag]$"
)
# Revolutions only in r/min and the like; and an inlet or the atmosphere as often as a unit.
_SUBSCRIPTS, _EITHER = {"r", "u", "tr"}, {"in", "atm"}
_LAST_ROLE = re.compile(rf"(?i)[ _.-]+({'|'.join(sorted(ROLE_WORDS))})$")
# Angle brackets, and those of Chinese and Japanese text.
_OTHER_BRACKETS = re.compile(
    r"<([^<>]*)>|[\uff08\uff3b\uff1c\u3008\u300a\u3010\u3014](.{0,60}?)"
    r"[\uff09\uff3d\uff1e\u3009\u300b\u3011\u3015]"
)
# A sign that starts a unit wherever it stands, except in "N° 2".
_SIGN = r"[%‰\uff05℃℉]|[°º](?! ?\d)"
_GAP = re.compile(rf"[ _/.|:;]+|(?<=[a-z]{{3}})(?=[A-Z])|(?={_SIGN})")


def evident_unit(table: Table, column: int) -> str:
    """The column's unit, with no signal to go by: stated, or else unmistakable in its name."""
    labels = _labels(table, column)
    guesses = (guess for text in labels[::-1] for guess in _guesses(text))
    in_name = (
        guess
        for guess in guesses
        if _may_be(guess, set(ROLE_WORDS)) and guess.lower() not in _ALSO_WORDS | _EITHER
        if _is_no_word(guess)
        or (len(guess) > 1 and spelt(guess, any_case=False))
        or (guess in ("C", "F", "K") and labels[-1].lower().startswith("temp"))
    )
    stated = _set_apart(table, column)
    found = (stated and qualified(stated, " ".join(labels))) or next(in_name, "")
    is_bare = found in ("C", "F") and labels[-1].lower().startswith("temp")
    return f"°{found}" if is_bare else found


def _labels(table: Table, column: int) -> list[str]:
    return [_OTHER_BRACKETS.sub(r"[\1\2]", text) for text in table.labels[column]]


def _set_apart(table: Table, column: int) -> str:
    labels = _labels(table, column)
    for text in labels[::-1]:
        unit = name_and_unit(text)[1]
        if unit and not (words(unit) and set(words(unit)) <= ROLE_WORDS):
            return unit
    return labels[-1] if _has_row_of_units(table, column) else ""


def unit_of(table: Table, column: int, signal: str, wanted: str, same: Mapping[str, str]) -> str:
    """The stated unit, or else an ending such as _mm. `wanted` is the signal's unit."""
    labels = _labels(table, column)
    unit = _set_apart(table, column) or (wanted and _in_name(labels, signal, wanted, same))
    heading = " ".join(labels)
    unit = qualified(unit, heading, signal, wanted)
    check_not_a_difference(unit, f"{heading} {signal}", wanted, same)
    return unit


def _in_name(labels: list[str], signal: str, wanted: str, same: Mapping[str, str]) -> str:
    own = {*words(name_and_unit(signal)[0]), *ROLE_WORDS}
    guesses = [guess for text in labels[::-1] for guess in _guesses(text) if _may_be(guess, own)]
    inner = [word for text in labels for word in re.findall(r"[^\W_]{3,}", text)]
    inner = [word for word in inner if word.lower() not in _ALSO_WORDS and _may_be(word, own)]
    suited = next((one for one in guesses + inner if one == wanted or is_like(one, wanted)), "")
    if (
        suited not in same
        and _is_in_doubt(suited, labels)
        and conversion(suited, wanted, {}) != (1, 0)
    ):
        raise InputError(
            f"{suited} may be its unit, or part of its name. Write its unit in brackets. If it is "
            f"in {wanted}, you can also say so with {same_units_key(suited, wanted)} in [signals]."
        )
    unsuited = (
        guess
        for guess in guesses
        if guess not in _ALSO_WORDS and not set(words(guess)) & own
        if (len(guess) > 1 and spelt(guess, any_case=False)) or _is_no_word(guess)
    )
    return suited or next(unsuited, "")


def _is_no_word(text: str) -> bool:
    """Whether it can only be a unit, as %, °F and km/h can."""
    is_rate = " " not in text and text == name_and_unit(text)[1]
    return bool((is_rate or re.match(_SIGN, text)) and meanings(text))


def _guesses(text: str) -> list[str]:
    """The parts of a heading that may be its unit: in brackets, at its end, or among its words."""
    name = _LAST_ROLE.sub("", name_and_unit(text)[0])
    among = filter(_is_no_word, re.split(rf"[ _|:;,]+|(?={_SIGN})", name))
    return [*re.findall(r"[\[(]([^\[\]()]+)[\])]", text)[::-1], *_endings(name), *among]


def _may_be(guess: str, own: set[str]) -> bool:
    """Whether a part of a heading may be a unit. `own` are the words of the signal's name."""
    if guess.isdigit() or guess.lower() in _SUBSCRIPTS or (len(guess) < 3 and guess.lower() in own):
        return False
    return not guess.isalpha() or bool(spelt(guess, any_case=True) or _IN_FULL.search(guess))


def _is_in_doubt(guess: str, labels: list[str]) -> bool:
    """A lone letter, or one in the wrong case as in T_f, may as well be a name or a subscript."""
    if len(guess) != 1 or not guess.isalpha():
        return guess.lower() in _EITHER
    is_temperature = guess in "cCfFkK" and any(text.lower().startswith("temp") for text in labels)
    return (guess in labels or not spelt(guess, any_case=False)) and not is_temperature


def _has_row_of_units(table: Table, column: int) -> bool:
    """Whether its last heading row is a unit. Any text is, if the time's unit is in that row."""
    *above, last = table.labels[column] or [""]
    if not (last and any(above)) or set(words(last)) & ROLE_WORDS:
        return False
    others = [labels[-1] for c, labels in enumerate(table.labels) if c != column and labels]
    if any(time_unit_of(text.strip("[]()")) for text in others):
        return True
    is_known = _may_be(last, set()) and bool(meanings(last))
    return is_known and (len(last) > 1 or all(meanings(text) for text in others if text))


def _endings(text: str) -> list[str]:
    """The whole text and then ever less, from each word on. In flow_m3_h, the last _ is a slash."""
    starts = [0, *(gap.end() for gap in _GAP.finditer(text))]
    endings = [text[start:] for start in starts if 0 < len(text) - start <= MAX_LENGTH]
    slashed = (ending.replace("_per_", "/").replace("_", "/") for ending in endings)
    return [one for pair in zip(endings, slashed, strict=True) for one in dict.fromkeys(pair)]
