"""A linear model from step responses, by the eigensystem realisation algorithm (Juang and Pappa).

The Hankel matrix is averaged over blocks that lengthen with time. That keeps its rank, and its size
small however long the responses are.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from robusttune.problem import Array
from robusttune.systems.model import System
from robusttune.systems.modes import ON_CIRCLE
from robusttune.systems.sampling import Delays

MOST_STATES, SINGLE_BLOCKS, LONG_BLOCKS = 30, 24, 24
# An error that is small enough, and how much worse than the best a lower order may be.
CLOSE, SLACK = 1e-4, 1.5


class Realisation(NamedTuple):
    """Discrete, after `delay` whole periods at each input.

    `future` gives the averaged and scaled outputs to come, from a state.
    """

    A: Array
    B: Array
    C: Array
    delay: Array
    future: Array
    fit: float


def fit_of(measured: Array, modelled: Array) -> float:
    """1 less the error's norm over the signal's, for the worst output, on the second axis."""
    sizes, errors = (
        np.linalg.norm(np.moveaxis(values, 1, 0).reshape(values.shape[1], -1), axis=1)
        for values in (measured, measured - modelled)
    )
    # An output that is only rounding beside the others is not judged.
    shares = errors / np.maximum(sizes, max(1e-9 * sizes.max(), 1e-300))
    return max(0.0, 1 - float(np.nan_to_num(shares, nan=1.0).max()))


def impulse_response(A: Array, B: Array, C: Array, steps: int) -> Array:
    """C A^k B for k from 0, by doubling."""
    states = B[None]
    while len(states) < steps:
        states, A = np.concatenate([states, A @ states]), A @ A
    return C @ states[:steps]


def dead_times(steps: Array) -> Array:
    """For each input, the whole periods before any output responds."""
    moved = np.abs(steps[1:]) > 1e-9 * np.abs(steps).max(axis=0)
    return np.minimum(moved.any(axis=1).argmax(axis=0), len(steps) * 3 // 4)


def scales_of(steps: Array, size: Array) -> Array:
    """By output and input: each output's largest response to steps of this size, over that size."""
    largest = np.abs(steps * size).max(axis=(0, 2))
    return np.where(largest > 0, largest, 1.0)[:, None] / size


@lru_cache(maxsize=16)
def _edges(half: int) -> Array:
    spread = np.geomspace(min(SINGLE_BLOCKS, half), half, LONG_BLOCKS).round()
    return np.unique([*range(min(SINGLE_BLOCKS, half)), *spread]).astype(int)


def realise(
    steps: Array, delay: Array, scales: Array, *, decays: bool, order: int | None = None
) -> Realisation:
    """`steps` is by time, output and input, from time 0. `scales` is by output and input.

    It takes the lowest order that fits, unless one is given. If it `decays`, so must each pole.
    """
    count, (p, m) = len(steps) - int(delay.max()), steps.shape[1:]
    steps = np.stack([steps[d : d + count, :, j] for j, d in enumerate(delay)], axis=2) / scales
    edges, twice = _edges((count - 2) // 2), np.cumsum(steps, axis=0) - steps
    weights = np.diff(edges) ** -0.5

    def hankel(shift: int) -> Array:
        corners = twice[edges[:, None] + edges + shift]
        blocks = (
            np.diff(np.diff(corners, axis=0), axis=1) * np.outer(weights, weights)[..., None, None]
        )
        return np.asarray(blocks.transpose(0, 2, 1, 3).reshape(len(weights) * p, -1))

    U, sizes, Vt = np.linalg.svd(hankel(0), full_matrices=False)
    most = order or max(1, min(MOST_STATES, int((sizes > 1e-9 * sizes[0]).sum())))
    U, roots, Vt = U[:, :most], np.sqrt(np.maximum(sizes[:most], 1e-300)), Vt[:most]
    future, past = U * roots, roots[:, None] * Vt
    shifted, pulses = U.T @ hankel(1) @ Vt.T / np.outer(roots, roots), np.diff(steps, axis=0)
    tried: list[Realisation] = []
    for n in range(order or 1, most + 1):
        A, B, C = shifted[:n, :n], past[:n, :m], future[:p, :n]
        with np.errstate(all="ignore"):
            modelled = impulse_response(A, B, C, count - 1)
            fit = min(fit_of(pulses, modelled), fit_of(steps[1:], modelled.cumsum(axis=0)))
        if decays and np.abs(np.linalg.eigvals(A)).max() > 1 - ON_CIRCLE:
            fit = 0.0
        in_units = B * (scales[0] / scales[0, 0]), C * scales[:, :1]
        tried.append(Realisation(A, *in_units, delay, future[:, :n], fit))
        if fit >= 1 - CLOSE:
            return tried[-1]
    least = min(1 - one.fit for one in tried)
    return next(one for one in tried if 1 - one.fit <= SLACK * least)


def as_system(found: list[Realisation], dt: float) -> System:
    """Stack realisations that have one order and the same delays."""
    A, B, C = (np.array([one[i] for one in found]) for i in range(3))
    delay, inputs = found[0].delay, B.shape[2]
    delays = Delays(inputs, np.arange(inputs), dt * delay) if delay.any() else None
    return System(A, B, C, np.zeros((len(A), C.shape[1], inputs)), False, delays)


def in_common_states(found: list[Realisation]) -> list[Realisation]:
    """With states that predict the same outputs at each point, and so mean the same."""
    basis, changed = np.linalg.pinv(found[0].future), []
    for one in found:
        forth = basis @ one.future
        back = np.linalg.pinv(forth)
        changed.append(one._replace(A=forth @ one.A @ back, B=forth @ one.B, C=one.C @ back))
    return changed


def steady_states(system: System, u: Array, y: Array, y_scale: Array) -> Array:
    """Each point's state, with 0 at the first, by the mean of its model and the first one's."""
    states = []
    for i in range(len(u)):
        A, B, C = ((M[0] + M[i]) / 2 for M in (system.A, system.B, system.C))
        rows = np.vstack([np.eye(len(A)) - A, C / y_scale[:, None]])
        states.append(
            np.linalg.lstsq(rows, np.append(B @ (u[i] - u[0]), (y[i] - y[0]) / y_scale))[0]
        )
    return np.array(states)
