"""Each measure on runs made by hand, and the user's own in their place."""

from dataclasses import replace

import control
import numpy as np
import pytest
from scipy import stats

import robusttune as rt
from robusttune.evidence.requirements import Requirements
from robusttune.loop import measures
from robusttune.loop.cost import Cost
from robusttune.outcomes import outcome_of


def measured(
    name, y, reference, *weight, x=None, u=None, x_limits=(), y_limits=(), scale=1, **more
):
    """Outputs are divided by `scale`, the state by 4 and the input by 2. The period is 0.5."""
    y = np.array(y, float).reshape(len(y), -1)
    steps, p = y.shape
    reference = np.broadcast_to(np.array(reference, float).reshape(-1, p), y.shape)
    x, u = (np.zeros((steps, 1)) if v is None else np.array(v, float)[:, None] for v in (x, u))
    run = rt.Trajectory(
        0.5, x, u, y, reference, np.ones_like(u), False, np.zeros(steps), np.array([-1.0])
    )

    def timed(values):
        return np.column_stack([0.5 * np.arange(steps), values])

    limits = dict(zip(("x_min", "x_max"), x_limits, strict=False))
    limits |= dict(zip(("y_min", "y_max"), y_limits, strict=False))
    plant = {"A": 0.5, "B": [[1, 1]], "C": np.ones((p, 1)), "dt": 0.5, "y_steady": y[0]}
    problem = rt.loop_problem(
        plant | {"unmeasured_inputs": [1]},
        signals={"x_scale": 4, "u_scale": 2} | ({} if scale is None else {"y_scale": scale}),
        pid=limits | {"pairs": [[0, 0]]},
        task={
            "steps": steps,
            "reference": timed(reference),
            "unmeasured": timed(np.broadcast_to(more.get("load", 0), steps)),
        },
    )
    basis = replace(problem._case(None).bench.basis, preview=more.get("preview", 0))
    return measures.MEASURES[name].of_run(run, basis, *weight)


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


def test_each_signal_has_its_own_limits():
    y = np.array([[3, 0], [0, 5]])
    assert measured("limit_excess", y, [0, 0], y_limits=([-9, -9], [1, 4])) == 2
    assert measured("limit_excess", -y, [0, 0], y_limits=([-1, -4], [9, 9])) == 2
    y = np.array([[0, 3], [0, 0]])
    assert measured("limit_excess", y, [0, 0], y_limits=([-9, -9], [9, 1])) == 2
    assert measured("limit_excess", -y, [0, 0], y_limits=([-9, -1], [9, 9])) == 2


@pytest.mark.parametrize(
    ("limits", "x0", "reference", "size"),
    [
        ({"y_min": 4, "y_max": 14}, 10, 10, 4),
        ({"y_min": 7, "y_max": 14}, 10, 10, 3),
        ({"y_min": 4, "y_max": 14}, 13, 10, 1),
        ({"y_min": 4, "y_max": 14}, 14, 10, 4),  # a start on the limit leaves no room to count
        ({"y_max": 10}, 10, [[0, 8], [2, 5]], 5),
        ({"y_max": 10}, 10, 9.5, 0.5),
        ({"y_max": 10 + 1e-9}, 10, 9.5, 0.5),
        ({"y_min": -14 - 1.3e-8}, -14, 10, 24),
        ({"y_min": -14, "y_max": 10 + 1e-9}, -14, 10, 24),
        ({"y_min": -1e-9}, 0, 10, 10 + 1e-9),
        ({"y_max": 10}, 10, 10, 1),
    ],
)
def test_with_no_scale_an_excess_is_a_share_of_the_room(limits, x0, reference, size):
    plant = {"A": 0.5, "B": 1, "C": 2, "dt": 1, "x_steady": 5, "y_steady": 10}
    task = {"steps": 5, "x0": x0 / 2, "reference": reference}
    sizes = rt.loop_problem(plant, pid=limits, task=task)._case(None).bench.basis.limit_sizes
    assert sizes["y"] == pytest.approx([size])
    scaled = rt.loop_problem(plant, pid=limits, task=task, signals={"y_scale": 7})
    assert scaled._case(None).bench.basis.limit_sizes["y"].tolist() == [7]


