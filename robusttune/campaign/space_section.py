"""[blackbox.space]: a black box's parameters and their ranges."""

from typing import Any

from robusttune.campaign.schema import RangeSection
from robusttune.errors import InputError
from robusttune.space import Space


def build_space(ranges: dict[str, RangeSection]) -> Space:
    return Space(**{name: _law(f"blackbox.space.{name}", given) for name, given in ranges.items()})


def _law(place: str, given: RangeSection) -> Any:
    from scipy import stats

    low, high = given.low, given.high
    if not low < high:
        raise InputError(f"{place}: low must be below high; got {low:g} and {high:g}.")
    if given.log and (low <= 0 or given.integer):
        raise InputError(f"{place}: log needs a positive low, and cannot be combined with integer.")
    if given.integer and not (low.is_integer() and high.is_integer()):
        raise InputError(f"{place}: low and high must be whole numbers, as integer is true.")
    if given.integer:
        return stats.randint(int(low), int(high) + 1)
    return stats.loguniform(low, high) if given.log else stats.uniform(low, high - low)
