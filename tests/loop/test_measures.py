"""Each measure on runs made by hand, and the user's own in their place."""

import control
import numpy as np
import pytest
from scipy import stats

import robusttune as rt
from robusttune.loop import measures
from robusttune.systems.signals import Channel, Signals


def channel(scale, low=-np.inf, high=np.inf):
    size = len(scale)
    limits = (np.broadcast_to(limit, size).astype(float) for limit in (low, high))
    return Channel(("",) * size, ("",) * size, np.array(scale, float), *limits)


def measured(
    name, y, reference, *weight, x=None, u=None, effect=0, x_limits=(), y_limits=(), scale=1
):
    """Outputs are divided by `scale`, the state by 4 and the input by 2. The period is 0.5."""
    y = np.array(y, float).reshape(len(y), -1)
    reference = np.broadcast_to(np.array(reference, float).reshape(-1, y.shape[1]), y.shape)
    x, u = (np.zeros((len(y), 1)) if v is None else np.array(v, float)[:, None] for v in (x, u))
    effect = np.broadcast_to(effect, len(y))
    run = rt.Trajectory(0.5, x, u, y, reference, np.ones_like(u), False, effect, np.array([-1.0]))
    outputs = channel(np.broadcast_to(scale, y.shape[1]), *y_limits)
    signals = Signals(channel([4], *x_limits), channel([2]), outputs, np.ones(1), channel([]))
    return measures.MEASURES[name].of_run(run, signals, *weight)


def test_the_sums():
    y, r = [[0, 1], [3, -3]], [1, 1]
    assert measured("squared_error", y, r, scale=[1, 2]) == 1 + 4 + 4
    assert measured("squared_error", y, r, np.array([2, 3]), scale=[1, 2]) == 10 + 12
    assert measured("absolute_error", y, r, scale=[1, 2]) == 1 + 2 + 2
    assert measured("absolute_error", y, r, np.array([2, 3]), scale=[1, 2]) == 6 + 6
    assert measured("input_effort", y, r, u=[5, -1]) == 4 + 1
    assert measured("input_moves", y, r, u=[5, 3]) == 9 + 1
    assert measured("input_moves", y, r, 2.0, u=[5, 3]) == 20


@pytest.mark.parametrize("sign", [1, -1])
def test_limits_count_on_both_sides_and_for_states_and_outputs(sign):
    limits = (-np.inf, 1) if sign > 0 else (-1, np.inf)
    y, x = sign * np.array([0, 2, 4, -9]), sign * np.array([3, 0, 9, -9])
    assert measured("limit_excess", y, 0, y_limits=limits, scale=2) == 1.5
    assert measured("limit_excess", y, 0, x=x, x_limits=limits) == 2
    assert measured("limit_excess", y, 0, x=x, x_limits=limits, y_limits=limits, scale=2) == 2
    assert measured("limit_excess", y, 0, x=x, x_limits=limits, y_limits=limits) == 3
    assert measured("violation", y, 0, x=x, x_limits=limits, y_limits=limits, scale=2) == 2 + 2.5
    assert measured("violation", y, 0, 3.0, y_limits=limits) == 12
    assert measured("limit_excess", y, 0, y_limits=(-9, 9)) == measured("limit_excess", y, 0) == 0
    assert measured("limit_excess", [sign * (1 + 1e-9)], 0, y_limits=limits) == 0
    assert measured("limit_excess", [sign * (1 + 1e-7)], 0, y_limits=limits) > 0


def test_the_worst_signal_gives_the_excess():
    assert measured("limit_excess", [[2, 0], [0, 5]], [0, 0], y_limits=(-1, 1)) == 4


