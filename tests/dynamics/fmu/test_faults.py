"""FMUs that crash, hang, print or fail, on any workers, and what they leave behind."""

import gc
import json
import os
import pickle
import re
import signal
import tempfile
from pathlib import Path

import numpy as np
import psutil
import pytest

import robusttune as rt
from robusttune.problem import SAFETY
from robusttune.running import enclosure
from tests.dynamics.fmu.models import CS, ME, drawn, lag, simple_problem, write_fmu
from tests.helpers import assert_same_result, lines_in, start_command, wait_until, write

PI = rt.PidGains(Kp=0.4, Ti=1.0)
# A plant with a gain over 2.5 goes wrong, in the way that `how` picks. All of them print.
WAYS = {
    "*(volatile int *) 0 = 1": r"the FMU crashed (segmentation fault)",
    "exit(0)": "the FMU exited with code 0",
    "for (;;)": "the FMU hung for 1 s",
    'return complain(m, ERROR, "too hot")': 'the FMU returned an error ("too hot")',
    'return complain(m, FATAL, "melted")': 'the FMU returned a fatal error ("melted")',
    "y = NAN": "the FMU gave a value that is not finite",
}
FAULTY = lag(
    parameters={"gain": 2.0, "tau": 1.0, "how": 0},
    on_start='printf("hello\\n"); fflush(stdout); fprintf(stderr, "{\\n"); complain(m, 1, "")',
    results="y = x; if (gain > 2.5 && x > 0.5) {"
    + "".join(f"if (how == {i}) {{ {way}; }}" for i, way in enumerate(WAYS))
    + "}",
)
CAMPAIGN = """
[fmu]
file = "models/plant.fmu"
[fmu.parameters]
gain = { low = 1.5, high = 2.6 }
how = %d
[plant]
dt = 0.1
[pid]
terms = "PI"
[task]
steps = 60
reference = 1
[requirements]
stable = true
[tuning]
rule = "search"
risk = 0.3
max_simulations = %d
fleet_plants = 60
"""


def faulty_problem(how, kind=CS, **sections):
    parameters = {"gain": {"nominal": 2, "low": 1.5, "high": 2.6}, "how": how}
    fmu = {"parameters": parameters, "hang_seconds": 1 if how == 2 else 60}
    return simple_problem(write_fmu(FAULTY, kinds=(kind,)), fmu, **sections)


def campaign(how, simulations=60):
    Path("models").mkdir()
    write_fmu(FAULTY, name="models/plant.fmu")
    return write("campaign.toml", CAMPAIGN % (how, simulations))


@pytest.fixture
def temporary(monkeypatch):
    (folder := Path("temporary").absolute()).mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", None)
    return folder


@pytest.mark.parametrize(("how", "kind"), [*((i, CS) for i in range(6)), (0, ME), (3, ME)])
def test_a_fault_is_a_failure_of_that_plant_alone(how, kind, capfd):
    problem = faulty_problem(how, kind)
    good, bad = drawn(problem, 2), drawn(problem, 4)
    assert good.p["gain"] < 2.5 < bad.p["gain"]
    before, cause = problem.measure_loop(PI, good, SAFETY), list(WAYS.values())[how]
    failure = problem.measure_loop(PI, bad, ())["cost"]
    assert (failure, failure.kind) == (np.inf, "fmu")
    assert cause in failure.cause
    run = problem.simulate(PI, bad)
    assert run.diverged
    assert cause in run.trouble
    assert problem.measure_loop(PI, good, SAFETY) == before
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ('return complain(m, ERROR, "burnt out")', 'the FMU returned an error ("burnt out")'),
        ("der_x = NAN", "the FMU gave a value that is not finite"),
    ],
)
def test_a_fault_in_the_search_for_a_steady_state_is_the_cause(fault, cause):
    # An FMU of one's own need not compute its rates as it starts, as the tests' frame does.
    rates = f"der_x = gain * u - x; if (gain > 2.5 && m->mode == CONTINUOUS) {fault}"
    fmu = {"parameters": {"gain": {"nominal": 2, "low": 1.5, "high": 2.6}}}
    problem = simple_problem(write_fmu(lag(rates=rates), kinds=(ME,)), fmu)
    failure = problem.measure_loop(PI, bad := drawn(problem, 4), ())["cost"]
    assert (failure.kind, failure.cause.endswith(cause)) == ("fmu", True), failure.cause
    with pytest.raises(rt.SimulationError, match=re.escape(cause)):
        problem.margins(PI, bad)


