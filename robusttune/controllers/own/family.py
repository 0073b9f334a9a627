"""The controllers that the user's function builds."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from robusttune.controllers.own.built import Built
from robusttune.controllers.own.linear import OwnLinear, step_linear
from robusttune.controllers.own.stepped import OwnStepped
from robusttune.errors import InputError, check_choice
from robusttune.loop.export import Field
from robusttune.loop.family import Family, NominalCost, Sampler
from robusttune.problem import Array, SearchSpace
from robusttune.space import Space
from robusttune.systems.model import Model
from robusttune.systems.signals import Signals


class OwnFamily(Family):
    name = "controller"
    kernels = (step_linear,)

    def __init__(
        self,
        model: Model,
        signals: Signals,
        space: Space,
        build: Callable[[dict[str, Any]], object],
    ) -> None:
        super().__init__(model, signals)
        self.space, self.build = space, build

    def design(self, parameters: Mapping[str, Any]) -> Built:
        if not isinstance(parameters, Mapping):
            raise InputError(f"this controller is a dict of {', '.join(self.space.free)}.")
        for name in parameters:
            check_choice("parameter", name, self.space.parameters)
        for name in self.space.free.keys() - parameters.keys():
            raise InputError(f"{name} is missing. Give a value for each parameter of the space.")
        whole = self.space.parameters | dict(parameters)
        built = self.build(dict(whole))
        kind = OwnStepped if _has_step(built) else OwnLinear
        return kind(self, whole, built)

    def to_plain(self, parameters: Mapping[str, Any]) -> dict[str, Field]:
        """The parameters and their controller's signature, as `build` may read other things."""
        plain: dict[str, Field] = {"parameters": dict(parameters)}
        with suppress(Exception):  # one that cannot be built fails its own simulations
            plain["built"] = self.design(parameters).signature()
        return plain

    def from_plain(self, data: Mapping[str, Any]) -> dict[str, Any]:
        if (then := data.get("built")) is not None:
            now = self.design(data["parameters"]).signature()
            if now.shape != then.shape or not np.allclose(now, then, 1e-7, 1e-12 * abs(then).max()):
                raise InputError(
                    "controller.build no longer gives the controller that was stored for "
                    f"{self.brief(data['parameters'])}. Restore it and all that it reads, or tune "
                    "into a new folder."
                )
        return dict(data["parameters"])

    def brief(self, parameters: Mapping[str, Any]) -> str:
        return ", ".join(
            f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value!r}"
            for name, value in parameters.items()
        )


def _has_step(built: object) -> bool:
    """Whether it is an object to step. The `step` of a SciPy system is only its step response."""
    return callable(getattr(built, "step", None)) and not type(built).__module__.startswith(
        "scipy."
    )


@dataclass(frozen=True)
class FromSpace(Sampler):
    space: Space

    @property
    def dimension(self) -> int:
        return len(self.space.free)

    def draw(self, rng: np.random.Generator, nominal_cost: NominalCost) -> dict[str, Any]:
        return self.space(rng)

    def search_space(self, baseline: object, points: int, visited: Array) -> SearchSpace:
        return self.space.around(baseline)
