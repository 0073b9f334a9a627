"""Adaptive Stieltjes integrals, many at once.

The integral of g dF needs distribution functions only, and panels that share their end points lose
none of F's mass, however narrow its peak. SciPy has no such rule.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from robusttune.problem import Array

_NODES = -np.cos(np.pi * np.arange(17) / 16)
_MAX_SPLITS, _MAX_PANELS_EACH = 40, 2000


def _bilinear_rule(nodes: Array) -> Array:
    """W such that g' W F is the integral of g dF for the polynomials through the nodes."""
    cardinal = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
    at, weights = np.polynomial.legendre.leggauss(len(nodes))
    values, slopes = (chebyshev.chebval(at, c) for c in (cardinal, chebyshev.chebder(cardinal)))
    return (values * weights) @ slopes.T


_FINE, _COARSE = _bilinear_rule(_NODES), _bilinear_rule(_NODES[::2])


def stieltjes(
    functions: Callable[[Array, Array], tuple[Array, Array]],
    edges: Array,
    *,
    absolute: float = 0.0,
    relative: float = 0.0,
) -> Array:
    """For each row of sorted `edges`, the integral of g dF, where 0 <= g <= 1.

    `functions(x, rows)` returns g and F at x, whose first axis belongs to those rows.
    """
    rows = np.repeat(np.arange(len(edges)), edges.shape[1] - 1)
    left, right = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    totals = np.zeros(len(edges))
    for split in range(_MAX_SPLITS + 1):
        middle = (left + right) / 2
        g, F = functions(left[:, None] + np.outer(right - left, (_NODES + 1) / 2), rows)
        F = F - F[:, :1]
        fine = ((g @ _FINE) * F).sum(axis=1)
        coarse = ((g[:, ::2] @ _COARSE) * F[:, ::2]).sum(axis=1)
        estimates = totals + np.bincount(rows, fine, len(edges))
        rough = np.abs(fine - coarse) > absolute + relative * np.abs(estimates[rows])
        if split == _MAX_SPLITS or not 0 < rough.sum() <= _MAX_PANELS_EACH * len(edges):
            break
        totals += np.bincount(rows[~rough], fine[~rough], len(edges))
        rows = np.tile(rows[rough], 2)
        left, right = np.append(left[rough], middle[rough]), np.append(middle[rough], right[rough])
    return estimates