def test_a_plant_that_crashes_as_it_is_linearised_has_no_margins():
    problem = faulty_problem(0)
    plants = [drawn(problem, 2), drawn(problem, 4)]
    assert (problem.sample_margins(PI, plants).margins["phase_margin"].values > 0).tolist() == [
        1,
        0,
    ]
    with pytest.raises(rt.SimulationError, match="the FMU crashed"):
        problem.margins(PI, plants[1])


@pytest.mark.parametrize("how", [0, 2, 3])
def test_a_nominal_plant_that_does_not_run_is_refused(how, temporary):
    fmu = {"parameters": {"gain": 3, "how": how}, "hang_seconds": 1 if how == 2 else 60}
    with pytest.raises(rt.InputError, match=r"plant\.fmu: the nominal plant does not run") as error:
        simple_problem(write_fmu(FAULTY), fmu, {"u_steady": [10]})
    assert list(WAYS.values())[how] in str(error.value)
    assert not list(temporary.iterdir())


def test_a_fleet_test_counts_them_and_leaves_nothing(temporary):
    problem, children = faulty_problem(0), psutil.Process().children()
    fleet = rt.fleet_test(problem, PI, 1e9, 100)
    bad = sum(fleet.plant(problem, i).p["gain"] > 2.5 for i in range(100))
    assert 0 < bad == fleet.plants - fleet.passed == fleet.outcomes.faults["fmu"]
    assert not list(temporary.iterdir())
    assert set(psutil.Process().children()) <= set(children)


def test_what_one_instance_leaves_in_the_library_does_not_reach_the_next():
    once = 'static int count; if (count++) return complain(m, ERROR, "only once")'
    usual = simple_problem(write_fmu(lag())).simulate(PI).y
    problem = simple_problem(write_fmu(lag(on_start=once)))
    for _ in range(2):
        np.testing.assert_array_equal(problem.simulate(PI).y, usual)


def test_an_fmu_that_never_repeats_is_refused():
    random = "x = rand() / 1e9"  # whose state is the C library's, and so outlasts the FMU's
    with pytest.raises(rt.InputError, match="two runs with the same parameters and inputs differ"):
        simple_problem(write_fmu(lag(on_start=random)))


def test_the_user_s_functions_print_and_raise_as_ever(capfd):
    def cost(run):
        print("judging")
        raise KeyError("oh")

    problem = simple_problem(write_fmu(lag()), cost={"function": cost})
    with pytest.raises(rt.SimulationError, match=r"KeyError: 'oh' \(test_faults\.py, line"):
        rt.fleet_test(problem, PI, 1e9, 5)
    assert "judging" in capfd.readouterr().err


@pytest.mark.slow
def test_a_child_that_is_not_forked_does_the_same(monkeypatch, temporary):
    problem = faulty_problem(0)
    wanted, twin = problem.measure_loop(PI, None, SAFETY), pickle.loads(pickle.dumps(problem))
    monkeypatch.setattr(enclosure, "FORKS", False)
    assert twin.measure_loop(PI, None, SAFETY) == wanted
    assert "crashed" in twin.simulate(PI, drawn(twin, 4)).trouble
    del problem, twin
    gc.collect()
    assert not list(temporary.iterdir())


@pytest.mark.slow
def test_the_command_keeps_its_json_and_the_run_folder_its_fmu(temporary, cli):
    command = start_command("tune", campaign(0), "--out", "run", "--jobs", 2, "--json")
    out, err = command.communicate()
    assert command.returncode in (0, 1), err
    assert "hello" not in err
    assert "segmentation fault" in json.dumps(json.loads(out))
    assert not list(temporary.iterdir())
    Path("models/plant.fmu").unlink()
    assert cli("report", "run")[0] == 0
    page = next(Path("run").glob("*.html")).read_text()
    assert "plant.fmu, FMI 2 co-simulation; gain 1.5 to 2.6" in page


@pytest.mark.slow
def test_one_job_a_sandbox_and_a_cluster_give_the_same(temporary):
    from distributed import Client

    problem = rt.load_problem(campaign(0))
    Path("models/plant.fmu").unlink()
    alone = rt.tune(problem)
    with Client(
        n_workers=1, threads_per_worker=2, processes=False, dashboard_address=None
    ) as client:
        assert_same_result(alone, rt.tune(problem, client=client))


@pytest.mark.slow
def test_nothing_outlives_a_command_that_is_killed(temporary):
    command = start_command("tune", campaign(2, 100_000), "--out", "run", "--jobs", 1)
    wait_until(lambda: any(lines_in(path) > 3 for path in Path("run/journal").glob("*.csv")))
    assert list(temporary.iterdir())
    children = psutil.Process(command.pid).children()
    os.kill(command.pid, signal.SIGKILL)
    command.communicate()
    assert not list(temporary.iterdir())
    wait_until(lambda: not any(c.is_running() and c.status() != "zombie" for c in children))
