"""Refusing what a campaign says of the plant and its equations would not do."""

from collections.abc import Mapping

import numpy as np

from robusttune.dynamics.equations.slopes import Flaw
from robusttune.loop.sections import LoopSections
from robusttune.problem import Array
from robusttune.readers.model_data import ModelData
from robusttune.readers.sources import Sources
from robusttune.validation import Given

_FLAWS = {
    "stairs": (
        "moves in steps with {along}, as rounding does, so its slope at rest is 0 and not the "
        "plant's. Leave the rounding to resolution in [sensors] or [actuators]."
    ),
    "jump": (
        "has no slope in {along} at rest: it jumps there, or is infinitely steep. Smooth it, as "
        "with tanh(x / 0.001) for sign(x), or move the operating point."
    ),
    "flat": (
        "does not follow small changes of {along} at rest, but follows larger ones. Leave a dead "
        "zone to deadband in [actuators], or move the operating point."
    ),
    "kink": (
        "has a kink in {along} at rest. The slope there is taken as the mean of its two sides, so "
        "move the operating point if the plant works on one of them."
    ),
}


def report_flaws(flaws: list[Flaw], states: int, has_model: bool, sources: Sources) -> None:
    """A wrong slope is refused. Beside a model in [plant], a missing one only spoils margins."""
    for kind in _FLAWS:
        for _, point, row, column in [flaw for flaw in flaws if flaw.kind == kind][:1]:
            what = f"the rate of x[{row}]" if row < states else f"output {row - states}"
            along = f"x[{column}]" if column < states else f"u[{column - states}]"
            text = f"{what}{f' of point {point}' * bool(point)} {_FLAWS[kind].format(along=along)}"
            if kind == "stairs" or not (has_model or kind == "kink"):
                sources.refuse(text)
            else:
                sources.warnings.append(f"The poles and margins may be wrong: {text}")


def check_delays(model: ModelData, campaign: LoopSections, key: str, sources: Sources) -> None:
    """Refuse a delay in the controller's model that the simulated plants would not have.

    `key` is the one which says that this is meant.
    """
    longest = float(model.paths.times.max()) if model.paths else 0.0
    if _largest(campaign.sensors.delay) + _largest(campaign.actuators.delay) < longest / 2:
        sources.refuse(
            f"the model in [plant] has a delay of {longest:g}, and the simulated plants would not. "
            "Give it to them with delay in [actuators] or [sensors]. If it only stands for lags "
            f"that they have, set {key} = true."
        )


def _largest(value: Given) -> float:
    """Of the times in a value, a spread or a list of those."""
    if isinstance(value, Mapping):
        value = [value.get("nominal"), value.get("high")]
    if isinstance(value, list | tuple) or np.ndim(value):
        return max(map(_largest, value), default=0.0)
    return float(value) if isinstance(value, int | float | np.number) else 0.0


def check_steady_outputs(stated: Array, own: Array, sources: Sources) -> None:
    """Refuse a y_steady at which the equations do not rest, beyond a rounding of its figures."""
    if not np.allclose(stated, own, rtol=0.01, atol=1e-6 * np.abs(own).max()):
        sources.refuse(
            f"plant.y_steady is not where the dynamics rest at u_steady, which is "
            f"{np.squeeze(own).tolist()!s:.200}. Remove it, or change u_steady."
        )
