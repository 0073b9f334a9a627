"""Writes the logs beside it: simulated step tests of ten small heaters. None was measured."""

from pathlib import Path

import numpy as np

# Degrees for each percent of power, then the heater's lag, the sensor's and the delay, in seconds.
TYPICAL, SPREAD = np.array([0.7, 140.0, 10.0, 8.0]), np.array([0.08, 0.08, 0.1, 0.1])
STEPS = ((20.0, 60.0), (620.0, -40.0))
NOISE, RESOLUTION = 0.12, 0.1


def log_text(unit: int) -> str:
    rng = np.random.default_rng(unit)
    gain, slow, fast, delay = TYPICAL * np.exp(SPREAD * rng.standard_normal(4))
    times = np.arange(0.0, 1000.0, 4.0)
    power, rise = np.zeros((2, len(times)))
    for start, size in STEPS:
        since = np.maximum(times - start - delay, 0.0)
        left = (slow * np.exp(-since / slow) - fast * np.exp(-since / fast)) / (slow - fast)
        power += size * (times >= start)
        rise += gain * size * (1 - left)
    exact = rng.uniform(20, 24) + rise + NOISE * rng.standard_normal(len(times))
    rows = zip(times, power, RESOLUTION * np.round(exact / RESOLUTION), strict=True)
    return "".join(
        [
            "# SIMULATED by simulate.py and not measured\n",
            "time [s],power [%],temperature [degC]\n",
            *(f"{t:g},{u:g},{y:.1f}\n" for t, u, y in rows),
        ]
    )


if __name__ == "__main__":
    for number in range(1, 11):
        Path(__file__).with_name(f"simulated-{number:02}.csv").write_text(log_text(number))
