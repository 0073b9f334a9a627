"""Steps and held values, whatever a table's ripple and rounding."""

import numpy as np
import pytest

from robusttune.loop.events import held_values, last_held_row, transitions
from robusttune.loop.steady_states import SteadyStates
from robusttune.loop.task import Task

K = np.arange(400)
SHAPES = {
    "jump": lambda t: 1.0 * (t > 0),
    "ramp": lambda t: np.minimum(t / 4, 1),
    "lag": lambda t: 1 - np.exp(-t),
    "two lags": lambda t: 1 - np.exp(-2 * t) * (1 + 2 * t),
    "smooth": lambda t: (1 - np.cos(np.pi * np.minimum(t / 4, 1))) / 2,
    "ringing": lambda t: 1 - np.exp(-t) * (np.cos(t) + np.sin(t)),
}
FLAWS = {
    "none": lambda r, rng: r,
    "rounded": lambda r, rng: r.round(rng.integers(2, 7)),
    "noise": lambda r, rng: r + 10 ** rng.uniform(-10, -3) * rng.normal(size=len(r)),
    "hum": lambda r, rng: (
        r + 10 ** rng.uniform(-9, -3) * np.sin(rng.uniform(0.1, 3) * np.arange(len(r)) + 1)
    ),
    "flicker": lambda r, rng: (r + 3e-4 * rng.normal(size=len(r))).round(3),
    "a slow log": lambda r, rng: (r + 10 ** rng.uniform(-8, -3) * rng.normal(size=len(r)))[
        np.arange(len(r)) // 4 * 4
    ],
}


def drawn(seed, shape, flaw):
    """A reference with one to three steps, its levels, and the rows at which it leaves them."""
    rng = np.random.default_rng(seed)
    count, lag = rng.integers(1, 4), rng.uniform(5, 16)
    changes = rng.choice([-1, 1], count) * rng.uniform(0.6, 1.4, count)
    starts, rows = 40 + 300 * np.arange(count), np.arange(40 + 300 * count)
    clean = changes @ SHAPES[shape](np.maximum(rows - starts[:, None], 0) / lag)
    return FLAWS[flaw](clean, rng), np.append(0, changes.cumsum()), starts


def held(*columns, schedule=0):
    table = np.column_stack(columns).astype(float)
    points = np.broadcast_to(schedule, len(table))
    return SteadyStates.of(Task(np.zeros(1), np.zeros(1), points, table[:, :1], table[:, 1:], True))


def check(seed, shape, flaw):
    reference, levels, starts = drawn(seed, shape, flaw)
    found = np.array(transitions(reference, 0.0))
    assert found.shape == (len(starts), 4), seed
    assert found[:, 0] == pytest.approx(starts + 4, abs=9), seed
    assert found[:, 1] == pytest.approx([*found[1:, 0], len(reference)]), seed
    assert found[:, 2] == pytest.approx(levels[:-1], abs=0.011), seed
    assert found[:, 3] == pytest.approx(levels[1:], abs=0.006), seed
    states = held(reference)
    gaps = np.abs(reference[states.steps][:, None] - levels)
    assert max(*gaps.min(axis=0), *gaps.min(axis=1)) < 0.025, seed
    assert (len(states.steps) <= len(levels), states.keeps_moving) == (True, False), seed


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("shape", SHAPES)
def test_a_table_has_the_steps_and_steady_states_of_what_it_stands_for(shape, flaw):
    for seed in range(12):
        check(seed, shape, flaw)


@pytest.mark.parametrize("first", SHAPES)
@pytest.mark.parametrize(("size", "flaw"), [(1e-5, 0), (-1e-3, 0), (1e-3, 1e-6), (0.05, 1e-3)])
def test_a_small_step_beside_a_large_one_is_a_step(first, size, flaw):
    clean = SHAPES[first](np.maximum(K - 10, 0) / 8) + size * ((K >= 200) + 1.0 * (K >= 300))
    noisy = clean + flaw * np.random.default_rng(0).normal(size=len(K))
    for reference in (noisy, clean.round(round(-np.log10(flaw or 1e-12)))):
        large, *small = transitions(reference, 0.0)
        assert [large.end, *(step.end for step in small)] == [200, 300, 400]
        assert [step.target - step.origin for step in small] == pytest.approx([size] * 2, rel=0.05)


@pytest.mark.parametrize("shape", ["jump", "lag"])
def test_small_steps_up_and_down_are_no_ripple(shape):
    times = np.maximum(K - 40 * np.arange(1, 10)[:, None], 0) / 3
    reference = 100 + 0.5 * (-1) ** np.arange(9) @ SHAPES[shape](times)
    assert (len(transitions(reference, 0.0)), len(held(reference).steps)) == (10, 2)


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_ripple_alone_is_no_step(flaw):
    for seed in range(10):
        reference = FLAWS[flaw](np.full(400, 5.0), np.random.default_rng(seed))
        assert transitions(reference, 5.0) == []
        assert (len(held(reference).steps), held(reference).keeps_moving) == (1, False)


