"""Controllers as plain JSON. Nothing is pickled."""

import json
from typing import Any

import numpy as np

from robusttune.problem import plain_controller


def encode_controller(problem: object, controller: Any) -> str | None:
    """JSON that gives the controller back exactly, or None if it is not made of plain values."""
    plain = plain_controller(problem, controller)
    try:
        return json.dumps(_tagged(plain), allow_nan=False)
    except (TypeError, ValueError):
        return None


def decode_controller(problem: object, data: Any) -> Any:
    plain = _untagged(data)
    return problem.from_plain(plain) if hasattr(problem, "from_plain") else plain


def _tagged(value: Any) -> Any:
    """Exact types only: a subclass, such as a named tuple, would not come back as itself."""
    kind = type(value)
    if kind is np.ndarray and value.dtype.kind in "biuf":
        return {"$array": value.tolist(), "dtype": value.dtype.name}
    if isinstance(value, np.generic):
        return _tagged(value.item())
    if kind is tuple:
        return {"$tuple": _tagged(list(value))}
    if kind is list:
        return [_tagged(item) for item in value]
    if kind is dict and all(isinstance(key, str) and not key.startswith("$") for key in value):
        return {key: _tagged(item) for key, item in value.items()}
    if kind in (int, float, bool, str, type(None)):
        return value
    raise TypeError(kind)


def _untagged(value: Any) -> Any:
    if isinstance(value, list):
        return [_untagged(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        return np.array(value["$array"], dtype=value["dtype"])
    if "$tuple" in value:
        return tuple(_untagged(value["$tuple"]))
    return {key: _untagged(item) for key, item in value.items()}
