"""A first campaign file, from a bundled plant or a model."""

import math
import os
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from robusttune.campaign.loading import (
    CAMPAIGN_FILE,
    bundled_campaigns,
    find_campaign,
    load_problem,
)
from robusttune.campaign.starter_task import first_period
from robusttune.campaign.starter_text import Known, starter_text
from robusttune.controllers.families import FAMILIES
from robusttune.dynamics.kind import Request, toml_text
from robusttune.dynamics.kinds import KINDS
from robusttune.errors import InputError
from robusttune.problem import Origin
from robusttune.readers.model_data import ModelData
from robusttune.readers.models import ModelFile
from robusttune.readers.shapes import shaped
from robusttune.readers.sources import located, read_bytes
from robusttune.readers.timing import is_unlike_discrete, looks_continuous, timing
from robusttune.systems.model import System

_FILE = "FILE"
# The kinds of plant that have a file of their own, by its suffix.
OWN_FILES = {kind.suffix: kind for kind in KINDS.values() if kind.suffix}


@dataclass(frozen=True)
class Choices:
    """What the user says of the model."""

    dt: float | None = None
    continuous: bool | None = None
    variable: str | None = None
    matrices: dict[str, str] | None = None
    family: str = next(iter(FAMILIES))
    inputs: list[str] | None = None
    outputs: list[str] | None = None


class Started(NamedTuple):
    """The files written, the keys of [plant] that had to be guessed, and how the model was read."""

    files: list[Path]
    guessed: list[str]
    readings: list[str]


def copy_bundled(name: str, target: Path) -> list[Path]:
    if name not in bundled_campaigns():
        find_campaign(name)  # it suggests the spelling, for a bare name
        raise InputError(
            f"{name}: give a .mat, .npz or .fmu model, or one of {', '.join(bundled_campaigns())}."
        )
    stored = dict(load_problem(name).origin.files)
    text = stored.pop(CAMPAIGN_FILE).decode()
    for path in stored:
        text = text.replace(path.replace("_up/", "../"), Path(path).name)
    files = {target.parent / Path(path).name: data for path, data in stored.items()}
    return write_new({target: text.encode()} | files)


def start_from_model(model: Path, target: Path, choices: Choices) -> Started:
    """Write a campaign for a linear model's file."""
    check_new(target)
    with located(model):
        data = ModelFile(model.name, read_bytes(model)).model(choices.variable, choices.matrices)
        dt, continuous, guessed = _timing(data, shaped(data, True), choices)
    file, anywhere = map(toml_text, _paths(model, target))
    with located(model):
        system = shaped(data, continuous)
        plant = _plant_section(system, choices, dt, guessed)
        several = bool(data.passed_over) or len(system.A) > 1
        known = Known(plant=plant.replace(_FILE, file, 1), labels=False, models=file * several)
        timing(data, dt, continuous)  # it refuses choices that contradict the model
        timed = replace(data, dt=0.0 if continuous else dt, period_from=None)
        text = starter_text(timed, dt, choices.family, known)
    readings = _readings(text.replace(known.plant, plant.replace(_FILE, anywhere, 1)), model)
    if "continuous" in guessed:
        readings = [
            line.replace("as the campaign says", "as guessed from its poles") for line in readings
        ]
    return Started(write_new({target: text.encode()}), guessed, readings)


def start_from_own_file(model: Path, target: Path, choices: Choices) -> Started:
    """Write a campaign for one of `OWN_FILES`, whose kind of plant writes its own sections."""
    check_new(target)
    file, anywhere = _paths(model, target)
    with located(model):
        if choices.dt is not None:
            _check_period(choices.dt)
        given = choices.dt, choices.inputs, choices.outputs, first_period
        own = OWN_FILES[model.suffix.lower()].opening(Request(read_bytes(model), file, *given))
        known = Known(
            plant=own.plant,
            parameters=own.fleet,
            u_scale=own.u_scale,
            u_min=own.u_min,
            u_max=own.u_max,
            labels=False,
            has_states=own.has_states,
            why_no_poles=own.why_no_poles,
        )
        text = starter_text(own.model, own.dt, choices.family, known)
    relative, absolute = (f"file = {toml_text(path)}" for path in (file, anywhere))
    readings = own.listing + _readings(text.replace(relative, absolute, 1), model)
    return Started(write_new({target: text.encode()}), ["dt"] * (choices.dt is None), readings)


def _paths(model: Path, target: Path) -> tuple[str, str]:
    """The model's path from the campaign, and its absolute path."""
    try:
        written = Path(os.path.relpath(model.resolve(), target.parent.resolve()))
    except ValueError:  # on another drive
        written = model.absolute()
    return written.as_posix(), model.absolute().as_posix()


def _plant_section(system: System, choices: Choices, dt: float, guessed: list[str]) -> str:
    sizes = f"states: {system.A.shape[1]}, inputs: {system.inputs}, outputs: {system.C.shape[1]}"
    lines = [f"[plant]    # {sizes}", f"file = {_FILE}"]
    if choices.variable:
        lines.append(f"variable = {toml_text(choices.variable)}")
    if choices.matrices:
        pairs = (f"{toml_text(role)} = {toml_text(v)}" for role, v in choices.matrices.items())
        lines.append(f"matrices = {{ {', '.join(pairs)} }}")
    for key, value, doubt in (
        ("dt", dt, "the controller's sampling period"),
        ("continuous", system.continuous, "the file does not say; guessed from the poles"),
    ):
        lines.append(f"{key} = {str(value).lower()}" + f"    # CHECK: {doubt}" * (key in guessed))
    return "\n".join(lines)


def _timing(data: ModelData, system: System, choices: Choices) -> tuple[float, bool, list[str]]:
    poles, own, guessed = np.linalg.eigvals(system.A).ravel(), data.dt, []
    dt, continuous = choices.dt, choices.continuous
    if continuous is None and (own is None or (own and data.period_from is not None)):
        continuous = looks_continuous(poles) if own is None else is_unlike_discrete(data)
        guessed.append("continuous")
    elif continuous is None:
        continuous = bool(own == 0)
    if dt is None and own is not None and own > 0:
        dt = float(own)
    elif dt is None:
        dt = first_period(system) if continuous else 1.0
        guessed.append("dt")
    _check_period(dt)
    return dt, continuous, guessed


def _check_period(dt: float) -> None:
    if not 0 < dt < math.inf:
        raise InputError(f"--dt must be a positive number; got {dt}.")


def _readings(text: str, model: Path) -> list[str]:
    """How the campaign reads its model, which also shows that it loads."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / CAMPAIGN_FILE
        path.write_text(text, encoding="utf-8")
        try:
            origin: Origin = load_problem(path).origin
        except InputError as error:
            raise InputError(str(error).replace(str(path), str(model), 1)) from None
    readings = [line.replace(model.absolute().as_posix(), str(model)) for line in origin.readings]
    return readings + [f"Warning: {line}" for line in origin.warnings]


def check_new(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} exists. Move it, or choose another place with --out.")


def write_new(files: dict[Path, bytes]) -> list[Path]:
    """Write all these files, or none if that would overwrite anything."""
    needed = {
        path: data
        for path, data in files.items()
        if path.suffix == ".toml" or not (path.is_file() and path.read_bytes() == data)
    }
    for path in needed:
        check_new(path)
    for path, data in needed.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    return list(files)
