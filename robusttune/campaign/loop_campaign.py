"""From the sections of a campaign to a closed-loop problem of any family and kind of plant."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from pydantic import create_model

from robusttune.campaign.plant_section import build_model, read_plant, read_scheduler
from robusttune.campaign.schema import Campaign
from robusttune.campaign.signals_section import build_signals, check_model_units
from robusttune.campaign.task_list import in_task, is_table, read_tasks, task_sections
from robusttune.campaign.task_section import SERIES
from robusttune.controllers.base import Setup
from robusttune.controllers.families import FAMILIES
from robusttune.dynamics.instrument_spreads import read_instruments
from robusttune.dynamics.kinds import KINDS
from robusttune.errors import InputError
from robusttune.loop.cases import Cases
from robusttune.loop.cost import Cost
from robusttune.loop.family import Family
from robusttune.loop.loop_problem import LoopProblem
from robusttune.loop.measures import MEASURES, TERMS
from robusttune.loop.run_measures import Weight
from robusttune.loop.sections import PlantSection, TaskSection
from robusttune.readers.arrays import numeric, vector
from robusttune.readers.sources import Sources, located
from robusttune.readers.user_code import load_function
from robusttune.systems.model import Model
from robusttune.validation import Given, validated


def build_loop(
    sections: Mapping[str, Given], sources: Sources, solver: str
) -> tuple[Campaign, LoopProblem]:
    family, kind = _chosen(list(FAMILIES), sections), _chosen(list(KINDS), sections)
    schema, listed = _schema(family, kind), sections.get("task")
    several = isinstance(listed, list | tuple)
    # A list's tasks are checked one by one, so that an error can name its task.
    campaign = validated(schema, {**sections, "task": {"steps": 1}} if several else sections)
    task_keys = task_sections(sections["task"] if several else [listed])
    if solver != "auto" and not campaign.has_solvers:
        raise InputError(f"[{family}] has no solver to choose. Leave the solver out.")
    stated = "time_unit" in campaign.signals.model_fields_set
    plant = read_plant(campaign.plant, campaign.signals.time_unit if stated else None, sources)
    data, fleet = campaign.plants(plant, sources)
    model = build_model(campaign.plant, data, sources)
    signals = build_signals(campaign.signals, family, getattr(campaign, family), model, data)
    check_model_units(campaign.signals, campaign.plant, model, data, sources)
    signals = replace(signals, scheduler=read_scheduler(campaign.plant.schedule_by, model, signals))
    tasks = read_tasks(task_keys, model, signals, sources)
    cost = _cost(dict(campaign.cost), bool(campaign.cost.model_fields_set), model, sources)
    sources.warnings += _without_effect(campaign.plant, task_keys)

    def cases(controllers: Family) -> Cases:
        instruments = read_instruments(campaign, controllers)
        found = Cases(controllers, fleet(controllers), tasks, instruments)
        for task in tasks:
            with in_task(task, len(tasks)):
                for example in task.examples:
                    found.check(example)
        return found

    return campaign, campaign.problem(Setup(model, signals, tasks, cost, cases, sources, solver))


def _chosen(names: list[str], sections: Mapping[str, Given]) -> str:
    """The one of these sections that is given, or else the first. [plant] goes with any."""
    given = [name for name in names if name != "plant" and sections.get(name) is not None]
    if len(given) > 1:
        raise InputError(f"a campaign has [{given[0]}] or [{given[1]}], not both. Remove one.")
    return (given or names)[0]


@cache
def _schema(family: str, kind: str) -> Any:
    """The campaign's schema. It has the other sections' names too, to suggest for a misspelling."""
    bases = Campaign, FAMILIES[family], KINDS[kind]
    own = {name for base in bases for name in base.model_fields}
    others: dict[str, Any] = {name: (None, None) for name in (*FAMILIES, *KINDS) if name not in own}
    return create_model("LoopCampaign", __base__=bases, **others)


def _without_effect(plant: PlantSection, tasks: list[TaskSection]) -> list[str]:
    idle = {}
    for key in ("variable", "matrices"):
        idle[f"plant.{key} has no effect without a file."] = getattr(plant, key) and not plant.file
    for task in tasks:
        tables = [key for key in SERIES if is_table(getattr(task, key))]
        for_tables = [f"{key}_columns" for key in SERIES if key not in tables]
        for_tables += [] if tables else ["sheet", "decimal", "time_column", "time_column_unit"]
        place = f'task "{task.name}": ' if len(tasks) > 1 else "task."
        for key in for_tables:
            idle[f"{place}{key} has no effect without a table."] = getattr(task, key) is not None
    return [text for text, applies in idle.items() if applies]


def _cost(section: Mapping[str, Given], is_set: bool, model: Model, sources: Sources) -> Cost:
    weights: dict[str, Weight] = {}
    for name in TERMS:
        if (value := section[name]) is None:
            continue
        key, per = f"cost.{name}", str(MEASURES[name].weighed_by)
        weight = numeric(key, value)
        if (weight < 0).any() or isinstance(value, bool):
            raise InputError(f"{key} must be a number that is not negative; got {value!r:.40}.")
        if weight.any():
            size = model.inputs if per == "input" else model.outputs
            weights[name] = vector(key, weight, size, per) if weight.ndim else float(weight)
    if section["function"] is not None:
        with located("cost.function"):
            return Cost(weights, load_function(section["function"], sources))
    if not weights and is_set:
        raise InputError("cost: every weight is 0. Give at least one term a positive weight.")
    return Cost(weights or {"squared_error": 1.0})
