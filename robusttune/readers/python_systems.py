"""Linear models from python-control and SciPy, or given as tuples and dicts."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from robusttune.errors import InputError
from robusttune.readers.model_data import MATRICES, Labels, ModelData
from robusttune.readers.state_space import ROLES, from_matrices, join_points, labelled
from robusttune.readers.transfer import polynomial, transfer_matrix
from robusttune.validation import Given


def from_python(model: Given) -> ModelData:
    """A system, a tuple (A, B[, C, D, dt]), a dict, or a list of those for the operating points."""
    if isinstance(model, ModelData):
        return model
    if isinstance(model, Mapping):
        roles = {role.lower(): role for role in ROLES} | {"ts": "dt"}
        # Exact names last, so that A wins over an unrelated a.
        names = sorted(model, key=lambda name: name in ROLES)
        return from_matrices({roles.get(str(name).lower(), name): model[name] for name in names})
    if isinstance(model, tuple | list) and model:
        if isinstance(model[0], Mapping | tuple) or hasattr(model[0], "dt"):
            return join_points([from_python(item) for item in model])
        if len(model) > len(MATRICES) + 1:
            raise InputError(f"it has {len(model)} parts. Give (A, B), up to (A, B, C, D, dt).")
        return from_matrices(dict(zip((*MATRICES, "dt"), model, strict=False)))
    from_scipy = type(model).__module__.startswith("scipy.")
    if all(hasattr(model, name) for name in (*MATRICES, "dt")):
        data = from_matrices({name: getattr(model, name, None) for name in (*MATRICES, "E")})
    elif from_scipy and hasattr(model, "gain"):
        data = transfer_matrix(
            [[model.gain * polynomial(model.zeros)]], [[polynomial(model.poles)]]
        )
    elif from_scipy and hasattr(model, "num"):
        tops = np.atleast_2d(model.num)
        data = transfer_matrix([[top] for top in tops], [[model.den]] * len(tops))
    elif hasattr(model, "num") and hasattr(model, "den"):
        data = transfer_matrix(model.num, model.den)
    else:
        raise InputError(
            f"a {type(model).__name__} is not a linear model. Give a state-space system, a "
            "transfer function or (A, B)."
        )
    # True is an unknown period and equals 1. None is continuous to SciPy, and either to control.
    if model.dt is not None or from_scipy:
        data = replace(data, dt=-1.0 if model.dt is True else model.dt or 0.0)
    return labelled(data, signal_names(model))


def signal_names(model: Given) -> Labels:
    """Those of a python-control system, with its default ones left blank."""
    labels = {
        f"{letter}_names": [
            "" if name == f"{letter}[{i}]" else name for i, name in enumerate(given)
        ]
        for letter, side in (("x", "state"), ("u", "input"), ("y", "output"))
        if (given := getattr(model, f"{side}_labels", None))
    }
    return Labels(**labels)
