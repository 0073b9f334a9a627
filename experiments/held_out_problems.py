"""Five problems for comparing optimisers. No default of the search was chosen on them."""

import math
from collections import deque
from statistics import fmean, median

import numpy as np
from scipy import stats

import robusttune as rt


def _spread(*nominal: float, share: float):
    return lambda rng: (np.array(nominal) * np.exp(rng.normal(0, share, len(nominal)))).tolist()


def _black_box(space, sample_plant, cost, nominal, baseline):
    return rt.BlackBox(space, sample_plant, cost, lambda c: cost(c, nominal), baseline=baseline)


def cascade():
    """A vessel's temperature, through a PI loop on its jacket's, which is upset half way."""

    def cost(c, plant):
        gain, jacket_lag, vessel_lag = plant
        valve, sensor = deque([0.0] * 2), deque([0.0] * 4)
        jacket = vessel = outer = inner = total = peak = travel = 0.0
        for step in range(240):
            sensor.append(vessel)
            error = 1 - sensor.popleft()
            outer += error / c["outer_Ti"]
            inner_error = c["outer_Kp"] * (error + outer) - jacket
            inner += inner_error / c["inner_Ti"]
            u = min(max(c["inner_Kp"] * (inner_error + inner), -6), 6)
            travel += abs(u - valve[-1])
            valve.append(u)
            jacket += (gain * valve.popleft() - 1.5 * (step >= 120) - jacket) / jacket_lag
            vessel += (jacket - vessel) / vessel_lag
            total, peak = total + abs(1 - vessel), max(peak, vessel)
        return {"cost": total, "peak": peak, "travel": travel}

    gain, time = stats.loguniform(0.2, 10), stats.loguniform(3, 200)
    space = rt.Space(outer_Kp=gain, outer_Ti=time, inner_Kp=gain, inner_Ti=time)
    baseline = {"outer_Kp": 0.8, "outer_Ti": 40, "inner_Kp": 0.8, "inner_Ti": 12}
    box = _black_box(space, _spread(1, 8, 30, share=0.1), cost, [1, 8, 30], baseline)
    return box, {"requirements": {"peak": 1.1, "travel": 12}}


def integrating_process():
    """A level behind a slow valve and a delay, under PID, with no baseline."""
    plant = {"A": [[0, 0.2], [0, -0.25]], "B": [[0], [0.25]], "C": [[1, 0]], "delay": 2}
    problem = rt.loop_problem(
        plant | {"continuous": True, "dt": 1},
        uncertainty={"relative_std": 0.06},
        pid={"terms": "PID", "u_min": -2, "u_max": 2},
        task={"steps": 150, "reference": 1},
        cost={"absolute_error": 1},
    )
    return problem, {"requirements": {"stable": True, "overshoot": 0.2, "offset": 0.02}}


def resonant_servo():
    """Two inertias on a soft shaft, whose motor's angle is under PID."""
    A = [[0, 1, 0, 0], [-400, -1.5, 400, 0.5], [0, 0, 0, 1], [200, 0.25, -200, -0.25]]
    fleet = _spread(1, 1, 1, share=0.08)

    def sample(rng):
        motor, load, shaft = fleet(rng)
        rows = np.array([[1], [1 / motor], [1], [1 / load]])
        return {"A": A * rows * [shaft, 1, shaft, 1], "B": np.array([[0], [50], [0], [0]]) * rows}

    problem = rt.loop_problem(
        {"A": A, "B": [[0], [50], [0], [0]], "C": [[1, 0, 0, 0]], "continuous": True, "dt": 0.01},
        uncertainty={"function": sample},
        pid={"terms": "PID", "u_min": -10, "u_max": 10},
        task={"steps": 250, "reference": 1},
        cost={"squared_error": 1, "input_moves": 0.02},
        baseline={"Kp": 1, "Ti": 2, "Td": 0.3},
    )
    return problem, {"requirements": {"stable": True, "peak_sensitivity": 1.6}}


def _noisy_loop(c, plant, smooth):
    """A lag with a delay under PID, with a wandering load and a sensor that has spikes."""
    gain, lag, seed = plant
    rng = np.random.default_rng(seed)
    noise = rng.normal(0, 0.05, 100) + (rng.random(100) < 0.03) * rng.normal(0, 0.5, 100)
    loads = np.cumsum(rng.normal(0, 0.03, 100))
    inputs, y, before, integral, total, travel = deque([0.0] * 3), 0.0, 0.0, 0.0, 0.0, 0.0
    for error, load in zip(noise.tolist(), loads.tolist(), strict=True):
        seen = smooth(y + error, before)
        integral += (1 - seen) / c["Ti"]
        u = min(max(c["Kp"] * (1 - seen + integral - c["Td"] * (seen - before)), -5), 5)
        travel, before = travel + abs(u - inputs[-1]), seen
        inputs.append(u)
        y += (gain * (inputs.popleft() + load) - y) / lag
        total += (1 - y) ** 2
    return total, travel


def _noisy_plant(rng):
    return [*_spread(1.5, 12, share=0.08)(rng), int(rng.integers(2**32))]


_PID = {
    "Kp": stats.loguniform(0.1, 10),
    "Ti": stats.loguniform(2, 100),
    "Td": stats.loguniform(0.1, 10),
}


def noisy_cost():
    """As on a rig, no run repeats another's noise, and the cost is read to about 5%."""

    def cost(c, plant):
        seed = [plant[2], *np.array(list(c.values()), float).view(np.uint64).tolist()]
        total, travel = _noisy_loop(
            c, [*plant[:2], seed], lambda y, before: before + (y - before) / (1 + c["Tf"])
        )
        return (total + 0.05 * travel) * math.exp(np.random.default_rng([1, *seed]).normal(0, 0.05))

    space = rt.Space(**_PID, Tf=stats.loguniform(0.1, 20))
    baseline = {"Kp": 0.3, "Ti": 20.0, "Td": 0.5, "Tf": 3.0}
    return _black_box(space, _noisy_plant, cost, [1.5, 12, 0], baseline), {}


def mixed_space():
    """The gains, with the kind of filter and its whole number of samples."""

    def cost(c, plant):
        window = deque([0.0] * c["samples"], c["samples"])

        def smooth(y, before):
            window.append(y)
            if c["filter"] == "lag":
                return before + (y - before) / c["samples"]
            return fmean(window) if c["filter"] == "mean" else median(window)

        total, travel = _noisy_loop(c, plant, smooth)
        return {"cost": total, "travel": travel}

    space = rt.Space(**_PID, samples=rt.log_integers(1, 30), filter=["mean", "median", "lag"])
    baseline = {"Kp": 0.3, "Ti": 20.0, "Td": 0.5, "samples": 8, "filter": "mean"}
    box = _black_box(space, _noisy_plant, cost, [1.5, 12, 0], baseline)
    return box, {"requirements": {"travel": 6}}


# Each gives a problem, and the settings to tune it with.
HELD_OUT = {
    "cascade": cascade,
    "integrating process": integrating_process,
    "resonant servo": resonant_servo,
    "noisy cost": noisy_cost,
    "mixed space": mixed_space,
}
