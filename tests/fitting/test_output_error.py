import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from robusttune.errors import InputError
from robusttune.fitting.responses import Moves, response
from tests.fitting.logs import columns, fitted, simulated, stepped

TRUE = pytest.approx([2.0, 30, 6.3], rel=0.03)


@pytest.mark.parametrize("lags", [(), (7.0,), (7.0, 2.0), (7.0, 6.993)])
def test_responses_agree_with_scipy(lags):
    steps, times = [(1.0, 2.0), (1.3, -5.0), (9.0, 1.0), (30.5, 4.0)], np.arange(0, 60, 0.7)
    starts, sizes = np.transpose(steps)
    ours = response(Moves(starts, np.cumsum(sizes), 0 * starts), np.array(lags), times)
    assert ours == pytest.approx(simulated(times, steps, 1.0, lags, 0), abs=1e-7)


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_known_parameters_come_back_from_uneven_noisy_logs(seed):
    rng = np.random.default_rng(seed)
    gain = rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 3)
    lag, delay = rng.uniform(4, 60), round(rng.uniform(0, 40), 1)
    times = np.cumsum(rng.integers(5, 16, 400)) / 10
    steps = [(times[k], rng.choice([-10, 10])) for k in (15, 140, 290)[: rng.integers(1, 4)]]
    unit = fitted(columns(gain, [lag], delay, steps, times, 0.05 * abs(gain), seed))
    assert (unit.gain, unit.lag) == pytest.approx((gain, lag), rel=0.03)
    assert unit.delay == pytest.approx(delay, abs=0.5)
    assert (unit.fit > 0.95, unit.warnings) == (True, [])


@pytest.mark.parametrize(
    ("model", "lags"), [("lag", [30]), ("two-lags", [30, 8]), ("integrator", [])]
)
def test_a_log_with_no_noise_gives_them_exactly(model, lags):
    unit = fitted(columns(lags=lags, noise=0), model)
    assert unit.values.ravel() == pytest.approx([2.0, *lags, 6.3], rel=1e-3)


@pytest.mark.parametrize("delay", [171.4, 402.7])
def test_a_long_delay_is_found_under_a_quick_random_input(delay):
    levels = np.random.default_rng(1).choice([0, 5], 1199)
    steps = list(zip(np.arange(1.0, 1200), np.diff(levels, prepend=0), strict=True))
    unit = fitted(columns(lags=[1], delay=delay, steps=steps, times=np.arange(1200.0)))
    assert unit.values.ravel() == pytest.approx([2, 1, delay], rel=0.02)


def test_two_inputs_and_outputs_with_one_pair_absent():
    times, first, second = np.arange(600.0), [(10, 5), (300, -5)], [(150, 2), (450, -4)]
    noise = np.random.default_rng(0).normal(0, 0.03, (2, 600))
    y1 = simulated(times, first, 1.5, [20], 4) + simulated(times, second, -2, [40], 15)
    y2 = simulated(times, second, 3, [12], 0)
    data = times, stepped(times, first), stepped(times, second), y1 + noise[0], y2 + noise[1]
    unit = fitted(data, inputs=["a", "b"], outputs=["y", "z"])
    assert unit.gain == pytest.approx(np.array([[1.5, -2], [0, 3]]), rel=0.01)
    assert unit.lag == pytest.approx(np.array([[20, 40], [0, 12]]), rel=0.03)
    assert unit.delay == pytest.approx(np.array([[4, 15], [0, 0]]), abs=0.4)
    with pytest.raises(InputError, match="a and b move together"):
        fitted((*data[:2], 2 * data[1], y1), inputs=["a", "b"])


@pytest.mark.parametrize("false", [0.0, -999.0, 850.0])
def test_false_readings_and_dropouts_are_left_out(false):
    times, u, y = columns()
    y[[0, 60, 200]], y[120:140], y[90:100], u[50:70] = false, false, np.nan, np.nan
    unit = fitted((times, u, y))
    assert (unit.values.ravel(), unit.fit > 0.98) == (TRUE, True)
    assert "false readings of y left out: 23" in unit.reading


@pytest.mark.parametrize(("rows", "false"), [(np.s_[97:104], 0), (np.s_[100:101], -999)])
def test_a_logger_that_fails_in_whole_rows(rows, false):
    times, u, y = columns()
    u[rows] = y[rows] = false
    assert fitted((times, u, y)).values.ravel() == TRUE


def test_a_sensor_that_reads_zero_until_it_has_started():
    times, u, y = columns()
    assert fitted((times, u, y * (times >= 10))).values.ravel() == TRUE


def test_a_move_within_a_gap_is_dated_from_its_response():
    data = np.array(columns(steps=[(20, 10), (110, -10)]))
    assert fitted(np.delete(data, np.s_[100:135], axis=1)).values.ravel() == TRUE
    unit = fitted(np.delete(columns(), np.s_[15:24], axis=1))
    assert "moves only where the log has a gap" in unit.warnings[0]


def test_a_clock_that_restarts_within_a_test_or_for_a_new_one():
    times, u, y = columns()
    wrapped = fitted((times % 60, u, y))
    assert (wrapped.values.ravel(), "runs on" in wrapped.reading) == (TRUE, True)
    again = np.add(columns(steps=[(30, -4)], seed=1), [[0], [0], [3]])
    twice = fitted(np.hstack([columns(), again]))
    assert (twice.values.ravel(), "2 tests" in twice.reading) == (TRUE, True)


def test_a_step_before_the_first_row_needs_the_earlier_input():
    data = columns(steps=[(0, 10)])
    with pytest.raises(InputError, match=r"u stays at 50.*--input-before"):
        fitted(data)
    with pytest.raises(InputError, match="--input-before"):
        fitted((data[0], data[1] + np.random.default_rng(5).normal(0, 0.05, 250), data[2]))
    assert fitted(data, before=np.array([40.0])).values.ravel() == TRUE


def test_a_unit_that_is_not_at_rest():
    times, u, y = columns(steps=[(10, 10), (120, -10)])
    data = times, u, y - 12 * np.exp(-times / 30)
    assert fitted(data).values.ravel() == TRUE
    assert fitted(data, at_rest=True).fit < 0.9


def test_an_integrator_that_its_first_input_does_not_balance():
    times, u, y = columns(0.01, [])
    unit = fitted((times, u, y - 0.04 * times), "integrator")
    assert (unit.gain, unit.outputs[0].drift) == pytest.approx((0.01, -0.04), rel=0.1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"lags": [150]}, "too short to show the gain from u to y"),
        ({"steps": [(20, 0.2)], "noise": 0.001}, "u hardly moves"),
        ({"noise": 3}, "u hardly moves"),
        ({"noise": 2}, "poor fit"),
    ],
)
def test_warnings(change, words):
    assert words in " ".join(fitted(columns(**change)).warnings)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"lags": [], "gain": 0.01}, "still a ramp.*--model integrator"),
        ({"gain": 1e-9}, "shows no response"),
        ({"delay": 500, "noise": 0}, "too few readings that differ"),
        ({"steps": [(249, 10)]}, "cannot tell"),
    ],
)
def test_a_log_that_cannot_tell_the_gain_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        fitted(columns(**change))
