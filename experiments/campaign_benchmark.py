"""Everything around the closed loop: start-up, overhead, workers and very large campaigns."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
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


def process_cost(*arguments: str, fresh_cache: bool = False) -> tuple[float, float]:
    """Seconds, and the peak of resident MB summed over a new Python process and its children."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | ({"NUMBA_CACHE_DIR": folder} if fresh_cache else {})
        started, peak = time.perf_counter(), 0
        process = psutil.Popen(
            [sys.executable, *arguments], cwd=folder, env=environment, stdout=subprocess.DEVNULL
        )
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


def start_up(campaign: str) -> str:
    took, megabytes = process_cost("-m", "robusttune", "tune", campaign, fresh_cache=True)
    return f"{took:.0f} s, {megabytes:.0f} MB"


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


def overhead(max_samples: int) -> str:
    """The share of a campaign that is not spent in the closed loop or its set-up."""
    problem, inside = rt.load_problem("diesel"), []
    rt.tune(problem, max_samples=30)
    cost = problem.cost

    def timed_cost(*arguments: Any) -> float:
        started, value = time.perf_counter(), cost(*arguments)
        inside.append(time.perf_counter() - started)
        return value

    problem.cost = timed_cost
    with tempfile.TemporaryDirectory() as folder:
        total = seconds(lambda: rt.tune(problem, max_samples=max_samples, out=folder))
    return f"{1 - sum(inside) / total:.0%}"


def two_workers(samples: int) -> str:
    """The best of three for each, taken in turn, with the workers already started."""

    def busy(controller: float, plant: float = 0.0) -> float:
        return controller + plant + 0 * sum(range(60_000))

    box = rt.BlackBox(lambda rng: rng.normal(), lambda rng: rng.normal(), busy, busy)
    times = [
        [seconds(lambda j=j: rt.tune(box, -2, max_samples=samples, n_jobs=j)) for j in (1, 2)]
        for _ in range(3)
    ]
    one, two = np.min(times, axis=0)
    return f"{one / two:.2f} times, at {500 * one / samples:.1f} ms a run"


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
        (
            "`tune diesel`, compilation included",
            "60 s, 1000 MB",
            start_up,
            ("diesel",),
            ("robust-stability",),
        ),
        ("`--help`", "0.5 s", help_time, (9,), (1,)),
        (
            "`auto` against `osqp` on the diesel",
            "30 times",
            solver_ratio,
            ("diesel", 10),
            ("afti16", 1),
        ),
        ("Sampling, rule and storage in a diesel campaign", "20%", overhead, (100_000,), (20,)),
        ("Two workers against one", "1.7 times", two_workers, (3000,), (10,)),
        ("Wasted past the stop: slow runs, two workers", "2", waste, (0.1,), (0.0,)),
        (
            "A million trivial samples; against a tenth as many",
            "120 s, 500 MB, 15 times",
            large,
            (1_000_000,),
            (100,),
        ),
        ("Gaussian success probability, slowest of four", "5 ms", success_time, (21,), (1,)),
    ]
    rows = [
        [
            label,
            target,
            *experiment.each(function.__name__, function, [experiment.size(full, quick)]),
        ]
        for label, target, function, full, quick in measurements
    ]
    experiment.table("Campaigns", ["Measurement", "Target", "Measured"], rows)


if __name__ == "__main__":
    main()
