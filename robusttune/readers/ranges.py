"""A `Space` written as a table of ranges and choices."""

from collections.abc import Mapping

from pydantic import StrictBool

from robusttune.errors import InputError
from robusttune.readers.sources import located
from robusttune.space import Space
from robusttune.validation import Given, Real, Section


class RangeSection(Section):
    low: Real | None = None
    high: Real | None = None
    log: StrictBool = False
    integer: StrictBool = False
    choices: list[Given] | None = None


def space_of(place: str, ranges: Mapping[str, RangeSection]) -> Space:
    return Space(
        **{name: _distribution(f"{place}.{name}", given) for name, given in ranges.items()}
    )


def _distribution(place: str, given: RangeSection) -> object:
    from scipy import stats

    from robusttune.whole_numbers import log_integers

    low, high = given.low, given.high
    if given.choices is not None and given.model_fields_set == {"choices"}:
        return given.choices
    if given.choices is not None or low is None or high is None:
        raise InputError(f"{place}: give both low and high, or else choices alone.")
    if not low < high:
        raise InputError(f"{place}: low must be below high; got {low:g} and {high:g}.")
    if given.log and low <= 0:
        raise InputError(f"{place}: log needs a positive low; got {low:g}.")
    if given.integer and not (low.is_integer() and high.is_integer()):
        raise InputError(f"{place}: low and high must be whole numbers, as integer is true.")
    if given.integer and given.log:
        with located(place):
            return log_integers(int(low), int(high))
    if given.integer:
        return stats.randint(int(low), int(high) + 1)
    return stats.loguniform(low, high) if given.log else stats.uniform(low, high - low)
