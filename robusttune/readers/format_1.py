"""Models and tables as they were read when run folders had format 1, faults and all.

Only a folder of that format is read so, to show what its certificate was really about.
"""

from collections.abc import Sequence

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.readers.matlab import MatRecord, MatValue, members, points_first
from robusttune.readers.model_data import MATRICES, ModelData
from robusttune.readers.models import read_arrays
from robusttune.readers.state_space import from_matrices, join_points
from robusttune.readers.tables import Table

_ROLES = {role.lower(): role for role in (*MATRICES, "x_steady", "u_steady", "ABCD", "nx", "dt")}
_ROLES["ts"] = "dt"


def _systems_in(value: MatValue) -> list[dict[str, MatValue]]:
    systems = []
    for item in members(value):
        if isinstance(item, MatRecord) and item.kind == "ss":
            systems += [core.fields for core in members(item.get("Data"))]
        elif isinstance(item, MatRecord) and {"a", "b"} <= set(map(str.lower, item.fields)):
            systems.append(item.fields)
        elif item is not value:
            systems += _systems_in(item)
    return systems


def read_model(name: str, data: bytes, variable: str | None = None) -> ModelData:
    variables = read_arrays(name, data, _ROLES)
    holders = {key: found for key, value in variables.items() if (found := _systems_in(value))}
    if variable in holders:
        systems = holders[variable]
    elif {"a", "abcd"} & set(map(str.lower, variables)) or not holders:
        systems = [variables]
    else:
        systems = next(iter(holders.values()))
    turned = points_first if name.lower().endswith(".mat") else np.asarray
    models = []
    for system in systems:
        names = sorted(
            (key for key in system if key.lower() in _ROLES), key=lambda key: key in _ROLES.values()
        )
        models.append(from_matrices({_ROLES[key.lower()]: turned(system[key]) for key in names}))
    return join_points(models)


def timed_rows(table: Table, names: Sequence[str], chosen: bool) -> Array:
    time = table.find("time", "t") or 0
    if chosen or all(table.find(name) not in (None, time) for name in names):
        return table.numbers([time, *map(table.require, names)])
    if table.width != len(names) + 1:
        raise InputError(f"it has {table.width} columns, and needs {len(names) + 1}.")
    return table.numbers([time, *(column for column in range(table.width) if column != time)])
