"""The systems that a fleet's plants are drawn from: listed, computed, or spread about a table."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from robusttune.dynamics.kind import NEEDS_OUTPUTS
from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.readers import format_1
from robusttune.readers.arrays import stack
from robusttune.readers.model_data import LagTable, ModelData, Spread
from robusttune.readers.models import ModelFile
from robusttune.readers.python_systems import from_python
from robusttune.readers.shapes import shaped
from robusttune.readers.sources import Sources, located
from robusttune.readers.state_space import join_points
from robusttune.readers.statements import check_variant, from_file
from robusttune.readers.timing import in_time_unit
from robusttune.readers.transfer import checked_table, delayed, first_order_table
from robusttune.systems.model import System
from robusttune.systems.signals import Wiring
from robusttune.validation import Given


def _read(given: Given, table: LagTable | None) -> ModelData:
    """What is left out of a table is the model's."""
    if not isinstance(given, Mapping):
        return from_python(given)
    if "model" in given:
        return delayed(from_python(given["model"]), given.get("delay", 0.0))
    if "A" in given or not given.keys() & set(LagTable._fields):
        data = from_python(given)
        return delayed(data, given["delay"]) if "delay" in given else data
    if "gain" not in (merged := {**(table._asdict() if table else {}), **given}):
        raise InputError("gain is missing. Give gain and lag.")
    return first_order_table(checked_table(merged))


def like_model(wiring: Wiring, data: ModelData) -> System:
    """A variant of the model, stacked as it came. C, D and the delays default to the model's."""
    model, own = wiring.model, wiring.model.A.shape[1]
    continuous = model.continuous if data.dt is None else bool(data.dt == 0)
    same_period = continuous or data.dt is None or data.dt < 0 or np.isclose(data.dt, model.dt)
    if not same_period or (continuous != model.continuous and not wiring.sees_outputs):
        raise InputError(f"its period, {data.dt}, is not that of [plant]. Convert it.")
    A = stack("A", data.A)
    if data.is_transfer_function and not wiring.sees_outputs:
        raise InputError(f"a transfer function has no states to measure. {NEEDS_OUTPUTS}")
    if A.shape[2] != own and wiring.needs_model_states:
        shapes = f"A must have shape {model.A.shape[1:]}; got {data.A.shape}"
        raise InputError(f"{shapes}, which is another order. {NEEDS_OUTPUTS}")
    inherits = A.shape[2] == own and not data.paths
    if inherits and (data.C is None or not model.delays):
        count = None if len(A) == model.points else 1
        data = data.with_arrays({"C": model.C[:count], "D": model.D[:count]} | data.arrays)
    system = shaped(data, continuous, max_points=None)
    if inherits and model.delays and system.B.shape[2] == model.B.shape[2]:
        system = replace(system, delays=model.delays)
    wanted, given = (model.outputs, model.u_steady.shape[1]), (system.C.shape[1], system.inputs)
    if given != wanted:
        raise InputError(f"it must have {wanted} outputs and inputs, as in [plant]; got {given}.")
    if len(system.A) != model.points and model.points > 1:
        raise InputError(f"it has {len(system.A)} operating points; [plant] has {model.points}.")
    if (system.delays or model.delays) and wiring.needs_model_states:
        first = replace(system, **{name: getattr(system, name)[: model.points] for name in "ABCD"})
        if model.discretise(first).A.shape != model.nominal.A.shape:
            raise InputError(f"its delays are not the model's. {NEEDS_OUTPUTS}")
    return system


