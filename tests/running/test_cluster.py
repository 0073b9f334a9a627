"""Against a real scheduler and two workers on loopback, which share no folder with the campaign."""

import json
import socket
import subprocess
import sys
import threading
from pathlib import Path

import distributed
import numpy as np
import pytest

import robusttune as rt
from robusttune.running import remote
from tests.helpers import (
    assert_same_result,
    black_box_campaign,
    gaussian_box,
    lines_in,
    start_command,
    wait_until,
    write,
)


@pytest.fixture
def cluster():
    Path("elsewhere").mkdir()
    processes = []

    def start(*arguments):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        processes.append(subprocess.Popen(command, cwd="elsewhere", stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        for _ in range(2):
            start("worker", "--scheduler-file", "scheduler.json", "--nthreads", "1", "--no-nanny")
        with distributed.Client(scheduler_file="elsewhere/scheduler.json", timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_results_match_a_local_run_though_a_worker_is_killed(cluster):
    client, (_, worker, _) = cluster
    box, settings = gaussian_box(), {"rule": "validated", "fleet_plants": 30}
    assert_same_result(rt.tune(box, 0, client=client, **settings), rt.tune(box, 0, **settings))

    tank, settings = rt.load_problem("nonlinear-tank"), {"max_simulations": 40, "fleet_plants": 4}
    assert_same_result(rt.tune(tank, client=client, **settings), rt.tune(tank, **settings))

    column = rt.load_problem("wood-berry-pid")
    assert_same_result(rt.tune(column, client=client, **settings), rt.tune(column, **settings))
    tasks = rt.loop_problem(
        {"gain": 2, "lag": 10, "delay": 3, "dt": 1},
        uncertainty={"relative_std": 0.05},
        pid={},
        sensors={"delay": {"low": 0, "high": 1.5}},
        task=[
            {"steps": 60, "function": lambda rng: {"reference": rng.uniform(0.5, 2)}},
            {"steps": 60, "reference": [[0, 1], [10, 0]], "start": "rest", "held_out": True},
        ],
    )
    settings = {"rule": "search", "max_simulations": 40, "fleet_plants": 10}
    assert_same_result(rt.tune(tasks, client=client, **settings), rt.tune(tasks, **settings))

    write("neighbour.py", "import time\ndef pause(): time.sleep(0.005)\n")
    campaign = black_box_campaign("neighbour.pause()", "fleet_plants = 150")
    write("model.py", "import neighbour\n" + Path("model.py").read_text())
    process = start_command(
        "tune", campaign, "--scheduler", client.scheduler.address, "--out", "run", "--json"
    )
    wait_until(lambda: lines_in("run/journal/tuning.csv") > 40 or process.poll() is not None)
    worker.kill()
    assert process.poll() is None
    out, err = process.communicate(timeout=120)
    assert process.returncode == 0, err
    assert json.loads(out)["status"] == "certified"
    assert_same_result(rt.open_run("run").result, rt.tune(rt.load_problem(campaign)))


def test_a_worker_that_differs_or_raises_is_named_and_no_failure_is_counted(monkeypatch):
    def out_of_room(*arguments):
        raise MemoryError("no room for the reply")

    how = {"processes": False, "n_workers": 1, "dashboard_address": None, "protocol": "inproc"}
    with distributed.Client(**how) as client:
        settings = {"client": client, "on_error": "fail", "max_samples": 3, "out": "run"}
        with monkeypatch.context() as patch:
            patch.setattr(remote, "run_chunk", out_of_room)
            with pytest.raises(rt.SimulationError, match="no room for the reply"):
                rt.tune(gaussian_box(), 0, **settings)
        usual = remote.versions

        def versions(cma):
            on_worker = threading.current_thread() is not threading.main_thread()
            return usual(cma=cma) | ({"numpy": "1.0"} if on_worker else {})

        monkeypatch.setattr(remote, "versions", versions)
        with pytest.raises(rt.SimulationError, match=f"numpy 1.0 and not {np.__version__}"):
            rt.tune(gaussian_box(), 0, **settings)
    assert not lines_in("run/journal/tuning.csv")


def test_an_unreachable_scheduler_is_a_clear_error(cli, monkeypatch):
    monkeypatch.setattr("robusttune.running.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        code, _, err = cli("tune", black_box_campaign(), "--scheduler", address, "--out", "run")
    assert code == 2
    assert address in err
    assert not Path("run").exists()
    assert "tcp://HOST:8786" in cli("tune", "box.toml", "--scheduler", "typo://127.0.0.1:1")[2]
