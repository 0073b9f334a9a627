"""What a written unit can mean. Pint supplies the factors, and parses no user's expression."""

import itertools
import re
import unicodedata
from functools import cache, lru_cache
from typing import TYPE_CHECKING, NamedTuple

from robusttune.readers.spellings import IN_DOUBT, spelt

if TYPE_CHECKING:
    from pint import UnitRegistry

MAX_LENGTH, MAX_FACTORS = 60, 5
# These must be stated on both sides: nothing says what the ambient or the standard state is.
_STRICT_BASES = {"gauge", "normal", "standard"}
# The basis of a temperature that has no zero.
DIFFERENCE = "difference"
_DELTA = re.compile(r"(?i)(?:[Δ\u2206]|delta)[ _]*(.+)")
_REWRITES = (
    (r"Â(?=[°μ²³])", ""),
    (r"[·⋅∙\u00d7]", "*"),
    (r"[\u2212\u2013]", "-"),
    (r"μ", "u"),
    (r"(?i)(?:°|\^o|\bo|\bdeg(?:rees?|s)?\.?|\bgrad)[ _]*(?:(c)(?:elsius)?|([fkr]))\b", r"deg\1\2"),
    (r"(?i)^(?:(?:°|deg(?:rees?)?|grad) *)?(?:celsius|centigrade)$", "degC"),
    (r"(?i)^(?:(?:°|deg(?:rees?)?) *)?fahrenheit$", "degF"),
    (r"(?i)[ _]per[ _]", "/"),
    (r"\*\*|[\^{}]", ""),
    (r" *([/*%]) *", r"\1"),
    (r"(?i) +(?=hg|h2o|wc)", ""),
)
_PRESSURE = re.compile(r"(?i)(.+?)[ _,-]*\(?(?:(g|gauge|gage|ü)|a|abs\.?|absolute)\)?")
# Of Pint's names, those that are no plain multiples, or differ from one country to the next.
_UNUSABLE = "^degree_|decibel|neper|octave|decade|^(ton|barrel)$"
_FACTOR = re.compile(r"(.*?\D)(-?[1-4])?")


class Meaning(NamedTuple):
    """A value in base units is `factor` times the value, plus `offset`. An angle is a dimension."""

    factor: float
    offset: float
    powers: frozenset[tuple[str, float]]
    basis: str = ""

    def converts_to(self, other: "Meaning") -> bool:
        """Whether the dimensions match, and the bases do not contradict each other."""
        bases = {self.basis, other.basis}
        agree = len(bases) == 1 or ("" in bases and not bases & _STRICT_BASES)
        return self.powers == other.powers and agree


@cache
def registry() -> "UnitRegistry":
    """Pint's units, which take a moment to load."""
    import pint

    return pint.UnitRegistry()


@lru_cache(1000)
def meanings(text: str, *, any_case: bool = False) -> tuple[Meaning, ...]:
    """The units that the text can stand for, if any.

    A part that is known as written keeps its case, unless `any_case` is set and the text is all in
    one case, which then tells nothing.
    """
    if len(text) > MAX_LENGTH:
        return ()
    if delta := _DELTA.fullmatch(text.strip()):
        plain, kelvin = meanings(delta[1], any_case=any_case), _named("kelvin").powers
        return tuple(
            one._replace(basis=DIFFERENCE) if one.powers == kelvin else one for one in plain
        )
    text = unicodedata.normalize("NFKC", text.strip().replace("º", "°").replace("Âµ", "u"))
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    any_case = any_case and (text.islower() or text.isupper())
    found = _word(text, any_case)
    if not found and (marked := _PRESSURE.fullmatch(text)):
        pascal, basis = _named("pascal").powers, "gauge" if marked[2] else "absolute"
        pressures = _word(marked[1], any_case) or _product(marked[1], any_case)
        found = [one._replace(basis=basis) for one in pressures if one.powers == pascal]
    found = found or _product(text, any_case)
    # A speed of rotation is written 1/min, whereas 1/s may count turns or radians.
    if _named("1/minute") in found:
        found.append(_named("revolution/minute"))
    return tuple(dict.fromkeys(found))


@cache
def _named(name: str) -> Meaning:
    expression, _, basis = name.partition(":")
    units = registry()
    if expression in ("degC", "degF"):
        zero, one = (units.Quantity(x, expression).to("kelvin").magnitude for x in (0.0, 9.0))
        return Meaning((one - zero) / 9, zero, _named("kelvin").powers)
    base = (1.0 * units.parse_expression(expression)).to_base_units()
    powers = frozenset((unit, float(str(power))) for unit, power in base.unit_items())
    return Meaning(float(base.magnitude), 0.0, powers, basis)


def _word(word: str, any_case: bool) -> list[Meaning]:
    if word in IN_DOUBT:
        return []
    names = spelt(word, any_case=any_case) or spelt(word, any_case=True)
    if not names and len(word) > 3 and word.isascii() and word.isalpha():
        # Pint's own names, with any prefix in full: it would take kmph for a thousand mph.
        word = word.lower()
        parts = registry().parse_unit_name(word)
        names = [prefix + name for prefix, name, _ in parts if word.startswith(prefix)][:1]
        names = [name for name in names if not re.search(_UNUSABLE, name)]
    return [_named(name) for name in names]


def _product(text: str, any_case: bool) -> list[Meaning]:
    """The meanings of a product of units. All that follows a slash divides, as in W/m2 K."""
    factors: list[list[tuple[Meaning, int]]] = []
    for side, part in enumerate(re.sub(r"^1?/", "1/", text).split("/")):
        for word in re.split(r"[ *.]+|-(?!\d)", part.strip("() .")):
            if options := _word(word, any_case):
                power = 1
            elif (split := _FACTOR.fullmatch(word)) and split[2]:
                options, power = _word(split[1], any_case), int(split[2])
            if not options or len(factors) == MAX_FACTORS:
                return []
            factors.append([(one, -power if side else power) for one in dict.fromkeys(options)])
    return [_multiplied(choice) for choice in itertools.product(*factors)]


def _multiplied(factors: tuple[tuple[Meaning, int], ...]) -> Meaning:
    """A temperature within a product is a difference, so it has no offset."""
    size, powers = 1.0, dict[str, float]()
    for one, power in factors:
        size *= one.factor**power
        for name, own in one.powers:
            powers[name] = powers.get(name, 0) + own * power
    offset = factors[0][0].offset if [power for _, power in factors] == [1] else 0.0
    kept = frozenset((name, power) for name, power in powers.items() if power)
    return Meaning(size, offset, kept, max(one.basis for one, _ in factors))
