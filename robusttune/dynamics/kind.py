"""What a kind of plant adds to a campaign."""

import json
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from robusttune.errors import InputError
from robusttune.loop.fleet import Fleet, SignalErrors
from robusttune.loop.sections import LoopSections, UncertaintySection
from robusttune.problem import Array
from robusttune.readers.arrays import vector
from robusttune.readers.model_data import ModelData, SteadyState
from robusttune.readers.sources import Sources
from robusttune.systems.model import System
from robusttune.systems.signals import Wiring

FleetMaker = Callable[[Wiring], Fleet]
NEEDS_MODEL = 'plant: give A and B, gain and lag, or file = "model.mat".'
NEEDS_OUTPUTS = (
    'That needs a controller that measures outputs (for MPC, form = "tracking" with its Kalman '
    "filter), and no state limits."
)


@dataclass(frozen=True)
class Request:
    """For a first campaign: a file's `data`, its name there, and what the user has chosen.

    `period` guesses a controller's period for a continuous system.
    """

    data: bytes
    file: str
    dt: float | None
    inputs: list[str] | None
    outputs: list[str] | None
    period: Callable[[System], float]


@dataclass(frozen=True, kw_only=True)
class Opening:
    """The sections of a first campaign that a kind of plant writes, as TOML, and its linear model.

    If it `has_states`, a task may set those of the model. `listing` says what the file offers.
    """

    model: ModelData
    dt: float
    plant: str
    fleet: str
    u_scale: list[float]
    u_min: list[float] | None
    u_max: list[float] | None
    has_states: bool
    why_no_poles: str | None
    listing: list[str]


class KindSections(LoopSections):
    # Of the files from which it can write the `opening` of a first campaign.
    suffix: ClassVar[str | None] = None

    @classmethod
    def opening(cls, request: Request) -> Opening:
        raise NotImplementedError

    @abstractmethod
    def plants(self, plant: SteadyState, sources: Sources) -> tuple[ModelData, FleetMaker]:
        """The nominal model, completed from what [plant] gives, and the maker of the fleet."""


def signal_errors(section: UncertaintySection, wiring: Wiring) -> SignalErrors:
    sizes = {
        "input_offset_std": (wiring.model.inputs, "input"),
        "disturbance_std": (wiring.model.A.shape[1], "state"),
        "noise_std": (len(wiring.seen.scale), "output" if wiring.sees_outputs else "state"),
    }
    errors = {}
    for key, (size, per) in sizes.items():
        if (value := getattr(section, key)) is not None:
            name = f"uncertainty.{key}"
            errors[key] = non_negative(name, vector(name, value, size, per))
    return SignalErrors(**errors)


def refuse_linear_spreads(section: UncertaintySection, kind: str) -> None:
    for key in ("relative_std", "absolute_std", "models", "function", "covariance"):
        if getattr(section, key) is not None:
            raise InputError(f"uncertainty.{key} is for linear plants. Use [{kind}.parameters].")


def describe(section: UncertaintySection) -> str:
    def text(value: object) -> str:
        if isinstance(value, Mapping):
            return "{" + ", ".join(f"{key}: {text(item)}" for key, item in value.items()) + "}"
        if callable(value):
            return str(getattr(value, "__name__", type(value).__name__))
        return f"{value.tolist() if isinstance(value, np.ndarray) else value!s:.300}"

    given = [f"{key} = {text(value)}" for key, value in section if value is not None]
    return "; ".join(given)


def non_negative(name: str, std: Array) -> Array:
    if (std < 0).any():
        raise InputError(f"{name} must not be negative; got {std.min():g}.")
    return std


def toml_text(text: str | Sequence[str]) -> str:
    """A string or a list of strings, as TOML writes it."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
