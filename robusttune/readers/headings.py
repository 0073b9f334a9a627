"""What a column's heading says: its name, its unit, and which signal it is."""

import difflib
import re
from collections.abc import Callable, Mapping, Sequence

from robusttune.errors import InputError
from robusttune.readers.spellings import spelt
from robusttune.readers.tables import Table
from robusttune.readers.unit_meanings import MAX_LENGTH, meanings
from robusttune.readers.units import conversion, is_like, same_units_key, time_unit_of

# Words that say that a column is a reference, and not which one.
ROLE_WORDS = {
    "sp",
    "ref",
    "reference",
    "setpoint",
    "set",
    "target",
    "cmd",
    "demand",
    "desired",
    "soll",
}
# The name ends at the first bracket. The unit is in the last: "Speed (OBD)(km/h)", "p [bar(g)]".
_BRACKETED = re.compile(
    r"([^\[({]*?)\s*(?:[\[({].*?)??(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{([^{}]*)\})"
)
_SPELT_OUT = re.compile(r"(.+?)(?:\s+in\s+|\s+/\s*|,\s*)(\S+)$")
_RATE = re.compile(r"(?:(.+)[ _])?(([^\s_/]{2,}?|[mlLgUr°1])[23²³]?/([^\W\d²]+)[2²]?)")
# Endings that are more often words than units, unless they suit the signal.
_ALSO_WORDS = {"in", "min", "std", "amp", "frac", "rev", "cal", "var"}
# Pint also has units called point, link and lambda, which no ending of a name means.
_IN_FULL = re.compile(
    r"(?i)met(er|re)|lit(er|re)|gram|second|deg|radian|celsius|fahrenheit|kelvin|volt|ampere|watt"
    r"|newton|pascal|bar|psi|inch|knot|pound|gallon|hertz|pa[ag]$"
)
LONGEST_HEADING = 200


def name_and_unit(text: str) -> tuple[str, str]:
    """A heading's two parts. The unit is empty unless it is clearly set apart."""
    text = text.strip().lstrip("#").strip()
    if len(text) > LONGEST_HEADING:
        return text, ""
    if found := _BRACKETED.fullmatch(text) or _SPELT_OUT.fullmatch(text):
        return found[1], "".join(filter(None, found.groups()[1:])).strip().removeprefix("in ")
    # The h of "km/h" must not be taken for a unit of its own.
    if (rate := _RATE.fullmatch(text)) and time_unit_of(rate[4]) and spelt(rate[3], any_case=True):
        return rate[1] or text, rate[2]
    return text, ""


def words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def names_of(table: Table, column: int) -> list[list[str]]:
    """The words of each of its heading rows."""
    return [found for text in table.labels[column] if (found := words(name_and_unit(text)[0]))]


def unit_of(table: Table, column: int, signal: str, wanted: str, same: Mapping[str, str]) -> str:
    """From brackets, a row of units, or an ending such as _mm. `wanted` is the signal's unit."""
    labels, own = table.labels[column], {*words(name_and_unit(signal)[0]), *ROLE_WORDS}
    for text in labels[::-1]:
        unit = name_and_unit(text)[1]
        if unit and not (words(unit) and set(words(unit)) <= ROLE_WORDS):
            return unit
    if not wanted:
        return ""
    if _has_row_of_units(table, column):
        return labels[-1]
    guesses = [
        guess
        for text in labels[::-1]
        for guess in _endings(name_and_unit(text)[0])
        if not guess.isdigit() and (len(guess) > 2 or not set(words(guess)) & own)
        if not guess.isalpha() or spelt(guess, any_case=True) or _IN_FULL.search(guess)
    ]
    suited = next((one for one in guesses if one == wanted or is_like(one, wanted)), "")
    # A lone letter, or one in the wrong case as in T_f, may as well be a name or a subscript.
    is_letter = len(suited) == 1 and suited.isalpha() and suited not in same
    in_doubt = suited in labels or not spelt(suited, any_case=False)
    is_temperature = any(text.lower().startswith("temp") for text in labels)
    if is_letter and in_doubt and not is_temperature and conversion(suited, wanted, {}) != (1, 0):
        raise InputError(
            f"{suited} may be its unit, or part of its name. Write its unit in brackets. If it is "
            f"in {wanted}, you can also say so with {same_units_key(suited, wanted)} in [signals]."
        )
    unsuited = (
        guess
        for guess in guesses
        if len(guess) > 1 and guess not in _ALSO_WORDS and not set(words(guess)) & own
        if spelt(guess, any_case=False)
    )
    return suited or next(unsuited, "")


