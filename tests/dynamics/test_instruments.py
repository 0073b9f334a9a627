import bisect
import math

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import robusttune as rt
from robusttune.errors import SlowDynamicsWarning

KEYS = {"sensors": ("gain", "lag", "delay", "bias", "resolution")}
KEYS["actuators"] = "resolution", "deadband", "delay", "lag", "gain"
LAG = {"gain": 2, "lag": 10, "delay": 3, "dt": 1}
UNSTABLE = {"model": control.tf(1, [1, -0.3]), "dt": 1}
PI = rt.PidGains(Kp=0.8, Ti=10)


def lag_loop(plant=LAG, steps=80, **sections):
    return rt.loop_problem(
        plant, **{"pid": {}, "task": {"steps": steps, "reference": 1}} | sections
    )


def by_scipy(rates, outputs, x0, steady, run, dt, sensors, actuators):
    """The true outputs and the readings under a run's commands, in continuous time."""
    n, (steps, m), p = len(x0), run.u.shape, run.y.shape[1]
    s, a = (
        {key: np.broadcast_to(given.get(key, float(key == "gain")), size) for key in KEYS[part]}
        for part, given, size in (("sensors", sensors, p), ("actuators", actuators, m))
    )

    def rounded(values, step):
        return np.array([q * round(v / q) if q else v for v, q in zip(values, step, strict=True)])

    changes = [rounded(u - steady, a["resolution"]) for u in [run.u_before, *run.u]]
    changes = np.sign(changes) * np.maximum(np.abs(changes) - a["deadband"], 0)

    def delayed(t):
        rows = np.clip(np.floor((t - a["delay"]) / dt).astype(int) + 1, 0, steps)
        return changes[rows, range(m)]

    def acting(z, late):
        return steady + a["gain"] * np.where(a["lag"] > 0, z[n : n + m], late)

    def whole(t, z, late):
        y = s["gain"] * np.array(outputs(z[:n], acting(z, late)))
        lags = np.append(a["lag"], s["lag"])
        return [
            *rates(z[:n], acting(z, late)),
            *(np.append(late, y) - z[n:]) / np.where(lags, lags, 1),
        ]

    z = np.concatenate([x0, changes[0], np.zeros(p)])
    z[n + m :] = s["gain"] * np.array(outputs(x0, acting(z, changes[0])))
    cuts = np.unique(np.round(np.add.outer(dt * np.arange(steps), [0, *a["delay"]]), 12))
    pieces, first = [], z
    for start, end in zip(cuts, [*cuts[1:], cuts[-1] + dt], strict=True):
        late = delayed((start + end) / 2)
        found = solve_ivp(
            whole, (start, end), z, args=(late,), dense_output=True, rtol=1e-10, atol=1e-12
        )
        pieces.append(found.sol)
        z = found.y[:, -1]

    def at(t):
        """Just before t."""
        piece = bisect.bisect_left(cuts, t - 1e-9) - 1
        z = pieces[piece](t) if piece >= 0 else first
        y = np.array(outputs(z[:n], acting(z, delayed(t - 1e-7))))
        return y, np.where(s["lag"] > 0, z[n + m :], s["gain"] * y)

    times = dt * np.arange(steps)
    read = [[at(t - s["delay"][i])[1][i] for i in range(p)] + s["bias"] for t in times]
    return np.array([at(t)[0] for t in times]), np.array(
        [rounded(r, s["resolution"]) for r in read]
    )


def random_instruments(rng, dt):
    def some(low, high):
        return (rng.uniform(low, high, 2) * (rng.random(2) < 0.7)).tolist()

    shared = [{"lag": some(0.05, 1), "delay": some(0, 2.5 * dt)} for _ in range(2)]
    for part in shared:
        part["gain"] = rng.uniform(0.8, 1.2, 2).tolist()
        part["delay"][0] = (
            dt * round(part["delay"][0] / dt) if rng.random() < 0.3 else part["delay"][0]
        )
    sensors = shared[0] | {"bias": some(-0.1, 0.1), "resolution": some(0.001, 0.01)}
    return sensors, shared[1] | {"deadband": some(0, 0.05), "resolution": some(0.001, 0.02)}


