"""From the sections of a campaign to an MPC problem."""

from typing import Any

import numpy as np

from robusttune.campaign import schema
from robusttune.campaign.plant_section import build_model, read_fields, table_of
from robusttune.campaign.signals_section import build_signals
from robusttune.campaign.task_section import Scenario, check_within_limits, read_scenario
from robusttune.campaign.uncertainty_section import build_fleet
from robusttune.campaign.user_code import load_function
from robusttune.campaign.weights_sections import build_baseline, build_sampler
from robusttune.controllers.mpc.formulation import Formulation
from robusttune.controllers.mpc.regulator.formulation import RegulatorForm
from robusttune.controllers.mpc.solvers import SOLVERS
from robusttune.controllers.mpc.tracking.estimator import Estimator
from robusttune.controllers.mpc.tracking.formulation import Options, TrackingForm
from robusttune.dynamics.linear.fleet import Fleet
from robusttune.errors import InputError, check_choice
from robusttune.loop.loop_problem import MpcProblem
from robusttune.loop.measures import TERMS, Cost
from robusttune.readers.arrays import numeric, vector
from robusttune.readers.sources import Sources, located
from robusttune.systems.model import Model
from robusttune.systems.signals import Signals


def build_mpc_problem(campaign: schema.MpcCampaign, sources: Sources, solver: str) -> MpcProblem:
    check_choice("solver", solver, SOLVERS)
    stated_unit = (
        campaign.signals.time_unit if "time_unit" in campaign.signals.model_fields_set else None
    )
    fields = read_fields(campaign.plant, stated_unit, sources)
    nonlinear = None
    if campaign.dynamics:
        from robusttune.campaign.dynamics_section import NonlinearSource

        nonlinear = NonlinearSource(campaign, fields, sources)
    model = build_model(campaign.plant, fields, campaign.mpc.form, sources)
    signals = build_signals(campaign.signals, campaign.mpc, model, fields)
    _check_size(campaign.mpc, model, signals, campaign.task.steps)
    scenario = read_scenario(campaign.task, model, signals, sources)
    formulation = _formulation(campaign, model, signals, scenario)
    with located("task.reference"):
        if scenario.reference is not None and campaign.mpc.form == "regulator":
            check_within_limits(scenario.reference, signals.y)
        task = formulation.plan(*scenario)
    if nonlinear:
        fleet: Fleet = nonlinear.fleet(formulation, task)
    else:
        table = table_of(campaign.plant)
        fleet = build_fleet(
            campaign.uncertainty,
            formulation,
            table,
            fields.get("spread"),
            scenario.schedule,
            sources,
        )
    sources.warnings += _without_effect(campaign)
    with located("baseline"):
        baseline = (
            build_baseline(campaign.baseline, formulation, sources) if campaign.baseline else None
        )
    with located("candidates"):
        sampler = build_sampler(campaign.candidates, formulation, baseline)
    cost = _cost(campaign.cost, model, sources)
    return MpcProblem(formulation, task, fleet, cost, sampler, solver, baseline)


def _formulation(
    campaign: schema.MpcCampaign, model: Model, signals: Signals, scenario: Scenario
) -> Formulation:
    mpc, section = campaign.mpc, campaign.estimator or schema.EstimatorSection()
    y_size = 0.0 if scenario.reference is None else np.abs(scenario.reference).max(axis=0)
    if mpc.form == "regulator":
        given = sorted(mpc.model_fields_set & {"control_horizon", "preview", "terminal"})
        for key in [f"mpc.{key}" for key in given] + ["[estimator]"] * bool(campaign.estimator):
            raise InputError(f'{key} is for the tracking form. Set form = "tracking" in [mpc].')
        return RegulatorForm(model, signals, mpc.horizon, y_size)
    moves = mpc.control_horizon or mpc.horizon
    if moves > mpc.horizon:
        raise InputError(
            f"mpc.control_horizon must be at most the horizon, {mpc.horizon}; got {moves}."
        )
    _check_reach(model, mpc.horizon)
    with located("estimator"):
        disturbance = section.disturbance
        if section.kind == "none":
            if disturbance != "none" and "disturbance" in section.model_fields_set:
                raise InputError('a disturbance model needs kind = "kalman". Remove one of them.')
            disturbance = "none"
        estimator = Estimator(model, signals, section.kind, disturbance, scenario.x0)
    options = Options(mpc.horizon, moves, mpc.preview, mpc.terminal)
    return TrackingForm(model, signals, options, estimator, y_size)


