"""Logs of known plants, from SciPy's own simulation on a fine grid."""

import numpy as np
from scipy import signal

from robusttune.dynamics.linear.process import PROCESSES
from robusttune.fitting.unit import fit_unit
from robusttune.readers.logs import LogLayout, read_log
from tests.helpers import write

FINE = 0.1


def stepped(times, steps):
    return sum(size * (times >= start - 1e-9) for start, size in steps) + 0.0 * times


def simulated(times, steps, gain, lags, delay):
    """With no lags it is an integrator. The steps and the delay must be multiples of FINE."""
    fine = FINE * np.arange(round(times.max() / FINE) + 2)
    bottom = np.poly([-1 / lag for lag in lags]) * np.prod(lags) if len(lags) else [1, 0]
    top, bottom, _ = signal.cont2discrete(([gain], bottom), FINE)
    return np.interp(times, fine, signal.lfilter(top[0], bottom, stepped(fine - delay, steps)))


def columns(gain=2.0, lags=(30,), delay=6.3, steps=((20, 10),), times=None, noise=0.05, seed=0):
    times = np.arange(250.0) if times is None else times
    errors = noise * np.random.default_rng(seed).standard_normal(len(times))
    return (
        times,
        40 + stepped(times, steps),
        20 + simulated(times, steps, gain, lags, delay) + errors,
    )


def saved(name, data, header="time,u,y"):
    cells = [["" if np.isnan(v) else f"{v:.15g}" for v in row] for row in np.transpose(data)]
    return write(name, "\n".join([header] * bool(header) + list(map(",".join, cells))))


def fitted(data, model="lag", before=None, inputs=("u",), outputs=("y",), **more):
    path = saved("log.csv", data, ",".join(["time", *inputs, *outputs]))
    return fit_unit(read_log(path, LogLayout(inputs, outputs)), PROCESSES[model], before, **more)
