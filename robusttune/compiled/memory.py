"""Arrays as compiled code needs them: aligned, and padded with zeros to whole blocks."""

import threading
from collections.abc import Callable
from ctypes import addressof, c_char
from typing import Any, Generic, TypeVar

import numpy as np

from robusttune.problem import Array

BLOCK = 16
Value = TypeVar("Value")


def padded(length: int) -> int:
    return length + -length % BLOCK


def address_of(array: Array) -> int:
    try:  # the quicker way, for an array that is writable and not empty
        return addressof(c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return array.__array_interface__["data"][0]


def aligned_zeros(size: int) -> Array:
    """Zeros that start on a cache line, as a block that straddles two loads half as fast."""
    buffer = np.zeros(size + 8)
    start = -address_of(buffer) // 8 % 8
    return buffer[start : start + size]


def by_columns(matrices: Array) -> Array:
    """A stack of matrices, each transposed, and its columns padded to whole blocks."""
    count, rows, columns = matrices.shape
    stored = aligned_zeros(count * columns * padded(rows)).reshape(count, columns, padded(rows))
    stored[:, :, :rows] = matrices.mT
    return stored


class _PerThread(threading.local):
    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _PerThread, ()


class unshared(Generic[Value]):
    """A cached property for what holds addresses. Each thread, copy and pickle makes its own."""

    def __init__(self, make: Callable[[Any], Value]) -> None:
        self._make = make

    def __get__(self, owner: object, kind: type) -> Value:
        stored = vars(owner)
        values = vars(stored.get("_unshared") or stored.setdefault("_unshared", _PerThread()))
        if (name := self._make.__name__) not in values:
            values[name] = self._make(owner)
        return values[name]
