"""FMUs with delays, events, hidden states, or no steady state."""

import control
import numpy as np
import pytest
from hypothesis import given, strategies as st

import robusttune as rt
from experiments.building_fmus import Source
from robusttune.dynamics.fmu.identification import dead_times, realise, scales_of
from robusttune.problem import SAFETY
from tests.dynamics.fmu.models import CS, ME, drawn, lag, simple_problem, write_fmu

pytestmark = pytest.mark.slow
PI = rt.PidGains(Kp=0.4, Ti=1.0)


def assert_like_linear(problem, plant, gains, terms="PI", close=1e-5, margins=2e-3, **task):
    task = {"steps": 60, "reference": 1.0} | task
    linear = rt.loop_problem(plant, pid={"terms": terms}, task=task)
    np.testing.assert_allclose(problem.simulate(gains).y, linear.simulate(gains).y, atol=close)
    assert problem.margins(gains) == pytest.approx(linear.margins(gains), rel=margins)
    assert problem.measure_loop(gains, None, ["stable"])["stable"]


def continuous(numerator, denominator):
    return {"model": control.tf(numerator, denominator), "dt": 0.1}


@given(st.integers(0, 10_000), st.integers(1, 4), st.integers(1, 2), st.integers(0, 9))
def test_a_realisation_has_the_frequency_response_of_its_system(seed, order, inputs, delay):
    rng = np.random.default_rng(seed)
    A, B = np.diag(rng.uniform(0.2, 0.97, order)), rng.normal(size=(order, inputs))
    C, times = rng.normal(size=(2, order)) * [[1e3], [1e-2]], np.arange(300)
    gains = (1 - np.diag(A) ** (times[:, None] - delay).clip(min=0)) / (1 - np.diag(A))
    steps, size = np.einsum("pn,kn,nm->kpm", C, gains, B), np.ones(inputs)
    found = realise(steps, dead_times(steps), scales_of(steps, size), decays=True)
    assert found.delay.tolist() == [delay] * inputs
    assert len(found.A) <= order
    for z in np.exp([0j, 0.1j, 1j]):
        ours = found.C @ np.linalg.solve(z * np.eye(len(found.A)) - found.A, found.B)
        error = np.abs(ours - C @ np.linalg.solve(z * np.eye(order) - A, B))
        assert (error.max(axis=1) <= 1e-3 * np.abs(steps).max(axis=(0, 2))).all()


def test_a_dead_time_that_the_derivatives_miss_is_found_by_test_signals():
    pipe = "memmove(m->memory + 1, m->memory, 20 * sizeof(double)); m->memory[0] = u"
    source = lag(rates="der_x = (gain * m->memory[12] - x) / tau", on_step=pipe)
    problem = simple_problem(write_fmu(source, providesDirectionalDerivative="true"))
    assert problem.model.delays.times == pytest.approx([1.2])
    plant = {"gain": 2, "lag": 1, "delay": 1.2, "dt": 0.1}
    assert_like_linear(problem, plant, rt.PidGains(Kp=0.2, Ti=1.0))


@pytest.mark.parametrize("kind", [CS, ME])
@pytest.mark.parametrize(
    ("rates", "denominator"),
    [("u - v_", [1, 1, 0]), ("u + x - v_", [1, 1, -1]), ("u - 4 * x", [1, 0, 4])],
    ids=["integrating", "unstable", "undamped"],
)
def test_plants_that_do_not_settle_after_a_step(kind, rates, denominator):
    source = lag(states={"x": 0.0, "v_": 0.0}, rates=f"der_x = v_; der_v_ = {rates}")
    problem = simple_problem(write_fmu(source, kinds=(kind,)), pid={"terms": "PD"})
    assert_like_linear(problem, continuous(1, denominator), rt.PidGains(Kp=3, Td=0.8), "PD", 1e-4)
    assert ("only at the operating point" in dict(problem.describe())["Linearised"]) == (kind == CS)


