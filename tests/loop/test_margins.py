"""Margins against published values, python-control, and loops that are really made unstable."""

import json
import pickle
import re
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import stats
from scipy.io import savemat
from scipy.optimize import minimize

import robusttune as rt
from robusttune.systems.margins import largest_singular_values
from tests.controllers.test_pid import LAG, start_of

TASK, DT = {"steps": 60, "reference": 1}, 0.1


def test_the_reference_loop():
    found = rt.loop_problem(LAG, pid={}, task=TASK).margins(rt.PidGains(0.8, 10))
    assert list(found.values()) == pytest.approx([9.255, 57.65, 6.514, 0.8249, 1.665], rel=3e-4)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_largest_singular_values_are_numpys(size):
    matrices = np.random.default_rng(0).normal(size=(50, size, size, 2)) @ [1, 1j]
    expected = np.linalg.norm(matrices, 2, axis=(1, 2))
    np.testing.assert_allclose(largest_singular_values(matrices), expected, rtol=1e-13)


def static(plant, gain=1.0, **sections):
    own = {"space": rt.Space(k=stats.uniform()), "build": lambda p: p["k"] * gain}
    return rt.loop_problem(plant, controller=own, task={"steps": 9}, **sections)


def test_the_spinning_satellite_is_fragile_though_each_channel_is_not():
    plant = {"A": [[0, 10], [-10, 0]], "B": np.eye(2), "C": [[1, 10], [-10, 1]]}
    found = static(plant | {"dt": 1e-5, "continuous": True}, np.eye(2)).margins({"k": 1})
    assert found["disk_margin"] == pytest.approx(0.0998, abs=1e-4)
    assert found["phase_margin"] == pytest.approx(90, abs=0.1)


@pytest.mark.parametrize(
    ("A", "k", "gain", "phase", "delay"),
    [
        (0.5, 0.3, 20 * np.log10(5), np.inf, np.inf),  # only Nyquist's crossing
        (0.5, -0.4, 20 * np.log10(1.25), np.inf, np.inf),  # only that at rest
        (1.0, 1.0, 20 * np.log10(2), 60, 1),  # an integrator has no margin to lose downwards
        (1.2, 0.25, 20 * np.log10(1.25), None, None),  # downwards
        (0.5, 0.0, np.inf, np.inf, np.inf),
        (0.5, 1.6, 0, 0, 0),
    ],
)
def test_a_first_order_loop_by_hand(A, k, gain, phase, delay):
    found = static({"A": A, "B": 1, "dt": 1}).margins({"k": k})
    assert found["gain_margin"] == pytest.approx(gain)
    if phase is not None:
        assert (found["phase_margin"], found["delay_margin"]) == pytest.approx((phase, delay), 1e-5)
    assert (found["disk_margin"] == 0) == (found["peak_sensitivity"] == np.inf) == (gain == 0)


def random_plant(seed):
    """Its continuous system and its delay."""
    rng, s = np.random.default_rng(seed), control.tf("s")
    a, w = rng.uniform(0.3, 1.5), rng.uniform(1, 6)
    kinds = [
        1 / (s / a + 1) ** 2,
        a / (s * (s / 3 + 1)),
        1 / (3 * s / a - 1),
        w**2 / (s**2 + 0.02 * w * s + w**2) / (s + 1),
        (1 - s / w) / (s / a + 1) ** 2,
    ]
    return rng.choice([-2, 0.5]) * kinds[seed % 5], DT * rng.integers(0, 3 if seed % 5 == 2 else 12)


def tuned_loop(seed, family):
    system, delay = random_plant(seed)
    plant = {"model": system, "dt": DT, "delay": delay}
    if family == "pid":
        problem = rt.loop_problem(plant, pid={"terms": "PID"}, task={"steps": 300, "reference": 1})
        return problem, start_of(problem)
    sections = {"mpc": {"form": "tracking", "horizon": 40}, "estimator": {"disturbance": "input"}}
    return rt.loop_problem(plant, task=TASK, **sections), rt.TrackingWeights(1, 3)


LOOPS = [(seed, family) for seed in range(10) for family in ("pid", "mpc")]


