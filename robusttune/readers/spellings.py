"""How engineers spell units, and what Pint calls each. No other prefix goes with a symbol."""

from collections import defaultdict
from functools import cache

# A symbol, Pint's name, and the prefixes that are in use with it.
_PREFIXED = (
    ("m", "meter", "k d c m u n"),
    ("g", "gram", "k m u"),
    ("l L", "liter", "k h d c m u"),
    ("s", "second", "m u n"),
    ("Pa", "pascal", "G M k h m"),
    ("bar", "bar", "m"),
    ("Torr", "torr", "m"),
    ("N", "newton", "M k da m"),
    ("J", "joule", "G M k m"),
    ("W", "watt", "G M k m u"),
    ("Wh", "watt_hour", "G M k m"),
    ("VA var", "volt_ampere", "M k"),
    ("V", "volt", "k m u"),
    ("A", "ampere", "k m u n"),
    ("Ah", "ampere_hour", "m"),
    ("ohm Ohm Ω", "ohm", "M k m"),
    ("S", "siemens", "m u"),
    ("H", "henry", "m u"),
    ("F", "farad", "m u n p"),
    ("T", "tesla", "m u"),
    ("Hz", "hertz", "G M k m"),
    ("rad", "radian", "m u"),
    ("mol", "mole", "k m u"),
    ("M", "molar", "m u"),
    ("K", "kelvin", "m"),
    ("cal", "calorie", "k"),
)
_PREFIXES = {"G": "giga", "M": "mega", "k": "kilo", "h": "hecto", "da": "deca", "d": "deci"}
_PREFIXES |= {"c": "centi", "m": "milli", "u": "micro", "n": "nano", "p": "pico"}

# After a colon comes a basis, which the two sides of a conversion must not contradict. A spelling
# that is listed twice is settled by the other unit's dimension, or else it is in doubt.
_WORDS = {
    "dimensionless": "- 1 pu p.u. frac fraction",
    "percent": "% pct perc percent prozent",
    "percent:mass": "wt% wt.% %wt mass% %w/w",
    "percent:mole": "mol% %mol",
    "percent:volume": "vol% vol.% %vol %v/v",
    "percent:humidity": "%RH RH% %rF",
    "permille": "‰",
    "ppm": "ppm",
    "1e-3*ppm": "ppb",
    "second": "sec secs sek",
    "millisecond": "msec",
    "minute": "min mins mn",
    "hour": "h hr hrs std",
    "day": "d day",
    "meter": "mtr",
    "inch": "in inches",
    "foot": "ft feet",
    "yard": "yd",
    "mile": "mi",
    "nautical_mile": "nmi NM",
    "nanometer": "NM",
    "km/hour": "kmh kph kmph kmhr",
    "mile/hour": "mph",
    "m/s": "mps",
    "m/s**2": "mps2 mpss",
    "m/minute": "mpm",
    "foot/s": "fps",
    "foot/minute": "fpm",
    "knot": "kn kt kts",
    "standard_gravity": "g G",
    "1e-3*standard_gravity": "mg",
    "degree": "° deg degs Grad grad",
    "grade": "gon grad",
    "radian": "rads",
    "revolution": "rev revs r U Umdr tr",
    "revolution/minute": "rpm Upm",
    "1e3*revolution/minute": "krpm",
    "revolution/s": "rps",
    "degree/s": "dps",
    "radian/s": "radps",
    "degC": "C degC",
    "degF": "F degF",
    "kelvin": "degK",
    "degR": "degR",
    "coulomb": "C",
    "tonne": "t",
    "kg": "kgs",
    "pound": "lb lbs lbm",
    "force_pound": "lb lbs lbf",
    "force_kilogram": "kgf kp",
    "ounce": "oz",
    "N*m": "Nm NM",
    "kN*m": "kNm",
    "MN*m": "MNm",
    "mN*m": "mNm",
    "N*cm": "Ncm",
    "N*mm": "Nmm",
    "daN*m": "daNm",
    "force_pound*foot": "lbft ftlb ftlbs lbfft ftlbf",
    "force_pound*inch": "lbin inlb inlbs",
    "psi": "psi psid",
    "ksi": "ksi",
    "millibar": "mb",
    "atmosphere": "atm",
    "force_kilogram/cm**2": "kg/cm2",
    "mmHg": "mmHg",
    "inHg": "inHg",
    "249.08891*Pa": "inH2O inWC",
    "9.80665*Pa": "mmH2O mmWC mmWS",
    "98.0665*Pa": "cmH2O",
    "9806.65*Pa": "mH2O mWC mWS",
    "liter": "ltr",
    "cm**3": "cc ccm",
    "m**3": "cbm",
    "m**3:normal": "Nm3",
    "m**3:standard": "Sm3",
    "m**3/hour": "m3h cmh",
    "m**3/hour:normal": "Nm3h",
    "gallon": "gal USgal",
    "imperial_gallon": "impgal UKgal",
    "oil_barrel": "bbl",
    "oil_barrel/day": "bpd",
    "gallon/minute": "gpm USgpm",
    "imperial_gallon/minute": "igpm",
    "gallon/hour": "gph",
    "1e6*gallon/day": "mgd",
    "liter/s": "lps",
    "liter/minute": "lpm",
    "liter/hour": "lph",
    "liter/minute:standard": "slpm slm",
    "cm**3/minute:standard": "sccm",
    "foot**3/minute": "cfm acfm",
    "foot**3/minute:standard": "scfm",
    "foot**3/s": "cfs",
    "kg/hour": "kgh kgph",
    "tonne/hour": "tph",
    "horsepower": "hp bhp",
    "metric_horsepower": "PS",
    "Btu": "Btu",
    "centipoise": "cP",
    "centistokes": "cSt",
    "ampere": "amp amps",
    "volt": "VDC",
    "lux": "lx",
}
# Each is as often the other of mega and milli, written in the wrong case.
IN_DOUBT = {"MV", "Mv", "MA", "Ma", "ML", "Ml", "Mg"}


@cache
def _tables() -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    exact, folded = defaultdict(list), defaultdict(list)
    listed = [(word, name) for name, words in _WORDS.items() for word in words.split()]
    for symbols, name, prefixes in _PREFIXED:
        for prefix in ["", *prefixes.split()]:
            listed += [(prefix + s, _PREFIXES.get(prefix, "") + name) for s in symbols.split()]
    for word, name in listed:
        exact[word].append(name)
        folded[word.casefold()].append(name)
    return dict(exact), dict(folded)


def spelt(word: str, *, any_case: bool) -> list[str]:
    """What the word can stand for, in Pint's terms."""
    exact, folded = _tables()
    return folded.get(word.casefold(), []) if any_case else exact.get(word, [])
