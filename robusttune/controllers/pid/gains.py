"""The tuned parameters of a PID controller."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robusttune.errors import InputError
from robusttune.problem import Array

NAMES = ("Kp", "Ti", "Td")
_WANTED = {
    "Kp": "finite",
    "Ti": "positive, or inf for no integral action",
    "Td": "finite and not negative",
}


@dataclass(frozen=True, eq=False)
class PidGains:
    """The gains of a PID in the ideal form, `Kp (1 + 1 / (Ti s) + Td s)`, in physical units.

    Each is one number, or a list with one for each loop.

    Args:
        Kp: The proportional gain, in units of input per unit of output. On a stable plant it has
            the sign of the plant's gain.
        Ti: The integral time, in the campaign's unit of time. Infinity gives no integral action.
        Td: The derivative time, in the same unit. Zero gives no derivative action.

    Raises:
        InputError: `Kp` or `Td` is not finite, `Ti` is not positive, or `Td` is negative.
    """

    Kp: Any
    Ti: Any = np.inf
    Td: Any = 0.0

    def __post_init__(self) -> None:
        for name in NAMES:
            try:
                value = np.array(getattr(self, name), dtype=float)
            except (TypeError, ValueError):
                raise InputError(f"{name} must be a number or a list of numbers.") from None
            usable = value > 0 if name == "Ti" else np.isfinite(value)
            if value.ndim > 1 or not usable.all() or (name == "Td" and (value < 0).any()):
                raise InputError(f"{name} must be {_WANTED[name]}; got {value.tolist()!r:.60}.")
            value.flags.writeable = False
            object.__setattr__(self, name, value)

    def by_loop(self, loops: int) -> Array:
        """A row for each of Kp, Ti and Td."""
        for name in NAMES:
            if (size := getattr(self, name).size) not in (1, loops):
                raise InputError(
                    f"{name} must be one number, or one per loop, {loops} in all; got {size}."
                )
        return np.array([np.broadcast_to(getattr(self, name), loops) for name in NAMES])

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, PidGains)
            and all(np.array_equal(getattr(self, name), getattr(other, name)) for name in NAMES)
        )

    def __deepcopy__(self, memo: dict[int, object]) -> "PidGains":
        return self

    def __repr__(self) -> str:
        return f"PidGains({', '.join(f'{n}={getattr(self, n).tolist()}' for n in NAMES)})"