@pytest.mark.parametrize("seed", range(6))
def test_a_linear_plant_is_exact(seed):
    rng, dt = np.random.default_rng(seed), 0.4
    A, B = rng.normal(size=(3, 3)) * 0.3 - np.eye(3), np.eye(3, 2) + 0.2 * rng.normal(size=(3, 2))
    C, D = np.eye(2, 3) + 0.1, 0.2 * rng.normal(size=(2, 2)) * (seed % 2)
    x_steady, steady, x0 = np.array([5.0, -3, 1]), np.array([2.0, 7]), [5.5, -3, 1.2]
    plant = {"A": A, "B": B, "C": C, "D": D, "dt": dt, "continuous": True}
    sensors, actuators = random_instruments(rng, dt)
    task = {"steps": 15, "reference": C @ x_steady + D @ steady + [1, -1], "x0": x0, "u0": [2.3, 7]}
    plant |= {"x_steady": x_steady, "u_steady": steady}
    problem = rt.loop_problem(plant, pid={}, task=task, sensors=sensors, actuators=actuators)
    run = problem.simulate(rt.PidGains(Kp=0.4, Ti=2))
    equations = lambda x, u: A @ (x - x_steady) + B @ (u - steady), lambda x, u: C @ x + D @ u
    y, read = by_scipy(*equations, np.array(x0), steady, run, dt, sensors, actuators)
    np.testing.assert_allclose(run.y, y, atol=1e-6)
    np.testing.assert_allclose(run.measurement, read, atol=1e-6)
    assert run.x.shape == (15, 3)
    controller = problem.controller(rt.PidGains(Kp=0.4, Ti=2))
    np.testing.assert_allclose([controller.step(row) for row in read], run.u, atol=1e-5)


def tank_rates(x, u, p=None):
    return u[0] - math.sqrt(x[0]), u[1] + 0.5 * math.sqrt(x[0]) - x[1] ** 2


def tank_outputs(x, u, p=None):
    return x[0] + 0.1 * u[0] ** 2, x[1]


def tanks(rates=tank_rates, **sections):
    dynamics = {"rates": rates, "outputs": tank_outputs, "tolerance": 1e-9}
    plant = {"dt": 0.4, "u_steady": [1, 0.5], "x_steady": [1, 1]}
    sections = {"pid": {}, "task": {"steps": 15, "reference": [1.6, 1.3]}} | sections
    return rt.loop_problem(plant, dynamics=dynamics, **sections)


@pytest.mark.parametrize(("seed", "compiled"), [(0, True), (1, True), (2, False), (3, False)])
def test_a_nonlinear_plant_is_exact(seed, compiled):
    sensors, actuators = random_instruments(np.random.default_rng(seed), 0.4)
    if compiled:
        problem = tanks(sensors=sensors, actuators=actuators)
    else:
        with pytest.warns(SlowDynamicsWarning):
            problem = tanks(
                lambda x, u, p: bisect.bisect([], 0) or tank_rates(x, u),
                sensors=sensors,
                actuators=actuators,
            )
    gains = rt.PidGains(Kp=0.5, Ti=2)
    run, steady = problem.simulate(gains), np.array([1, 0.5])
    y, read = by_scipy(tank_rates, tank_outputs, np.ones(2), steady, run, 0.4, sensors, actuators)
    np.testing.assert_allclose(run.y, y, atol=1e-6)
    np.testing.assert_allclose(run.measurement, read, atol=1e-6)
    assert problem.measure_loop(gains, None, ["stable"])["stable"]


@pytest.mark.parametrize("part", ["sensors", "actuators"])
@pytest.mark.parametrize("delay", [0.3, 1, 2.75])
def test_on_one_loop_a_delay_or_a_lag_is_as_if_the_plant_had_it(part, delay):
    ours = lag_loop(**{part: {"delay": delay, "lag": 1.5, "gain": 1.2}})
    model = control.tf(2.4, [10, 1]) * control.tf(1, [1.5, 1])
    same = lag_loop({"model": model, "delay": 3 + delay, "dt": 1})
    np.testing.assert_allclose(ours.simulate(PI).u, same.simulate(PI).u, atol=1e-9)
    assert ours.margins(PI) == pytest.approx(same.margins(PI), rel=1e-6)