def _check_reach(model: Model, horizon: int) -> None:
    if model.delays:
        shortest = model.delays.times[np.isin(model.delays.feeds, model.moved)].min(initial=np.inf)
        if np.inf > shortest >= horizon * model.dt:
            raise InputError(
                f"mpc.horizon: no move shows within {horizon} steps, as the shortest delay is "
                f"{shortest:g}. Make the horizon longer than the delays."
            )


def _without_effect(campaign: schema.MpcCampaign) -> list[str]:
    plant, task = campaign.plant, campaign.task
    series = ("reference", "schedule", "measured", "unmeasured")
    tables = [key for key in series if isinstance(getattr(task, key), str)]
    for_tables = [f"{key}_columns" for key in series if key not in tables]
    for_tables += [] if tables else ["sheet", "decimal", "time_column", "time_column_unit"]
    idle = {"plant.model has no effect beside a file.": plant.file and plant.model is not None}
    for key in ("variable", "matrices"):
        idle[f"plant.{key} has no effect without a file."] = getattr(plant, key) and not plant.file
    for key in for_tables:
        idle[f"task.{key} has no effect without a table."] = getattr(task, key) is not None
    return [text for text, applies in idle.items() if applies]


def _check_size(mpc: schema.MpcSection, model: Model, signals: Signals, steps: int) -> None:
    channels = (signals.x, signals.y, signals.u)
    limited = sum(np.isfinite([c.low, c.high]).any(axis=0).sum() for c in channels)
    count, horizon = int(limited + np.isfinite(signals.du_max).sum()), mpc.horizon
    rows = horizon * max(count, model.inputs)
    entries = rows * max(horizon * model.inputs, model.points * (model.states + 2 * model.inputs))
    if mpc.form == "tracking":
        ahead = (len(model.measured) + model.outputs) * (horizon + 1 if mpc.preview else 1)
        moves = (mpc.control_horizon or horizon) * model.inputs
        columns = model.states + ahead + moves
        entries = model.points * columns * max(columns, 2 * (rows + horizon * model.outputs))
        work = model.points * (horizon * model.outputs + moves) * moves**2
        if work > schema.MAX_FACTORISING:
            raise InputError(
                f"mpc.control_horizon: with {moves} moves, each candidate would need {work:.2g} "
                f"multiplications, and the limit is {schema.MAX_FACTORISING:.0e}. Use fewer moves."
            )
    if entries > schema.MAX_QP_ENTRIES:
        raise InputError(
            f"mpc.horizon: the QP would have {entries:.2g} entries, and the limit is "
            f"{schema.MAX_QP_ENTRIES:.0e}. Shorten the horizon or limit fewer signals."
        )
    most_steps = schema.MAX_TRAJECTORY_ENTRIES // (model.states + model.inputs + model.outputs)
    if steps > most_steps:
        raise InputError(f"task.steps: the limit for a model of this size is {most_steps}.")


def _cost(section: schema.CostSection, model: Model, sources: Sources) -> Cost:
    weights: dict[str, Any] = {}
    for name in TERMS:
        if (value := getattr(section, name)) is None:
            continue
        key, per = f"cost.{name}", "input" if name.startswith("input") else "output"
        weight = numeric(key, value)
        if (weight < 0).any() or isinstance(value, bool):
            raise InputError(f"{key} must be a number that is not negative; got {value!r:.40}.")
        if weight.any():
            size = model.inputs if per == "input" else model.outputs
            weights[name] = vector(key, weight, size, per) if weight.ndim else float(weight)
    if section.function is not None:
        with located("cost.function"):
            return Cost(weights, load_function(section.function, sources))
    if not weights and section.model_fields_set:
        raise InputError("cost: every weight is 0. Give at least one term a positive weight.")
    return Cost(weights or {"squared_error": 1.0})