def test_even_stairs_are_one_step_but_each_is_a_steady_state():
    stairs = np.minimum(K // 10, 20.0)
    assert transitions(stairs, 0.0) == [(10, 400, 0, 20)]
    assert stairs[held(stairs).steps].tolist() == list(range(21))


def test_a_value_that_is_passed_through_is_no_steady_state():
    peak = np.interp(K, [50, 200, 390], [0, 9, 1])
    for reference in (peak, peak.round(1)):
        assert reference[held(reference).steps].tolist() == [0, 1]
        assert (held(reference).keeps_moving, held(reference).left_out) == (True, 0)


def test_a_spread_of_the_held_values_has_every_extreme_and_the_end():
    table = np.random.default_rng(0).uniform(size=(100, 3)).repeat(30, axis=0)
    states = held(*table.T, schedule=np.arange(3000) // 1500)
    kept = table[states.steps]
    assert (len(kept), states.left_out, states.keeps_moving) == (32, 68, False)
    assert (np.ptp(kept, axis=0) == np.ptp(table, axis=0)).all()
    assert (states.steps[-1], states.visited.tolist()) == (2999, [0, 1])
    assert np.abs(table[:, None] - kept).max(axis=2).min(axis=1).max() < 0.4


def table(*rows):
    """Linear between pairs of a row and its value."""
    return np.interp(np.arange(rows[-2] + 1), rows[::2], rows[1::2])


# A signal that starts from 0, its transitions, and its last held row.
BY_HAND = {
    "a jump in the first row": ([1, 1, 1], [(0, 3, 0, 1)], 2),
    "a jump in the last row": ([0, 0, 0, 1], [], 2),
    "a jump in the last two": ([0, 0, 1, 1], [(2, 4, 0, 1)], 3),
    "a ramp held for two rows at the end": ([1, 2, 3, 3], [(0, 4, 0, 3)], 3),
    "a ramp that is never held": ([1, 2, 3, 4, 5, 6, 7], [], -1),
    "two equal rows in a ramp": ([1, 3, 3, 6, 9, 9, 9], [(0, 7, 0, 9)], 6),
    "three equal rows in a ramp": ([1, 3, 3, 3, 6, 9, 9, 9], [(0, 4, 0, 3), (4, 8, 3, 9)], 7),
    "holds of two rows": ([1, 1, -1, -1, 1, 1], [(0, 2, 0, 1), (2, 4, 1, -1), (4, 6, -1, 1)], 5),
    "a spike": ([1, 1, 1, 5, 1, 1, 1], [(0, 3, 0, 1)], 6),
    "arithmetic's rounding": ([1, 1, 1, 1 + 1e-12, 1, 1], [(0, 6, 0, 1)], 5),
    "a jump that creeps on": ([1, 1, *[1.005] * 4], [(0, 2, 0, 1), (2, 6, 1, 1.005)], 5),
    "a jump that drifts": (table(0, 1, 50, 1.05), [(0, 51, 0, 1.05)], 50),
    "a jump that drifts away": (table(0, 1, 100, 1.16), [(0, 63, 0, 1.0992)], 62),
    "a jump and then a ramp": (table(0, 1, 9, 1, 30, 2), [(0, 10, 0, 1)], 9),
    "a ramp, and a step like one of its rows": (
        table(0, 0, 20, 1, 50, 1, 51, 1.05, 70, 1.05),
        [(1, 51, 0, 1), (51, 71, 1, 1.05)],
        70,
    ),
    "a ramp into a slow drift": (table(0, 0, 30, 1, 90, 1.04), [(1, 91, 0, 1.04)], 90),
    "a ramp that only bends": (table(0, 0, 30, 1, 90, 1.08), [], 0),
    "a smooth start out of a drift": (
        [*table(0, 1, 20, 1.02), *1.02 + np.cumsum(0.002 * 1.5 ** np.arange(12)), 2, 2, 2],
        [(0, 21, 0, 1.02), (21, 36, 1.02, 2)],
        35,
    ),
    "a drift that speeds up": (
        table(0, 1, 30, 1.03, 50, 1.08, 90, 1.32, 120, 1.32),
        [(0, 31, 0, 1.03), (31, 121, 1.03, 1.32)],
        120,
    ),
    "a small jump that only drifts on": (
        table(0, 0.01, 30, 0.0115, 31, 1, 50, 1),
        [(0, 51, 0, 1)],
        50,
    ),
    "even stairs": (np.minimum(K // 10, 5), [(10, 400, 0, 5)], 399),
    "even stairs to the end": (K // 10, [(10, 400, 0, 39)], 399),
}


@pytest.mark.parametrize("name", BY_HAND)
@pytest.mark.parametrize(("size", "offset"), [(1, 0), (-1e-6, 0), (2, -300)])
def test_by_hand(name, size, offset):
    values, expected, last = BY_HAND[name]
    values = offset + size * np.array(values, float)
    found = [
        (a, b, (c - offset) / size, (d - offset) / size)
        for a, b, c, d in transitions(values, offset)
    ]
    assert np.ravel(found) == pytest.approx(np.ravel(expected))
    assert last_held_row(values, offset) == last


@pytest.mark.parametrize(("size", "offset"), [(1, 0), (-1, 50)])
def test_by_hand_a_drift_is_held_only_near_its_end(size, offset):
    found = held_values(offset + size * table(0, 0, 4, 0, 5, 1, 55, 1.05))
    assert np.flatnonzero(np.isnan(found)).tolist() == list(range(5, 45))
    assert found[[0, 4, 45, 55]] == pytest.approx(offset + size * np.array([0, 0, 1.05, 1.05]))


@pytest.mark.parametrize("row", [30, 370])
def test_by_hand_a_shift_within_the_ripple_is_no_step(row):
    values = 1.0 * (K >= 5) + 1e-3 * (-1.0) ** K + 3e-3 * (row <= K)
    ((start, end, origin, target),) = transitions(values, 0.0)
    assert (start, end, last_held_row(values, 0.0)) == (5, 400, 399)
    assert (origin, target) == pytest.approx((0, 1 + 3e-3 * (row < 200)), abs=1.1e-3)