def test_a_task_starts_from_its_first_operating_point():
    plant = {"A": [0.5 * np.eye(2)] * 2, "B": [np.eye(2)] * 2, "dt": 1, "unmeasured_inputs": [1]}
    plant |= {"x_steady": [[1, 1], [5, 7]], "u_steady": [[0, 2], [0, 3]]}
    task = {"steps": 9, "schedule": [[0, 0], [1, 1]], "reference": [[0, 1, 1], [4, 0.5, -2]]}
    pid = {"pairs": [[0, 0]], "y_max": 1}
    basis = rt.loop_problem(plant, pid=pid, task=task | {"unmeasured": 2})._case(None).bench.basis
    assert ([step.start for step in basis.steps], basis.recoveries) == ([4, 4], [])
    assert basis.limit_sizes["y"].tolist() == [0.5, 3]


def test_the_rows_of_each_step_and_recovery():
    def basis(preview=0, **more):
        plant = {"A": 0.5, "B": [[1, 1]], "dt": 1, "unmeasured_inputs": [1], "u_steady": [0, 2]}
        task = {"steps": 100, "reference": [[0, 1], [30, 2], [40, 3]], "x0": 0}
        task["unmeasured"] = [[0, 2], [30, 3], [60, 4], [80, 5]]
        return replace(
            rt.loop_problem(plant | {"x_steady": 0}, pid={}, task=task, **more)
            ._case(None)
            .bench.basis,
            preview=preview,
        )

    assert basis().steps == [
        (0, 0, 0, 30, 30, None, 1),
        (0, 30, 30, 40, 40, 1, 2),
        (0, 40, 40, 60, 100, 2, 3),
    ]
    # With preview a step gives up its last rows to the next, but never over half of them.
    assert [step[1:5] for step in basis(8).steps] == [
        (0, 0, 22, 22),
        (22, 30, 35, 35),
        (35, 40, 60, 100),
    ]
    assert basis().recoveries == [(30, 40), (60, 80), (80, 100)]
    assert basis(8, uncertainty={"input_offset_std": 1}).recoveries[0] == (0, 22)
    assert basis(8).recoveries == [(30, 35), (60, 80), (80, 100)]
    assert basis(uncertainty={"input_offset_std": 1}).recoveries[:2] == [(0, 30), (30, 40)]


def test_a_plant_that_starts_at_its_target_has_no_first_step_but_has_the_others():
    problem = rt.loop_problem(
        {"A": 0.5, "B": 1, "dt": 1}, pid={}, task={"steps": 4, "reference": [[0, 1], [2, 2]]}
    )
    run = replace(problem.simulate(rt.PidGains(0)), y=np.array([[1], [1.9], [2.5], [2]]))
    assert measures.MEASURES["overshoot"].of_run(run, problem._case(None).bench.basis) == 0.5


def test_the_worst_signal_gives_the_excess():
    y = np.array([[2, 0], [0, 5], [0, 0]])
    for sign in (1, -1):
        assert measured("limit_excess", sign * y, [0, 0], y_limits=(-1, 1), scale=[1, 2]) == 2


def test_a_step_starts_from_the_reference_before_it():
    # From 0 to 10, where it has only reached 9, and then down to 8.
    y, r = [0, 5, 9, 9, 7, 8, 8], [10, 10, 10, 8, 8, 8, 8]
    assert measured("overshoot", y, r) == 0.5
    assert measured("overshoot", y, r, 3.0) == 1.5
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


def test_times_are_interpolated_and_if_never_reached_are_finite_only_in_a_cost():
    assert measured("rise_time", [0, 0.2, 0.6, 1, 1], 1) == pytest.approx(0.5 * (2.75 - 0.5))
    assert measured("rise_time", [0, 0, 0.5, 1], [0, 0, 1, 1]) == pytest.approx(0.5 * 0.8)
    assert measured("rise_time", [0, 0.5, 0.89], 1) == measured("rise_time", [0, 0], 1) == np.inf
    assert measured("rise_time", [0, 0.5, 0.89], 1, 2.0) == 3
    assert measured("rise_time", [0, 0.5, 0.91], 1) < 1
    assert measured("rise_time", [0, 0.1, 0.1, 0.9, 0.9, 0.8], 1) == pytest.approx(1)
    assert measured("settling_time", [0, 1, 1.04, 1, 1], 1) == pytest.approx(0.5 * 2.5)
    assert measured("settling_time", [0, 1, 1, 0.97], 1) == np.inf
    assert measured("settling_time", [0, 1, 1, 0.97], 1, 1.0) == 2
    assert measured("settling_time", [0, 0, 1, 1], [0, 0, 1, 1]) == 0


