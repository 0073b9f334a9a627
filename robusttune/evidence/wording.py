"""Probabilities and counts as text."""

import math
from collections.abc import Mapping

_FAULTS = {
    "nan": "gave NaN",
    "invalid": "gave no usable number",
    "timeout": "ran out of time",
    "error": "raised an exception",
    "crash": "crashed",
    "integrator": "stopped the integrator",
    "fmu": "broke down in the FMU",
}


def percent(share: float) -> str:
    """Six digits, or as many more as tell it from 100%."""
    digits = 6 if share >= 1 else max(6, 2 - math.floor(math.log10(1 - share)))
    return f"{100 * share:.{digits}g}%"


def percent_bound(share: float, *, upper: bool = False) -> str:
    """Rounded to the safe side, with enough digits to tell it from 100%."""
    digits = max(2, -math.floor(math.log10(100 * (1 - share)) + 1e-9)) if share < 1 else 0
    rounded = (math.ceil if upper else math.floor)(share * 10 ** (digits + 2))
    return f"{rounded / 10**digits:.{digits}f}%"


def cost_bound_text(bound: float) -> str:
    """Rounded up, as it is a bound."""
    cost = float(f"{bound:.6g}")
    if cost < bound:
        cost += 10 ** (math.floor(math.log10(abs(cost))) - 5)
    return f"{cost:.6g}"


def fleet_name(listed: int | None, members: str = "models") -> str:
    if not listed:
        return "the fleet"
    return "the one plant" if listed == 1 else f"the {listed:,} listed {members}"


def fault_text(kind: str) -> str:
    return _FAULTS.get(kind, f"failed ({kind})")


def fault_counts(faults: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {fault_text(kind)}" for kind, count in faults.items())


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
