"""How the plants of a fleet differ from the nominal model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from robusttune.problem import Array
from robusttune.systems.model import Model, System

MAX_NAMED_ENTRIES = 500

# A system, and the values drawn for it by name if they are not just its entries.
Variation = Callable[[np.random.Generator], tuple[System, Mapping[str, float]]]


@dataclass(frozen=True, eq=False)
class OneOf:
    """Identified models, each as likely as the next."""

    systems: Sequence[System]

    def __call__(self, rng: np.random.Generator) -> tuple[System, Mapping[str, float]]:
        index = int(rng.integers(len(self.systems)))
        return self.systems[index], {"model": index}


@dataclass(frozen=True, eq=False)
class Fleet:
    """Standard deviations of independent Gaussian errors, in physical units; None for no error.

    `variation` draws the dynamics that the errors apply to, in the model's own time domain.
    """

    model: Model
    schedule: Array
    variation: Variation | None = None
    A_std: Array | None = None
    B_std: Array | None = None
    input_offset_std: Array | None = None
    disturbance_std: Array | None = None
    noise_std: Array | None = None
    description: str = ""

    @property
    def nominal(self) -> Any:
        return self.model.nominal

    def prepare(self) -> None:
        """Linear plants need nothing compiled of their own."""

    def draw(self, rng: np.random.Generator) -> Any:
        model = self.model
        base, named = self.variation(rng) if self.variation else (model.system, {})
        A, B = (
            matrix if std is None else matrix + std * rng.standard_normal(matrix.shape)
            for matrix, std in ((base.A, self.A_std), (base.B, self.B_std))
        )
        drawn = System(A, B, base.C, base.D, base.continuous, base.delays)
        plant = model.discretise(drawn)
        disturbance, noise, offset = self.errors(rng)
        if disturbance is not None and plant.own_states is not None:
            disturbance = np.pad(disturbance, ((0, 0), (0, plant.A.shape[1] - plant.own_states)))
        if offset is not None:
            push = (plant.B[:, :, model.moved] @ offset)[self.schedule]
            disturbance = push if disturbance is None else disturbance + push
        parameters = partial(self._parameters, drawn, named, offset)
        return replace(plant, disturbance=disturbance, noise=noise, parameters=parameters)

    def errors(self, rng: np.random.Generator) -> tuple[Array | None, Array | None, Array | None]:
        """The disturbance and the noise by step, and the inputs' offsets."""
        disturbance, noise = (
            None if std is None else std * rng.standard_normal((len(self.schedule), len(std)))
            for std in (self.disturbance_std, self.noise_std)
        )
        std = self.input_offset_std
        return disturbance, noise, None if std is None else std * rng.standard_normal(len(std))

    def _parameters(
        self, drawn: System, named: Mapping[str, float], offset: Array | None
    ) -> dict[str, float]:
        found = dict(named)
        for name in "ABCD" if not named or self.A_std is not None or self.B_std is not None else "":
            matrix, nominal = getattr(drawn, name), getattr(self.model, name)
            differs = matrix != (nominal if nominal.shape == matrix.shape else 0.0)
            for point, i, j in np.argwhere(differs)[:MAX_NAMED_ENTRIES]:
                if point in self.schedule:
                    where = f" at point {point}" if len(matrix) > 1 else ""
                    found[f"{name}[{i},{j}]{where}"] = float(matrix[point, i, j])
        return found | named_offsets(offset)


def named_offsets(offset: Array | None) -> dict[str, float]:
    offsets = () if offset is None else offset.tolist()
    return {f"offset of input {j}": value for j, value in enumerate(offsets)}
