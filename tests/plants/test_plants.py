from importlib import import_module
from itertools import islice

import control
import numpy as np
import pytest
from robusttune.plants.diesel import cycle, derive, engine
from scipy.optimize import root

import robusttune as rt
from experiments.compiling_c import Compiled, write_sources
from experiments.reactor import temperatures


def test_the_engine_rests_at_its_published_equilibrium():
    published, load = (
        np.array([156530.17, 162544.52, 6598.249]),
        engine.Load(1500, 110.976447879888),
    )

    def rates(relative):
        return (
            engine.unthrottled_rates(relative * published, 15.3657549771663, 70.8311084176616, load)
            / published
        )

    assert root(rates, np.full(3, 1.02)).x == pytest.approx(1, abs=2e-6)
    jacobian = np.column_stack(
        [(rates(1 + 1e-6 * e) - rates(np.ones(3))) / 1e-6 for e in np.eye(3)]
    )
    assert -1 / np.linalg.eigvals(jacobian).real.max() == pytest.approx(1.02, abs=0.01)


def test_the_engine_finds_its_rest_beyond_the_kink_in_turbine_efficiency():
    u, load = derive.U_STEADY[0], engine.Load(800.0, 30.0)
    resting = engine.equilibrium(u, load)
    assert resting[2] < 2769
    assert engine.advance(resting, u, load, dt=0.2) == pytest.approx(resting, rel=1e-9)


@pytest.mark.slow
def test_the_stored_models_fit_the_engine_on_fresh_data():
    model, resting = rt.load_problem("diesel").model, derive.resting_states()
    np.testing.assert_allclose(
        model.x_steady, engine.measure(resting, derive.U_STEADY.T, derive.GRID).T, rtol=1e-6
    )
    fits = list(
        map(derive.fit_percent, model.A, model.B, *derive.excite(resting, seed=2, steps=200))
    )
    assert np.min(fits) >= 90


def test_the_schedule_follows_the_urban_cycle():
    time = np.linspace(0, 78, 781)
    assert np.trapezoid(cycle.road_speed(time), time) == pytest.approx(646.25)
    schedule = rt.load_problem("diesel").schedule
    np.testing.assert_array_equal(schedule, derive.schedule())
    assert len(schedule) >= 700
    assert len(set(schedule)) >= 9


def test_the_diesel_is_as_hard_as_the_papers_and_certifies():
    problem = rt.load_problem("diesel")
    result = rt.tune(problem)
    assert (result.status, problem.dimension) == ("certified", 192)
    assert 0.95 < result.rho < 0.995
    assert 0.055 < result.alpha < 0.085
    assert problem.simulate(result.controller).constrained_steps >= 78
    by_osqp = rt.load_problem("diesel", solver="osqp").nominal_cost(result.controller)
    assert by_osqp == pytest.approx(result.nominal_cost, rel=1e-6)
    assert (
        np.median([rt.tune(problem, rule="validated", seed=seed).simulations for seed in range(3)])
        < result.simulations / 10
    )


def test_the_wide_diesels_winner_misses_the_claim():
    """The whole campaign is too long for the suite, so this redraws the candidate that wins it."""
    from robusttune.streams import Purpose, stream

    problem = rt.load_problem("diesel-wide")
    winner = problem.sample_controller(stream(0, Purpose.CANDIDATE, 7570))
    assert rt.fleet_test(problem, winner, plants=500).upper_bound < 0.95


@pytest.mark.parametrize(
    "name", ["quadruple-tank", "wood-berry", "wood-berry-pid", "robust-stability"]
)
def test_the_benchmark_plants_certify(name):
    assert rt.tune(rt.load_problem(name)).status == "certified"


@pytest.mark.slow
def test_the_reactor_certifies():
    assert rt.tune(rt.load_problem("reactor"), fleet_plants=250).recommendation == "tuned"


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_aircraft_certifies_on_most_seeds():
    """At best 98% of its fleet passes, so one seed's verdict changes with the version of cma."""
    problem = rt.load_problem("afti16")
    certified = (seed for seed in range(9) if rt.tune(problem, seed=seed).status == "certified")
    assert len(list(islice(certified, 5))) == 5


def test_the_drives_set_points_and_urban_cycle_follow_from_the_engine():
    problem, drives = (
        rt.load_problem("diesel-drive"),
        import_module("robusttune.plants.diesel-drive.drives"),
    )
    grid = [[speed, fuel] for speed in drives.SPEEDS for fuel in drives.FUELS]
    np.testing.assert_array_equal(problem.model.u_steady[:, 3:], grid)
    np.testing.assert_allclose(
        problem.model.y_steady, np.reshape(drives.STEADY_OUTPUTS, (-1, 2)), atol=0.006
    )
    urban = problem.task_of(None, "urban cycle")
    load = np.column_stack(cycle.engine_load(0.1 * np.arange(780)))
    np.testing.assert_allclose(urban.exogenous, load, atol=0.051)
    np.testing.assert_allclose(urban.reference, drives.task_for(load)["reference"], atol=0.006)
    loads = np.vstack([drives.draw(np.random.default_rng(seed))["measured"] for seed in range(40)])
    assert loads.min(axis=0) == pytest.approx(grid[0], abs=0.5)
    assert (loads.max(axis=0) <= grid[-1]).all()


def test_the_reactor_is_the_textbooks_and_its_c_runs_as_ours_around_scipy():
    problem, gains = rt.load_problem("reactor"), rt.PidGains(Kp=10, Ti=0.3, Td=0.01)
    assert problem.model.x_steady[0] == pytest.approx([0.5, 350], rel=1e-3)
    assert np.linalg.eigvals(problem.model.A[0]).real.max() > 0
    write_sources(problem, gains)
    plant = problem.sample_plant(np.random.default_rng(0))
    ours = problem.simulate(gains, plant, task="cool down").y[:, 0]
    np.testing.assert_allclose(temperatures(Compiled(1), plant, 360, 340), ours, atol=0.01)


def test_published_poles_and_zeros():
    aircraft = rt.load_problem("afti16").model
    expected = np.sort_complex([5.4530, -7.6636, -0.0075 + 0.0556j, -0.0075 - 0.0556j])
    np.testing.assert_allclose(
        np.sort_complex(np.linalg.eigvals(aircraft.A[0])), expected, atol=1e-4
    )
    tank = rt.load_problem("quadruple-tank").model
    zeros = control.ss(tank.A[0], tank.B[0], tank.C[0], 0).zeros()
    np.testing.assert_allclose(np.sort(zeros.real), [-0.0580, -0.0172], atol=1e-4)
