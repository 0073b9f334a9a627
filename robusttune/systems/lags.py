"""A linear system with the lags and delays of its sensors and actuators, sampled.

For a continuous system that is exact. A discrete one says nothing of what happens between samples:
it gets each input's mean over the period, and its outputs are taken to move in straight lines.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robusttune.problem import Array
from robusttune.systems.model import LinearPlant, Readings, System
from robusttune.systems.sampling import Delays, between_samples, in_periods, sampled
from robusttune.systems.signals import Wiring

# Outputs are read before a move acts, as if it were late by this share of a period.
JUST_AFTER = 1e-8


class Lags(NamedTuple):
    """In units of time: for each measured signal, and for each manipulated input."""

    sensor_lag: Array
    sensor_delay: Array
    actuator_lag: Array
    actuator_delay: Array

    def taken(self, dt: float) -> tuple[Array, Array]:
        """By sensor: how many samples back its reading was taken, and how far into that period."""
        whole, fraction = in_periods(self.sensor_delay, dt)
        return whole + (fraction > 0), np.where(fraction > 0, 1 - fraction, 0.0)


class _Period(NamedTuple):
    """Rows over [states, inputs], with the plant's own states first and no sensor's delay yet.

    `reading` gives a sensor's lagged signal at a share of the period. `lag_state` is its state, or
    -1. In steady state, each state after the plant's own equals the input `of_input`, or is -1.
    """

    step: Array
    outputs: Array
    reading: Callable[[int, float], Array]
    lag_state: Array
    of_input: Array
    own: int


def with_lags(system: System, lags: Lags, wiring: Wiring) -> LinearPlant:
    """Its first states are those that the system has when sampled alone."""
    period = (_continuous if system.continuous else _discrete)(system, lags, wiring)
    (points, size, width), (ages, shares) = period.step.shape, lags.taken(wiring.model.dt)
    whole = size + ages.sum()

    def widened(rows: Array) -> Array:
        readings = np.zeros((*rows.shape[:-1], whole - size))
        return np.concatenate([rows[..., :size], readings, rows[..., size:]], axis=-1)

    step = np.zeros((points, whole, width + whole - size))
    step[:, :size], first = widened(period.step), size + np.cumsum(ages) - ages
    for i in np.flatnonzero(ages).tolist():
        step[:, first[i]] = widened(period.reading(i, shares[i]))
        later = np.arange(first[i] + 1, first[i] + ages[i])
        step[:, later, later - 1] = 1.0
    taps, outputs = np.where(ages > 0, first + ages - 1, period.lag_state), widened(period.outputs)
    direct = outputs[:, :, :whole] if wiring.sees_outputs else np.eye(len(taps), whole)[None]
    sensed = np.where(taps[:, None] >= 0, np.eye(whole)[taps], direct) * np.ones((points, 1, 1))
    of_sensor = np.append(np.full(size, -1), np.repeat(np.arange(len(ages)), ages))
    of_sensor[period.lag_state[period.lag_state >= 0]] = np.flatnonzero(period.lag_state >= 0)
    of_input = np.append(period.of_input, np.full(whole - size, -1))
    parts = (part for rows in (step, outputs) for part in np.split(rows, [whole], axis=2))
    A, B, C, D = map(np.ascontiguousarray, parts)
    readings = Readings(sensed, taps, period.own, of_input, of_sensor, wiring.sees_outputs)
    return LinearPlant(A, B, C, D, readings=readings)


def _continuous(system: System, lags: Lags, wiring: Wiring) -> _Period:
    A, B, C, D, count = system.A, system.B, system.C, system.D, system.inputs
    (points, n, columns), moved, dt = B.shape, wiring.model.moved, wiring.model.dt
    own = system.delays or Delays(count, np.arange(count), np.zeros(count))
    lag, delay = np.zeros((2, count))
    lag[moved], delay[moved] = lags.actuator_lag, lags.actuator_delay
    # A lag commutes with the delay of each path, so each column of B gets its own.
    lagged, slow = np.flatnonzero(lag[own.feeds]), np.flatnonzero(lags.sensor_lag)
    at_once = np.isin(own.feeds, moved) & (own.times + lag[own.feeds] == 0) & D.any(axis=(0, 1))
    delays = Delays(count, own.feeds, own.times + delay[own.feeds] + JUST_AFTER * dt * at_once)
    size = n + len(lagged) + len(slow)
    x, actuators, sensors, inputs = np.split(np.eye(size + columns), [n, n + len(lagged), size])
    acting = inputs.copy()
    acting[lagged] = actuators
    outputs = C @ x + D @ acting
    seen = outputs.copy() if wiring.sees_outputs else np.tile(x, (points, 1, 1))
    following = (inputs[lagged] - actuators) / lag[own.feeds[lagged], None]
    rates = [A @ x + B @ acting, np.tile(following, (points, 1, 1))]
    rates.append((seen[:, slow] - sensors) / lags.sensor_lag[slow, None])
    seen[:, slow] = sensors
    F, G = np.split(np.hstack(rates), [size], axis=2)
    H, J = np.split(np.hstack([outputs, seen]), [size], axis=2)
    *matrices, past = sampled(F, G, H, J, dt, True, delays)
    step, read = (np.concatenate(pair, axis=2) for pair in (matrices[:2], matrices[2:]))

    # The past inputs that the system has alone go back to their place, after its states.
    whole, fraction = in_periods(own.times, dt)
    kept = np.zeros(count, int)
    np.maximum.at(kept, own.feeds, whole + (fraction > 0))
    is_own = np.arange(len(past)) - np.searchsorted(past, past) < kept[past]
    added = np.concatenate([np.zeros(n), np.ones(size - n), ~is_own])
    order = np.argsort(np.append(added, np.ones(count)), kind="stable")
    states, p, first = order[: len(added)], C.shape[1], n + int(kept.sum())

    def reading(i: int, share: float) -> Array:
        if not share:
            return read[:, p + i, order]
        return between_samples(F, G, H[:, [p + i]], J[:, [p + i]], dt, delays, share)[:, 0, order]

    lag_state = np.full(len(lags.sensor_lag), -1)
    lag_state[slow] = first + len(lagged) + np.arange(len(slow))
    of_input = np.concatenate([np.full(n, -1), own.feeds[lagged], np.full(len(slow), -1), past])
    of_input = np.where(np.arange(len(states)) < first, -1, of_input[states])
    step, outputs = step[:, states][:, :, order], read[:, :p, order]
    return _Period(step, outputs, reading, lag_state, of_input, first)


def _discrete(system: System, lags: Lags, wiring: Wiring) -> _Period:
    A, B, C, D, _ = wiring.model.sampled(system)
    (points, n, count), moved, dt = B.shape, np.array(wiring.model.moved), wiring.model.dt
    whole, fraction = in_periods(lags.actuator_delay, dt)
    lagged, slow = np.flatnonzero(lags.actuator_lag), np.flatnonzero(lags.sensor_lag)
    ends = np.cumsum([n, len(lagged), len(slow), (whole + 1).sum()])
    x, actuators, sensors, past, inputs = np.split(np.eye(ends[-1] + count), ends)
    oldest, shifted = np.cumsum(whole + 1) - 1, np.roll(past, 1, axis=0)
    shifted[oldest - whole] = inputs[moved]
    older, newer, early = past[oldest], shifted[oldest], fraction[:, None]
    before, after, mean = (inputs.copy() for _ in range(3))
    before[moved], after[moved], mean[moved] = older, newer, early * older + (1 - early) * newer
    slowness = lags.actuator_lag[lagged, None] / dt
    midway = older[lagged] + (actuators - older[lagged]) * np.exp(-early[lagged] / slowness)
    reached = newer[lagged] + (midway - newer[lagged]) * np.exp((early[lagged] - 1) / slowness)
    before[moved[lagged]], after[moved[lagged]] = actuators, reached
    mean[moved[lagged]] -= slowness * (reached - actuators)
    following, outputs = A @ x + B @ mean, C @ x + D @ before
    start, end = outputs, C @ following + D @ after
    if not wiring.sees_outputs:
        start, end = np.tile(x, (points, 1, 1)), following
    lag_state = np.full(len(lags.sensor_lag), -1)
    lag_state[slow] = ends[1] + np.arange(len(slow))

    def reading(i: int, share: float) -> Array:
        change, periods = end[:, i] - start[:, i], lags.sensor_lag[i] / dt
        if not periods:
            return start[:, i] + share * change
        behind, state = start[:, i] - periods * change, sensors[lag_state[i] - ends[1]]
        return behind + share * change + (state - behind) * np.exp(-share / periods)

    rows = [
        following,
        np.tile(reached, (points, 1, 1)),
        *(reading(i, 1)[:, None] for i in slow.tolist()),
    ]
    of_input = [np.full(n, -1), moved[lagged], np.full(len(slow), -1), np.repeat(moved, whole + 1)]
    step = np.hstack([*rows, np.tile(shifted, (points, 1, 1))])
    return _Period(step, outputs, reading, lag_state, np.concatenate(of_input), n)