@pytest.mark.parametrize("damping", [0.2, 0.6, 1.5])
def test_step_measures_are_python_controls(damping):
    time, system = 0.5 * np.arange(8000), control.tf(1e-4, [1, 0.02 * damping, 1e-4])
    y, info = control.step_response(system, time).outputs, control.step_info(system, time)
    assert measured("overshoot", y, 1) == pytest.approx(info["Overshoot"] / 100, abs=1e-9)
    assert measured("rise_time", y, 1) == pytest.approx(info["RiseTime"], abs=0.5)
    assert measured("settling_time", y, 1) == pytest.approx(info["SettlingTime"], abs=0.5)


@pytest.mark.parametrize(("name", "expected"), [("rise_time", 4), ("settling_time", 4.9)])
def test_a_time_is_that_of_the_slowest_output(name, expected):
    y = np.minimum(K[:, None] / [2, 10, 5], 1)
    assert measured(name, y, [1, 1, 1]) == pytest.approx(expected)


def test_the_shortfall_is_that_of_the_worst_event_of_its_kind():
    plant = {"A": 0.5, "B": [[1, 1]], "dt": 1, "unmeasured_inputs": [1]}
    task = {"steps": 100, "reference": [[0, 1], [50, 3]], "unmeasured": [[0, 0], [70, 1]]}
    problem = rt.loop_problem(plant, pid={}, task=task, signals={"y_scale": 10})
    run = replace(problem.simulate(rt.PidGains(0)), y=np.zeros((100, 1)))
    found = Cost({}).measures(
        run, problem._case(None).bench.basis, ["settling_time", "recovery_time"]
    )
    assert found["settling_time_shortfall"] == 1.5
    assert found["recovery_time_shortfall"] == pytest.approx(0.3)


def test_the_offset_is_over_the_last_tenth():
    y = np.zeros((30, 2))
    y[-4], y[-3], y[-1] = 50, [-2, 1], [1, 2]
    assert measured("offset", y + 1, [1, 1], scale=[1, 4]).tolist() == [2, 0.5]
    assert measured("offset", np.arange(100.0)[::-1], 0) == 9


def test_peak_error_and_travel():
    y = [[0, 1], [4, -3], [1, 1]]
    assert measured("peak_error", y, [1, 1], scale=[1, 2]).tolist() == [3, 2]
    assert measured("peak_error", y, [1, 1], np.array([1, 4]), scale=[1, 2]) == 8
    assert measured("travel", y, [1, 1], u=[2, -1, 0]) == (3 + 3 + 1) / 1.5
    assert measured("travel", y, [1, 1], 3.0, u=[2, -1, 0]) == 14


