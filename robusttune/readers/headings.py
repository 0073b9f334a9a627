"""What a column's heading says: its name, its unit, and which signal it is."""

import difflib
import re
from collections.abc import Callable, Sequence

from robusttune.errors import InputError
from robusttune.readers.spellings import spelt
from robusttune.readers.tables import Table
from robusttune.readers.units import time_unit_of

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
    labels = table.labels[column]
    # Under a name, K is kelvin, and not the k that counts steps.
    labels = labels[:-1] if labels[1:] == ["K"] and labels[0] else labels
    return [found for text in labels if (found := words(name_and_unit(text)[0]))]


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
