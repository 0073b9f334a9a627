"""Finding the model among a file's variables."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from robusttune.errors import InputError, suggestion
from robusttune.readers.mat_groups import with_groups
from robusttune.readers.mat_models import KINDS, LABELS, UNSUPPORTED, models_in, time_unit_in
from robusttune.readers.matlab import MatRecord, MatValue, is_cell, members, points_first, texts
from robusttune.readers.model_data import MATRICES, STEADY, Labels, ModelData
from robusttune.readers.state_space import DELAYS, from_matrices, labelled

MAX_LISTED, MAX_CANDIDATES = 12, 5000


@dataclass(frozen=True, eq=False)
class Candidate:
    """A possible model. `parts` are a cell's members. A `weak` one may be unrelated numbers."""

    name: str
    kind: str
    read: Callable[[], list[ModelData]]
    parts: tuple["Candidate", ...] = ()
    weak: bool = False
    renamed: bool = False  # loose matrices under other names than A and B

    def __str__(self) -> str:
        return f"{self.name} ({self.kind})"


def _shape(value: MatValue) -> tuple[int, ...]:
    value = points_first(value)
    numbers = getattr(getattr(value, "dtype", None), "kind", "O") in "biufc"
    return (1, 1, *value.shape)[-2:] if numbers else (0, 0)


def roles_of(variables: Mapping[str, MatValue], first: str, *, own: bool) -> dict[str, str]:
    """Which variable is which, if `first` is A. Those of a struct are all its `own`.

    In a workspace, a name in another case is taken only if it is a matrix that fits.
    """
    at = re.search("^[Aa]|[Aa]$|A", first)
    assert at
    cased = str.upper if at[0] == "A" else str.lower
    roles: dict[str, str] = {}
    n = _shape(variables[first])[1]
    for role in (*MATRICES, "E"):
        sibling = first[: at.start()] + cased(role) + first[at.end() :]
        others = [role, role.lower()] if len(first) == 1 or role in "CD" else []
        fitting = [
            name
            for name in others
            if name in variables
            and (own or name == role or _shape(variables[name]) != (1, 1))
            and (own or role in "DE" or n in _shape(variables[name]))
        ]
        for name in [sibling, *fitting]:
            if name in variables and (role != "E" or own or _shape(variables[name]) == (n, n)):
                roles.setdefault(role, name)
    return roles | roles_beside(variables, lower_case_period=own or first == "a")


def roles_beside(
    variables: Mapping[str, MatValue], *, lower_case_period: bool = False
) -> dict[str, str]:
    """The steady state, the delays and the period that are saved beside loose matrices."""
    by_lower_case = {name.lower(): name for name in sorted(variables, reverse=True)}
    roles = {
        role: by_lower_case[role.lower()]
        for role in (*STEADY, *DELAYS)
        if role.lower() in by_lower_case
    }
    periods = ["dt", "Ts", "TS", "DT"] + ["ts"] * lower_case_period
    found = [name for name in periods if name in variables and _shape(variables[name])[0]]
    return roles | ({"dt": found[0]} if found else {})


def matrices_by_role(
    variables: Mapping[str, MatValue], roles: Mapping[str, str], is_matlab: bool
) -> list[ModelData]:
    given = {
        role: points_first(variables[name]) if is_matlab else variables[name]
        for role, name in roles.items()
    }
    data = from_matrices(given)
    points = max(len(matrix) if matrix.ndim == 3 else 1 for matrix in (data.A, data.B))
    # Our own exports have a row for each operating point in every format.
    if is_matlab and points > 1 and not {"format", "status"} <= variables.keys():
        for name, value in data.arrays.items():
            if name in STEADY and value.ndim == 2 and value.shape[1] == points:
                data = data.with_arrays({name: value.T})
    record = MatRecord("struct", dict(variables))
    unit = time_unit_in(record.get("TimeUnit", "time_unit"))
    labels = [texts(record.get(*names)) for names in zip(Labels._fields, LABELS, strict=True)]
    data = replace(with_groups(data, record), period_from=roles.get("dt"), time_unit=unit)
    return [labelled(data, Labels(*labels))]


