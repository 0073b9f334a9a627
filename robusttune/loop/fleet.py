"""What the loop asks of a kind of plant."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Generic, Protocol, TypeVar

import numpy as np

from robusttune.compiled.jit import Kernel
from robusttune.errors import InputError
from robusttune.loop.stepping import PlantStepper
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.systems.model import LinearPlant, Model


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
    def stepper(self, plant: Member, task: Task) -> PlantStepper: ...

    @abstractmethod
    def linearised(self, plant: Member, points: Array) -> LinearPlant:
        """Stacked by operating point, and right at least at these."""


def check_shapes(plant: Plant, **wanted: tuple[int, ...]) -> None:
    for name, shape in wanted.items():
        if (given := getattr(plant, name)) is not None and given.shape != shape:
            raise InputError(f"plant.{name} must have shape {shape}; got {given.shape}.")


def named_offsets(offset: Array | None) -> dict[str, float]:
    offsets = () if offset is None else offset.tolist()
    return {f"offset of input {j}": value for j, value in enumerate(offsets)}
