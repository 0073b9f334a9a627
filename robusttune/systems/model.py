"""Linear models, one per operating point, and the plants drawn around them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robusttune.problem import Array
from robusttune.systems.sampling import Delays, sampled


@dataclass(frozen=True, eq=False)
class System:
    """State-space matrices as they were given, stacked by operating point."""

    A: Array
    B: Array
    C: Array
    D: Array
    continuous: bool
    delays: Delays | None = None

    @property
    def inputs(self) -> int:
        return self.delays.inputs if self.delays else self.B.shape[2]


class Readings(NamedTuple):
    """Of a plant whose `own` states are followed by those of its sensors and actuators.

    `C` gives the sensors' readings from the state. Each is the state that `taps` names, or for -1
    the true signal. In steady state, an added state equals input `of_input` or signal `of_sensor`.
    Those signals are outputs, or else states.
    """

    C: Array
    taps: Array
    own: int
    of_input: Array
    of_sensor: Array
    of_outputs: bool


@dataclass(frozen=True, eq=False)
class LinearPlant:
    """Discrete-time dynamics in physical units. Each matrix is stacked by operating point.

    `disturbance` is added to the next state, and `noise` to what the controller measures. Each has
    a row per step, or is None. `parameters()` gives the values that were drawn, by name. The next
    three are None where they are the model's.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    disturbance: Array | None = None
    noise: Array | None = None
    parameters: Callable[[], Mapping[str, float]] = field(default=dict, repr=False)
    x_steady: Array | None = None
    y_offset: Array | None = None
    own_states: int | None = None  # those before the past inputs that delays add
    input_offset: Array | None = None  # whose push is part of `disturbance`
    system: System | None = field(default=None, repr=False)  # before sampling
    readings: Readings | None = field(default=None, repr=False)

    @staticmethod
    def stacked(plants: "Sequence[LinearPlant]") -> "LinearPlant":
        """One of lower order gets idle states after its own."""
        order = max(one.A.shape[1] for one in plants)

        def joined(matrices: list[Array], rows: bool, columns: bool) -> Array:
            spare = [order - one.A.shape[1] for one in plants]
            return np.concatenate(
                [
                    np.pad(M, ((0, 0), (0, n * rows), (0, n * columns))) if n else M
                    for M, n in zip(matrices, spare, strict=True)
                ]
            )

        A, B, C, D = (
            joined([getattr(one, name) for one in plants], name in "AB", name in "AC")
            for name in "ABCD"
        )
        readings, sensed = plants[0].readings, [one.readings.C for one in plants if one.readings]
        readings = readings and readings._replace(C=joined(sensed, False, True))
        return LinearPlant(A, B, C, D, readings=readings)

    def at(self, points: Array) -> "LinearPlant":
        A, B, C, D = [M.take(points, axis=0) for M in (self.A, self.B, self.C, self.D)]
        readings = self.readings and self.readings._replace(C=self.readings.C[points])
        return LinearPlant(A, B, C, D, readings=readings)


@dataclass(frozen=True, eq=False)
class Model:
    """What the controller predicts with. The matrices are as the user gave them.

    About point p: x+ - x_steady[p] = A[p] (x - x_steady[p]) + B[p] (u - u_steady[p]), or the same
    for dx/dt, and y = C[p] x + D[p] u + y_offset[p]. With delays, past inputs follow the model's
    own states. The controller sees the `measured` inputs, and sets those in neither list.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float
    continuous: bool
    x_steady: Array
    u_steady: Array
    y_offset: Array
    delays: Delays | None = None
    measured: tuple[int, ...] = ()
    unmeasured: tuple[int, ...] = ()

    @cached_property
    def points(self) -> int:
        return self.A.shape[0]

    @cached_property
    def states(self) -> int:
        return self.x_steady.shape[1]

    @cached_property
    def inputs(self) -> int:
        """The number of manipulated variables."""
        return len(self.moved)

    @cached_property
    def outputs(self) -> int:
        return self.C.shape[1]

    @cached_property
    def moved(self) -> list[int]:
        """The columns of the manipulated variables."""
        return [j for j in range(self.u_steady.shape[1]) if j not in self.exogenous]

    @cached_property
    def exogenous(self) -> list[int]:
        """The columns of the measured and then the unmeasured inputs, as a task lists them."""
        return [*self.measured, *self.unmeasured]

    @cached_property
    def input_order(self) -> list[int]:
        """The columns of the manipulated variables, and then the `exogenous` ones."""
        return self.moved + self.exogenous

    @cached_property
    def system(self) -> System:
        return System(self.A, self.B, self.C, self.D, self.continuous, self.delays)

    @cached_property
    def nominal(self) -> LinearPlant:
        return LinearPlant(*self.sampled(self.system)[:4])

    @cached_property
    def y_steady(self) -> Array:
        return self.y_offset + steady_outputs(self.nominal, self.x_steady, self.u_steady)

    def sampled(self, system: System) -> tuple[Array, Array, Array, Array, Array]:
        matrices = system.A, system.B, system.C, system.D
        return sampled(*matrices, self.dt, system.continuous, system.delays)

    def discretise(self, system: System | None = None) -> LinearPlant:
        """This model, or a variation of it, with the input held over each period."""
        if system is None:
            return self.nominal
        A, B, C, D, past = self.sampled(system)
        own = system.A.shape[1]
        if own == self.A.shape[1] and not (system.delays or self.delays):
            return LinearPlant(A, B, C, D, system=system)
        same_order = own == self.A.shape[1]
        own_steady = self.x_steady[:, :own] if same_order else np.zeros((self.points, own))
        x_steady = np.hstack([own_steady, self.u_steady[:, past]])
        offset = self.y_steady - steady_outputs(LinearPlant(A, B, C, D), x_steady, self.u_steady)
        return LinearPlant(
            A, B, C, D, x_steady=x_steady, y_offset=offset, own_states=own, system=system
        )


def steady_outputs(plant: LinearPlant, x: Array, u: Array) -> Array:
    return np.einsum("pij,pj->pi", plant.C, x) + np.einsum("pij,pj->pi", plant.D, u)
