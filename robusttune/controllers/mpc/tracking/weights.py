"""The tuned parameters of a tracking MPC."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array

NOISES = ("input_noise", "disturbance_noise", "sensor_noise")
# These have an entry for each manipulated variable, and the rest one for each output.
BY_INPUT = ("move", "input", "input_noise")


@dataclass(frozen=True, eq=False)
class TrackingWeights:
    """The diagonal weights of a tracking MPC and the noise variances of its Kalman filter.

    All are on the scaled signals. A weight multiplies its squared term, and is not itself squared.
    Each is a number, a vector with an entry for each signal, or a row of those for each operating
    point.

    Args:
        output: The weight on each output's error.
        move: The weight on each manipulated variable's change from one step to the next.
        input: The weight on each manipulated variable's distance from its steady state.
        input_noise: The variance of the process noise, which enters at each manipulated variable.
        disturbance_noise: The variance of the estimated disturbances' change in a step, with an
            entry for each output. It must be positive.
        sensor_noise: The variance of each output's measurement noise. It must be positive.

    Raises:
        InputError: A value is negative or not finite, or is zero where it must be positive.
    """

    output: Any = 1.0
    move: Any = 0.1
    input: Any = 0.0
    input_noise: Any = 1.0
    disturbance_noise: Any = 1.0
    sensor_noise: Any = 1.0
    on_trial = False

    def __post_init__(self) -> None:
        for name in NAMES:
            try:
                value = np.array(getattr(self, name), dtype=float)
            except (TypeError, ValueError):
                raise InputError(f"{name} must be a number or a list of numbers.") from None
            positive = name in NOISES[1:]
            if (
                value.ndim > 2
                or not ((value > 0 if positive else value >= 0) & (value < np.inf)).all()
            ):
                kind = "positive" if positive else "not negative"
                raise InputError(f"{name} must be finite and {kind}; got {value.tolist()!r:.60}.")
            value.flags.writeable = False
            object.__setattr__(self, name, value)

    def stacked(self, points: int, inputs: int, outputs: int) -> dict[str, Array]:
        """Each weight and variance by name, with a row for every operating point."""
        stacks = {}
        for name, size in sizes(inputs, outputs).items():
            value = getattr(self, name)
            if value.shape not in ((), (1,), (size,), (1, size), (points, size)):
                per = "manipulated input" if name in BY_INPUT else "output"
                raise InputError(
                    f"{name} must be one number, or one per {per}, {size} in all; got shape "
                    f"{value.shape}."
                )
            stacks[name] = np.zeros((points, size)) + value
        return stacks

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, TrackingWeights)
            and all(np.array_equal(getattr(self, name), getattr(other, name)) for name in NAMES)
        )

    def __deepcopy__(self, memo: dict[int, object]) -> TrackingWeights:
        return self


NAMES = tuple(field.name for field in fields(TrackingWeights))


def sizes(inputs: int, outputs: int) -> dict[str, int]:
    return {name: inputs if name in BY_INPUT else outputs for name in NAMES}