TWO_MASSES = Source(
    states={"phi1": 0.0, "w1": 0.0, "phi2": 0.0, "w2": 0.0},
    inputs={"u": 0.0},
    outputs={"y": 0.0},
    parameters={"ratio": 2.0},
    rates="double shaft = 20 * (phi1 / ratio - phi2) + (w1 / ratio - w2); der_phi1 = w1;"
    "der_phi2 = w2; der_w1 = u - shaft / ratio; der_w2 = shaft - w2",
    results="y = w2",
    substeps=40,
)


@pytest.mark.parametrize("kind", [CS, ME])
def test_two_angles_that_act_only_through_their_difference_do_no_harm(kind):
    file = write_fmu(TWO_MASSES, kinds=(kind,), providesDirectionalDerivative="true")
    fmu = {"parameters": {"ratio": {"low": 1.5, "high": 2.5}}}
    problem = simple_problem(file, fmu, {"u_steady": [0.5]})
    assert (problem.model.states, *problem.model.y_steady[0]) == pytest.approx((3, 1.0))
    plant = drawn(problem)
    r = plant.parameters()["ratio"]
    A = [[0, 1 / r, -1], [-20 / r, -1 / r**2, 1 / r], [20, 1 / r, -2]]
    linear = {"A": A, "B": [[0], [1], [0]], "C": [[0, 0, 1]], "dt": 0.1, "continuous": True}
    linear = rt.loop_problem(linear, pid={}, task={"steps": 60, "reference": 1})
    assert problem.simulate(PI, plant).y[0] == pytest.approx(0.5 * r, rel=1e-6)
    assert problem.margins(PI, plant) == pytest.approx(linear.margins(PI), rel=1e-4)
    assert problem.measure_loop(PI, plant, ["stable"])["stable"]


@pytest.mark.parametrize("kind", [CS, ME])
def test_each_plant_starts_at_its_own_steady_state_unless_told_otherwise(kind):
    file = write_fmu(lag(states={"x": 7.0}), kinds=(kind,))
    fmu = {"parameters": {"gain": {"std": 0.2}}}
    problem = simple_problem(file, fmu, {"u_steady": [1.0]})
    plant = drawn(problem)
    assert problem.simulate(PI, plant).y[0] == pytest.approx(plant.p["gain"], rel=1e-6)
    assert simple_problem(file, fmu | {"start": "initial"}).simulate(PI).y[0] == 7


@pytest.mark.parametrize("version", [2, 3])
def test_state_and_time_events_fall_where_they_should(version):
    """A bucket that tips at 1, and whose inflow doubles at 0.537."""
    source = lag(
        rates="der_x = (1 + m->memory[0]) * (1 + u)",
        indicators=("x - 1",),
        on_start="m->next_event = 0.537",
        on_event="if (x > 1) x = 0;"
        "if (t >= m->next_event) m->memory[0] = 1, m->next_event = INFINITY",
    )
    problem = simple_problem(write_fmu(source, version, (ME,)), pid={"terms": "P"})
    run = problem.simulate(rt.PidGains(Kp=1e-12))
    filled = run.time + (run.time - 0.537).clip(min=0)
    np.testing.assert_allclose(run.y[:, 0], filled % 1, atol=1e-7)


@pytest.mark.parametrize(
    ("source", "why"),
    [
        (lag(rates="der_x = (gain * u - x) / tau + sin(t)"), "no steady state"),
        (lag(rates="der_x = (u > 0 ? 2 : 0) - x", inputs={"u": -1e-9}), "no linear model fits"),
    ],
)
def test_without_a_steady_state_or_a_linear_model_nothing_is_claimed(source, why):
    file = write_fmu(source)
    problem = simple_problem(file)
    assert why in problem.origin.warnings[0]
    assert "no poles or margins were checked" in dict(problem.describe())["Linearised"]
    found = problem.measure_loop(PI, None, SAFETY)
    assert np.isfinite(found["cost"])
    assert "spectral_radius" not in found
    assert why in problem.sample_margins(PI, []).why_none
    with pytest.raises(rt.InputError, match=f"{why}.*no poles or margins"):
        problem.margins(PI)
    with pytest.raises(rt.InputError, match=f"requirements.phase_margin.*{why}"):
        simple_problem(file, requirements={"phase_margin": {"min": 30}})


