"""Linear models from files."""

import io
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from robusttune.errors import InputError, check_choice, suggestion
from robusttune.readers import matlab, model_search
from robusttune.readers.model_data import ModelData
from robusttune.readers.sources import check_unpacked_size, damage_reported
from robusttune.readers.state_space import ROLES, join_points

MAX_VARIABLES = 5000


def read_arrays(name: str, data: bytes, wanted: Collection[str]) -> dict[str, matlab.MatValue]:
    """Every variable in an .npz or .mat file. One that cannot be read matters only if `wanted`."""
    suffix = PurePath(name).suffix.lower()
    if suffix == ".mat":
        variables = matlab.read_variables(data, wanted)
    elif suffix == ".npz":
        variables = _read_npz(data, wanted)
    else:
        raise InputError("a model must be a .mat or an .npz file. Save it as one.")
    if len(variables) > MAX_VARIABLES:
        raise InputError(f"it has over {MAX_VARIABLES} variables. Save only the model.")
    return variables


def _read_npz(data: bytes, wanted: Collection[str]) -> dict[str, matlab.MatValue]:
    variables = {}
    with damage_reported(".npz file of plain arrays"):
        check_unpacked_size(data)
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            for key in archive.files:
                try:
                    variables[key] = np.asarray(archive[key])
                except ValueError:  # pickled
                    if key.lower() in wanted:
                        raise
    return variables


class ModelFile:
    def __init__(self, name: str, data: bytes, *, as_format_2: bool = False) -> None:
        self._as_format_2 = as_format_2
        self._variables = read_arrays(name, data, [role.lower() for role in ROLES])
        self._is_matlab = name.lower().endswith(".mat")
        self._found = model_search.candidates(self._variables, self._is_matlab)

    def model(
        self, variable: str | None = None, matrices: Mapping[str, str] | None = None
    ) -> ModelData:
        """The file's model, or the named one. Several in one variable are its operating points."""
        if matrices:
            return self._mapped(matrices, variable)
        chosen = self._chosen(variable)
        with damage_reported("model"):
            systems = chosen.read()
        try:
            model = join_points(systems)
        except InputError as error:
            raise InputError(
                f"{chosen.name} cannot be the operating points of one plant: {error} Or name one "
                f'model, as with variable = "{chosen.parts[0].name}" in [plant] or --variable.'
            ) from None
        others = [one for one in self._found if one is not chosen]
        return replace(model, source=str(chosen), passed_over=model_search.listing(others))

    def every_model(self, variable: str | None = None) -> list[ModelData]:
        chosen = (
            self._likeliest() if variable is None else [model_search.named(self._found, variable)]
        )
        with damage_reported("model"):
            return [model for one in chosen for model in one.read()]

    def _likeliest(self) -> list[model_search.Candidate]:
        if not self._found:
            raise InputError(
                f"found {', '.join(self._variables) or 'nothing':.300}, where A and B are "
                'needed, or a model object. Name yours with matrices = { A = "...", B = "..." } in '
                "[plant], or --matrices A=...,B=..."
            )
        return model_search.likeliest(self._found)

    def _chosen(self, variable: str | None) -> model_search.Candidate:
        if variable is not None:
            return model_search.named(self._found, variable)
        if len(likely := self._likeliest()) > 1:
            raise InputError(
                f"it holds several models: {model_search.listing(likely)}. Name one of "
                f'{", ".join(one.name for one in likely):.200} with variable = "..." in [plant], '
                "or with --variable."
            )
        return likely[0]

    def _mapped(self, matrices: Mapping[str, str], variable: str | None) -> ModelData:
        if variable is not None:
            raise InputError('give variable or matrices, not both. A field is named as "model.A".')
        flat = dict(self._variables)
        for name, value in self._variables.items():
            if isinstance(value, matlab.MatRecord):
                flat |= {f"{name}.{key}": item for key, item in value.fields.items()}
        for role, name in matrices.items():
            check_choice("matrices", role, ROLES)
            if name not in flat:
                raise InputError(
                    f"matrices: there is no variable '{name}'. {suggestion(name, flat):.300}"
                )
        roles = {role: role for role in ("B", "C", "D") if role in flat} | dict(matrices)
        if not self._as_format_2:
            roles = model_search.roles_beside(self._variables) | roles
        (model,) = model_search.matrices_by_role(flat, roles, self._is_matlab)
        return replace(model, source=", ".join(f"{role} = {name}" for role, name in roles.items()))