def test_a_late_sensor_makes_the_loop_unstable_at_its_delay_margin():
    margin = lag_loop().margins(PI)["delay_margin"]
    found = [
        lag_loop(sensors={"delay": share * margin}).measure_loop(PI, None, ["stable"])["stable"]
        for share in (0.97, 1.03)
    ]
    assert found == [True, False]


def test_a_nonlinear_plants_margins_are_at_the_steady_state_that_its_instruments_give():
    def loop(reference, **more):
        dynamics = {
            "rates": lambda x, u, p: (u[0] - x[0],),
            "outputs": lambda x, u, p: (x[0] ** 3,),
        }
        plant, task = (
            {"dt": 0.1, "u_steady": 1, "x_steady": 1},
            {"steps": 50, "reference": reference},
        )
        return rt.loop_problem(plant, dynamics=dynamics, pid={}, task=task, **more)

    gains, sensors = rt.PidGains(Kp=0.05, Ti=1), {"gain": 0.5, "bias": 1, "delay": 0.25}
    ours = loop(5, sensors=sensors, actuators={"gain": 1.5, "lag": 0.2})  # rests at x = 2
    model = control.tf(12 * 0.5 * 1.5, [1, 1]) * control.tf(1, [0.2, 1])
    same = lag_loop({"model": model, "delay": 0.25, "dt": 0.1})
    assert ours.margins(gains) == pytest.approx(same.margins(gains), rel=1e-5)


@pytest.mark.parametrize("part", ["sensors", "actuators"])
def test_a_discrete_model_is_near_its_continuous_one_and_exact_for_whole_periods(part):
    smooth = control.tf(2, [40, 14, 1])
    for given, tolerance in (({"delay": 2}, 1e-9), ({"delay": 1.3, "lag": 0.8}, 4e-3)):
        ours, exact = (
            lag_loop({"model": model, "dt": 1}, **{part: given})
            for model in (control.c2d(control.ss(smooth), 1), smooth)
        )
        np.testing.assert_allclose(ours.simulate(PI).y, exact.simulate(PI).y, atol=tolerance)
        assert ours.margins(PI) == pytest.approx(exact.margins(PI), rel=5 * tolerance + 1e-6)


def test_a_regulator_measures_its_states_through_the_sensors():
    plant = {"A": [[0, 1], [0, 0]], "B": [[0], [1]], "dt": 0.1, "continuous": True}
    sections = {
        "task": {"steps": 60, "x0": [1, 0]},
        "sensors": {"delay": [0.15, 0], "lag": [0, 0.1]},
    }
    problem, weights = rt.mpc_problem(plant, **sections), rt.Weights(np.eye(2), np.eye(1))
    run = problem.simulate(weights)
    equations = lambda x, u: (x[1], u[0]), lambda x, u: x
    y, read = by_scipy(*equations, np.array([1.0, 0]), 0, run, 0.1, sections["sensors"], {})
    np.testing.assert_allclose(run.x, y, atol=1e-8)
    np.testing.assert_allclose(run.u, -read @ problem.controller(weights).K[0].T, atol=1e-7)
    ideal = rt.mpc_problem(plant, task=sections["task"])
    assert problem.margins(weights)["phase_margin"] < ideal.margins(weights)["phase_margin"] - 5


def test_measures_use_the_true_output_and_the_commanded_input():
    run = lag_loop(
        steps=200, sensors={"bias": 0.2}, actuators={"gain": 0.5, "deadband": 0.1}
    ).simulate(PI)
    assert (run.y[-1, 0], run.u[-1, 0]) == pytest.approx((0.8, 0.9), abs=1e-4)


