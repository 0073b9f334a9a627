"""The time and memory of `robusttune fit` as the logs grow, each time in a fresh process."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from experiments.harness import Experiment


def write_log(path: Path, rows: int, seed: int) -> None:
    """Steps with noise on both signals, so that the input moves on every row: the slowest case."""
    rng = np.random.default_rng(seed)
    gain, lag, delay = np.array([0.7, 140, 16]) * np.exp(0.1 * rng.standard_normal(3))
    u = np.repeat(rng.uniform(20, 80, rows // 500), 500) + rng.normal(0, 0.05, rows)
    pole, waiting = np.exp(-1 / lag), np.zeros(round(delay) + 1)
    y = 40 + lfilter([*waiting, gain * (1 - pole)], [1, -pole], u - u[0])
    table = np.column_stack([np.arange(rows), u, y + rng.normal(0, 0.2, rows)])
    np.savetxt(path, table, "%.3f", ",", header="Time,Q,T", comments="")


def measure(logs: int, rows: int) -> list[float]:
    """The seconds that pass, the processor's seconds, and the peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(logs):
            write_log(Path(folder, f"unit{seed}.csv"), rows, seed)
        command = [sys.executable, "-m", "robusttune", "fit", f"{folder}/*.csv", "--pid"]
        command += ["--inputs", "Q", "--outputs", "T", "--out", f"{folder}/out"]
        started = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
    if status:
        raise RuntimeError("the fit failed")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return [seconds, usage.ru_utime + usage.ru_stime, megabytes]


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    cases = experiment.size([(20, 1000), (20, 10_000), (20, 100_000)], [(1, 1500)])
    found = experiment.each("sizes", measure, cases)
    header = ["Logs", "Rows in each", "Seconds", "Processor seconds", "Peak MB"]
    experiment.table("fit --pid", header, ([*c, *f] for c, f in zip(cases, found, strict=True)))


if __name__ == "__main__":
    main()