def responses(system, angles):
    z = np.exp(1j * angles)[:, None, None]
    return system.C @ np.linalg.solve(z * np.eye(system.nstates) - system.A, system.B) + system.D


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("seed", "family"), LOOPS)
def test_one_loop_against_python_control(seed, family):
    problem, controller = tuned_loop(seed, family)
    found, (L,) = problem.margins(controller), problem.open_loops(controller)
    angles = np.geomspace(1e-4, np.pi, 6000)
    loop = control.frd(responses(L, angles)[:, 0, 0], angles / DT, smooth=True)
    gains, phases, _, _, crossovers, _ = control.stability_margins(loop, returnall=True)
    ends = responses(L, np.array([1e-9, np.pi])).ravel()
    gains = np.append(gains, -1 / ends.real[(ends.real < 0) & (np.abs(ends) < 1e5)])
    assert found["gain_margin"] == pytest.approx(np.abs(20 * np.log10(gains)).min(), abs=0.01)
    assert found["phase_margin"] == pytest.approx(np.abs(phases).min(), abs=0.02)
    assert found["delay_margin"] == pytest.approx(
        (np.radians(phases % 360) / crossovers).min(), 1e-3
    )
    S = 1 / (1 + loop.frdata.ravel())
    assert found["peak_sensitivity"] == pytest.approx(np.abs(S).max(), rel=3e-3)
    assert found["disk_margin"] == pytest.approx(1 / np.abs(S - 0.5).max(), rel=3e-3)


@pytest.mark.parametrize(("seed", "family"), LOOPS)
def test_a_simulated_loop_goes_unstable_at_its_gain_and_delay_margins(seed, family):
    (problem, controller), (system, delay) = tuned_loop(seed, family), random_plant(seed)
    found = problem.margins(controller)
    sections = (
        {"pid": {"terms": "PID"}}
        if family == "pid"
        else {"mpc": {"form": "tracking", "horizon": 40}, "estimator": {"disturbance": "input"}}
    )

    def grows(gain=1.0, later=0.0):
        other = rt.loop_problem(
            {"model": system, "dt": DT, "delay": delay},
            uncertainty={"models": [{"model": gain * system, "delay": delay + later}]},
            task={"steps": 20_000, "reference": 1},
            **sections,
        )
        run = other.simulate(controller, other.sample_plant(np.random.default_rng(0)))
        return run.diverged or np.ptp(run.u[-4000:]) > max(np.ptp(run.u[6000:10_000]), 1e-6)

    within, beyond = (10 ** (share * found["gain_margin"] / 20) for share in (0.97, 1.03))
    assert not grows(within)
    assert not grows(1 / within)
    assert grows(beyond) or grows(1 / beyond)
    if found["delay_margin"] < 30:
        assert not grows(later=0.95 * found["delay_margin"])
        assert grows(later=1.05 * found["delay_margin"])


@pytest.mark.parametrize("name", ["shell", "quadruple-tank", "wood-berry-pid", "nonlinear-tank"])
def test_several_loops_against_a_dense_grid(name):
    problem = rt.load_problem(name)
    plant = problem.sample_plant(np.random.default_rng(1))
    found, angles = problem.margins(problem.baseline, plant), np.geomspace(1e-4, np.pi, 700)
    at_inputs, at_outputs = (
        np.concatenate([np.linalg.inv(np.eye(L.ninputs) + responses(L, angles)) for L in loops])
        for loops in (
            problem.open_loops(problem.baseline, plant, at=at) for at in ("inputs", "outputs")
        )
    )
    peak = np.linalg.norm(at_outputs, 2, axis=(1, 2)).max()
    assert found["peak_sensitivity"] == pytest.approx(peak, rel=2e-3)

    def scaled(M):
        size = lambda v: np.linalg.norm(M * np.exp(v[:, None] - v), 2)  # noqa: E731
        return minimize(size, np.zeros(len(M))).fun

    halved = at_inputs - np.eye(at_inputs.shape[1]) / 2
    likely = np.argsort(-np.abs(np.linalg.eigvals(halved)).max(axis=1))[:20]
    assert found["disk_margin"] == pytest.approx(1 / max(map(scaled, halved[likely])), rel=5e-3)
    if np.isfinite(found["phase_margin"]):
        L = 1 / np.diagonal(at_inputs, axis1=1, axis2=2).reshape(-1, 700, len(halved[0])) - 1
        crossing = np.diff(np.abs(L) > 1, axis=1)
        phase = np.degrees(np.abs(np.angle(-L[:, 1:][crossing]))).min()
        assert found["phase_margin"] == pytest.approx(phase, abs=1.5)