@pytest.mark.parametrize(
    ("plant", "gains", "instruments", "stable"),
    [
        (LAG, PI, {"sensors": {"resolution": 0.3}}, True),
        (LAG, PI, {"actuators": {"resolution": 0.013}}, True),
        (LAG, PI, {"actuators": {"resolution": 0.8}}, False),
        (LAG, PI, {"actuators": {"deadband": 0.2}}, True),
        (LAG, rt.PidGains(Kp=2.6, Ti=10), {"sensors": {"resolution": 0.3}}, False),
        # Within the deadband nothing holds it, so it swings for ever.
        (UNSTABLE, rt.PidGains(Kp=0.6, Ti=3), {"actuators": {"deadband": 0.3}}, False),
        (UNSTABLE, rt.PidGains(Kp=0.6, Ti=3), {}, True),
    ],
)
def test_a_swing_of_the_resolution_passes_and_a_larger_one_fails(plant, gains, instruments, stable):
    assert lag_loop(plant, **instruments).measure_loop(gains, None, ["stable"])["stable"] == stable


def test_spreads_are_drawn_for_each_plant_and_leave_the_plants_as_they_were():
    fleet = {"uncertainty": {"relative_std": {"gain": 0.1}, "noise_std": 0.01}}
    sensors = {"delay": {"low": 0, "high": 2}, "bias": {"nominal": 0, "std": 0.1}}
    ours, ideal = lag_loop(**fleet, sensors=sensors), lag_loop(**fleet)
    drawn = [[p.sample_plant(np.random.default_rng(s)) for s in range(300)] for p in (ours, ideal)]
    assert all(np.array_equal(a.B, b.B) for a, b in zip(*drawn, strict=True))
    names = "sensor delay of y1", "sensor bias of y1"
    delays, biases = np.transpose([[p.parameters()[name] for name in names] for p in drawn[0]])
    assert (delays.mean(), delays.std(), biases.std()) == pytest.approx((1, 3**-0.5, 0.1), rel=0.1)
    fixed = lag_loop(**fleet, sensors={"delay": delays[0], "bias": biases[0]})
    assert ours.cost(PI, drawn[0][0]) == pytest.approx(fixed.cost(PI, drawn[1][0]))
    assert ours.nominal_cost(PI) == lag_loop(sensors={"delay": 1}).nominal_cost(PI)
    assert lag_loop(sensors=sensors).listed_plants is None


def test_one_plant_is_sampled_afresh_with_other_lags():
    fleet = {"uncertainty": {"relative_std": {"gain": 0.1}}}
    problem = lag_loop(**fleet, sensors={"delay": {"low": 0, "high": 2}})
    member, ideal = (p.sample_plant(np.random.default_rng(0)) for p in (problem, lag_loop(**fleet)))
    own, nominal = problem.cost(PI, member), problem.cost(PI, member.plant)
    assert own != nominal == lag_loop(**fleet, sensors={"delay": 1}).cost(PI, ideal)
    assert problem.cost(PI, member) == own


def test_an_inputs_offset_acts_from_the_start():
    ours, ideal = (
        lag_loop({"gain": 2, "lag": 10, "dt": 1}, uncertainty={"input_offset_std": 1}, **more)
        for more in ({"actuators": {"lag": 3, "delay": 1.5}}, {})
    )
    idle = rt.PidGains(Kp=1e-12, Ti=10)
    runs = [p.simulate(idle, p.sample_plant(np.random.default_rng(0))) for p in (ours, ideal)]
    np.testing.assert_allclose(runs[0].y, runs[1].y, atol=1e-9)
    assert abs(runs[0].y[-1]) > 0.1


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"sensors": {"delay": -1}}, "sensors.delay: it must not be negative"),
        ({"sensors": {"lag": [1, 2]}}, "sensors.lag: give one value, or one for each of y1"),
        ({"actuators": {"gain": 0}}, "actuators.gain: it must be positive"),
        ({"actuators": {"gain": {}}}, "actuators.gain: nominal is missing"),
        ({"sensors": {"delay": {"low": 2, "high": 1}}}, "low must not be above high"),
        ({"sensors": {"delay": 5000}}, "the limit is 500"),
        ({"sensors": {"delay": "0.1 s"}}, "sensors.delay: nominal must be a number"),
        ({"sensors": {"deadband": 1}}, "Move it to .actuators."),
    ],
)
def test_bad_instruments_are_refused(given, words):
    with pytest.raises(rt.InputError, match=words):
        lag_loop(**given)
