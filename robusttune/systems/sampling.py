"""Sampling a system whose inputs are held over each period, and may be delayed."""

from dataclasses import dataclass
from functools import lru_cache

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


class _PastInputs:
    """The states that hold past inputs, after `own` others.

    Under a delay of w periods and a fraction f, u(k - w - 1) acts for f, and then u(k - w).
    """

    def __init__(self, delays: Delays, dt: float, own: int) -> None:
        self.whole, self.fraction = in_periods(delays.times, dt)
        self.oldest, lengths = self.whole + (self.fraction > 0), np.zeros(delays.inputs, int)
        np.maximum.at(lengths, delays.feeds, self.oldest)
        if lengths.sum() > MAX_PAST_INPUTS:
            raise InputError(
                f"the delays span {lengths.sum()} periods in all, and the limit is "
                f"{MAX_PAST_INPUTS}. Lengthen dt."
            )
        self.size, self.first = own + lengths.sum(), own + np.cumsum(lengths) - lengths
        self.past = np.repeat(np.arange(delays.inputs), lengths)
        self.feeds, self._basis = delays.feeds, np.eye(self.size + delays.inputs)
        self.newer, self.older = (
            self.position(self.feeds, age) for age in (self.whole, self.oldest)
        )
        self.shift = self.position(self.past, np.arange(own, self.size) - self.first[self.past])
        parts = np.unique(self.fraction[self.fraction > 0])
        self.columns = {part: np.flatnonzero(self.fraction == part) for part in parts.tolist()}

    def position(self, j: Array, age: Array) -> Array:
        """Over [own states, past inputs, inputs]: where input j of `age` steps ago is."""
        return self._basis[np.where(age > 0, self.first[j] + age - 1, self.size + j)]


def _past_inputs(delays: Delays, dt: float, own: int) -> _PastInputs:
    """Cached, as most fleets have the same delays in every plant."""
    feeds, times = tuple(delays.feeds.tolist()), tuple(delays.times.tolist())
    return _kept_past_inputs(delays.inputs, feeds, times, dt, own)


@lru_cache(maxsize=2)
def _kept_past_inputs(
    inputs: int, feeds: tuple[int, ...], times: tuple[float, ...], dt: float, own: int
) -> _PastInputs:
    return _PastInputs(Delays(inputs, np.array(feeds), np.array(times)), dt, own)


def in_periods(times: Array, dt: float) -> tuple[Array, Array]:
    """The whole periods, and the fraction of one more."""
    whole = np.floor(times / dt + 1e-9).astype(int)
    return whole, np.where(times / dt - whole > 1e-9, times / dt - whole, 0.0)


def _after(
    A: Array, B: Array, held: tuple[Array, Array], inputs: _PastInputs, dt: float, share: float
) -> Array:
    """The own states after this share of a period, for which `held` is the response."""
    transition, whole = held
    newer = whole.copy()
    for fraction, columns in inputs.columns.items():
        newer[:, :, columns] = _held(A, B[:, :, columns], max(share - fraction, 0.0) * dt)[1]
    states = newer @ inputs.newer + (whole - newer) @ inputs.older
    states[:, :, : A.shape[1]] = transition
    return states


def sampled(
    A: Array, B: Array, C: Array, D: Array, dt: float, continuous: bool, delays: Delays | None
) -> tuple[Array, Array, Array, Array, Array]:
    """The discrete A, B, C and D, exact at the samples, and which input each added state holds."""
    held = _held(A, B, dt) if continuous else (A, B)
    if delays is None:
        return *held, C, D, np.zeros(0, int)
    inputs = _past_inputs(delays, dt, own := A.shape[1])
    if not continuous and inputs.fraction.any():
        raise InputError("a discrete model's delays must be whole periods. Round them.")
    size, past = inputs.size, inputs.past.copy()
    step = np.zeros((len(A), size, size + delays.inputs))
    step[:, :own] = _after(A, B, held, inputs, dt, 1)
    step[:, own:] = inputs.shift
    reading = D @ inputs.older
    reading[:, :, :own] = C
    parts = step[:, :, :size], step[:, :, size:], reading[:, :, :size], reading[:, :, size:]
    return *map(np.ascontiguousarray, parts), past  # type: ignore[return-value]


def between_samples(
    A: Array, B: Array, C: Array, D: Array, dt: float, delays: Delays, share: float
) -> Array:
    """A continuous system's outputs within a period, from its `sampled` state and its inputs."""
    inputs = _past_inputs(delays, dt, A.shape[1])
    acting = np.where(share <= inputs.fraction + 1e-9, inputs.oldest, inputs.whole)
    states = _after(A, B, _held(A, B, share * dt), inputs, dt, share)
    return C @ states + D @ inputs.position(delays.feeds, acting)
