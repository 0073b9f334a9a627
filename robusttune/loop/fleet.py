"""What the loop asks of a kind of plant."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Generic, Protocol, TypeVar

import numpy as np

from robusttune.compiled.jit import Kernel
from robusttune.errors import InputError
from robusttune.loop.steady_states import SteadyStates
from robusttune.loop.stepping import PlantStepper
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.systems.model import LinearPlant, Model
from robusttune.systems.signals import Wiring


class Plant(Protocol):
    """One member of a fleet. `parameters()` are the values that were drawn for it, by name."""

    @property
    def noise(self) -> Array | None: ...

    @property
    def parameters(self) -> Callable[[], Mapping[str, float]]: ...


Member = TypeVar("Member", bound=Plant)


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

    def draw(
        self, rng: np.random.Generator, steps: int
    ) -> tuple[Array | None, Array | None, Array | None]:
        """The disturbance and the noise by step, and the inputs' offsets."""
        disturbance, noise = (
            None if std is None else std * rng.standard_normal((steps, len(std)))
            for std in (self.disturbance_std, self.noise_std)
        )
        std = self.input_offset_std
        return disturbance, noise, None if std is None else std * rng.standard_normal(len(std))


@dataclass(frozen=True, eq=False)
class Fleet(ABC, Generic[Member]):
    """The plants of one kind about a model. If it is `linear`, each is its own linearisation."""

    linear: ClassVar[bool] = False
    model: Model
    errors: SignalErrors
    description: str

    @property
    @abstractmethod
    def nominal(self) -> Member: ...

    @property
    @abstractmethod
    def kernels(self) -> tuple[Kernel, ...]: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, task: Task) -> Member: ...

    def listed(self, task: Task) -> list[Member] | None:
        """Every plant, each as likely as the next, if there are only so many."""
        return None

    @abstractmethod
    def check(self, plant: Member, task: Task, any_order: bool) -> None:
        """Refuse a plant of the wrong shape, as compiled code checks no bounds."""

    @abstractmethod
    def stepper(self, plant: Member, task: Task, x0: Array | None = None) -> PlantStepper:
        """From the task's start, unless a state is given."""

    @abstractmethod
    def quiet(self, plant: Member, task: Task) -> Member:
        """For another task, with its offsets but no noise."""

    @abstractmethod
    def linearised(
        self, plant: Member, held: SteadyStates, wiring: Wiring, equilibria: Callable[[], Array]
    ) -> tuple[LinearPlant, Array]:
        """With a row for each steady state that differs, and their operating points.

        `equilibria` gives, for each held step, where the controller can rest: see that function.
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
