"""[uncertainty]: how the fleet differs from the model."""

from collections.abc import Mapping

import numpy as np

from robusttune.dynamics.kind import (
    NEEDS_MODEL,
    FleetMaker,
    KindSections,
    describe,
    non_negative,
    signal_errors,
)
from robusttune.dynamics.linear.fleet import LinearFleet, OneOf, Variation
from robusttune.dynamics.linear.variations import FromCovariance, Physical, SpreadTable, identified
from robusttune.errors import InputError, check_choice
from robusttune.loop.sections import UncertaintySection
from robusttune.problem import Array
from robusttune.readers.arrays import numeric, per_point, stack
from robusttune.readers.model_data import ModelData, SteadyState
from robusttune.readers.sources import Sources, located
from robusttune.readers.user_code import load_function
from robusttune.systems.model import System
from robusttune.systems.signals import Wiring
from robusttune.validation import Given


class LinearSections(KindSections):
    def plants(self, plant: SteadyState, sources: Sources) -> tuple[ModelData, FleetMaker]:
        if not isinstance(plant, ModelData):
            raise InputError(NEEDS_MODEL)
        delayed = self.plant.delay is not None and plant.table is None
        return plant, lambda wiring: _fleet(self.uncertainty, wiring, plant, sources, delayed)


def _fleet(
    section: UncertaintySection, wiring: Wiring, data: ModelData, sources: Sources, delayed: bool
) -> LinearFleet:
    model, table, spread = wiring.model, data.table, data.spread
    if (section.models is not None) + (section.function is not None) + bool(section.covariance) > 1:
        raise InputError("uncertainty: give models, function or covariance, not both or all.")
    variation: Variation | None = None
    if section.covariance:
        with located("uncertainty.covariance"):
            if spread is None:
                raise InputError("the model holds no usable covariance. Give spreads instead.")
            variation = FromCovariance(spread, wiring)
            _try_once(variation)
    if section.models is not None:
        with located("uncertainty.models"):
            variation = OneOf(identified(section.models, wiring, table, sources))
    if section.function is not None:
        with located("uncertainty.function"):
            variation = Physical(load_function(section.function, sources), wiring, table)
            _try_once(variation)
            variation.check(sources)

    if variation and delayed and model.delays and not any(s.delays for s in _examples(variation)):
        sources.refuse(
            "uncertainty: these plants do not have plant.delay. Save or return each with its own "
            "delay."
        )

    matrices = {"A": model.A, "B": model.B} if table is None else table._asdict()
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
            variation, spreads = SpreadTable(table, spreads, wiring), {}
    errors = signal_errors(section, wiring)
    if variation and (spreads or errors.disturbance_std is not None):
        tried = _examples(variation)
        if any((one.A.shape, one.B.shape) != (model.A.shape, model.B.shape) for one in tried):
            raise InputError(
                "uncertainty: errors on A, B or the state need plants of the model's order. "
                "Remove them, or use input_offset_std and noise_std."
            )
    text = describe(section) or "every plant is the nominal one"
    return LinearFleet(model, errors, text, variation, spreads.get("A"), spreads.get("B"))


def _examples(variation: Variation) -> list[System]:
    if isinstance(variation, OneOf):
        return list(variation.systems)
    return [variation(np.random.default_rng(0))[0]]


def _spread(key: str, value: Given, part: str, parts: list[str], matrix: Array) -> Array:
    """One number for all the parts alike, or a table with a number or a matrix for each."""
    name = f"uncertainty.{key}"
    if isinstance(value, Mapping):
        for given in value:
            check_choice(name, given, parts)
        name, value = f"{name}.{part}", value.get(part)
    elif value is not None and numeric(name, value).ndim:
        example = ", ".join(f"{each} = ..." for each in parts)
        raise InputError(f"{name} must be one number, or a table: {{ {example} }}.")
    std = non_negative(name, numeric(name, 0.0 if value is None else value))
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
