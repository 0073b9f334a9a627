"""Symmetric matrices with given eigenvalues and uniformly random eigenvectors."""

import numpy as np

from robusttune.compiled.jit import Kernel
from robusttune.compiled.memory import address_of
from robusttune.compiled.structs import Reals, view
from robusttune.problem import Array
from robusttune.systems.stacks import in_parts

# Beyond this, LAPACK is faster.
LARGEST_COMPILED = 32

_reals_at = view(Reals)


def rotate(gaussians: Array, eigenvalues: Array) -> Array:
    """W D W' for each point. Gram-Schmidt on Gaussian rows, done in place, gives a uniform W."""
    points, size = eigenvalues.shape
    if size > LARGEST_COMPILED:
        return in_parts(_rotate_by_lapack, gaussians, eigenvalues)
    out = np.zeros(gaussians.shape)
    rotate_stack(address_of(gaussians), address_of(eigenvalues), address_of(out), points, size)
    return out


def _rotate_by_lapack(gaussians: Array, eigenvalues: Array) -> Array:
    columns = np.linalg.qr(gaussians.mT)[0]
    product = columns * eigenvalues[:, None] @ columns.mT
    return (product + product.mT) / 2


@Kernel
def rotate_stack(gaussians: int, eigenvalues: int, result: int, points: int, size: int) -> int:
    for point in range(points):
        rows, out = (
            _reals_at(gaussians) + point * size * size,
            _reals_at(result) + point * size * size,
        )
        for k in range(size):
            row, squared_length = rows + k * size, 1.0
            for later in range(k, size):
                overlap = 0.0
                for j in range(size):
                    overlap += rows[later * size + j] * row[j]
                squared_length = overlap if later == k else squared_length
                for j in range(size if later > k else 0):
                    rows[later * size + j] -= overlap / squared_length * row[j]
            weight = _reals_at(eigenvalues)[point * size + k] / squared_length
            for i in range(size):
                for j in range(i + 1):
                    out[i * size + j] += weight * row[i] * row[j]
                    out[j * size + i] = out[i * size + j]
    return 0