K = np.arange(100)
REFERENCES = {
    "ramp": np.minimum(K / 20, 1),
    "filtered": 1 - 0.7**K,
    "late and smooth": (1 - np.cos(np.pi * np.clip((K - 30) / 25, 0, 1))) / 2,
    "a table of a ramp": np.minimum(K // 4 / 5, 1),
    "filtered and ringing": 1 - 0.8**K * np.cos(0.9 * K),
    "twice filtered": 1 - 0.8**K * (1 + 0.2 * K),
}


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.parametrize(("size", "offset"), [(1, 0), (-1e-7, 0), (3e4, 1e6)])
def test_a_step_is_the_whole_transition(name, size, offset):
    y = np.interp(K, [0, 60, 70, 80], [0, 1, 1.07, 1])
    y, r = offset + size * y, offset + size * REFERENCES[name]
    assert measured("overshoot", y, r) == pytest.approx(0.07, abs=1e-6)


@pytest.mark.parametrize(("name", "expected"), [("ramp", 0.00986), ("filtered", 0.0031)])
def test_overshoot_under_an_mpc(name, expected):
    task = {"steps": 100, "reference": np.column_stack([K, REFERENCES[name]])}
    problem = rt.loop_problem({"A": 0.9, "B": 0.1, "dt": 1}, mpc={"form": "tracking"}, task=task)
    found = problem.measure_loop(rt.TrackingWeights(1, 0.3), None, ["overshoot"])
    assert found["overshoot"] == pytest.approx(expected, rel=0.02)


def test_filtered_steps_in_a_row_are_told_apart():
    r = 1 - 0.7**K + np.where(K >= 50, 0.1 * (1 - 0.7 ** (K - 49.0)), 0)
    assert measured("overshoot", r + 0.02 * (K == 90), r) == pytest.approx(0.2, abs=1e-5)
    stairs = 1 + K // 25
    assert measured("overshoot", (stairs + 0.3 * (K == 30)) * (K > 0), stairs) == pytest.approx(0.3)


def test_with_preview_a_response_may_begin_before_its_step():
    r, y = 1.0 * (K < 50), np.interp(K, [0, 5, 44, 54], [0, 1, 1, 0])
    assert measured("rise_time", y, r, preview=10) == pytest.approx(0.5 * 8)
    assert measured("settling_time", y, r, preview=10) == pytest.approx(0.5 * 4.9)
    assert measured("settling_time", y, r) == np.inf


def test_a_later_disturbance_is_no_part_of_a_step_that_has_settled():
    y, load = np.interp(K, [0, 10, 50, 55, 65], [0, 1, 1, 1.5, 1]), 1.0 * (K >= 50)
    assert measured("overshoot", y, 1, load=load) == 0
    assert measured("settling_time", y, 1, load=load) == pytest.approx(0.5 * 9.8)
    assert measured("recovery_time", y, 1, load=load) == pytest.approx(0.5 * 14.6)
    assert measured("recovery_time", y, 1, 3.0, load=load, scale=5) == pytest.approx(3 * 0.5 * 13)
    assert measured("recovery_time", 1e-6 * y, 1e-6, load=load, scale=None) == pytest.approx(
        0.5 * 14.8
    )
    assert measured("overshoot", y, 1, load=1.0 * (K >= 5)) == 0.5


@pytest.mark.parametrize(("row", "expected"), [(53, 0.1), (54, 0.1), (55, 0.5), (59, 0.5)])
def test_a_step_has_settled_if_it_stayed_in_its_band_for_a_tenth_of_its_time(row, expected):
    y = np.interp(K, [10, 15, 60, 65, 70], [0, 1, 1, 1.5, 1]) + 0.1 * (row == K)
    assert measured("overshoot", y, 1.0 * (K >= 10), load=1.0 * (K >= 61)) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_rounding_is_no_upset_and_each_output_has_its_own_recovery(sign):
    upset, load = np.interp(K, [50, 55, 65], [0, 1, 0]), 1.0 * (K >= 50)
    r = sign * 1e6 * np.column_stack([K >= 10, K >= 10])
    y = r + np.column_stack([1e-5 * load, upset])
    assert measured("recovery_time", y, r, load=load, scale=None) == pytest.approx([0, 7.4])
    assert measured("recovery_time", y, r, np.array([1, 2]), load=load) == pytest.approx(14.8)


def test_recovery_ends_at_the_next_event():
    load, r = 1.0 * (K >= 10) - 2.0 * (K >= 40), 1.0 * (K >= 70)
    y = np.interp(K, [10, 11, 12, 40, 41, 45, 75, 80], [0, 1, 0, 0, -1, 0, 0, 1])
    assert measured("recovery_time", y, r, load=load) == pytest.approx(0.5 * 4.92)
    assert measured("recovery_time", y + 0.1 * (K > 20), r, load=load) == np.inf
    assert measured("recovery_time", y + 0.1 * (K > 20), r, 1.0, load=load) == 30
    assert measured("recovery_time", y + 0.1 * (K > 50), r, 1.0, load=load) == 15
    assert measured("recovery_time", r, r, load=load, scale=None) == 0


@pytest.mark.parametrize(("size", "offset"), [(1e-3, 0), (1e3, 0), (10, 273)])
def test_an_excess_does_not_depend_on_the_units(size, offset):
    def over(size, offset):
        plant = {"A": 0.8, "B": 0.2 * size, "dt": 1, "x_steady": offset}
        limit, spread = offset + size, {"relative_std": {"B": 0.2}}
        problem = rt.loop_problem(
            plant, uncertainty=spread, mpc={"y_max": limit}, task={"steps": 40, "reference": limit}
        )
        return rt.fleet_test(problem, rt.Weights(size**-2, 1), 1e99, plants=60).over_limits

    assert over(size, offset) == over(1, 0) > 15


@pytest.mark.parametrize(
    ("task", "name", "message"),
    [
        ({"unmeasured": 1}, "settling_time", "Use recovery_time"),
        ({"reference": np.column_stack([K, np.sin(K / 9)])}, "overshoot", "no step"),
        ({"reference": np.column_stack([K, K])}, "rise_time", "no step"),
        ({"reference": 1}, "recovery_time", "no disturbance"),
    ],
)
def test_a_measure_with_nothing_to_measure_is_refused(task, name, message):
    plant = {"A": 0.9, "B": [[0.1, 0.1]], "dt": 1, "unmeasured_inputs": [1]}
    sections = {"pid": {}, "task": {"steps": 100} | task}
    with pytest.raises(rt.InputError, match=message):
        rt.loop_problem(plant, **sections, requirements={name: 5})
    with pytest.raises(rt.InputError, match=message):
        rt.fleet_test(rt.loop_problem(plant, **sections), rt.PidGains(0), requirements={name: 5})
    costly = rt.loop_problem(plant, **sections, cost={name: 1})
    assert f"cost.{name} is always 0" in costly.check_requirements({})[0]


def test_a_limit_longer_than_the_step_is_followed_gets_a_warning():
    problem = problem_with(None, squared_error=1)
    assert problem.check_requirements({"settling_time": 39.9}) == []
    assert "only 40 s" in problem.check_requirements({"settling_time": 40})[0]


def test_recovery_from_a_pulse_goes_on_after_it():
    y, load = np.interp(K, [10, 12, 22], [0, 1, 0]), 1.0 * (K >= 10) * (K < 12)
    assert measured("recovery_time", y, 0, load=load) == pytest.approx(0.5 * 11.8)


@pytest.mark.parametrize("size", [1e-9, 1e-6, 1e-3])
def test_a_ripple_changes_no_measure(size):
    noise = size * np.random.default_rng(0).normal(size=(2, 100))
    y = np.interp(K, [10, 20, 30, 50, 55, 65], [0, 1.3, 1, 1, 1.5, 1])
    r, load = 1.0 * (K >= 10), 1.0 * (K >= 50)
    for name in ("overshoot", "rise_time", "settling_time", "recovery_time"):
        found = measured(name, y, r + noise[0], load=load + noise[1])
        assert found == pytest.approx(measured(name, y, r, load=load), rel=10 * size)
    # With no scale, the band is a share of the error's peak, but no narrower than the ripple.
    assert measured("recovery_time", r, r + noise[0], load=load, scale=None) == 0
    small = r + 20 * size * (y - 1) * (K >= 50)
    assert measured("recovery_time", small, r + noise[0], load=load, scale=None) < 7.5


LAG = {"gain": 2, "lag": 10, "delay": 3, "dt": 1}


@pytest.mark.parametrize(
    ("name", "row", "warning"),
    [
        ("overshoot", 180, None),
        ("overshoot", 192, "the step of y1 at 192 s is followed for only 8 s"),
        ("overshoot", 5, "the step of y1 at 0 s is followed for only 5 s"),
        ("overshoot", 6, None),
        ("settling_time", 180, "the step of y1 at 180 s is followed for only 20 s"),
        ("settling_time", 199, "changes from 199 s and is not held again"),
        ("overshoot", 199, "changes from 199 s and is not held again"),
    ],
)
def test_a_step_that_is_too_late_or_too_brief_to_judge_is_named(name, row, warning):
    task = {"steps": 200, "reference": [[0, 1], [row, 2]]}
    found = rt.loop_problem(LAG, pid={}, task=task).check_requirements({name: 30})
    assert [warning in text for text in found] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("name", "words"),
    [("settling_time", "settles"), ("rise_time", "rises"), ("recovery_time", "recovers")],
)
def test_a_time_that_is_never_reached_meets_no_limit_and_the_advice_says_so(name, words):
    plant = {"A": 0.9, "B": [[0.2, 0.01]], "dt": 1, "unmeasured_inputs": [1]}
    task = {"steps": 80, "reference": 1, "unmeasured": -1}
    problem = rt.loop_problem(plant, pid={"u_max": 0.4}, task=task)
    result = rt.tune(problem, rule="search", max_simulations=30, requirements={name: 1e6})
    assert result.status == "refuted"
    assert f"the response never {words}" in result.explanation
    assert "No limit would help" in result.explanation


