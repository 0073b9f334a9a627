"""Whether the nominal model can hold a task's final reference within the input limits."""

from collections.abc import Collection, Sequence
from functools import cache, partial

import numpy as np

from robusttune.loop.basis import Basis
from robusttune.loop.cases import Cases
from robusttune.problem import Array
from robusttune.systems.model import Model

# A requirement on one of these already fails a loop that ends away from its reference.
FINAL_ERRORS = ("offset", "settled_error")
# A miss counts above this share of the change that the task asks for.
NEAR = 0.01
# The gain is taken this far outside z = 1, so that an integrator's is large but finite. A miss
# of over DRIFTS times the output's scale is then an integrator that never stops.
LEAK, DRIFTS = 1e-9, 1e5


def unreachable(cases: Cases, bases: Sequence[Basis], required: Collection[str]) -> list[str]:
    """A warning about the first of a task's examples that ends out of reach, if any does."""
    model, inputs = cases.family.model, cases.family.signals.u
    if not inputs.limited or any(name in required for name in FINAL_ERRORS):
        return []
    gain_at = cache(partial(_steady_gain, model))
    for basis in bases:
        point = int(basis.task.schedule[-1])
        steady, ends = model.u_steady[point, model.moved], [inputs.low, inputs.high]
        if cases.instruments:
            ends = [cases.instruments.nominal.smooth.applied(end, steady) for end in ends]
        if miss := _miss(basis, gain_at(point), *np.sort(np.array(ends) - steady, axis=0)):
            which = "nominal" if cases.fleet.linear else "linearised"
            where = " of some examples of this task" * (len(bases) > 1)
            return [
                f"The {which} model cannot hold the final reference{where} within the input "
                f"limits: {miss}. A controller that stays saturated could still be certified. "
                "Change the reference or the limits, and require `offset`, the error at the end."
            ]
    return []


def _steady_gain(model: Model, point: int) -> Array:
    A, B, C, D = (getattr(model.nominal, name)[point] for name in "ABCD")
    return np.asarray(C @ np.linalg.solve((1 + LEAK) * np.eye(len(A)) - A, B) + D)


def _miss(basis: Basis, gain: Array, low: Array, high: Array) -> str | None:
    """The output that is furthest off, in words. The limits are about the steady input."""
    model, task, outputs = basis.model, basis.task, basis.signals.y
    point, others = task.schedule[-1], model.exogenous
    reference, gain = task.reference[-1], gain / outputs.scale[:, None]
    load = gain[:, others] @ (task.exogenous[-1] - model.u_steady[point, others])
    wanted = (reference - model.y_steady[point]) / outputs.scale - load
    # A reference that is still moving may pass through values that cannot be held.
    held = [i for i, row in enumerate(basis.last_held_rows) if row == task.steps - 1]
    # With more outputs than inputs, some may not be tracked. Those with a step surely are.
    alone = [[i] for i in held if any(step.output == i for step in basis.steps)]
    for rows in filter(None, [held, *alone]):
        errors = _errors_from_limits(gain[np.ix_(rows, model.moved)], wanted[rows], low, high)
        if errors is None:
            continue
        worst = int(np.abs(errors).argmax())
        i, error = rows[worst], errors[worst]
        if abs(error) > DRIFTS * max(1, abs(reference[i]) / outputs.scale[i]):
            return f"{outputs.names[i]} drifts away from {reference[i]:.4g}"
        nearest = reference[i] + error * outputs.scale[i]
        return (
            f"the nearest steady state has {outputs.names[i]} = {nearest:.4g}, for a reference of "
            f"{reference[i]:.4g}"
        )
    return None


def _errors_from_limits(gain: Array, wanted: Array, low: Array, high: Array) -> Array | None:
    """The least-squares errors within the limits, if the limits alone put `wanted` out of reach."""
    if not (np.isfinite(gain).all() and np.isfinite(wanted).all()):
        return None
    allowed = max(NEAR * np.abs(wanted).max(), LEAK)
    free = np.linalg.lstsq(gain, wanted, rcond=None)[0]
    errors = [np.abs(gain @ u - wanted).max() for u in (free, free.clip(low, high))]
    if errors[0] > allowed or errors[1] <= allowed:
        return None
    from scipy.optimize import lsq_linear  # slow to import, and seldom needed

    # The solver refuses equal limits, and its tolerance is absolute.
    bounds, size = (low, np.maximum(high, np.nextafter(low, np.inf))), np.abs(gain).max() or 1.0
    best = lsq_linear(gain / size, wanted / size, bounds, method="bvls", tol=1e-14).x
    least = gain @ best - wanted
    return np.asarray(least) if np.abs(least).max() > allowed else None