def test_margins_are_taken_where_the_loop_rests_and_not_at_the_operating_point():
    problem = simple_problem(
        write_fmu(lag(rates="der_x = u + u * u * u - x")), task={"reference": 10, "steps": 200}
    )
    there = rt.loop_problem(continuous(13, [1, 1]), pid={}, task={"steps": 9, "reference": 1})
    assert problem.margins(PI) == pytest.approx(there.margins(PI), rel=2e-3)


def test_an_input_that_acts_only_one_way_is_tested_that_way():
    problem = simple_problem(write_fmu(lag(rates="der_x = gain * fmax(u, 0) - x")))
    assert_like_linear(problem, continuous(2, [1, 1]), PI)
    assert pytest.approx(2 - 2 * np.exp(-0.1)) == problem.model.nominal.B * problem.model.nominal.C


def test_arrays_single_precision_and_other_types_of_parameter():
    source = lag(
        inputs={"u": [5.0, 0.0]},
        outputs={"y": [0.0, 0.0]},
        parameters={"K": [[0.0, 0.0], [1.0, 0.0]], "count": 1, "flipped": False},
        rates="der_x = (flipped ? -1 : 1) * count * K[2] * u[1] - x",
        results="y[0] = x + u[0] - 5; y[1] = -x",
        attributes={"u": {"type": "Float32"}},
    )
    parameters = {"K": [[0, 0], [9, 0]], "K[2,1]": -0.5, "count": 4, "flipped": True}
    fmu = {"inputs": ["u[2]"], "outputs": "y[1]", "parameters": parameters}
    problem = simple_problem(write_fmu(source, 3), fmu)
    assert problem.signals.u.names == ("u[2]",)
    assert_like_linear(problem, continuous(2, [1, 1]), PI)


def test_an_fmu_that_needs_its_own_step_is_given_it():
    check = (
        "if (m->memory[0]++ && fabs(t - m->memory[1] - 0.025) > 1e-9)"
        'return complain(m, ERROR, "bad step"); m->memory[1] = t'
    )
    file = write_fmu(lag(on_step=check))
    with pytest.raises(rt.InputError, match="bad step"):
        simple_problem(file)
    assert_like_linear(simple_problem(file, {"step": 0.025}), continuous(2, [1, 1]), PI)
    with pytest.raises(rt.InputError, match=r"fixed steps of 0\.3"):
        simple_problem(write_fmu(lag(), 3, fixedInternalStepSize="0.3"))


def test_an_fmu_finds_its_resources():
    read = (
        'FILE *file = fopen(strcat(m->resources, "/gain.txt"), "r");'
        'fscanf(file, "%lf", &gain); fclose(file)'
    )
    file = write_fmu(lag(on_start=read), more={"resources\\gain.txt": b"3"})
    assert_like_linear(simple_problem(file), continuous(3, [1, 1]), PI)


@pytest.mark.parametrize("kind", [CS, ME])
def test_test_signals_keep_to_the_input_limits(kind):
    source = lag(results='y = x; if (u < 0) return complain(m, ERROR, "negative power")')
    problem = simple_problem(write_fmu(source, kinds=(kind,)), pid={"u_min": 0})
    assert_like_linear(problem, continuous(2, [1, 1]), PI)


@pytest.mark.parametrize(("rates", "runs_away"), [("u - x", False), ("u - x + x * x * x", True)])
def test_a_run_goes_on_after_its_task_from_where_it_was(rates, runs_away):
    """The task ends before a small input has taken the plant beyond the point of no return."""
    file, task = (
        write_fmu(lag(rates=f"der_x = {rates}"), kinds=(ME,)),
        {"steps": 10, "reference": 5},
    )
    problem = simple_problem(file, task=task, pid={"u_min": -0.5, "u_max": 0.5})
    assert np.abs(problem.simulate(PI).y).max() < 0.5
    found = problem.measure_loop(PI, None, ["runaway"])
    assert bool(found["runaway"]) == runs_away
