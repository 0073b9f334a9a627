"""A digest of a problem built in Python: its code, and the values that the code refers to."""

import hashlib
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from robusttune.user_objects import captured, globals_used, is_users

_PLAIN = (int, float, complex, bool, str, bytes, type(None), type(...), range)
_NUMBERS = (int, float, np.ndarray, np.generic)
MAX_PARTS = 200_000


def digest_of(value: Any) -> str:
    """A hash of a value's code and data. It may differ where the behaviour does not."""
    digest, waiting = hashlib.sha256(), [value]
    seen: dict[int, Any] = {}
    while waiting and len(seen) < MAX_PARTS:
        item = waiting.pop()
        if type(item) in _PLAIN:
            digest.update(repr(item).encode())
        elif isinstance(item, np.ndarray) and item.dtype != object:
            digest.update(repr(item.shape).encode() + item.tobytes())
        elif id(item) not in seen:
            seen[id(item)] = item
            waiting += _parts(item)
    return digest.hexdigest()[:16]


def digest_of_data(value: Any) -> str:
    """A hash of its numbers to seven digits, and of the texts that are not inside an object.

    It leaves out what changes between equal values or machines: code, names and rounding.
    """
    digest, waiting = hashlib.sha256(), [(value, False)]
    seen: dict[int, Any] = {}
    while waiting and len(seen) < MAX_PARTS:
        item, inside = waiting.pop()
        if isinstance(item, _NUMBERS) and np.asarray(item).dtype.kind in "biuf":
            with np.errstate(over="ignore"):
                digest.update((np.asarray(item).astype("<f4") + 0).tobytes())
        elif isinstance(item, _PLAIN):
            digest.update(b"" if inside else repr(item).encode())
        elif not isinstance(item, type | ModuleType) and not (inside and id(item) in seen):
            if isinstance(item, FunctionType):
                parts = [item.__defaults__, *captured(item)]
            elif type(item) is dict and all(isinstance(key, str) for key in item):
                parts = [part for key in sorted(item) for part in (key, item[key])]
            else:
                parts = _parts(item)
            seen[id(item)] = item
            waiting += [(part, inside or type(item) not in (list, tuple, dict)) for part in parts]
    return digest.hexdigest()[:16]


def _parts(item: Any) -> list[Any]:
    if type(item) in (list, tuple):
        return [*item, len(item)]
    if type(item) is dict:
        return [*item, *item.values()]
    if isinstance(item, set | frozenset):
        return sorted(map(repr, item))
    if isinstance(item, CodeType):
        return [item.co_code, *item.co_consts, *item.co_names]
    if isinstance(item, MethodType):
        return [item.__func__, item.__self__]
    if isinstance(item, FunctionType | type | ModuleType) and not is_users(item):
        return [item.__name__]
    if isinstance(item, FunctionType):
        own = [item.__code__, item.__defaults__, item.__kwdefaults__]
        return own + captured(item) + list(globals_used(item).values())
    if isinstance(item, type | ModuleType):
        hidden = ("__", "_abc")
        members = [v for k, v in vars(item).items() if not k.startswith(hidden) or callable(v)]
        return members + list(item.__bases__ if isinstance(item, type) else ())
    if isinstance(item, property):
        return [item.fget]
    if isinstance(item, staticmethod | classmethod):
        return [item.__func__]
    if "__wrapped__" in getattr(item, "__dict__", ()):
        return [item.__wrapped__]
    try:
        reduced = item.__reduce_ex__(4)
    except Exception:
        return [type(item).__name__]
    if isinstance(reduced, str):
        return [reduced]
    return [*reduced[:3], *(list(entries) for entries in reduced[3:5] if entries)]
