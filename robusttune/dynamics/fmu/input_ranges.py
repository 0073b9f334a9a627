"""The ranges that an FMU declares for its inputs, which a campaign must keep to."""

from collections.abc import Sequence

import numpy as np

from robusttune.dynamics.fmu.description import Element
from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.systems.signals import Channel

# A limit may be written with fewer figures than the FMU gives it.
ROUNDING = 1e-9


def limits_of(inputs: Sequence[Element]) -> Array:
    """A row of the least values and one of the greatest. Tools write 1e300 for none."""
    limits = np.array([(one.variable.low, one.variable.high) for one in inputs]).T
    return np.where(np.abs(limits) < 1e15, limits, [[-np.inf], [np.inf]])


def _outside(inputs: Sequence[Element], rows: Array) -> Array:
    low, high = limits_of(inputs)
    return (rows < low - ROUNDING * np.abs(low)) | (rows > high + ROUNDING * np.abs(high))


def _declared(one: Element) -> str:
    low, high = limits_of([one])[:, 0]
    return f"{one.name} from {low:g} to {high:g}"


def check_values(key: str, inputs: Sequence[Element], rows: Array) -> None:
    """Refuse rows of these inputs, from the campaign's `key`, that leave their ranges."""
    for row, j in np.argwhere(_outside(inputs, rows)) if inputs else ():
        raise InputError(
            f"{key} has {rows[row, j]:g}, and the FMU allows {_declared(inputs[j])}. Correct it."
        )


def check_limits(family: str, moved: Sequence[Element], u: Channel) -> None:
    """Refuse a controller whose limits are missing, or wider than the ranges of what it moves."""
    limits = np.array([u.low, u.high])
    if not (beyond := _outside(moved, limits)).any():
        return
    ranges = [_declared(one) for one, own in zip(moved, beyond.T, strict=True) if own.any()]
    lines = [
        f"{key} = {row.tolist()}"
        for key, row, own in zip(
            ("u_min", "u_max"), limits.clip(*limits_of(moved)), beyond, strict=True
        )
        if own.any()
    ]
    raise InputError(
        f"fmu: it allows {', '.join(ranges):.300}, and the controller could command more. Write "
        f"{' and '.join(lines)} in [{family}], or narrower limits."
    )