def test_margins_do_not_depend_on_the_units():
    def found(units):
        gain = np.array([[12.8, -18.9], [6.6, -19.4]]) * units[:, None] / units[::-1]
        plant = {
            "gain": gain,
            "lag": [[16.7, 21], [10.9, 14.4]],
            "delay": [[1, 3], [7, 3]],
            "dt": 1,
        }
        problem = rt.loop_problem(plant, pid={}, signals={"y_scale": units}, task=TASK)
        return problem.margins(
            rt.PidGains(np.array([0.37, -0.07]) * units[::-1] / units, [8.3, 23.6])
        )

    assert found(np.array([1e5, 1e-4])) == pytest.approx(found(np.ones(2)), rel=1e-4)


def test_a_nonlinear_plant_has_the_margins_of_its_worst_steady_state():
    def found(reference, **plant):
        plant = plant or {"dt": DT, "u_steady": [0], "x_steady": [0]}
        cubic = {"dynamics": {"rates": lambda x, u, p: -x + u + u**3}} if "A" not in plant else {}
        problem = rt.loop_problem(
            plant, pid={}, task={"steps": 90, "reference": reference}, **cubic
        )
        return problem.margins(rt.PidGains(0.5, 1))

    # 10 is held by u = 2, where the gain is 13.
    expected = found(1, A=-1, B=13, dt=DT, continuous=True)
    assert found([[0, 2], [3, 10], [6, 0]]) == pytest.approx(expected, rel=1e-5)


def test_of_too_many_held_values_the_extremes_are_kept_and_the_user_is_told():
    def problem(levels):
        plant, dynamics = {"dt": DT, "u_steady": [0], "x_steady": [0]}, {"rates": cubic}
        task = {"steps": 10 * len(levels), "reference": list(enumerate(levels))}
        return rt.loop_problem(plant, pid={}, task=task, dynamics=dynamics)

    def cubic(x, u, p):
        return -x + u + u**3

    stairs, top = problem([0.6 * min(i, 40.3 - i) for i in range(41)]), problem([12])
    gains, required = rt.PidGains(0.5, 1), {"gain_margin": {"min": 6}}
    assert stairs.margins(gains) == pytest.approx(top.margins(gains), rel=1e-5)
    assert "at only 32 of the 41 sets" in dict(stairs.describe())["Linearised"]
    for limits in (required, {"stable": True}):
        assert "at only 32 of the 41 sets" in stairs.check_requirements(limits)[0]
    assert top.check_requirements(required) == stairs.check_requirements({"offset": 1}) == []


def test_a_measurement_that_is_not_read_is_no_part_of_the_sensitivity():
    plant = {"gain": [[2000], [2]], "lag": [[1], [10]], "delay": [[0], [3]], "dt": 1}
    problem = rt.loop_problem(plant, pid={"pairs": [[1, 0]]}, task={"steps": 9})
    gains = rt.PidGains(0.8, 10)
    assert problem.margins(gains)["peak_sensitivity"] == pytest.approx(1.665, rel=3e-4)
    (loop,) = problem.open_loops(gains, at="outputs")
    peak = np.abs(1 / (1 + loop(np.exp(1j * np.linspace(0.01, 1, 200))))).max()
    assert peak == pytest.approx(1.665, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [
        "requirements = { stable = true }",
        "requirements = { settling_time = 9, peak_sensitivity = 2 }\nbaseline = { Kp = 9, Ti = 1 }",
    ],
)
def test_a_run_in_which_every_loop_is_unstable_has_a_report(cli, more):
    Path("unstable.toml").write_text(
        "plant = { gain = 2, lag = 10, delay = 3, dt = 0.5 }\npid = {}\n"
        "candidates = { Kp_range = [5, 6] }\ntask = { steps = 60, reference = 1 }\n"
        f'tuning = {{ rule = "search", max_simulations = 50 }}\n{more}'
    )
    cli("tune", "unstable.toml", "--out", "run", "--jobs", 1)
    assert cli("report", "run")[0] == 0
    assert "Sensitivity at the scaled" in Path("run/report.html").read_text()


def lag_fleet(**sections):
    spread = {"relative_std": {"gain": 0.05, "delay": 0.1}}
    return rt.loop_problem(LAG, pid={}, uncertainty=spread, task=TASK, **sections)


