"""The exported FMU, as an importer meets it."""

import zipfile
from pathlib import Path
from unittest import mock

import control
import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from scipy import stats

import robusttune as rt
from experiments.compiling_c import CC, STRICT, run
from robusttune.exporting.fmu import binaries
from tests.controllers.mpc.test_solvers import random_sections
from tests.controllers.mpc.test_tracking import servo
from tests.exporting.importer import Imported, closed_loop, wrapped
from tests.helpers import ROOT
from tests.loop.test_scheduling import CONTROLLERS, scheduled

LAG = {"gain": 2, "lag": 1, "dt": 0.1}
GAINS = rt.PidGains(0.8, 1.5, 0.1)
MEASUREMENTS = np.sin(np.arange(12)).tolist()


def lag(**signals):
    signals = {"y_names": ["y"], "u_names": ["u"]} | signals
    task = {"steps": 30, "reference": 1}
    return rt.loop_problem(LAG, pid={"terms": "PID"}, task=task, signals=signals)


@pytest.fixture(scope="module", autouse=True)
def _one_compiler_with_every_warning():
    strict = [*CC, *STRICT, "-Wshadow"]
    with mock.patch.multiple(binaries, zig_command=lambda: None, system_command=lambda: strict):
        yield


@pytest.fixture(scope="module")
def pid(tmp_path_factory):
    return wrapped(lag(), GAINS, folder=tmp_path_factory.mktemp("pid")).path


@pytest.fixture(scope="module")
def expected():
    online = lag().controller(GAINS)
    return [online.step(y, reference=1)[0] for y in MEASUREMENTS]


def moves(fmu, measurements=MEASUREMENTS, size=0.1):
    return [fmu.step(size, y=y, y_ref=1) or fmu["u"] for y in measurements]


def bundled(name):
    problem = rt.load_problem(ROOT / "plants" / name)
    return problem, problem.baseline or problem.sample_controller(np.random.default_rng(0))


def own():
    family = {
        "space": rt.Space(k=stats.uniform(0.1, 1)),
        "build": lambda p: control.tf([p["k"], 1], [1, 0]),
    }
    return rt.loop_problem(LAG, controller=family, task={"steps": 40, "reference": 1}), {"k": 0.5}


def constrained():
    problem = rt.mpc_problem(**random_sections(1))
    return problem, problem.sample_controller(np.random.default_rng(1))


CASES = {
    "regulator": constrained,
    "preview": lambda: (servo(True), rt.TrackingWeights()),
    "scheduled pid": lambda: (scheduled("pid"), CONTROLLERS["pid"][1]),
    "own": own,
    "scheduled mpc": lambda: (scheduled("mpc"), CONTROLLERS["mpc"][1]),
    "operating points": lambda: bundled("diesel"),
    "unstable": lambda: bundled("afti16"),
}
SLOW = ("scheduled mpc", "operating points", "unstable")


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (case in SLOW)) for case in CASES]
)
def test_in_closed_loop_it_gives_the_python_controller_s_moves(case):
    problem, controller = CASES[case]()
    fmu, plant = wrapped(problem, controller), problem.sample_plant(np.random.default_rng(3))
    assert (fmu.warnings, fmu.binaries[0].steps > 10) == ([], True)
    simulated = problem.simulate(controller, plant)
    for reads_first in (False, True):
        u, codes = closed_loop(fmu.path, problem, controller, plant, reads_first)
        np.testing.assert_allclose(u, simulated.u, rtol=0, atol=1e-6)
        assert codes.tolist() == (simulated.effect == 2).tolist()


@pytest.mark.slow
def test_a_controller_that_is_unstable_alone_is_replayed_for_less_long():
    family = {
        "space": rt.Space(k=stats.uniform(4, 1)),
        "build": lambda p: control.tf([p["k"], p["k"]], [1, -3]),
    }
    problem = rt.loop_problem(LAG, controller=family, task={"steps": 200, "reference": 1})
    fmu = wrapped(problem, {"k": 4})
    assert 10 < fmu.binaries[0].steps < 100
    u, _ = closed_loop(fmu.path, problem, {"k": 4}, problem.nominal_plant)
    np.testing.assert_allclose(u, problem.simulate({"k": 4}).u, rtol=0, atol=1e-6)


