"""[blackbox]: the user's own functions, and the ranges of their parameters."""

from __future__ import annotations

from types import ModuleType, SimpleNamespace
from typing import Any

from robusttune.campaign import schema
from robusttune.errors import InputError
from robusttune.problem import FUNCTIONS, BlackBox
from robusttune.readers.ranges import space_of
from robusttune.readers.sources import Sources, located
from robusttune.readers.user_code import load_object
from robusttune.space import Space


def build_black_box(section: schema.BlackBoxSection, sources: Sources) -> Any:
    sources.read_data("blackbox.data", section.data)
    with located("blackbox.file"):
        found = load_object(section.file, sources)
    if not isinstance(found, ModuleType) and not section.space:
        _require(found, section.file, FUNCTIONS[:3])
        try:
            object.__setattr__(found, "origin", None)
        except (AttributeError, TypeError):
            raise InputError(
                f"blackbox.file: {section.file} is a class, or an object that takes no new "
                "attributes. Name an instance of a plain class."
            ) from None
        return found
    names = (*FUNCTIONS, "baseline", "dimension")
    given = {name: getattr(found, name) for name in names if hasattr(found, name)}
    space = (
        space_of("blackbox.space", section.space)
        if section.space
        else getattr(found, "space", None)
    )
    if isinstance(space, Space):
        given = {"sample_controller": space, "space": space} | given
    searchable = "space" in given or isinstance(given.get("sample_controller"), Space)
    _require(SimpleNamespace(**given), section.file, FUNCTIONS[:3] if searchable else FUNCTIONS)
    return BlackBox(**given)


def _require(found: object, file: str, names: tuple[str, ...]) -> None:
    for name in names:
        if not callable(getattr(found, name, None)):
            raise InputError(f"blackbox.file: {file} has no function {name}. Define it.")
