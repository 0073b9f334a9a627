"""Controllers as plain JSON. Nothing is pickled."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import plain_controller
from robusttune.store.disk import write_whole
from robusttune.store.json_data import read_json

WINNER, LEADERS, TESTED = "controller.json", "leaders.json", "tested.json"
_ATOMS = (int, float, bool, str, type(None))


def encode_controller(problem: object, controller: object) -> str | None:
    """JSON that gives the controller back exactly, or None if it is not made of plain values."""
    plain = plain_controller(problem, controller)
    try:
        return json.dumps(_tagged(plain), allow_nan=False)
    except (TypeError, ValueError):
        return None


def decode_controller(problem: object, data: object) -> Any:
    plain = _untagged(data)
    return problem.from_plain(plain) if hasattr(problem, "from_plain") else plain


def is_plain(value: object) -> bool:
    if type(value) is np.ndarray:  # without listing its numbers
        return value.dtype.kind in "biuf"
    if type(value) is dict:
        return all(map(is_plain, value.values()))
    if type(value) is list or type(value) is tuple:
        return all(map(is_plain, value))
    return type(value) in _ATOMS or isinstance(value, np.generic)


def same_controller(stored: str, other: str | None) -> bool:
    """Whether two encodings agree to within another processor's rounding."""
    if other is None or other == stored:
        return other is not None
    return _close(_untagged(json.loads(stored)), _untagged(json.loads(other)))


def _close(a: Any, b: Any) -> bool:
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_close(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_close, a, b))
    if isinstance(a, np.ndarray | float | int) and isinstance(b, np.ndarray | float | int):
        a, b = np.asarray(a, float), np.asarray(b, float)
        slack = 1e-13 * np.abs(a).max(initial=0.0)
        return a.shape == b.shape and np.allclose(a, b, rtol=1e-7, atol=slack)
    return type(a) is type(b) and a == b


def write_controllers(path: Path, texts: Mapping[int | None, str]) -> None:
    lines = (f'"{"baseline" if key is None else key}": {text}' for key, text in texts.items())
    write_whole(path, [b"{\n", ",\n".join(lines).encode(), b"\n}\n"])


def read_controllers(folder: Path, name: str) -> dict[int | None, str]:
    """Their encodings by index, which is None for the baseline. The winner is among the leaders."""
    path = folder / name
    try:
        stored = read_json(path) if path.exists() else {}
        if name == LEADERS and (path := folder / WINNER).exists():
            winner = read_json(path)
            stored[str(winner["index"])] = winner["controller"]
        return {None if k == "baseline" else int(k): json.dumps(v) for k, v in stored.items()}
    except InputError:
        raise
    except (KeyError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error!r:.80}). Restore it from a copy.") from None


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
    if kind in _ATOMS:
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
