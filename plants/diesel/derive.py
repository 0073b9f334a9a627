"""Derive models.npz and schedule.csv from the nonlinear engine.

python -m robusttune.plants.diesel.derive FOLDER
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from robusttune.plants.diesel import cycle, engine
from scipy.optimize import least_squares

DT, STEPS = 0.1, 780
SPEEDS, FUELS = np.array([800.0, 1100.0, 1400.0, 1700.0]), np.array([30.0, 70.0, 120.0])
# Point 3 i + j has speed i and fuelling j.
GRID = engine.Load(np.repeat(SPEEDS, 3), np.tile(FUELS, 4))
# The turbine's efficiency has a kink at 2769 rad/s. These vanes keep every point clear of it.
VANES = [29.5, 26.0, 34.0, 24.0, 35.5, 38.0, 39.5, 41.5, 44.0, 45.5, 47.5, 50.0]
U_STEADY = np.column_stack([np.full(12, 60.0), np.tile([45.0, 40.0, 30.0], 4), VANES])
EXCITATION = np.array([1.0, 1.0, 0.3])
ARRIVAL_WEIGHTS, TRAINING_FIT = 0.3 * 0.75 ** np.arange(12), 95.5


def resting_states() -> Any:
    """The engine's own states, one column per point."""
    return engine.equilibrium(U_STEADY.T, GRID)


def excite(resting: Any, seed: int, steps: int) -> tuple[Any, Any]:
    """Small random input steps and the measured responses, as (point, step, signal) deviations."""
    rng = np.random.default_rng(seed)
    levels = rng.uniform(-1, 1, (steps, 3)) * EXCITATION
    changes = np.where(rng.random((steps, 3)) < 0.12, np.arange(steps)[:, None], 0)
    inputs = np.take_along_axis(levels, np.maximum.accumulate(changes), axis=0)
    state, measured = resting, [engine.measure(resting, U_STEADY.T, GRID)]
    for deviation in inputs[:-1]:
        u = (U_STEADY + deviation).T
        state = engine.advance(state, u, GRID, DT, substeps=50)
        measured.append(engine.measure(state, u, GRID))
    responses = (np.array(measured) - measured[0]).transpose(2, 0, 1)
    return np.broadcast_to(inputs, (12, steps, 3)), responses


def arrivals(resting: Any, steps: int = 5) -> Any:
    """Responses to a switch between any two points, as (to, step, from, signal) deviations."""
    steady = engine.measure(resting, U_STEADY.T, GRID)
    state = np.broadcast_to(resting[:, :, None], (4, 12, 12))
    measured = [np.broadcast_to(steady[:, :, None], state.shape)]
    for _ in range(steps):
        state = engine.advance(state, U_STEADY.T, GRID, DT, substeps=400)
        measured.append(engine.measure(state, U_STEADY.T, GRID))
    return (np.array(measured) - steady[:, None, :]).transpose(3, 0, 2, 1)


def respond(A: Any, B: Any, inputs: Any) -> Any:
    states = np.zeros((len(inputs), len(A)))
    for k, push in enumerate(inputs[:-1] @ B.T):
        states[k + 1] = A @ states[k] + push
    return states


def identify(inputs: Any, states: Any, arrival: Any) -> tuple[Any, Any]:
    """One-step least squares, refined on the simulation error, which it fits far better.

    Small inputs move the four signals together, so many matrices fit them. Fitting the arrivals
    too, with as much weight as that fit allows, picks one that behaves when the point changes.
    """
    entries = np.linalg.lstsq(np.hstack([states, inputs])[:-1], states[1:])[0].T.ravel()

    def errors(entries: Any, weight: float) -> Any:
        A, B = np.hsplit(entries.reshape(4, 7), [4])
        powers = np.array([np.linalg.matrix_power(A.T, k) for k in range(len(arrival))])
        small = (respond(A, B, inputs) - states) / states.std(axis=0)
        large = weight * (arrival[0] @ powers - arrival) / arrival[0].std(axis=0)
        return np.concatenate([small.ravel(), large.ravel()])

    for weight in ARRIVAL_WEIGHTS:
        with np.errstate(all="ignore"):
            entries = least_squares(errors, entries, x_scale="jac", max_nfev=60, args=(weight,)).x
        A, B = np.hsplit(entries.reshape(4, 7), [4])
        if fit_percent(A, B, inputs, states).min() >= TRAINING_FIT:
            break
    return A, B


def fit_percent(A: Any, B: Any, inputs: Any, states: Any) -> Any:
    """100 (1 - normalised RMS error) of each state in a free-running simulation."""
    error = np.linalg.norm(respond(A, B, inputs) - states, axis=0)
    return 100 * (1 - error / np.linalg.norm(states - states.mean(axis=0), axis=0))


def schedule() -> Any:
    """The grid point nearest to the engine's speed and fuelling at each step."""
    load = cycle.engine_load(DT * np.arange(STEPS))
    speed = np.abs(load.speed[:, None] - SPEEDS).argmin(axis=1)
    return 3 * speed + np.abs(load.fuel[:, None] - FUELS).argmin(axis=1)


def main(folder: Path) -> None:
    resting = resting_states()
    models = map(identify, *excite(resting, seed=0, steps=600), arrivals(resting))
    A, B = map(np.array, zip(*models, strict=True))
    fits = np.array(list(map(fit_percent, A, B, *excite(resting, seed=1, steps=400))))
    x_steady = engine.measure(resting, U_STEADY.T, GRID).T
    folder.mkdir(parents=True, exist_ok=True)
    np.savez(folder / "models.npz", A=A, B=B, x_steady=x_steady, u_steady=U_STEADY)
    points = schedule()
    rows = [f"{k * DT:.1f},{points[k]}\n" for k in np.flatnonzero(np.diff(points, prepend=-1))]
    (folder / "schedule.csv").write_text("".join(["time,point\n", *rows]))
    for speed, fuel, steady, fit in zip(*GRID, x_steady, fits, strict=True):
        print(f"{speed:5.0f} rpm {fuel:4.0f} mg  steady {steady.round(1)}  fit % {fit.round(1)}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
