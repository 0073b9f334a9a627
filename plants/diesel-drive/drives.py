"""Random drives of the lorry, the set-points along them, and how well the engine settles."""

from typing import Any

import numpy as np
from robusttune.plants.diesel import cycle
from scipy.interpolate import RegularGridInterpolator

DT, STEPS = 0.1, 780
# The gears change at these road speeds in km/h, and give these rpm for each km/h.
GEAR_CHANGES, GEAR_RATIOS = [15.0, 35.0], np.array([105.0, 50.0, 33.0])
SPEEDS, FUELS = [700.0, 1100.0, 1400.0, 1750.0], [14.0, 35.0, 80.0, 120.0]
# Intake pressure and EGR rate of the engine as drawn, at rest at each operating point.
STEADY_OUTPUTS = [
    [[101.96, 21.68], [105.26, 18.71], [108.74, 19.91], [116.83, 7.55]],
    [[102.4, 22.39], [109.54, 27.58], [125.56, 14.48], [151.45, 7.72]],
    [[106.61, 29.88], [110.17, 22.66], [139.32, 14.61], [174.09, 9.85]],
    [[102.79, 25.97], [115.43, 21.88], [154.68, 15.88], [198.82, 12.04]],
]
SETTLING_SECONDS, SCALES = 4.0, np.array([10.0, 3.0])


def road_speeds(rng: np.random.Generator) -> tuple[list[float], list[float]]:
    """Seconds and km/h, to be joined by straight lines."""
    times, speeds = [0.0, 1.0], [0.0, 0.0]
    while times[-1] < DT * STEPS:
        now = speeds[-1]
        target = 0.0 if now and rng.random() < 0.3 else rng.uniform(10, 50)
        rate = rng.uniform(0.3, 0.6) if target > now else rng.uniform(0.5, 1.0)
        arrival = times[-1] + abs(target - now) / 3.6 / rate
        times += [arrival, arrival + rng.uniform(6, 12)]
        speeds += [target, target]
    return times, speeds


def draw(rng: np.random.Generator) -> dict[str, Any]:
    times, speeds = road_speeds(rng)

    def kilometres_per_hour(time: Any) -> Any:
        return np.interp(time, times, speeds)

    def gear(time: Any) -> Any:
        return GEAR_RATIOS[np.searchsorted(GEAR_CHANGES, kilometres_per_hour(time))]

    load = cycle.engine_load(DT * np.arange(STEPS), lambda t: kilometres_per_hour(t) / 3.6, gear)
    return task_for(np.column_stack(load))


def task_for(load: Any) -> dict[str, Any]:
    """The set-points are interpolated between the operating points, and held beyond them."""
    within = load.clip([SPEEDS[0], FUELS[0]], [SPEEDS[-1], FUELS[-1]])
    set_points = RegularGridInterpolator((SPEEDS, FUELS), STEADY_OUTPUTS)(within)
    return {"measured": load, "reference": set_points}


def settled_error(run: Any) -> dict[str, float]:
    """The RMS of the scaled errors from 4 s after the load last moved."""
    moved = np.append(True, (np.abs(np.diff(run.measured, axis=0)) > 1e-6).any(axis=1))
    since = run.time - np.maximum.accumulate(np.where(moved, run.time, 0.0))
    errors = (run.y - run.reference)[since >= SETTLING_SECONDS - 1e-9] / SCALES
    return {"settled_error": float(np.sqrt(np.mean(errors**2)))}
