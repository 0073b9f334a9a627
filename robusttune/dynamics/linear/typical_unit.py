"""Whether the model in [plant] is still the typical one of the measured units."""

import numpy as np

from robusttune.dynamics.linear.predictive import Predictive
from robusttune.dynamics.linear.variations import like_model
from robusttune.problem import Array
from robusttune.readers.model_data import LagTable, ModelData
from robusttune.systems.signals import Wiring

# A share of the typical unit's parameter, or of its step response.
WELL_AWAY = 0.15
MOST_STEPS = 2000


def departure_warning(plant: ModelData, predictive: Predictive, wiring: Wiring) -> str | None:
    """A warning if the model is well away, as an edit to it never reaches the tested plants."""
    if plant.table is not None and predictive.process.lags == 1:
        found = _parameters_apart(plant.table, predictive.typical, wiring.model.dt)
    else:
        found = _responses_apart(predictive, wiring)
    if not found:
        return None
    return (
        f"The model in [plant] is not the measured units' typical one: {'; '.join(found)}. The "
        "controller is designed on it, but the tested plants come from [[fitted.units]] alone, so "
        "the result says nothing of that model. To test other plants, edit the units or `spread` "
        "in [fitted], or add a delay or a gain in [actuators] or [sensors]."
    )


def _parameters_apart(table: LagTable, typical: Array, dt: float) -> list[str]:
    found = []
    for name, given, usual in zip(table._fields, table, typical, strict=True):
        own = given.reshape(-1, *usual.shape)
        allowed = np.maximum(WELL_AWAY * np.abs(usual), dt / 4 if name == "delay" else 0.0)
        matters = (typical[0] != 0) | (name == "gain")
        for k, i, j in np.argwhere((np.abs(own - usual) > allowed) & matters):
            entry = f"[{i},{j}]" * (usual.size > 1)
            found.append(f"its {name}{entry} is {own[k, i, j]:.4g}, against {usual[i, j]:.4g}")
    return found


def _responses_apart(predictive: Predictive, wiring: Wiring) -> list[str]:
    model, typical = wiring.model, predictive.typical
    theirs = model.discretise(like_model(wiring, predictive.process.model(typical)))
    steps = int(np.clip(4 * typical[1:].sum(axis=0).max() / model.dt, 20, MOST_STEPS))
    with np.errstate(over="ignore", invalid="ignore"):
        own, usual = (
            _step_responses(one.A[0], one.B[0], one.C[0], steps) for one in (model.nominal, theirs)
        )
        sizes = np.abs(usual).max(axis=0)
        allowed = WELL_AWAY * np.where(sizes > 0, sizes, sizes.max(axis=1, keepdims=True))
        if (np.abs(own - usual) <= allowed).all():
            return []
    return [f"their step responses differ by over {WELL_AWAY:.0%}"]


def _step_responses(A: Array, B: Array, C: Array, steps: int) -> Array:
    """By step, output and input."""
    x, found = np.zeros_like(B), []
    for _ in range(steps):
        x = A @ x + B
        found.append(C @ x)
    return np.array(found)
