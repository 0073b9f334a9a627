"""Trial runs of the nominal FMU: whether they repeat, and whether each parameter takes effect."""

import math
from dataclasses import replace

from robusttune.dynamics.fmu.description import REALS
from robusttune.dynamics.fmu.instance import started
from robusttune.dynamics.fmu.probing import random_levels, sides_of
from robusttune.dynamics.fmu.rig import Rig
from robusttune.errors import InputError
from robusttune.loop.stepping import PlantError
from robusttune.problem import Array

FEWEST_STEPS = 8


def _stirred(rig: Rig, values: Array, u: Array, size: Array, steps: int) -> Array:
    """The outputs from the FMU's initial state, under inputs that move by up to `size`."""
    up, down = sides_of(rig, u, size)
    return started(rig, values, u).play(u + down + (up - down) * random_levels(steps, len(u)))


def trial(rig: Rig, values: Array, u: Array, size: Array, steps: int) -> bytes | str:
    """Those outputs, or else why there are none."""
    try:
        return _stirred(rig, values, u, size, steps).tobytes()
    except PlantError as error:
        return str(error)


def response(rig: Rig, values: Array, u: Array, size: Array, steps: int) -> Array:
    return _stirred(rig, values, u, size, steps) - started(rig, values, u).play(u, steps)


def check_kept(rig: Rig, values: Array, u: Array, name: str) -> None:
    """Refuse a parameter, or an array of them, if the FMU replaces its value."""
    library = started(rig, values, u).library
    for element, value in [*rig.fixed, *zip(rig.varied, values.tolist(), strict=True)]:
        if element.variable.type in REALS and name in (element.name, element.variable.name):
            with library.calling():
                kept = library.get(element.variable)[element.position]
            if not math.isclose(kept, float(value), rel_tol=1e-6):
                raise InputError(
                    f"parameters.{element.name}: it cannot be set: given {value:g}, the FMU keeps "
                    f"{kept:g}. Set the parameters that it follows from, or export it as tunable."
                )


def needs_reloading(rig: Rig, values: Array, u: Array, scale: Array) -> bool:
    """Whether one instance leaves something behind for the next."""
    started(rig, values, u).play(u, 1)
    for reloads in dict.fromkeys([rig.reloads, True]):
        own = replace(rig, reloads=reloads)
        first, _, again = (
            trial(own, values, u, share * scale, FEWEST_STEPS) for share in (1e-3, 1e-2, 1e-3)
        )
        if first == again and isinstance(first, bytes):
            return reloads
    if isinstance(again, str):
        raise PlantError(again)
    raise InputError(
        "two runs with the same parameters and inputs differ, so no result could be repeated. Give "
        "its random numbers a fixed seed, or turn them off and use uncertainty.noise_std."
    )
