"""[uncertainty]: how the fleet differs from the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from robusttune.campaign import schema
from robusttune.campaign.user_code import load_function
from robusttune.campaign.variations import FromCovariance, Physical, SpreadTable, identified
from robusttune.controllers.mpc.formulation import Formulation
from robusttune.dynamics.linear.fleet import Fleet, OneOf, Variation
from robusttune.errors import InputError, check_choice
from robusttune.problem import Array
from robusttune.readers.arrays import numeric, per_point, stack, vector
from robusttune.readers.identified import Spread
from robusttune.readers.sources import Sources, located


def build_fleet(
    section: schema.UncertaintySection,
    form: Formulation,
    table: dict[str, Array] | None,
    spread: Spread | None,
    schedule: Array,
    sources: Sources,
) -> Fleet:
    """`table` holds the gains, lags and delays of a model that was given so, and `spread` the
    covariance of one that was identified."""
    model = form.model
    if (section.models is not None) + (section.function is not None) + bool(section.covariance) > 1:
        raise InputError("uncertainty: give models, function or covariance, not both or all.")
    variation: Variation | None = None
    if section.covariance:
        with located("uncertainty.covariance"):
            if spread is None:
                raise InputError("the model holds no usable covariance. Give spreads instead.")
            variation = FromCovariance(spread, form)
            _try_once(variation)
    if section.models is not None:
        with located("uncertainty.models"):
            variation = OneOf(identified(section.models, form, table, sources))
    if section.function is not None:
        with located("uncertainty.function"):
            variation = Physical(load_function(section.function, sources), form, table)
            _try_once(variation)

    matrices = {"A": model.A, "B": model.B} if table is None else table
    spreads = {}
    for name, matrix in matrices.items():
        relative, absolute = (
            _spread(key, getattr(section, key), name, list(matrices), matrix)
            for key in ("relative_std", "absolute_std")
        )
        if (std := np.hypot(relative * matrix, absolute)).any():
            spreads[name] = std
    if table is not None and spreads:
        if variation:
            raise InputError(
                "uncertainty: spread the table, or give models or a function; not both."
            )
        with located("uncertainty"):
            variation, spreads = SpreadTable(table, spreads, form), {}
    errors = signal_errors(section, form)
    fleet = Fleet(model, schedule, variation, spreads.get("A"), spreads.get("B"), **errors)
    if variation and (spreads or fleet.disturbance_std is not None):
        tried = (
            variation.systems
            if isinstance(variation, OneOf)
            else [variation(np.random.default_rng(0))[0]]
        )
        if any((one.A.shape, one.B.shape) != (model.A.shape, model.B.shape) for one in tried):
            raise InputError(
                "uncertainty: errors on A, B or the state need plants of the model's order. "
                "Remove them, or use input_offset_std and noise_std."
            )
    return fleet


def signal_errors(section: schema.UncertaintySection, form: Formulation) -> dict[str, Any]:
    """The fields of a `Fleet` that any kind of plant has."""
    sizes = {
        "input_offset_std": (form.model.inputs, "input"),
        "disturbance_std": (form.model.A.shape[1], "state"),
        "noise_std": (len(form.seen.scale), "output" if form.sees_outputs else "state"),
    }
    errors: dict[str, Any] = {"description": describe(section)}
    for key, (size, per) in sizes.items():
        if (value := getattr(section, key)) is not None:
            name = f"uncertainty.{key}"
            errors[key] = _non_negative(name, vector(name, value, size, per))
    return errors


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


def _spread(key: str, value: Any, part: str, parts: list[str], matrix: Array) -> Array:
    """One number for all the parts alike, or a table with a number or a matrix for each."""
    name = f"uncertainty.{key}"
    if isinstance(value, Mapping):
        for given in value:
            check_choice(name, given, parts)
        name, value = f"{name}.{part}", value.get(part)
    elif value is not None and numeric(name, value).ndim:
        example = ", ".join(f"{each} = ..." for each in parts)
        raise InputError(f"{name} must be one number, or a table: {{ {example} }}.")
    std = _non_negative(name, numeric(name, 0.0 if value is None else value))
    shape = stack(name, matrix).shape
    return per_point(name, stack(name, std), shape).reshape(matrix.shape) if std.ndim else std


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
