"""A `Space` written as a table of ranges."""

from collections.abc import Mapping

from pydantic import StrictBool

from robusttune.errors import InputError
from robusttune.space import Space
from robusttune.validation import Real, Section


class RangeSection(Section):
    low: Real
    high: Real
    log: StrictBool = False
    integer: StrictBool = False


def space_of(place: str, ranges: Mapping[str, RangeSection]) -> Space:
    return Space(**{name: _law(f"{place}.{name}", given) for name, given in ranges.items()})


def _law(place: str, given: RangeSection) -> object:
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
