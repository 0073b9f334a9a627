"""Checked settings, with pydantic's complaints put into the user's terms."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeAlias, TypeVar, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from robusttune.errors import InputError, suggestion


def _number(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise ValueError("must be a number")
    return value.item() if isinstance(value, np.generic) else value


Real = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Whole = Annotated[int, BeforeValidator(_number)]
# JSON stores infinity as null.
Cost = Annotated[float, BeforeValidator(lambda value: np.inf if value is None else value)]
Positive = Annotated[Real, Field(gt=0)]
Probability = Annotated[Real, Field(gt=0, lt=1)]
Count = Annotated[Whole, Field(ge=1)]
Seed = Annotated[Whole, Field(ge=0)]
Index = Seed
NotNegative = Annotated[Real, Field(ge=0)]
# A key whose shape depends on the model, or that names a file. Whatever reads it checks it.
Given: TypeAlias = Any


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Faults(Section):
    """What to do about a simulation that raises an exception or takes too long."""

    on_error: Literal["stop", "fail"] = "stop"
    simulation_seconds: Positive | None = None


SomeSection = TypeVar("SomeSection", bound=Section)


def validated(kind: type[SomeSection], values: Mapping[str, Any]) -> SomeSection:
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is the useful half.
        problems = sorted(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
        raise InputError(_explain(kind, problems[0])) from None


def _subsections(kind: type[Section]) -> dict[str, type[Section]]:
    return {
        name: option
        for name, field in kind.model_fields.items()
        for option in (field.annotation, *get_args(field.annotation))
        if isinstance(option, type) and issubclass(option, Section)
    }


def _explain(root: type[Section], problem: Any) -> str:
    path = [str(part) for part in problem["loc"]]
    place, kind = ".".join(path), problem["type"]
    if kind == "extra_forbidden":
        section = root
        for part in path[:-1]:
            section = _subsections(section).get(part, section)
        for name, other in _subsections(root).items():
            if path[-1] in other.model_fields:
                return f"{place} is in the wrong place. Move it to [{name}]."
        return f"{place} is not a known key. {suggestion(path[-1], section.model_fields)}"
    if kind == "missing":
        return f"{place} is missing. Add it."
    if kind == "model_type":
        return f"{place} must be a table of keys, like [{place}]."
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if isinstance(problem["input"], Mapping):
        return f"{place or 'this call'} {message}."
    return f"{place} {message}; got {problem['input']!r:.60}."
