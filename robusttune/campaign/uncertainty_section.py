"""[uncertainty]: how the fleet differs from the model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from robusttune.campaign import schema
from robusttune.campaign.plant_section import shaped
from robusttune.campaign.user_code import load_function
from robusttune.errors import InputError, check_choice
from robusttune.mpc.fleet import Fleet, OneOf, Variation
from robusttune.mpc.model import Model, Plant
from robusttune.problem import Array
from robusttune.readers.arrays import numeric, per_point, stack, vector
from robusttune.readers.models import Fields, from_python, read_model
from robusttune.readers.sources import Sources, located


def build_fleet(
    section: schema.UncertaintySection, model: Model, schedule: Array, sources: Sources
) -> Fleet:
    if section.models is not None and section.function is not None:
        raise InputError("uncertainty: give models or function, not both.")
    variation: Variation | None = None
    if section.models is not None:
        with located("uncertainty.models"):
            variation = OneOf(_identified(section.models, model, sources))
    if section.function is not None:
        with located("uncertainty.function"):
            variation = _Physical(load_function(section.function, sources), model)
            _try_once(variation)

    def entry_std(name: str, matrix: Array) -> Array | None:
        relative = _spread("relative_std", section.relative_std, name, matrix)
        std = np.hypot(
            relative * matrix, _spread("absolute_std", section.absolute_std, name, matrix)
        )
        return std if std.any() else None

    def signal_std(key: str, size: int, per: str) -> Array | None:
        value, name = getattr(section, key), f"uncertainty.{key}"
        return None if value is None else _non_negative(name, vector(name, value, size, per))

    return Fleet(
        model,
        schedule,
        variation,
        entry_std("A", model.A),
        entry_std("B", model.B),
        input_offset_std=signal_std("input_offset_std", model.inputs, "input"),
        disturbance_std=signal_std("disturbance_std", model.states, "state"),
        noise_std=signal_std("noise_std", model.states, "state"),
        description=describe(section),
    )


def describe(section: schema.UncertaintySection) -> str:
    def text(value: Any) -> str:
        if isinstance(value, Mapping):
            return "{" + ", ".join(f"{key}: {text(item)}" for key, item in value.items()) + "}"
        if callable(value):
            return str(getattr(value, "__name__", type(value).__name__))
        return f"{value.tolist() if isinstance(value, np.ndarray) else value!s:.300}"

    given = [f"{key} = {text(value)}" for key, value in section if value is not None]
    return "; ".join(given) or "every plant is the nominal one"


def _non_negative(name: str, std: Array) -> Array:
    if (std < 0).any():
        raise InputError(f"{name} must not be negative; got {std.min():g}.")
    return std


def _spread(key: str, value: Any, matrix_name: str, matrix: Array) -> Array:
    """One number for A and B alike, or a table with a number or a matrix for each."""
    name = f"uncertainty.{key}"
    if isinstance(value, Mapping):
        for given in value:
            check_choice(name, given, ["A", "B"])
        name, value = f"{name}.{matrix_name}", value.get(matrix_name)
    elif value is not None and numeric(name, value).ndim:
        raise InputError(f"{name} must be one number, or a table: {{ A = ..., B = ... }}.")
    std = _non_negative(name, numeric(name, 0.0 if value is None else value))
    return per_point(name, stack(name, std), matrix.shape) if std.ndim else std


def _like(model: Model, fields: Fields) -> Plant:
    """A variant of the model, stacked as it came. C and D default to the model's."""
    if "dt" in fields:
        same_period = model.continuous or fields["dt"] < 0 or np.isclose(fields["dt"], model.dt)
        if (fields["dt"] == 0) != model.continuous or not same_period:
            raise InputError(f"its period, {fields['dt']}, is not that of [plant]. Convert it.")
    several = len(stack("A", fields["A"])) != model.points
    defaults = {"C": model.C[:1], "D": model.D[:1]} if several else {"C": model.C, "D": model.D}
    if fields["A"].shape[-1:] not in ((), (model.states,)):
        raise InputError(f"A must have shape {model.A.shape[1:]}; got {fields['A'].shape}.")
    plant = shaped(defaults | fields, max_points=None)
    for name in "BC":
        wanted, given = getattr(model, name).shape[1:], getattr(plant, name).shape[1:]
        if given != wanted:
            raise InputError(f"{name} must have shape {wanted}, as in [plant]; got {given}.")
    if len(plant.A) != model.points and model.points > 1:
        raise InputError(f"it has {len(plant.A)} operating points; [plant] has {model.points}.")
    return plant


def _identified(models: Any, model: Model, sources: Sources) -> list[Plant]:
    plants = []
    for index, item in enumerate(models if isinstance(models, list) else [models]):
        with located(item if isinstance(item, str) else f"model {index}"):
            is_file = isinstance(item, str)
            fields = read_model(item, sources.read(item)) if is_file else from_python(item)
            found = _like(model, fields)
        # With one operating point, a stack is a list of models.
        pieces = [np.split(m, len(m) // model.points) for m in (found.A, found.B, found.C, found.D)]
        plants += list(map(Plant, *pieces))
    if not plants:
        raise InputError("the list is empty. Give at least one model.")
    return plants


@dataclass(frozen=True, eq=False)
class _Physical:
    """The user's function from a random generator to a model."""

    function: Callable[[np.random.Generator], Any]
    model: Model

    def __call__(self, rng: np.random.Generator) -> Plant:
        plant = _like(self.model, from_python(self.function(rng)))
        if len(plant.A) != self.model.points:
            raise InputError(f"it must return one model; got {len(plant.A)}.")
        return plant


def _try_once(variation: Variation) -> None:
    try:
        variation(np.random.default_rng(0))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"it raised {type(error).__name__}: {error}. It must take a random generator and "
            "return (A, B)."
        ) from None
