"""[baseline] and [candidates]: the weights in use, and those to try."""

import numpy as np

from robusttune.controllers.baselines import baseline_values
from robusttune.controllers.mpc import keys
from robusttune.controllers.mpc.form import MpcForm
from robusttune.controllers.mpc.regulator import samplers
from robusttune.controllers.mpc.regulator.form import RegulatorForm
from robusttune.controllers.mpc.regulator.weights import Weights
from robusttune.controllers.mpc.riccati import riccati
from robusttune.controllers.mpc.tracking.form import TrackingForm
from robusttune.controllers.mpc.tracking.samplers import LogSpread
from robusttune.controllers.mpc.tracking.weights import NAMES, NOISES, TrackingWeights, sizes
from robusttune.errors import InputError
from robusttune.loop.family import Parameters, Sampler
from robusttune.readers.arrays import numeric
from robusttune.readers.sources import Sources
from robusttune.systems.model import Model
from robusttune.validation import Given

_REGULATOR_KEYS = {
    "rotation": {"q_mean", "r_mean"},
    "diagonal": {"q_range", "r_range"},
    "around": {"spread"},
    "cma-es": {"q_range", "r_range", "evaluations"},
}
_TRACKING_KEYS = {
    "diagonal": {"output_range", "move_range", "input_range", "noise_range"},
    "around": {"spread"},
}


def build_baseline(section: keys.BaselineSection, form: MpcForm, sources: Sources) -> Parameters:
    names = NAMES if isinstance(form, TrackingForm) else ("Q", "R")
    for key in sorted(section.model_fields_set - {*names, "file"}):
        raise InputError(
            f"{key} belongs to the other form of MPC. This one takes {', '.join(names)}."
        )
    given = baseline_values(section, names, sources)
    if isinstance(form, RegulatorForm):
        return _regulator_baseline(given, form, sources)
    weights = TrackingWeights(**{name: numeric(name, value) for name, value in given.items()})
    form.design(weights)
    return weights


def _regulator_baseline(given: dict[str, Given], form: RegulatorForm, sources: Sources) -> Weights:
    """The user's weights, converted from physical units to the scaled signals."""
    matrices = []
    for name, channel in (("Q", form.signals.x), ("R", form.signals.u)):
        value = given.get(name)
        if value is None:
            raise InputError(f"{name} is missing. Give Q and R, or a file that holds them.")
        matrix, size = numeric(name, value), len(channel.scale)
        if matrix.size in (1, size) and (matrix.ndim < 3 or size > 1):
            if matrix.squeeze().ndim > 1:  # not refused, as stored runs may hold one
                sources.warnings.append(
                    f"baseline.{name} has shape {matrix.shape}, so its {size} entries were read as "
                    f"the diagonal. As a matrix it must be {size} by {size}."
                )
            matrix = np.eye(size) * matrix.ravel()
        if matrix.shape[-2:] != (size, size):
            raise InputError(
                f"{name} must be {size} by {size}, or its diagonal; got {matrix.shape}."
            )
        matrices.append(matrix * np.outer(channel.scale, channel.scale))
    weights = Weights(*matrices)
    riccati(form.A, form.B, *weights.stacked(*form.B.shape))
    return weights


def build_sampler(section: keys.CandidatesSection, form: MpcForm, baseline: Parameters) -> Sampler:
    tracking, name = isinstance(form, TrackingForm), section.sampler
    if tracking and "sampler" not in section.model_fields_set:
        ranged = baseline is None or section.model_fields_set & _TRACKING_KEYS["diagonal"]
        name = "diagonal" if ranged else "around"
    if tracking and name not in _TRACKING_KEYS:
        raise InputError(f'the {name} sampler is for the regulator. Use "diagonal" or "around".')
    own_keys = (_TRACKING_KEYS if tracking else _REGULATOR_KEYS)[name]
    for key in sorted(section.model_fields_set - own_keys - {"sampler", "per_point"}):
        raise InputError(
            f"{key} has no effect on the {name} sampler, which takes "
            f"{', '.join(sorted(own_keys))}. Remove it, or change the sampler."
        )
    for key, value in section:
        if key.endswith("_range") and value and value[0] > value[1]:
            raise InputError(f"{key} must be [lowest, highest]. Swap its entries.")
    if name == "around" and baseline is None:
        raise InputError("the around sampler needs your current weights. Add [baseline].")
    if isinstance(form, TrackingForm):
        return _tracking_sampler(section, form, baseline if name == "around" else None)
    return _regulator_sampler(section, form.model, baseline)


def _tracking_sampler(
    section: keys.CandidatesSection, form: TrackingForm, centre: TrackingWeights | None
) -> LogSpread:
    model, centres, spreads = form.model, {}, {}
    separate = section.per_point and "per_point" in section.model_fields_set
    for name, size in sizes(model.inputs, model.outputs).items():
        if centre is None:
            key = "noise_range" if name in NOISES else f"{name}_range"
            low, high = getattr(section, key) or (0, 0)
            values = np.full((1, size), np.sqrt(low * high))
            spread = np.log(high / low) / 2 if low else 0.0
        else:
            values = centre.stacked(model.points, model.inputs, model.outputs)[name]
            spread = np.log(section.spread)
        idle = name in NOISES and form.estimator.kind == "none"
        idle |= name == "disturbance_noise" and form.estimator.disturbance == "none"
        centres[name] = np.broadcast_to(values, (model.points, size))
        spreads[name] = 0.0 if idle else float(spread)
    if not any(spreads.values()):
        raise InputError("each range is a single value, so there is nothing to tune. Widen one.")
    return LogSpread(centres, spreads, uniform=centre is None, per_point=separate)


def _regulator_sampler(
    section: keys.CandidatesSection, model: Model, baseline: Parameters
) -> Sampler:
    shape = samplers.WeightShape(
        model.points if section.per_point else 1, model.states, model.inputs
    )
    if section.sampler == "rotation":
        return samplers.Rotation(shape, section.q_mean, section.r_mean)
    if section.sampler == "around":
        return samplers.Around(shape, baseline, section.spread)
    diagonal = samplers.Diagonal(shape, section.q_range, section.r_range)
    if section.sampler == "diagonal":
        return diagonal
    return samplers.CmaSearch(diagonal, section.evaluations)