def _in_file(reference: str, wiring: Wiring, sources: Sources) -> list[ModelData]:
    """Every model in "file.mat", or in its variable for "file.mat:name"."""
    named = re.fullmatch(r"(.+\.(?:mat|npz)):(.+)", reference, re.IGNORECASE)
    file, variable = named.groups() if named else (reference, None)
    if sources.as_format_1:
        return [format_1.read_model(file, sources.read(file))]
    models = ModelFile(file, sources.read(file)).every_model(variable)
    unit, continuous = wiring.signals.time_unit, wiring.model.continuous
    models = [from_file(data, unit, continuous, sources) for data in models]
    if continuous:  # a loose period is then the controller's, as in [plant]
        models = [replace(data, dt=None) if data.period_from else data for data in models]
    models = [join_points(models)] if wiring.model.points > 1 else models
    sources.readings.append(f"{reference}: the fleet gains its models, {len(models)} in all.")
    return models


def identified(
    models: Given, wiring: Wiring, table: LagTable | None, sources: Sources
) -> list[System]:
    systems, points = [], wiring.model.points
    for index, item in enumerate(models if isinstance(models, list) else [models]):
        with located(item if isinstance(item, str) else f"model {index}"):
            listed = (
                _in_file(item, wiring, sources) if isinstance(item, str) else [_read(item, table)]
            )
            for data in listed:
                check_variant(data, wiring, sources)
            for found in [like_model(wiring, data) for data in listed]:
                # With one operating point, a stack is a list of models.
                for start in range(0, len(found.A), points):
                    pieces = {name: getattr(found, name)[start : start + points] for name in "ABCD"}
                    systems.append(replace(found, **pieces))
    if not systems:
        raise InputError("the list is empty. Give at least one model.")
    return systems


def _named_entries(table: LagTable, nominal: LagTable) -> dict[str, float]:
    entries = {}
    for name, values in table._asdict().items():
        for at in np.argwhere(values != getattr(nominal, name)):
            place = ",".join(map(str, at[-2:] if len(values) == 1 else at))
            entries[f"{name}[{place}]"] = float(values[tuple(at)])
    return entries


@dataclass(frozen=True, eq=False)
class Physical:
    """The user's function from a random generator to a model. A dict may name its `parameters`."""

    function: Callable[[np.random.Generator], Given]
    wiring: Wiring
    table: LagTable | None

    def __call__(self, rng: np.random.Generator) -> tuple[System, Mapping[str, float]]:
        given = self.function(rng)
        system = like_model(self.wiring, _read(given, self.table))
        if len(system.A) != self.wiring.model.points:
            raise InputError(f"it must return one model; got {len(system.A)}.")
        return system, given.get("parameters", {}) if isinstance(given, Mapping) else {}

    def check(self, sources: Sources) -> None:
        """One draw must have the model's units and steady state, as a listed model must."""
        given = self.function(np.random.default_rng(0))
        check_variant(_read(given, self.table), self.wiring, sources)


@dataclass(frozen=True, eq=False)
class FromCovariance:
    """Gaussian errors on an identified model's parameters, as its identification found them."""

    spread: Spread
    wiring: Wiring

    def __call__(self, rng: np.random.Generator) -> tuple[System, Mapping[str, float]]:
        data, named = self.spread.draw(rng)
        return like_model(self.wiring, in_time_unit(data, self.wiring.signals.time_unit)), named


@dataclass(frozen=True, eq=False)
class SpreadTable:
    """Gaussian errors on gains, lags and delays. Lags and delays are cut at 0."""

    table: LagTable
    spreads: dict[str, Array]
    wiring: Wiring

    def __post_init__(self) -> None:
        if "delay" in self.spreads and self.wiring.needs_model_states:
            raise InputError(f"the delays are uncertain. {NEEDS_OUTPUTS}")

    def __call__(self, rng: np.random.Generator) -> tuple[System, Mapping[str, float]]:
        table = self.table
        for name, std in self.spreads.items():
            nominal = getattr(table, name)
            floor = -np.inf if name == "gain" else 1e-6 * nominal * (name == "lag")
            drawn = np.maximum(nominal + std * rng.standard_normal(std.shape), floor)
            table = table._replace(**{name: drawn})
        return shaped(first_order_table(table), True), _named_entries(table, self.table)
