"""How the plants of a fleet differ from the nominal model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from robusttune.mpc.model import Model, Plant
from robusttune.problem import Array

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

    def draw(self, rng: np.random.Generator) -> Plant:
        model, by_step = self.model, (len(self.schedule), self.model.states)
        base = self.variation(rng) if self.variation else model
        A, B = (
            matrix if std is None else matrix + std * rng.standard_normal(matrix.shape)
            for matrix, std in ((base.A, self.A_std), (base.B, self.B_std))
        )
        plant = model.discretise(Plant(A, B, base.C, base.D))
        disturbance, noise = (
            None if std is None else std * rng.standard_normal(by_step)
            for std in (self.disturbance_std, self.noise_std)
        )
        if self.input_offset_std is not None:
            offset = self.input_offset_std * rng.standard_normal(model.inputs)
            push = (plant.B @ offset)[self.schedule]
            disturbance = push if disturbance is None else disturbance + push
        if disturbance is None and noise is None:
            return plant
        return replace(plant, disturbance=disturbance, noise=noise)