def test_a_step_starts_from_the_reference_before_it():
    # From 0 to 10, where it has only reached 9, and then down to 8.
    y, r = [0, 5, 9, 9, 7, 8, 8], [10, 10, 10, 8, 8, 8, 8]
    assert measured("overshoot", y, r) == 0.5
    assert measured("overshoot", y, r, 3.0) == 1.5
    # Steps one row apart: the last is from 2 to 6.
    assert measured("overshoot", [0, 0, 0, 7, 6], [0, 1, 2, 6, 6]) == 0.25
    assert measured("overshoot", [3, 9, 7], 7) == 0.5
    assert measured("overshoot", [0, 0.5, 0.9], 1) == 0
    assert measured("overshoot", [[0, 0], [1.1, 1.4]], [1, 1], np.array([2, 0.1])) == pytest.approx(
        0.2
    )


def test_a_reference_that_does_not_change_is_no_step():
    assert measured("overshoot", [1e6, 2e6], 1e6 + 1e-4) == 0
    assert measured("overshoot", [-1e6, 0], -1e6 + 1e-4) == 0
    assert measured("overshoot", [0, 1], 0) == measured("rise_time", [0, 1], 0) == 0
    assert measured("overshoot", [0, 3e-12], 1e-12) == pytest.approx(2)


def test_times_are_interpolated_or_else_the_whole_interval():
    assert measured("rise_time", [0, 0.2, 0.6, 1, 1], 1) == pytest.approx(0.5 * (2.75 - 0.5))
    assert measured("rise_time", [0, 0, 0.5, 1], [0, 0, 1, 1]) == pytest.approx(0.5 * 0.8)
    assert measured("rise_time", [0, 0.5, 0.89], 1) == 1.5
    assert measured("rise_time", [0, 0.5, 0.91], 1) < 1
    assert measured("rise_time", [0, 0.1, 0.1, 0.9, 0.9, 0.8], 1) == pytest.approx(1)
    assert measured("settling_time", [0, 1, 1.04, 1, 1], 1) == pytest.approx(0.5 * 2.5)
    assert measured("settling_time", [0, 1, 1, 0.97], 1) == 2
    assert measured("settling_time", [0, 0, 1, 1], [0, 0, 1, 1]) == 0


@pytest.mark.parametrize("damping", [0.2, 0.6, 1.5])
def test_step_measures_are_python_controls(damping):
    time, system = 0.5 * np.arange(8000), control.tf(1e-4, [1, 0.02 * damping, 1e-4])
    y, info = control.step_response(system, time).outputs, control.step_info(system, time)
    assert measured("overshoot", y, 1) == pytest.approx(info["Overshoot"] / 100, abs=1e-9)
    assert measured("rise_time", y, 1) == pytest.approx(info["RiseTime"], abs=0.5)
    assert measured("settling_time", y, 1) == pytest.approx(info["SettlingTime"], abs=0.5)


def test_the_offset_is_over_the_last_tenth():
    y = np.zeros((21, 2))
    y[-4], y[-3], y[-1] = 50, [-2, 1], [1, 2]
    assert measured("offset", y + 1, [1, 1], scale=[1, 4]).tolist() == [2, 0.5]


@pytest.mark.parametrize(
    ("peaks", "effect", "expected"),
    [
        ([1, 2, 4, 8], 1, True),
        ([-1, -2, -3, -3.9], 2, True),
        ([1, 2, 4, 8], [1] * 7 + [0], False),
        ([1, 2, 4, 8], [0] * 7 + [1], True),
        ([1, 2, 3, 3.7], 1, False),  # it levels off
        ([2, 1, 4, 8], 1, False),
        ([1, 1, 4, 8], 1, False),
        ([1, 3, 3, 8], 1, False),
        ([1, 4, 3, 8], 1, False),
        ([10, 13, 16, 19], 1, False),
        ([10, 13, 17, 21], 1, True),
    ],
)
def test_running_away_is_an_error_that_grows_against_a_limit(peaks, effect, expected):
    assert measured("runaway", np.repeat(peaks, 2) + 7, 7, effect=effect) is expected


def test_running_away_is_judged_after_the_last_change_of_any_reference():
    growing = np.repeat([1, 2, 4, 8], 2)
    y = np.column_stack([[99, 99, *growing], np.zeros(10)])
    assert measured("runaway", y, [[0, 2], [0, 1], *[[0, 0]] * 8], effect=1)
    assert not measured("runaway", y, [[0, 2], [0, 1], [0, 1], *[[0, 0]] * 7], effect=1)


