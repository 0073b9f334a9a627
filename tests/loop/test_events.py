"""Steps and held values, whatever a table's ripple and rounding."""

import numpy as np
import pytest

from robusttune.loop.events import transitions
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
