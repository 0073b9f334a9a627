"""Sampling a system whose inputs are held over each period, and may be delayed."""

from dataclasses import dataclass

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array

MAX_PAST_INPUTS = 1000


@dataclass(frozen=True, eq=False)
class Delays:
    """Column c of B and D is input `feeds[c]`, as it was `times[c]` ago."""

    inputs: int
    feeds: Array
    times: Array


def _held(A: Array, B: Array, time: float) -> tuple[Array, Array]:
    n = A.shape[1]
    poles = np.diagonal(A, axis1=1, axis2=2)
    with np.errstate(all="ignore"):
        if np.count_nonzero(A) == np.count_nonzero(poles):  # a table of lags
            gains = np.where(poles != 0, np.expm1(poles * time) / poles, time)
            return np.exp(poles * time)[:, :, None] * np.eye(n), gains[:, :, None] * B
        from scipy.linalg import expm

        generator = np.zeros((len(A), n + B.shape[2], n + B.shape[2]))
        generator[:, :n, :n], generator[:, :n, n:] = A, B
        held = expm(generator * time)
    return held[:, :n, :n].copy(), held[:, :n, n:].copy()


def sampled(
    A: Array, B: Array, C: Array, D: Array, dt: float, continuous: bool, delays: Delays | None
) -> tuple[Array, Array, Array, Array, Array]:
    """The discrete A, B, C and D, exact at the samples, and which input each added state holds.

    Under a delay of w periods and a fraction f, u(k - w - 1) acts for f, and then u(k - w).
    """
    transition, whole_period = _held(A, B, dt) if continuous else (A, B)
    if delays is None:
        return transition, whole_period, C, D, np.zeros(0, int)
    periods = delays.times / dt
    whole = np.floor(periods + 1e-9).astype(int)
    fraction = np.where(periods - whole > 1e-9, periods - whole, 0.0)
    if not continuous and fraction.any():
        raise InputError("a discrete model's delays must be whole periods. Round them.")
    oldest, lengths = whole + (fraction > 0), np.zeros(delays.inputs, int)
    np.maximum.at(lengths, delays.feeds, oldest)
    if lengths.sum() > MAX_PAST_INPUTS:
        raise InputError(
            f"the delays span {lengths.sum()} periods in all, and the limit is {MAX_PAST_INPUTS}. "
            "Lengthen dt."
        )
    newer = whole_period.copy()
    for share in np.unique(fraction[fraction > 0]):
        columns = fraction == share
        newer[:, :, columns] = _held(A, B[:, :, columns], (1 - share) * dt)[1]

    # Over [own states, past inputs, inputs]: where input j of `age` steps ago is.
    own, size = A.shape[1], A.shape[1] + lengths.sum()
    first = own + np.cumsum(lengths) - lengths

    def position(j: Array, age: Array) -> Array:
        return np.eye(size + delays.inputs)[np.where(age > 0, first[j] + age - 1, size + j)]

    past = np.repeat(np.arange(delays.inputs), lengths)
    step = np.zeros((len(A), size, size + delays.inputs))
    step[:, :own] = newer @ position(delays.feeds, whole)
    step[:, :own] += (whole_period - newer) @ position(delays.feeds, oldest)
    step[:, :own, :own] = transition
    step[:, own:] = position(past, np.arange(own, size) - first[past])
    reading = D @ position(delays.feeds, oldest)
    reading[:, :, :own] = C
    parts = step[:, :, :size], step[:, :, size:], reading[:, :, :size], reading[:, :, size:]
    return *map(np.ascontiguousarray, parts), past  # type: ignore[return-value]
