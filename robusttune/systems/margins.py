"""Margins of a stable loop, from its sensitivity S = inverse(I + L).

With the other channels closed, channel i has the loop 1 / S_ii - 1. Its size is 1 where S_ii has a
real part of 1/2, and it is real where S_ii is. Unlike L, S has no poles on the unit circle.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from robusttune.problem import Array


class Sensitivity(NamedTuple):
    """`at` gives a matrix for each angle of the unit circle. `values` are those on a fine grid."""

    at: Callable[[Array], Array]
    angles: Array
    values: Array


# A gain margin beyond this factor is rounding about an integrator or an idle input.
LARGEST_FACTOR = 1e6
SECANT_STEPS, ZOOMED_PEAKS = 3, 3
# The grid shows at least this share of any peak.
SEEN_SHARE = 0.97
# The scaling lowers the sum of the singular values to this power, which is smooth where two cross.
POWER, SCALING_ROUNDS = 100, 14


class Classical(NamedTuple):
    """In dB, degrees and periods."""

    gain: float
    phase: float
    delay: float


def classical(S: Sensitivity) -> Classical:
    """The least over every channel and crossing, with the gain both up and down."""
    angles, own = S.angles, np.diagonal(S.values, axis1=1, axis2=2)
    signs = np.array([own.real > 0.5, own.imag > 0])
    changes = signs[:, 1:] != signs[:, :-1]
    changes[1, [0, -1]] = False  # S is real at both ends
    changes[1] &= np.abs(own[1:] - 1) > 0.1 / LARGEST_FACTOR
    is_phase, at, channel = np.nonzero(changes)

    def miss(found: Array) -> Array:
        return np.where(is_phase, found.imag, found.real - 0.5)

    low, high = angles[at], angles[at + 1]
    before, angle, found = low, high, own[at + 1, channel]
    missed = miss(own[at, channel])
    for _ in range(SECANT_STEPS if len(at) else 0):
        slope, now = miss(found) - missed, miss(found)
        step = np.divide(now * (angle - before), slope, out=np.zeros(len(at)), where=slope != 0)
        before, missed, angle = angle, now, np.minimum(np.maximum(angle - step, low), high)
        found = S.at(angle)[np.arange(len(at)), channel, channel]

    real = np.concatenate([found[is_phase == 1], own[0], own[-1]]).real
    real = real[(real < -1 / LARGEST_FACTOR) | (real > 1 + 1 / LARGEST_FACTOR)]
    gain = 20 * np.abs(np.log10(real / (real - 1))).min(initial=np.inf)
    lags = np.angle(1 - 1 / found[is_phase == 0])
    delay = (lags % (2 * np.pi) / angle[is_phase == 0]).min(initial=np.inf)
    if (own[-1].real < 0.5).any():  # one more period turns a gain over 1 at Nyquist around
        delay = min(delay, 1.0)
    return Classical(float(gain), float(np.degrees(np.abs(lags).min(initial=np.inf))), float(delay))


def largest_singular_values(matrices: Array) -> Array:
    if matrices.shape[1] == 1:
        return np.abs(matrices[:, 0, 0])
    if matrices.shape[1] == 2:  # in closed form, which is many times quicker than LAPACK
        (a, b), (c, d) = matrices.transpose(1, 2, 0)
        top, bottom = abs(a) ** 2 + abs(b) ** 2, abs(c) ** 2 + abs(d) ** 2
        spread = np.hypot((top - bottom) / 2, abs(a * c.conj() + b * d.conj()))
        return np.sqrt((top + bottom) / 2 + spread)
    return np.sqrt(np.linalg.eigvalsh(matrices @ matrices.conj().mT)[:, -1])


def peak_sensitivity(loops: Sequence[Sensitivity]) -> float:
    """The highest over all the loops."""
    return _highest(loops, lambda values: values, largest_singular_values)


def disk_margin(loops: Sequence[Sensitivity]) -> float:
    """The least of them all, for all inputs at once: 1 / the peak of mu(S - I/2).

    It is Seiler, Packard and Gahinet's. mu is bounded above by diagonal scaling, so the margin errs
    on the safe side.
    """
    half = np.eye(loops[0].values.shape[1]) / 2
    size = _scaled_size if len(half) > 2 else largest_singular_values
    return 1 / _highest(loops, lambda values: _balanced(values - half), size)


def _highest(
    loops: Sequence[Sensitivity], prepared: Callable[[Array], Array], size: Callable[[Array], Array]
) -> float:
    """The peak of `size`. The largest singular value bounds it, so it is found only near peaks."""
    matrices = prepared(np.concatenate([S.values for S in loops]))
    sizes = largest_singular_values(matrices)
    exact = np.full(len(sizes), size is largest_singular_values)
    while not exact[sizes.argmax()]:
        chosen = np.argsort(np.where(exact, 0, -sizes))[: 8 + exact.sum()]
        sizes[chosen], exact[chosen] = size(matrices[chosen]), True
    by_loop = np.split(sizes, np.cumsum([len(S.angles) for S in loops])[:-1])
    leading = np.argsort([-own.max() for own in by_loop])[:ZOOMED_PEAKS]
    return max(
        _peak(loops[i], lambda values: size(prepared(values)), by_loop[i])
        for i in leading
        if by_loop[i].max() > SEEN_SHARE * sizes.max()
    )


def _peak(S: Sensitivity, size: Callable[[Array], Array], sizes: Array) -> float:
    """Refine the highest few peaks on a finer grid, and then with a parabola."""
    angles, padded = S.angles, np.concatenate([[0.0], sizes, [0.0]])
    tops = np.flatnonzero(
        (sizes >= padded[:-2]) & (sizes >= padded[2:]) & (sizes > SEEN_SHARE * sizes.max())
    )
    tops = tops[np.argsort(-sizes[tops])[:ZOOMED_PEAKS]]
    low, high = angles[np.maximum(tops - 1, 0)], angles[np.minimum(tops + 1, len(angles) - 1)]
    between = low[:, None] + (high - low)[:, None] * np.arange(9) / 8
    near = size(S.at(between.ravel())).reshape(-1, 9)
    row, at = np.unravel_index(near.argmax(), near.shape)
    if not 0 < at < 8:
        return float(near.max())
    left, top, right = near[row, at - 1 : at + 2]
    return float(top + (left - right) ** 2 / (8 * (2 * top - left - right) + 1e-300))


def _balanced(matrices: Array) -> Array:
    """Osborne's scaling, to the least Frobenius norm. For two inputs it is the best there is."""
    count = matrices.shape[1]
    squares, scales = np.abs(matrices) ** 2 * (1 - np.eye(count)), np.ones(matrices.shape[:2])
    for i in list(range(count)) * 3 if count > 2 else range(count - 1):
        row, column = (squares[:, i] / scales).sum(axis=1), (squares[:, :, i] * scales).sum(axis=1)
        scales[:, i] = np.sqrt((column + 1e-40) / (row + 1e-40))
    return matrices * np.sqrt(scales[:, :, None] / scales[:, None])


def _scaled_size(matrices: Array) -> Array:
    """The least largest singular value under diagonal scaling, by Barzilai-Borwein descent."""
    least, length = np.full(len(matrices), np.inf), np.full((len(matrices), 1), 0.3)
    step = before = np.zeros(matrices.shape[:2])
    for _ in range(SCALING_ROUNDS):
        U, sizes, V = np.linalg.svd(matrices)
        least, weights = np.minimum(least, sizes[:, 0]), (sizes / sizes[:, :1]) ** POWER
        weights /= weights.sum(axis=1, keepdims=True)
        slope = ((np.abs(U) ** 2 - np.abs(V.mT) ** 2) * weights[:, None]).sum(axis=2)
        bend, squared = ((step * v).sum(axis=1, keepdims=True) for v in (slope - before, step))
        length = np.where(bend > 1e-30, np.minimum(squared / np.maximum(bend, 1e-30), 30), length)
        step, before = np.clip(-length * slope, -0.5, 0.5), slope
        matrices = matrices * np.exp(step[:, :, None] - step[:, None])
    return least