def problem_with(function, **cost):
    plant, task = {"A": 0.9, "B": 0.1, "dt": 1}, {"steps": 40, "reference": 1}
    return rt.loop_problem(plant, pid={}, task=task, cost={"function": function, **cost})


@pytest.mark.parametrize(
    ("name", "value", "limit"),
    [
        ("overshoot", 99, 0.5),
        ("offset", 99, 0.5),
        ("limit_excess", 99, 0.5),
        ("spectral_radius", 99, 1),
        ("stable", False, True),
    ],
)
def test_the_users_measure_wins(name, value, limit):
    def passed(returned):
        problem, gains = problem_with(lambda run: returned), rt.PidGains(1, 10)
        return rt.fleet_test(problem, gains, plants=3, requirements={name: limit}).passed

    assert (passed({name: value}), passed({"other": value})) == (0, 3)


def test_the_users_measure_wins_in_the_cost_too():
    gains = rt.PidGains(1, 10)
    assert (
        problem_with(lambda run: {"overshoot": 7, "cost": 1}, overshoot=2).nominal_cost(gains) == 15
    )
    assert problem_with(lambda run: {"overshoot": [7, 1]}, overshoot=2).nominal_cost(gains) == 16
    assert problem_with(lambda run: 3, overshoot=0).nominal_cost(gains) == 3
    assert np.isnan(problem_with(lambda run: np.nan).nominal_cost(gains))


def test_a_loop_is_stable_only_if_its_poles_are_and_it_does_not_run_away():
    plant, task = {"A": 1.1, "B": 1, "dt": 1}, {"steps": 40, "x0": 3}

    def stable(Kp, limit):
        problem = rt.loop_problem(plant, pid={"terms": "P", "u_min": -limit}, task=task)
        return problem.measure_loop(rt.PidGains(Kp), None, ["stable"])["stable"]

    assert [stable(0.11, 9), stable(0.09, 9), stable(1, 0.2), stable(50, np.inf)] == [
        True,
        False,
        False,
        False,
    ]


def test_what_could_not_be_measured_fails():
    def found(gain, *names, **given):
        space, task = rt.Space(k=stats.uniform()), {"steps": 90, "x0": 1}
        own = {"space": space, "build": lambda p: given.get("build", float)(p["k"])}
        cost = {"function": lambda run: given.get("own", 0)}
        plant = {"A": 0.5, "B": 1, "dt": 1}
        problem = rt.loop_problem(plant, controller=own, task=task, cost=cost)
        return problem.measure_loop({"k": gain}, None, names)

    class Stepped:
        def __init__(self, gain):
            self.step = lambda y, *, reference, measured: -gain * y

    lost = {"cost": np.inf, "runaway": True}
    assert found(9, "offset[0]") == lost | {"offset[0]": np.inf}
    assert found(9, "stable") == lost | {"stable": False, "spectral_radius": 8.5}
    assert found(9, "spectral_radius", build=Stepped) == lost | {"stable": False}
    assert found(0.5, "spectral_radius", build=Stepped) == {"cost": 0}
    assert found(0.5, "stable", build=Stepped, own={"stable": True})["stable"]
    assert not found(1.5, "stable")["stable"]  # a pole on the circle
    assert found(0.5, "offset[0]").keys() == {"cost", "offset"}
    assert found(0.5, "ofset").keys() == {"cost", "stable", "spectral_radius", *measures.MEASURES}
    with pytest.raises(rt.InputError, match="poles are unknown"):
        found(0.5, "stable", build=Stepped)


def test_weights_that_define_no_controller_fail_everything():
    problem = rt.mpc_problem({"A": 1, "B": 1, "dt": 1}, task={"steps": 5})
    found = problem.measure_loop(rt.Weights(0, 1), None, ["offset"])
    assert found == {"cost": np.inf, "offset": np.inf, "runaway": False}
