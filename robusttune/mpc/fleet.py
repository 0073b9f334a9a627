"""How the plants of a fleet differ from the nominal model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from robusttune.mpc.model import Model, Plant
from robusttune.problem import Array

MAX_NAMED_ENTRIES = 500

Variation = Callable[[np.random.Generator], Plant]


@dataclass(frozen=True, eq=False)
class OneOf:
    """Identified models, each as likely as the next."""

    plants: Sequence[Plant]

    def __call__(self, rng: np.random.Generator) -> Plant:
        return self.plants[int(rng.integers(len(self.plants)))]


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

    def draw(self, rng: np.random.Generator) -> Plant:
        model, by_step = self.model, (len(self.schedule), self.model.states)
        base = self.variation(rng) if self.variation else model
        A, B = (
            matrix if std is None else matrix + std * rng.standard_normal(matrix.shape)
            for matrix, std in ((base.A, self.A_std), (base.B, self.B_std))
        )
        drawn = Plant(A, B, base.C, base.D)
        plant = model.discretise(drawn)
        offset = None
        disturbance, noise = (
            None if std is None else std * rng.standard_normal(by_step)
            for std in (self.disturbance_std, self.noise_std)
        )
        if self.input_offset_std is not None:
            offset = self.input_offset_std * rng.standard_normal(model.inputs)
            push = (plant.B @ offset)[self.schedule]
            disturbance = push if disturbance is None else disturbance + push
        parameters = partial(self._parameters, drawn, offset)
        return Plant(plant.A, plant.B, plant.C, plant.D, disturbance, noise, parameters)

    def _parameters(self, drawn: Plant, offset: Array | None) -> dict[str, float]:
        found = {}
        for name in "ABCD":
            matrix, nominal = getattr(drawn, name), getattr(self.model, name)
            for point, i, j in np.argwhere(matrix != nominal)[:MAX_NAMED_ENTRIES]:
                if point in self.schedule:
                    where = f" at point {point}" if len(matrix) > 1 else ""
                    found[f"{name}[{i},{j}]{where}"] = float(matrix[point, i, j])
        offsets = () if offset is None else offset.tolist()
        return found | {f"offset of input {j}": value for j, value in enumerate(offsets)}