def _has_row_of_units(table: Table, column: int) -> bool:
    """Under its name. Even an unknown one counts, if another column has the time's in that row."""
    *above, last = table.labels[column] or [""]
    if not (last and any(above)) or set(words(last)) & ROLE_WORDS:
        return False
    others = (labels[-1] for c, labels in enumerate(table.labels) if c != column and labels)
    return any(time_unit_of(text.strip("[]()")) for text in others) or (
        len(last) > 1 and bool(meanings(last))
    )


def _endings(text: str) -> list[str]:
    """The whole text and then ever less, from each word on. In flow_m3_h, the last _ is a slash."""
    starts = [0, *(gap.end() for gap in re.finditer(r"[ _/.]+|(?<=[a-z]{3})(?=[A-Z])", text))]
    endings = [text[start:] for start in starts if 0 < len(text) - start <= MAX_LENGTH]
    slashed = (ending.replace("_per_", "/").replace("_", "/") for ending in endings)
    return [one for pair in zip(endings, slashed, strict=True) for one in dict.fromkeys(pair)]


def _same(heading: list[str], signal: list[str]) -> bool:
    return "".join(heading) == "".join(signal)


def _same_but_for_role(heading: list[str], signal: list[str]) -> bool:
    return _same([word for word in heading if word not in ROLE_WORDS], signal)


def _abbreviated(heading: list[str], signal: list[str]) -> bool:
    """Each word of one of them is, or begins, or is begun by, a word of the other."""

    def alike(a: str, b: str) -> bool:
        return a == b or (min(len(a), len(b)) >= 3 and (a.startswith(b) or b.startswith(a)))

    fewer, more = sorted(([word for word in heading if word not in ROLE_WORDS], signal), key=len)
    return any(map(str.isalpha, fewer)) and all(any(alike(a, b) for b in more) for a in fewer)


def _misspelt(heading: list[str], signal: list[str]) -> bool:
    numbers = [[word for word in name if word.isdigit()] for name in (heading, signal)]
    text = "".join(word for word in heading if word not in ROLE_WORDS)
    return (
        numbers[0] == numbers[1]
        and difflib.SequenceMatcher(None, text, "".join(signal)).ratio() > 0.8
    )


_LIKENESSES: tuple[Callable[[list[str], list[str]], bool], ...] = (
    _same,
    _same_but_for_role,
    _abbreviated,
    _misspelt,
)


def by_name(
    table: Table, columns: Sequence[int], signals: Sequence[str], key: str
) -> dict[int, int]:
    """The column of each signal that has one. Closer likenesses go first."""
    found: dict[int, int] = {}
    headings = {column: names_of(table, column) for column in columns}
    wanted = [words(name_and_unit(signal)[0]) for signal in signals]
    for alike in _LIKENESSES if len(columns) * len(signals) <= 10_000 else _LIKENESSES[:1]:
        fits = {
            i: [
                c
                for c in columns
                if c not in found.values() and any(alike(h, name) for h in headings[c])
            ]
            for i, name in enumerate(wanted)
            if i not in found
        }
        for i, own in fits.items():
            shared = any(set(own) & set(others) for j, others in fits.items() if j != i)
            if len(own) > 1 and not shared:
                raise InputError(
                    f"{' and '.join(map(table.title, own))} could each be {signals[i]}. Name the "
                    f"columns with {key} in [task]."
                )
            if len(own) == 1 and not shared:
                found[i] = own[0]
    return found
