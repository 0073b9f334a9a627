"""Arrays as compiled code needs them: aligned, and padded with zeros to whole blocks."""

from ctypes import addressof, c_char

import numpy as np

from robusttune.problem import Array

BLOCK = 16


def padded(length: int) -> int:
    return length + -length % BLOCK


def address_of(array: Array) -> int:
    try:  # the quicker way, for an array that is writable and not empty
        return addressof(c_char.from_buffer(array.data))
    except (TypeError, ValueError):
        return array.__array_interface__["data"][0]


def aligned_zeros(size: int) -> Array:
    """From the start of a cache line, as a block that straddles two takes twice as long to load."""
    buffer = np.zeros(size + 8)
    start = -address_of(buffer) // 8 % 8
    return buffer[start : start + size]


def by_columns(matrices: Array) -> Array:
    """A stack of matrices, each transposed, and its columns padded to whole blocks."""
    count, rows, columns = matrices.shape
    stored = aligned_zeros(count * columns * padded(rows)).reshape(count, columns, padded(rows))
    stored[:, :, :rows] = matrices.mT
    return stored
