"""[blackbox]: the user's own functions, and the ranges of their parameters."""

from __future__ import annotations

from types import ModuleType, SimpleNamespace
from typing import Any

from robusttune.campaign import schema
from robusttune.errors import InputError
from robusttune.problem import FUNCTIONS, BlackBox
from robusttune.readers.sources import Sources, located
from robusttune.readers.user_code import load_object
from robusttune.space import Space


def build_black_box(section: schema.BlackBoxSection, sources: Sources) -> Any:
    for written in section.data:
        with located(f"blackbox.data: {written}"):
            sources.read(written)
    with located("blackbox.file"):
        found = load_object(section.file, sources)
    if not isinstance(found, ModuleType) and not section.space:
        _require(found, section.file, FUNCTIONS[:3])
        return found
    names = (*FUNCTIONS, "baseline", "dimension")
    given = {name: getattr(found, name) for name in names if hasattr(found, name)}
    space = _space(section.space) if section.space else getattr(found, "space", None)
    if isinstance(space, Space):
        given = {"sample_controller": space, "space": space} | given
    searchable = "space" in given or isinstance(given.get("sample_controller"), Space)
    _require(SimpleNamespace(**given), section.file, FUNCTIONS[:3] if searchable else FUNCTIONS)
    return BlackBox(**given)


def _require(found: object, file: str, names: tuple[str, ...]) -> None:
    for name in names:
        if not callable(getattr(found, name, None)):
            raise InputError(f"blackbox.file: {file} has no function {name}. Define it.")


def _space(ranges: dict[str, schema.RangeSection]) -> Space:
    return Space(**{name: _law(f"blackbox.space.{name}", given) for name, given in ranges.items()})


def _law(place: str, given: schema.RangeSection) -> Any:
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
