"""Refusing a model that no controller of a family could stabilise."""

import numpy as np

from robusttune.errors import InputError
from robusttune.systems.model import Model
from robusttune.systems.modes import ON_CIRCLE, hidden_poles, unstabilisable_pole


def check_stabilisable(model: Model, constants: str = "") -> None:
    """Refuse a model with an uncontrollable pole that is unstable.

    One on the unit circle, such as a constant state, is refused only if `constants` gives a remedy.
    """
    plant = model.nominal
    for point, (A, B) in enumerate(zip(plant.A, plant.B[:, :, model.moved], strict=True)):
        if (pole := unstabilisable_pole(A, B)) is None:
            continue
        largest = np.abs([pole, *hidden_poles(A, B, plant.C[point])[0]]).max()
        constant = largest < 1 + 100 * ON_CIRCLE
        if constant and not constants:
            continue
        where = f" at operating point {point}" if model.points > 1 else ""
        hint = "" if model.continuous else ", or set continuous = true if A is continuous-time"
        remedy = constants if constant else f"Check A and B, or remove that mode{hint}."
        raise InputError(
            f"plant: the model cannot be stabilised{where}: no input moves its discrete pole of "
            f"modulus {largest:.6g}. {remedy}"
        )


def check_output_feedback(model: Model) -> None:
    """Refuse a model with an unstable pole that feedback from its outputs cannot reach."""
    check_stabilisable(model)
    plant = model.nominal
    for A, B, C in zip(plant.A, plant.B[:, :, model.moved], plant.C, strict=True):
        if unstabilisable_pole(A.T, C.T) is None:
            continue
        if (largest := np.abs([0, *hidden_poles(A, B, C)[1]]).max()) > 1 + 100 * ON_CIRCLE:
            raise InputError(
                f"plant: the model is not detectable: no output shows its discrete pole of modulus "
                f"{largest:.6g}. Measure it too, or check C."
            )
