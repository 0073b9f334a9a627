"""Linear models, one per operating point, and the plants drawn around them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from robusttune.problem import Array


@dataclass(frozen=True, eq=False)
class Plant:
    """Discrete-time dynamics in physical units. Each matrix is stacked by operating point.

    `disturbance` is added to the next state, and `noise` to the state that the controller sees.
    Each has a row per step, or is None. `parameters()` gives the values that were drawn, by name.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    disturbance: Array | None = None
    noise: Array | None = None
    parameters: Callable[[], Mapping[str, float]] = field(default=dict, repr=False)


@dataclass(frozen=True, eq=False)
class Model:
    """State-space matrices as the user gave them, stacked by operating point.

    About point p: x+ - x_steady[p] = A[p] (x - x_steady[p]) + B[p] (u - u_steady[p]), or the same
    for dx/dt, and y = C[p] x + D[p] u.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float
    continuous: bool
    x_steady: Array
    u_steady: Array

    @property
    def points(self) -> int:
        return self.A.shape[0]

    @property
    def states(self) -> int:
        return self.A.shape[1]

    @property
    def inputs(self) -> int:
        return self.B.shape[2]

    @property
    def outputs(self) -> int:
        return self.C.shape[1]

    def discretise(self, plant: Plant | None = None) -> Plant:
        """This model, or a variation of it, with the input held over each period."""
        plant = plant or Plant(self.A, self.B, self.C, self.D)
        if not self.continuous:
            return plant
        from scipy.linalg import expm

        n = self.states
        generator = np.zeros((self.points, n + self.inputs, n + self.inputs))
        generator[:, :n, :n], generator[:, :n, n:] = plant.A, plant.B
        with np.errstate(all="ignore"):
            held = expm(generator * self.dt)
        return replace(plant, A=held[:, :n, :n].copy(), B=held[:, :n, n:].copy())


def unstabilisable_pole(A: Array, B: Array) -> complex | None:
    """A pole on or outside the unit circle that no input moves (the Hautus test), if any."""
    from scipy.linalg import eig, matrix_balance

    # Balancing keeps the rank test from depending on the units of the states and inputs.
    A, (scale, _) = matrix_balance(A, permute=False, separate=True)
    B = B / scale[:, None]
    B = B / np.maximum(np.abs(B).max(axis=0), np.finfo(float).tiny)
    poles, left = eig(A, left=True, right=False)
    gaps, tested = np.abs(poles[:, None] - poles), set[complex]()
    for i in np.flatnonzero((np.abs(poles) >= 1 - 1e-9) & (poles.imag >= 0)):
        cluster = gaps[i] < 1e-5
        if cluster.sum() == 1 and np.abs(left[:, i].conj() @ B).max() > 1e-6:
            continue
        # Rounding scatters a repeated pole, but leaves the mean of the scatter in place.
        for pole in {poles[i], poles[cluster].mean()} - tested:
            tested.add(pole)
            singular_values = np.linalg.svdvals(np.hstack([A - pole * np.eye(len(A)), B]))
            if singular_values[-1] <= 1e-12 * max(singular_values[0], 1.0):
                return complex(pole)
    return None