def test_an_importer_that_reads_first_is_late_by_one_step_not_one_period(pid, expected):
    fmu, read = Imported(pid), []
    for y in np.repeat(MEASUREMENTS, 10):
        read.append(fmu["u"])
        fmu.step(0.01, y=y, y_ref=1)
    assert read == pytest.approx([0, *np.repeat(expected, 10)[:-1]])


def test_what_is_not_connected_holds_or_follows_the_point():
    problem, weights = servo(True), rt.TrackingWeights()
    path, (y, v) = wrapped(problem, weights).path, (problem.family.seen, problem.signals.others)
    reference, u = f"{problem.signals.y.names[0]}_ref", problem.signals.u.names[0]
    given = dict(zip(y.names, [0.01, 0], strict=True)) | {reference: 0.02, v.names[0]: 0.01}
    held = problem.controller(weights).step([0.01, 0], reference=[0.02], measured=[0.01])
    assert Imported(path, **given)[u] == pytest.approx(held[0])
    given[f"{reference}_ahead1"] = 0
    assert Imported(path, **given)[u] != pytest.approx(held[0])
    assert Imported(path, **given, use_preview=False)[u] == pytest.approx(held[0])

    problem, gains = scheduled("pid"), CONTROLLERS["pid"][1]
    path, y = wrapped(problem, gains, "other").path, problem.signals.y.names[0]
    steady = problem.controller(gains).step(0.5, measured=[2300, 0.5])[0]
    given = {y: 0.5, "speed": 2300, "fuel": 0.5}
    assert Imported(path, **given)["u"] == pytest.approx(steady)
    given[f"{y}_ref"] = 0
    assert Imported(path, **given)["u"] != pytest.approx(steady)
    assert Imported(path, **given, use_reference=False)["u"] == pytest.approx(steady)


@pytest.mark.parametrize(("parts", "start"), [(1, -3.33), (7, 0), (100, 1e6)])
def test_steps_that_are_a_fraction_of_the_period_sample_once_and_hold(pid, expected, parts, start):
    fmu = Imported(pid, start)
    for y, u in zip(MEASUREMENTS, expected, strict=True):
        assert moves(fmu, [y] + [99] * (parts - 1), 0.1 / parts) == pytest.approx([u] * parts)
    assert fmu["stale_samples"] == 0


def test_steps_that_miss_samples_take_them_all_and_warn_once(pid, capfd):
    for size, samples, stale in ((0.3, 12, 8), (0.075, 3, 2)):
        fmu, online = Imported(pid), lag().controller(GAINS)
        last = [online.step(0.5, reference=1)[0] for _ in range(samples)][-1]
        assert moves(fmu, [0.5] * 4, size)[-1] == pytest.approx(last)
        assert fmu["stale_samples"] == stale
        assert capfd.readouterr().out.count("make the step 0.1,") == 1


def test_reading_outputs_changes_nothing(pid, expected):
    fmu = Imported(pid)
    for y, u in zip(MEASUREMENTS, expected, strict=True):
        fmu.set(y=7, y_ref=1)
        assert fmu["u"] != pytest.approx(u)
        assert moves(fmu, [y]) == pytest.approx([u])
        fmu.step(0)


def test_instances_reset_and_saved_states(pid, expected):
    first = Imported(pid)
    second = Imported(pid, like=first, u_start=5)
    for y, u in zip(MEASUREMENTS[:4], expected, strict=False):
        assert moves(second, [-y]) != moves(first, [y]) == pytest.approx([u])
    saved = first.fmu.serializeFMUState(first.fmu.getFMUState())
    second.fmu.setFMUState(second.fmu.deserializeFMUState(saved))
    second.time = first.time
    assert moves(second, MEASUREMENTS[4:]) == pytest.approx(expected[4:])
    with pytest.raises(FMICallException):
        second.fmu.deserializeFMUState(b"x" + saved[1:])
    second.fmu.terminate()
    second.fmu.reset()
    second.initialise()
    assert moves(second) == pytest.approx(expected)


def test_a_bumpless_start_and_manual_mode(pid):
    fmu = Imported(pid, u_start=0.7)
    assert [fmu["u"], *moves(fmu, [1, 1])] == pytest.approx([0.7] * 3)
    fmu.set(use_applied=True, u_applied=-0.2)
    assert moves(fmu, [1]) == pytest.approx([-0.2])
    fmu.set(u_applied=np.nan)
    assert (moves(fmu, [1]), fmu["status"]) == (pytest.approx([-0.2]), -1)
    fmu.set(use_applied=False)
    assert moves(fmu, [1]) == pytest.approx([-0.2])


