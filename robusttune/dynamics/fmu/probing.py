"""Small test signals at an FMU's inputs, and how well a linear model predicts what they do."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from robusttune.dynamics.fmu.identification import fit_of, impulse_response
from robusttune.dynamics.fmu.input_ranges import limits_of
from robusttune.dynamics.fmu.instance import Instance
from robusttune.dynamics.fmu.rig import Rig
from robusttune.loop.stepping import PlantError
from robusttune.problem import Array
from robusttune.systems.model import System
from robusttune.systems.sampling import sampled

# Test signals, as shares of each input's scale, in the order in which they are tried.
SIZES = 1e-3, 1e-2, 1e-5, 1e-1
# A fit that needs no better, and the least on which poles and margins may rest.
GOOD_FIT, LEAST_FIT = 0.99, 0.9
# A step whose effect is under this share of the opposite one's has met a limit.
BLOCKED = 0.1


def sides_of(rig: Rig, u: Array, size: Array) -> Array:
    """A row of steps up and one of steps down: 0 where they would leave the stated range."""
    low, high = limits_of(rig.inputs)
    up = u + size <= high
    return np.array([size * up, -size * ((u - size >= low) | ~up)])


class Site(NamedTuple):
    """Where an FMU is tested: `begin` gives a new instance there, whose inputs are `u`."""

    rig: Rig
    begin: Callable[[], Instance]
    u: Array

    def steps(self, size: Array, window: int) -> tuple[Array, Array]:
        """The responses to a unit step, by time, signal seen and input, and the sides used.

        They are differences between runs, so a drift that all runs share does not count.
        """
        sides, p = sides_of(self.rig, self.u, size), len(self.rig.outputs)
        still, responses = self.begin().play(self.u, window), []
        for j, unit in enumerate(np.eye(len(size))):
            both = np.array(
                [
                    self.begin().play(self.u + step * unit, window) - still if step else 0 * still
                    for step in sides[:, j]
                ]
            )
            effects = np.abs(both[:, :, :p]).max(axis=1)
            acts = (effects >= BLOCKED * effects.max(axis=0)).all(axis=1) & (sides[:, j] != 0)
            if acts.any():
                sides[~acts, j], both[~acts] = 0.0, 0.0
            responses.append((both[0] - both[1]) / (sides[0, j] - sides[1, j]))
        return np.stack(responses, axis=2), sides

    def fit(self, system: System, sides: Array, window: int) -> float:
        """How well a model of one point predicts a random signal that it was not fitted to."""
        rig, levels = self.rig, random_levels(window, len(self.u))
        up, down = (self.begin().play(self.u + side * levels) for side in sides)
        matrices = system.A, system.B, system.C, system.D
        A, B, C, D, _ = sampled(*matrices, rig.dt, system.continuous, system.delays)
        with np.errstate(all="ignore"):
            # Outputs are read before the next move.
            steps = impulse_response(A[0], B[0], C[0], window).cumsum(axis=0) + D[0]
            moves = np.diff((sides[0] - sides[1]) * levels, axis=0, prepend=0.0)
            predicted = np.zeros((window, len(rig.outputs)))
            for k in np.flatnonzero(moves.any(axis=1)):
                predicted[k:] += steps[: window - k] @ moves[k]
            return fit_of((up - down)[1:, : len(rig.outputs)], predicted)

    def best_fit(self, system: System, scale: Array) -> float:
        """The best `fit` over the signal sizes. Derivatives miss any delay within the FMU."""
        best, window = 0.0, window_for(system, self.rig.dt)
        for share in SIZES:
            with suppress(PlantError):
                best = max(
                    best, self.fit(system, sides_of(self.rig, self.u, share * scale), window)
                )
            if best >= GOOD_FIT:
                break
        return best


def random_levels(steps: int, inputs: int) -> Array:
    """From 0 to 1, held first for single steps and then for longer. They are always the same."""
    lengths = np.geomspace(1, max(steps / 4, 1), 16).round().astype(int)
    # Multiples of irrational numbers, which need no generator that might change.
    levels = np.outer(np.arange(1, 17) ** 2, np.sqrt(np.arange(inputs) + 2.1)) % 1
    return np.resize(np.repeat(levels, lengths, axis=0), (steps, inputs))


def window_for(system: System, dt: float) -> int:
    """Steps in which a continuous model shows its slowest decay, and does not grow too far."""
    rates = np.linalg.eigvals(system.A).real.ravel() * dt
    slowest = 3 / max(np.abs(rates).min(initial=np.inf), 1e-9)
    return int(max(8, min(max(slowest, 64), 512, 3 / max(rates.max(initial=0), 1e-9))))