QUICK = {"risk": 0.1, "fleet_plants": 60, "max_simulations": 3000}


@pytest.mark.parametrize("rule", ["copula", "validated", "search"])
def test_every_rule_keeps_a_required_margin(rule):
    problem = lag_fleet(requirements={"phase_margin": {"min": 55}, "peak_sensitivity": 1.7})
    result = rt.tune(
        problem, rule=rule, **QUICK | ({"max_simulations": 400} if rule == "search" else {})
    )
    plants = [result.fleet.plant(problem, index) for index in range(60)]
    phases = [problem.margins(result.controller, plant)["phase_margin"] for plant in plants]
    assert result.fleet.requirements["phase_margin"].values == pytest.approx(phases)
    assert np.mean(np.array(phases) >= 55) > 0.9
    assert result.to_dict()["margins"]["phase_margin"]["worst"] == pytest.approx(min(phases))


def test_a_margin_needs_a_lower_limit_unless_the_measure_is_the_users():
    with pytest.raises(rt.InputError, match=r"Write phase_margin = \{ min = 40 \}"):
        lag_fleet(requirements={"phase_margin": 40})
    with pytest.raises(rt.InputError, match="lower limit"):
        rt.fleet_test(lag_fleet(), rt.PidGains(1, 9), requirements={"gain_margin": 6})
    own = lag_fleet(
        requirements={"phase_margin": 40}, cost={"function": lambda run: {"phase_margin": 7}}
    )
    assert rt.fleet_test(own, rt.PidGains(1, 9), plants=2).passed == 2


THIN = """
plant = { gain = 2, lag = 10, delay = 3, dt = 1 }
uncertainty = { relative_std = 0.01 }
task = { steps = 300, reference = 1 }
pid = {}
candidates = { Kp_range = [1.8, 1.9], Ti_range = [20, 21] }
baseline = { Kp = 0.02, Ti = 20 }
tuning = { rule = "search", max_simulations = 40, fleet_plants = 250 }
"""


def test_every_output_has_the_margins_and_the_warning(cli):
    Path("thin.toml").write_text(THIN)
    code, out, _ = cli("tune", "thin.toml", "--out", "run", "--jobs", 1)
    out, run = " ".join(out.split()), rt.open_run("run")
    worst = run.result.to_dict()["margins"]["gain_margin"]["worst"]
    assert (code, run.recommendation) == (0, "tuned")
    assert worst < 3 < run.result.to_dict()["baseline_margins"]["gain_margin"]["worst"]
    for text in (
        "close to instability",
        "`gain_margin = { min = 6 }`",
        "first 200 of the test's 250",
    ):
        assert text in out
    assert re.search(rf"Baseline worst Gain \[dB\] \S+ {worst:.3g} ", out)
    assert "(CERTIFIED), but read the warning first." in out
    assert "ready to use" not in out
    assert "close to instability" in pickle.loads(pickle.dumps(run.result)).warnings[0]
    assert "close to instability" in cli("export", "run", "--c", "c", "--out", "c.json")[2]
    assert "close to instability" in Path("c/pid.h").read_text()
    assert json.loads(Path("c.json").read_text())["margins"]["gain_margin"]["worst"] == worst
    page = rt.report.write_html(run).read_text()
    assert "Sensitivity at the scaled" in page
    assert "close to instability" in page
    Path("thin.toml").write_text(THIN.replace("1.8, 1.9", "0.5, 0.6"))
    assert "instability" not in cli("tune", "thin.toml", "--out", "calm", "--jobs", 1)[1]


@pytest.mark.parametrize("flags", [[], ["--pid"]])
def test_a_starter_asks_for_what_its_plant_allows(cli, flags):
    def required(name, A):
        savemat(f"{name}.mat", {"A": A, "B": [[0], [1]], "C": [[1, 0]], "Ts": 1})
        assert cli("init", f"{name}.mat", "--out", name, *flags)[0] == 0
        limits = rt.load_problem(name).origin.tuning["requirements"]
        text = Path(name, "campaign.toml").read_text()
        return limits["phase_margin"]["min"], limits["gain_margin"]["min"], "does not allow" in text

    assert required("calm", [[0.9, 1], [0, 0.5]]) == (45, 6, False)
    phase, gain, explained = required("unstable", [[1.3, 1], [0, 0]])
    assert (0 < phase < 45, 0 < gain < 6, explained) == (True, True, True)