def test_a_bad_measurement_is_held_counted_and_forgotten(pid, expected, capfd):
    fmu = Imported(pid)
    assert moves(fmu, [MEASUREMENTS[0], np.nan, 1e300]) == pytest.approx(expected[:1] * 3)
    assert (fmu["status"], fmu["failed_samples"]) == (-1, 2)
    assert capfd.readouterr().out.count("failed at time") == 1
    assert (moves(fmu, MEASUREMENTS[1:]), fmu["status"]) == (pytest.approx(expected[1:]), 0)


def test_wrong_calls_are_errors_that_change_nothing(pid, expected):
    fmu = Imported(pid)
    for call in (
        lambda: fmu.set(u=1),
        lambda: fmu.set(u_start=1),
        lambda: fmu.fmu.getReal([999]),
        lambda: fmu.fmu.getInteger([0]),
        lambda: fmu.fmu.doStep(1, 0.1),
        *(lambda size=size: fmu.step(size) for size in (-1, np.nan, 1e9)),
        lambda: fmu.fmu.enterInitializationMode(),
        lambda: Imported(pid, seconds_per_time_unit=0),
    ):
        with pytest.raises(FMICallException):
            call()
    assert moves(fmu) == pytest.approx(expected)


def test_fmpy_simulates_it_as_it_comes(pid):
    result = fmpy.simulate_fmu(str(pid), start_values={"y_ref": 1})
    online = lag().controller(GAINS)
    assert result["u"][1:] == pytest.approx([online.step(0)[0] for _ in range(30)])


def test_minutes_and_single_precision_beside_an_fmu_of_the_same_name(pid, expected):
    other, fmu = Imported(pid), wrapped(lag(time_unit="min"), GAINS, single=True)
    assert "every 6 s (0.1 min)" in fmu.timing
    rounded = moves(Imported(fmu.path), size=6)
    assert moves(other) != rounded == pytest.approx(expected, abs=1e-5)
    assert moves(Imported(fmu.path, seconds_per_time_unit=60)) == rounded


def test_awkward_names_and_units_stay_text():
    odd, unit = "a */ <b> & \"c' %s {{ 1 }} 位置 ??/", '°C"/><x'
    signals = {"y_names": [odd, "status"], "u_names": ["u\n\x01#error\\", f"{odd}_ref"]}
    problem = rt.loop_problem(
        {"A": np.eye(2) / 2, "B": np.eye(2), "dt": 1},
        pid={"terms": "P"},
        task={"steps": 5, "reference": [[0, 1, 1]]},
        signals=signals | {"y_units": [unit, ""], "time_unit": "cycles */"},
    )
    fmu = wrapped(problem, rt.PidGains([0.1, 0.1]))
    variables = Imported(fmu.path).variables
    assert list(variables)[:6] == [
        *(odd, "status_2", f"{odd}_ref", "status_ref", "u  #error\\", f"{odd}_ref_2")
    ]
    assert (variables[odd].unit, variables["status"].type) == (unit, "Integer")
    assert ["not known" in warning for warning in fmu.warnings] == [True]
    page = zipfile.ZipFile(fmu.path).read("documentation/index.html").decode()
    assert ("<b>" in page, "&lt;b&gt;" in page) == (False, True)


def test_its_listed_sources_build_with_nothing_but_the_fmi_headers(pid, expected):
    fmu = Imported(pid)
    listed = fmu.description.buildConfigurations[0].sourceFileSets[0].sourceFiles
    folder = Path(fmpy.extract(str(pid), Path("again").resolve()))
    library = folder / binaries.library_path(fmpy.platform, "law")
    library.unlink()
    headers, sources = Path(fmpy.__file__).parent / "c-code", folder / "sources"
    run(
        *CC,
        "-shared",
        "-fPIC",
        f"-I{headers}",
        *(sources / n for n in listed),
        "-lm",
        "-o",
        library,
    )
    fmu.folder = folder
    assert moves(Imported(pid, like=fmu)) == pytest.approx(expected)
