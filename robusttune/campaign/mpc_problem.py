"""From the sections of a campaign to an MPC problem."""

import json
from typing import Any

import numpy as np

from robusttune.campaign import schema
from robusttune.campaign.plant_section import build_model, build_signals
from robusttune.campaign.task_section import build_task
from robusttune.campaign.uncertainty_section import build_fleet
from robusttune.campaign.user_code import load_function
from robusttune.errors import InputError, check_choice, import_extra
from robusttune.mpc import samplers
from robusttune.mpc.costs import TERMS, Cost
from robusttune.mpc.design import schur_riccati
from robusttune.mpc.formulation import Formulation
from robusttune.mpc.model import Model
from robusttune.mpc.problem import MpcProblem
from robusttune.mpc.solvers import SOLVERS
from robusttune.mpc.weights import Weights
from robusttune.readers import matlab
from robusttune.readers.arrays import numeric
from robusttune.readers.models import read_arrays
from robusttune.readers.sources import Sources, damage_reported, decode, located

_SAMPLER_KEYS = {
    "rotation": {"q_mean", "r_mean"},
    "diagonal": {"q_range", "r_range"},
    "around": {"spread"},
    "cma-es": {"q_range", "r_range", "evaluations"},
}


def build_mpc_problem(campaign: schema.MpcCampaign, sources: Sources, solver: str) -> MpcProblem:
    check_choice("solver", solver, SOLVERS)
    model = build_model(campaign.plant, sources)
    signals = build_signals(campaign.signals, campaign.mpc, model)
    formulation = Formulation(model, signals, campaign.mpc.horizon)
    _check_size(formulation, campaign.task.steps)
    task = build_task(campaign.task, formulation, sources)
    fleet = build_fleet(campaign.uncertainty, model, task.point[task.target_of_step], sources)
    sources.warnings += _without_effect(campaign)
    with located("baseline"):
        baseline = _baseline(campaign.baseline, formulation, sources) if campaign.baseline else None
    with located("candidates"):
        sampler = _sampler(campaign.candidates, model, baseline)
    return MpcProblem(
        formulation, task, fleet, _cost(campaign.cost, sources), sampler, solver, baseline
    )


def _without_effect(campaign: schema.MpcCampaign) -> list[str]:
    plant, task = campaign.plant, campaign.task
    tables = any(isinstance(value, str) for key, value in task if key not in ("sheet", "decimal"))
    idle = {
        "plant.variable has no effect without a file.": plant.variable and not plant.file,
        "plant.model has no effect beside a file.": plant.file and plant.model is not None,
        "task.sheet has no effect without a table.": task.sheet and not tables,
        "task.decimal has no effect without a table.": task.decimal and not tables,
        "task.reference_columns has no effect without a table.": (
            task.reference_columns and not isinstance(task.reference, str)
        ),
    }
    return [text for text, applies in idle.items() if applies]


def _check_size(formulation: Formulation, steps: int) -> None:
    model, horizon = formulation.model, formulation.horizon
    rows = horizon * max(len(formulation.limited.source), model.inputs)
    entries = rows * max(horizon * model.inputs, model.points * (model.states + 2 * model.inputs))
    if entries > schema.MAX_QP_ENTRIES:
        raise InputError(
            f"mpc.horizon: the QP would have {entries:.2g} entries, and the limit is "
            f"{schema.MAX_QP_ENTRIES:.0e}. Shorten the horizon or limit fewer signals."
        )
    most_steps = schema.MAX_TRAJECTORY_ENTRIES // (model.states + model.inputs + model.outputs)
    if steps > most_steps:
        raise InputError(f"task.steps: the limit for a model of this size is {most_steps}.")


def _cost(section: schema.CostSection, sources: Sources) -> Cost:
    weights = {name: getattr(section, name) for name in TERMS if getattr(section, name)}
    if section.function is not None:
        with located("cost.function"):
            return Cost(weights, load_function(section.function, sources))
    if not weights and section.model_fields_set:
        raise InputError("cost: every weight is 0. Give at least one term a positive weight.")
    return Cost(weights or {"squared_error": 1.0})


def _baseline(
    section: schema.BaselineSection, formulation: Formulation, sources: Sources
) -> Weights:
    """The user's weights, which are in physical units."""
    given: dict[str, Any] = {}
    if section.file is not None:
        with located(section.file):
            given = _read_weights(section.file, sources.read(section.file))
    matrices = []
    for name, channel in (("Q", formulation.signals.x), ("R", formulation.signals.u)):
        value = given.get(name) if getattr(section, name) is None else getattr(section, name)
        if value is None:
            raise InputError(f"{name} is missing. Give Q and R, or a file that holds them.")
        matrix, size = numeric(name, value), len(channel.scale)
        if matrix.size in (1, size) and (matrix.ndim < 3 or size > 1):
            matrix = np.eye(size) * matrix.ravel()
        if matrix.shape[-2:] != (size, size):
            raise InputError(
                f"{name} must be {size} by {size}, or its diagonal; got {matrix.shape}."
            )
        matrices.append(matrix * np.outer(channel.scale, channel.scale))
    weights = Weights(*matrices)
    for at_point in zip(
        formulation.A, formulation.B, *weights.stacked(*formulation.B.shape), strict=True
    ):
        schur_riccati(*at_point)
    return weights


def _read_weights(name: str, data: bytes) -> dict[str, Any]:
    if name.lower().endswith(".json"):
        with damage_reported("JSON file"):
            return dict(json.loads(decode(data)))
    arrays = read_arrays(name, data, ["q", "r"])
    if name.lower().endswith(".mat"):
        return {key: matlab.points_first(value) for key, value in arrays.items()}
    return arrays


def _sampler(
    section: schema.CandidatesSection, model: Model, baseline: Weights | None
) -> samplers.Sampler:
    own_keys = _SAMPLER_KEYS[section.sampler]
    for key in sorted(section.model_fields_set - own_keys - {"sampler", "per_point"}):
        raise InputError(
            f"{key} has no effect on the {section.sampler} sampler, which takes "
            f"{', '.join(sorted(own_keys))}. Remove it, or change the sampler."
        )
    shape = samplers.Shape(model.points if section.per_point else 1, model.states, model.inputs)
    if section.sampler == "rotation":
        return samplers.Rotation(shape, section.q_mean, section.r_mean)
    if section.sampler == "around":
        if baseline is None:
            raise InputError("the around sampler needs your current weights. Add [baseline].")
        return samplers.Around(shape, baseline, section.spread)
    for key, (low, high) in (("q_range", section.q_range), ("r_range", section.r_range)):
        if low > high:
            raise InputError(f"{key} must be [lowest, highest]. Swap its entries.")
    diagonal = samplers.Diagonal(shape, section.q_range, section.r_range)
    if section.sampler == "diagonal":
        return diagonal
    import_extra("cma", "cma", "the cma-es sampler")
    return samplers.CmaSearch(diagonal, section.evaluations)
