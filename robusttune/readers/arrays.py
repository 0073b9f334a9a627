"""From what users write or load to arrays of the right shape, with errors that name them."""

import math

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.validation import Given

MAX_ENTRIES = 25_000_000


def numeric(name: str, value: Given, *, infinite: bool = False) -> Array:
    if hasattr(value, "toarray"):
        check_entries(name, value.shape)
        value = value.toarray()
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Make them equal.") from None
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers only; got {value!r:.60}.")
    array = np.array(array, dtype=float, order="C")
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        position = "".join(f"[{i}]" for i in np.argwhere(bad)[0])
        raise InputError(f"{name}{position} is {array[bad][0]}. Give a finite number.")
    return array


def check_entries(name: str, shape: tuple[int, ...]) -> None:
    if math.prod(map(float, shape)) > MAX_ENTRIES:
        raise InputError(
            f"{name} has shape {shape}, over the limit of {MAX_ENTRIES} entries. Reduce the model."
        )


def vector(name: str, value: Given, size: int, per: str, *, infinite: bool = False) -> Array:
    """A vector of this size. One number stands for all entries."""
    array = numeric(name, value, infinite=infinite)
    if array.ndim == 0:
        return np.full(size, array)
    if array.size != size or max(array.shape) != size:
        raise InputError(f"{name} must have one entry per {per}, {size} in all; got {array.size}.")
    return array.ravel()


def stack(name: str, value: Given) -> Array:
    """A matrix, or a list of them, as (points, rows, columns)."""
    array = numeric(name, value)
    if array.ndim > 3 or not array.size:
        raise InputError(f"{name} must be a matrix or a list of matrices; got shape {array.shape}.")
    return array.reshape((1,) * (3 - array.ndim) + array.shape)


def per_point(name: str, array: Array, shape: tuple[int, ...]) -> Array:
    """An array of this shape, by operating point. One value stands for all the points."""
    if array.shape[1:] != shape[1:] or len(array) not in (1, shape[0]):
        wanted = f"{shape[1:]}" if shape[0] == 1 else f"{shape[1:]} or {shape}"
        given = array.shape[1:] if len(array) == 1 else array.shape
        raise InputError(f"{name} must have shape {wanted}; got {given}.")
    return array.repeat(shape[0] // len(array), axis=0)
