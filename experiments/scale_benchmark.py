"""Costs outside the closed loop, and the time and memory for the largest models allowed."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import robusttune as rt
from experiments.harness import Experiment

# Weak correlation, so that the rule works throughout and does not stop.
TRIVIAL = """
import sys, robusttune as rt
box = rt.BlackBox(lambda r: r.random(), lambda r: r.random(), lambda c, w: c + 4 * w, lambda c: c)
assert rt.tune(box, 0.5, max_samples=int(sys.argv[1]), out="run").status == "exhausted"
"""
SIZED = """
import json, pathlib, signal, sys, time, numpy as np, robusttune as rt, scipy.linalg, threadpoolctl
threadpoolctl.threadpool_limits(1)
form, (n, m, points, horizon, steps) = sys.argv[2], map(int, sys.argv[3:])
rng, shapes = np.random.default_rng(0), ((n, n), (n, m), (min(m, n), n))
A, B, C = (rng.normal(size=(points, *shape)) / n**0.5 for shape in shapes)
mpc = {"form": form, "horizon": horizon, "u_min": -0.1, "u_max": 0.1}
if form == "tracking" and horizon * m > 2500:
    mpc["control_horizon"] = 50
task = {"steps": steps, "x0": rng.normal(size=n)}
task["schedule"] = [[point * steps // points, point] for point in range(points)]
rt.load_problem("afti16").prepare()
heard = [time.perf_counter()]
signal.signal(signal.SIGALRM, lambda *_: heard.append(time.perf_counter()))
signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
problem = rt.mpc_problem({"A": 0.8 * A, "B": B, "C": C, "dt": 1}, mpc=mpc, task=task)
loaded = time.perf_counter()
assert problem.nominal_cost(problem.sample_controller(rng)) < np.inf
signal.setitimer(signal.ITIMER_REAL, 0)
heard.append(time.perf_counter())
times = [loaded - heard[0], heard[-1] - loaded, np.diff(heard).max()]
pathlib.Path(sys.argv[1]).write_text(json.dumps(times))
"""
# Ten times the diesel and `shell`, and then each limit: states twice, inputs, points, horizon,
# steps, and the entries of a matrix stack, of a trajectory and of the QP.
SIZES = [
    ("regulator", 40, 30, 120, 100, 7800),
    ("tracking", 500, 30, 1, 300, 1500),
    ("regulator", 1000, 10, 1, 10, 100),
    ("tracking", 1000, 10, 1, 10, 100),
    ("regulator", 100, 100, 1, 10, 100),
    ("regulator", 20, 5, 500, 10, 1000),
    ("tracking", 20, 5, 1, 500, 100),
    ("regulator", 20, 5, 1, 10, 200_000),
    ("regulator", 250, 5, 400, 10, 400),
    ("regulator", 90, 5, 1, 10, 200_000),
    ("regulator", 20, 20, 1, 500, 100),
]


def process_cost(*arguments: str) -> tuple[float, float]:
    """Seconds, and the peak of resident MB summed over a new Python process and its children."""
    with tempfile.TemporaryDirectory() as folder:
        started, peak = time.perf_counter(), 0
        process = psutil.Popen([sys.executable, *arguments], cwd=folder, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(min(0.2, 0.01 + (time.perf_counter() - started) / 50))
        if process.returncode:
            raise RuntimeError(f"{arguments} ended with {process.returncode}")
        return time.perf_counter() - started, peak / 1e6


def seconds(function: Callable[[], Any]) -> float:
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


def help_time(repeats: int) -> str:
    times = [process_cost("-m", "robusttune", "--help")[0] for _ in range(repeats)]
    return f"{np.median(times):.2f} s"


def solver_ratio(campaign: str, runs: int) -> str:
    auto, osqp, rng = (
        *(rt.load_problem(campaign, s) for s in ("auto", "osqp")),
        np.random.default_rng(0),
    )
    draws = [(auto.sample_controller(rng), auto.sample_plant(rng)) for _ in range(runs + 1)]
    times = np.array([[seconds(lambda p=p, d=d: p.cost(*d)) for p in (auto, osqp)] for d in draws])
    return f"{times[1:, 1].sum() / times[1:, 0].sum():.0f} times"


def safety_checks(plants: int) -> str:
    """The best of five for each, taken in turn."""
    problem = rt.load_problem("diesel")
    weights = problem.sample_controller(np.random.default_rng(0))
    bare = rt.BlackBox(
        lambda rng: None, problem.sample_plant, lambda _, p: problem.cost(weights, p)
    )
    tests = [
        partial(rt.fleet_test, *pair, 1365, plants=plants)
        for pair in ((problem, weights), (bare, 0))
    ]
    checked, plain = np.min([list(map(seconds, tests)) for _ in range(5)], axis=0)
    return f"{checked / plain - 1:.0%} longer"


def sized(*size: Any) -> list[str]:
    """In a new process, whose start is not counted."""
    with tempfile.TemporaryDirectory() as folder:
        megabytes = process_cost("-c", SIZED, f"{folder}/seconds", *map(str, size))[1]
        times = json.loads(Path(folder, "seconds").read_text())
        return [*(f"{took:.2g}" for took in times), f"{megabytes:.0f}"]


def waste(pause: float) -> str:
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "calls"

        def slow(controller: float, plant: float = 0.0) -> float:
            time.sleep(pause)
            with log.open("a") as file:
                file.write("x")
            return controller

        box = rt.BlackBox(lambda rng: rng.random(), lambda rng: 0.0, slow, slow)
        result = rt.tune(box, 0.9, risk=0.5, fleet_plants=0, n_jobs=2)
        return f"{len(log.read_text()) - result.simulations} of {result.simulations} simulations"


def large(samples: int) -> str:
    (small, _), (big, megabytes) = (
        process_cost("-c", TRIVIAL, str(n)) for n in (samples // 10, samples)
    )
    return f"{big:.0f} s, {megabytes:.0f} MB, {big / small:.1f} times"


def success_time(repeats: int) -> str:
    cases = [
        (100, 5, 0.05, 0.7),
        (10**9, 1, 0.05, 0.4),
        (10**12, 1000, 0.001, 0.3),
        (2658, 1, 0.07, 0.9792),
    ]
    medians = [
        np.median([seconds(lambda c=c: rt.ordinal.success_probability(*c)) for _ in range(repeats)])
        for c in cases
    ]
    return f"{1000 * max(medians):.1f} ms"


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    measurements = [
        ("`--help`", help_time, (9,), (1,)),
        ("`auto` against `osqp` on the diesel", solver_ratio, ("diesel", 10), ("afti16", 1)),
        ("A 1000-plant diesel test, against its costs alone", safety_checks, (1000,), (5,)),
        ("Wasted past the stop: slow runs, two workers", waste, (0.1,), (0.0,)),
        ("A million trivial samples; against a tenth as many", large, (1_000_000,), (100,)),
        ("Gaussian success probability, slowest of four", success_time, (21,), (1,)),
    ]
    rows = [
        [label, *experiment.each(function.__name__, function, [experiment.size(*cases)])]
        for label, function, *cases in measurements
    ]
    experiment.table("Other costs", ["Measurement", "Measured"], rows)

    sizes = experiment.size(SIZES, [("tracking", 4, 2, 2, 5, 10)])
    found = experiment.each("sized", sized, sizes)
    header = ["Form", "States", "Inputs", "Points", "Horizon", "Steps"]
    header += ["Loading, s", "A candidate and its run, s", "Longest wait for Ctrl-C, s", "MB"]
    experiment.table("Large models", header, map(chain, sizes, found))


if __name__ == "__main__":
    main()
