"""What the loop asks of a kind of plant."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from robusttune.compiled.jit import Kernel
from robusttune.errors import InputError
from robusttune.loop.driver import Steps
from robusttune.loop.native import NativeCode
from robusttune.loop.steady_states import SteadyStates
from robusttune.loop.stepping import PlantStepper
from robusttune.loop.task import Task
from robusttune.problem import Array, Measurements
from robusttune.systems.lags import Lags
from robusttune.systems.model import LinearPlant, Model
from robusttune.systems.signals import Wiring


class Plant(Protocol):
    """One member of a fleet. `parameters()` are the values that were drawn for it, by name."""

    @property
    def noise(self) -> Array | None: ...

    @property
    def parameters(self) -> Callable[[], Mapping[str, float]]: ...


Kind = TypeVar("Kind", bound=Plant)


@dataclass(frozen=True, eq=False)
class SignalErrors:
    """Standard deviations of independent Gaussian errors, in physical units; None for no error."""

    disturbance_std: Array | None = None
    noise_std: Array | None = None
    input_offset_std: Array | None = None

    @property
    def are_noise(self) -> bool:
        return self.disturbance_std is not None or self.noise_std is not None

    def __bool__(self) -> bool:
        return any(std is not None and std.any() for std in vars(self).values())

    def noises(
        self, rng: np.random.Generator | None, steps: int
    ) -> tuple[Array | None, Array | None]:
        """The disturbance and the noise by step. Without a generator there are none."""
        disturbance, noise = (
            None if std is None or rng is None else std * rng.standard_normal((steps, len(std)))
            for std in (self.disturbance_std, self.noise_std)
        )
        return disturbance, noise

    def draw(
        self, rng: np.random.Generator, steps: int
    ) -> tuple[Array | None, Array | None, Array | None]:
        """The `noises`, and the inputs' offsets."""
        noises, std = self.noises(rng, steps), self.input_offset_std
        return *noises, None if std is None else std * rng.standard_normal(len(std))


class Equilibria(NamedTuple):
    """A controller's steady states, by held step: G [y, u, 1] = 0, with u in [`low`, `high`].

    y is the true value of what is measured, and u what the actuators apply.
    """

    G: Array
    low: Array
    high: Array

    def allows(self, u: Array) -> Array:
        """For a row of inputs at each held step."""
        slack = 1e-9 * np.abs(u)
        return np.asarray(((u >= self.low - slack) & (u <= self.high + slack)).all(axis=1))


class Rest(NamedTuple):
    """A plant's steady state, the true value of what is measured, and the applied input."""

    x: Array
    seen: Array
    u: Array


@dataclass(frozen=True, eq=False)
class Fleet(ABC, Generic[Kind]):
    """The plants of one kind about a model. If it is `linear`, each is its own linearisation.

    A plant that cannot be run is counted as a failure of the kind `fault`.
    """

    linear: ClassVar[bool] = False
    fault: ClassVar[str] = "integrator"
    model: Model
    errors: SignalErrors
    description: str

    @property
    @abstractmethod
    def nominal(self) -> Kind: ...

    @property
    @abstractmethod
    def kernels(self) -> tuple[Kernel, ...]: ...

    @property
    def step_error(self) -> float:
        """The error that its integrator allows each step, as a share of each state."""
        return 0.0

    @property
    def lag_kernels(self) -> tuple[Kernel, ...]:
        """Those that its plants need as well once they have lags."""
        return ()

    @property
    def native(self) -> NativeCode | None:
        """Its plants' native code, if they are that. Only one can then be running at a time."""
        return None

    @property
    def why_no_poles(self) -> str | None:
        """A clause that says why its plants have no linearisation, or None if they have."""
        return None

    def release(self) -> None:
        """End any process that it has started for this thread."""
        return

    def linearised_text(self, usual: str) -> str:
        """Where and how poles and margins are taken, given what holds for known equations."""
        return usual

    @abstractmethod
    def draw(self, rng: np.random.Generator, task: Task) -> Kind: ...

    def listed(self, task: Task) -> list[Kind] | None:
        """Every plant, each as likely as the next, if there are only so many."""
        return None

    @property
    def measurements(self) -> Measurements | None:
        """The real units that it is fitted to, if it is."""
        return None

    def measured_unit(self, index: int) -> "Fleet":
        """The fleet whose dynamics are always those of one of its `measurements`."""
        raise InputError("this fleet is not fitted to measured units.")

    @abstractmethod
    def check(self, plant: Kind, task: Task, any_order: bool) -> None:
        """Refuse a plant of the wrong shape, as compiled code checks no bounds."""

    @abstractmethod
    def on_task(self, plant: Kind, task: Task, rng: np.random.Generator | None = None) -> Kind:
        """The same plant for another task: with its offsets, and noise only from a generator."""

    @abstractmethod
    def with_lags(self, plant: Kind, task: Task, lags: Lags, wiring: Wiring) -> Kind:
        """With these lags and delays of its sensors and actuators as a part of it."""

    @abstractmethod
    def stepper(self, plant: Kind, task: Task, u0: Array, x0: Array | None = None) -> PlantStepper:
        """From the task's start unless a state is given, with any lags settled at `u0`."""

    def resumed(self, plant: Kind, task: Task, u0: Array, before: Steps) -> PlantStepper:
        """From where the last run has ended."""
        return self.stepper(plant, task, u0, before.x[-1])

    @abstractmethod
    def rest(self, plant: Kind, task: Task, wiring: Wiring, loop: Equilibria) -> Rest | None:
        """The loop's steady state while the task holds its first row, if it can be found."""

    @abstractmethod
    def linearised(
        self, plant: Kind, held: SteadyStates, wiring: Wiring, loop: Callable[[], Equilibria]
    ) -> tuple[LinearPlant, Array]:
        """The linear models at the steady states that differ, and their operating points.

        It may raise a `PlantError`.
        """

    @abstractmethod
    def start_text(self, task: Task) -> str:
        """Where its plants start."""


def check_shapes(plant: Plant, **wanted: tuple[int, ...]) -> None:
    for name, shape in wanted.items():
        if (given := getattr(plant, name)) is not None and given.shape != shape:
            raise InputError(f"plant.{name} must have shape {shape}; got {given.shape}.")


def named_offsets(offset: Array | None) -> dict[str, float]:
    offsets = () if offset is None else offset.tolist()
    return {f"offset of input {j}": value for j, value in enumerate(offsets)}
