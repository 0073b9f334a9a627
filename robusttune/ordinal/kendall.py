"""Kendall's tau-a, in which a tie counts 0. SciPy's default, tau-b, discounts ties."""

import math
from array import array
from typing import Any

import numpy as np

from robusttune.ordinal.arguments import paired_costs
from robusttune.problem import Array

# From so many new samples, a recount is quicker than comparing each with all the earlier ones.
_RECOUNT_FROM = 24


def _untied_pairs(values: Array) -> int:
    counts = np.unique(values, return_counts=True)[1]
    return (len(values) ** 2 - int(counts @ counts)) // 2


def _inversions(ranks: Array) -> int:
    """The number of pairs that are out of order, by merge sort. Ranks are below their count."""
    n, total, width = len(ranks), 0, 1
    places = np.arange(n)
    while width < n:
        order = np.argsort(places // (2 * width) * n + ranks, kind="stable")
        # In a merge, each inversion moves two entries by one place.
        total += int(np.abs(order - places).sum()) // 2
        ranks, width = ranks[order], 2 * width
    return total


def concordance(z: Array, x: Array) -> int:
    """Concordant less discordant pairs, by Knight's method.

    SciPy's is about as quick, but importing scipy.stats would delay the copula rule's start.
    """
    z_ranks, x_ranks = (np.unique(values, return_inverse=True)[1] for values in (z, x))
    joint = np.sort(z_ranks * len(z) + x_ranks)
    untied = _untied_pairs(z) + _untied_pairs(x) - _untied_pairs(joint)
    return untied - 2 * _inversions(joint % len(z))


def kendall_tau(nominal_costs: Any, costs: Any) -> float:
    """Kendall's rank correlation tau-a, in which a tie counts 0. SciPy's default is tau-b.

    Args:
        nominal_costs: Each candidate's cost on the nominal plant. NaN ranks as infinity.
        costs: Each candidate's cost on one random plant, in the same order.

    Returns:
        The concordant less the discordant pairs, as a share of all pairs.
    """
    z, x = paired_costs(nominal_costs, costs, 2)
    return concordance(z, x) / math.comb(len(z), 2)


class KendallTally:
    """The concordance of a growing sample, brought up to date when it is asked for."""

    def __init__(self) -> None:
        self.z, self.x = array("d"), array("d")
        self._counted = self._concordance = 0

    def add(self, z: float, x: float) -> None:
        self.z.append(z)
        self.x.append(x)

    def concordance(self) -> int:
        z, x = np.array(self.z), np.array(self.x)
        if len(z) - self._counted >= _RECOUNT_FROM:
            self._concordance = concordance(z, x)
        else:
            for i in range(self._counted, len(z)):
                # Comparisons, as the difference of two infinite costs is NaN.
                z_order, x_order = ((v[:i] < v[i]).view("i1") - (v[:i] > v[i]) for v in (z, x))
                self._concordance += int((z_order * x_order).sum())
        self._counted = len(z)
        return self._concordance
