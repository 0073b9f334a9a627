"""Symmetric matrices with given eigenvalues and uniformly random eigenvectors."""

import numpy as np

from robusttune.mpc.compiled.jit import entry, routine
from robusttune.problem import Array


def rotate(gaussians: Array, eigenvalues: Array) -> Array:
    """W D W' for each point. Gram-Schmidt on Gaussian rows, done in place, gives a uniform W."""
    out = np.zeros(gaussians.shape)
    _rotate(gaussians, eigenvalues, out)
    return out


@entry
def _rotate(gaussians: Array, eigenvalues: Array, out: Array) -> None:
    for point in range(len(gaussians)):
        _accumulate(gaussians[point], eigenvalues[point], out[point])


@routine
def _accumulate(rows: Array, eigenvalues: Array, out: Array) -> None:
    size = len(rows)
    for k in range(size):
        squared_length = 0.0
        for j in range(size):
            squared_length += rows[k, j] ** 2
        for later in range(k + 1, size):
            overlap = 0.0
            for j in range(size):
                overlap += rows[later, j] * rows[k, j]
            overlap /= squared_length
            for j in range(size):
                rows[later, j] -= overlap * rows[k, j]
        for i in range(size):
            weight = eigenvalues[k] * rows[k, i] / squared_length
            for j in range(i + 1):
                out[i, j] += weight * rows[k, j]
    for i in range(size):
        for j in range(i):
            out[j, i] = out[i, j]