@pytest.mark.parametrize("name", ["settling_time", "recovery_time"])
def test_of_responses_that_never_settle_the_nearer_ranks_higher(name):
    plant = {"A": 0.9, "B": [[0.2, 0.1]], "dt": 1, "unmeasured_inputs": [1]}
    task = {"steps": 80, "reference": 1, "unmeasured": -1}
    problem = rt.loop_problem(plant, pid={}, task=task, signals={"y_scale": 1})
    gains = [rt.PidGains(1, Ti) for Ti in (5, 100, 300, 1000)]
    outcomes = [outcome_of(problem.measure_loop(one, None, [name])) for one in gains]
    assert [outcome.value(name) == np.inf for outcome in outcomes] == [False, True, True, True]
    ranks = [Requirements({name: 2.0}, None).excess(outcome) for outcome in outcomes]
    assert 0 < ranks[0] < ranks[1] < ranks[2] < ranks[3] < np.inf
    run = problem.simulate(gains[2])
    assert outcomes[2].value(f"{name}_shortfall") == pytest.approx(1 - run.y[40:].mean())
    assert f"{name}_shortfall" not in outcomes[0].measures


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


def test_the_users_measure_takes_one_weight_or_one_for_each_entry():
    def cost(value):
        own = Cost({"overshoot": np.array([2, 3])}, lambda run: {"overshoot": value})
        return own.measures(None, None, ())["cost"]

    assert cost([1, 10]) == 32
    with pytest.raises(rt.InputError, match=r"has 2 weights.* has 3 entries"):
        cost([1, 1, 1])
    assert str(Cost({"travel": 1.0, "overshoot": 2.0}, cost)) == "travel + 2 overshoot + cost(run)"
    assert str(Cost({"travel": 1.0})) == "travel"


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

    lost = {"cost": np.inf}
    assert found(9, "offset[0]", "limit_excess") == lost | {"offset[0]": np.inf, "limit_excess": 0}
    assert found(9, "stable", "spectral_radius") == lost | {"stable": False, "spectral_radius": 8.5}
    assert found(9, "spectral_radius", "runaway", build=Stepped) == lost | {"runaway": True}
    assert found(0.5, "spectral_radius", build=Stepped) == {"cost": 0}
    assert found(0.5, "gain_margin", build=Stepped, own={"gain_margin": 3})["gain_margin"] == 3
    assert not found(1.5, "stable")["stable"]  # a pole on the circle
    assert found(0.5, "offset[0]").keys() == {"cost", "offset"}
    assert found(0.5, "ofset").keys() == {"cost", *measures.MEASURES}


def test_weights_that_define_no_controller_fail_everything():
    problem = rt.mpc_problem({"A": 1, "B": 1, "dt": 1}, task={"steps": 5})
    found = problem.measure_loop(rt.Weights(0, 1), None, ["offset", "gain_margin"])
    assert found == {"cost": np.inf, "offset": np.inf, "gain_margin": 0, "runaway": False}
    assert problem.measure_loop(rt.Weights(0, 1), None, ["stable"])["stable"] is False


def test_a_misspelt_name_leaves_the_other_measures_right():
    problem = problem_with(None, squared_error=1)
    gains, names = rt.PidGains(1, 10), ["stable", "phase_margin"]
    right = problem.measure_loop(gains, None, names)
    assert right.items() <= problem.measure_loop(gains, None, [*names, "ofset"]).items()