def _loose(variables: Mapping[str, MatValue], prefix: str, is_matlab: bool) -> Iterator[Candidate]:
    def candidate(name: str, roles: dict[str, str], weak: bool) -> Candidate:
        listed = ", ".join(roles[role] for role in roles if role != "dt")
        read = partial(matrices_by_role, variables, roles, is_matlab)
        renamed = not prefix and name != "A"
        name = prefix[:-1] if prefix and len(name) == 1 else prefix + name
        kind = f"{'scalars' if weak else 'matrices'} {listed}"
        return Candidate(name, kind, read, weak=weak, renamed=renamed)

    for name in variables:
        if name.lower() == "abcd" and "A" not in variables:
            extras = {
                role: key for key in variables for role in ("nx", "dt") if key.lower() == role
            }
            yield candidate(name, {"ABCD": name} | roles_beside(variables) | extras, False)
        elif re.search("^[Aa]|[Aa]$|A", name) and (rows := _shape(variables[name]))[0]:
            roles = roles_of(variables, name, own=bool(prefix) and len(name) == 1)
            if "B" not in roles:
                continue
            inputs = _shape(variables[roles["B"]])
            weak = rows == inputs == (1, 1) and not prefix
            if name == "A" or (
                rows[0] == rows[1] and rows[0] in inputs and (name == "a" or not weak)
            ):
                yield candidate(name, roles, weak)


def _within(name: str, value: MatValue) -> Iterator[Candidate]:
    if isinstance(value, MatRecord) and value.kind in KINDS + UNSUPPORTED:
        count, read = len(members(value.get("Data"))), partial(models_in, value)
        each = (
            Candidate(f"{name}({i + 1})", value.kind, partial(_one_of, read, i))
            for i in range(count)
        )
        yield Candidate(name, value.kind, read, tuple(each) if count > 1 else ())
    elif isinstance(value, MatRecord) and value.kind == "struct":
        yield from candidates(value.fields, True, f"{name}.")
    elif is_cell(value):
        items = members(value)[:MAX_CANDIDATES]
        found = [list(_within(f"{name}{{{i}}}", item)) for i, item in enumerate(items, 1)]
        parts = tuple(one for several in found for one in several)
        if len(parts) > 1 and all(len(several) <= 1 for several in found):
            yield Candidate(name, f"{len(parts)} models", partial(_all_of, parts), parts)
        else:
            yield from parts


def _one_of(read: Callable[[], list[ModelData]], index: int) -> list[ModelData]:
    return [read()[index]]


def _all_of(parts: tuple[Candidate, ...]) -> list[ModelData]:
    return [data for part in parts for data in part.read()]


def candidates(
    variables: Mapping[str, MatValue], is_matlab: bool, prefix: str = ""
) -> list[Candidate]:
    held = [one for name, value in variables.items() for one in _within(prefix + name, value)]
    return [*_loose(variables, prefix, is_matlab), *held]


def listing(found: list[Candidate]) -> str:
    more = f", and {len(found) - MAX_LISTED} more" * (len(found) > MAX_LISTED)
    return ", ".join(map(str, found[:MAX_LISTED])) + more


def named(found: list[Candidate], variable: str) -> Candidate:
    """The model of this name. Members count from 1, as in MATLAB, in either kind of bracket."""
    every, waiting = {}, list(found)
    while waiting:
        one = waiting.pop(0)
        every[one.name.translate(str.maketrans("()", "{}"))] = one
        waiting += one.parts
    wanted = variable.replace(" ", "").translate(str.maketrans("()", "{}"))
    inside = [one for key, one in every.items() if re.match(rf"{re.escape(wanted)}[.{{]", key)]
    if wanted not in every and len(inside) != 1:
        hint = suggestion(variable, every) if every else "Leave variable out."
        raise InputError(f"there is no model called '{variable}'. {hint}")
    return every.get(wanted) or inside[0]


def likeliest(found: list[Candidate]) -> list[Candidate]:
    """Those that remain once the unlikely ones, and copies of an object, are set aside."""
    names = {one.name for one in found if not one.weak}
    readable = [one for one in found if one.kind not in UNSUPPORTED] or found
    likely = [
        one
        for one in readable
        if not (one.name == "a" and one.weak) and not ("A" in names and one.renamed)
    ] or readable
    objects = [one for one in likely if one.kind in KINDS]
    return [
        one for one in likely if one in objects or not any(_same(one, other) for other in objects)
    ]


def _same(loose: Candidate, model: Candidate) -> bool:
    try:
        (ours,), (theirs,) = loose.read(), model.read()
    except ValueError:
        return False
    pairs = (ours.A, theirs.A), (ours.B, theirs.B), (ours.C, theirs.C)
    return all(a is None or (b is not None and np.array_equal(a.flat, b.flat)) for a, b in pairs)
