"""A first campaign file, from a bundled plant or a model."""

import inspect
import json
import math
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

import jinja2
import numpy as np

from robusttune.campaign.loading import (
    CAMPAIGN_FILE,
    bundled_campaigns,
    find_campaign,
    load_problem,
)
from robusttune.campaign.starter_margins import Required, allowed_margins
from robusttune.campaign.starter_task import first_task
from robusttune.controllers.base import Sketch
from robusttune.controllers.families import FAMILIES
from robusttune.errors import InputError
from robusttune.loop.loop_problem import LoopProblem
from robusttune.problem import Array
from robusttune.readers.model_data import ModelData
from robusttune.readers.models import ModelFile
from robusttune.readers.shapes import shaped
from robusttune.readers.sources import located, read_bytes
from robusttune.readers.timing import is_unlike_discrete, looks_continuous
from robusttune.systems.model import System
from robusttune.systems.sampling import sampled

STEPS_PER_POINT = 60
# A covariance is taken as the fleet unless some parameter is less certain than this.
LARGEST_USABLE_SPREAD = 0.25
# Larger models are not tried for stability, which would keep the user waiting.
LARGEST_TRIED = 60


@dataclass(frozen=True)
class Choices:
    """What the user says of the model."""

    dt: float | None = None
    continuous: bool | None = None
    variable: str | None = None
    matrices: dict[str, str] | None = None
    family: str = next(iter(FAMILIES))


def copy_bundled(name: str, target: Path) -> list[Path]:
    if name not in bundled_campaigns():
        find_campaign(name)
        raise InputError(
            f"{name}: give a .mat or .npz model, or one of {', '.join(bundled_campaigns())}."
        )
    stored = dict(load_problem(name).origin.files)
    text = stored.pop(CAMPAIGN_FILE).decode()
    for path in stored:
        text = text.replace(path.replace("_up/", "../"), Path(path).name)
    files = {target.parent / Path(path).name: data for path, data in stored.items()}
    return _write_new({target: text.encode()} | files)


def start_from_model(
    model: Path, target: Path, choices: Choices
) -> tuple[list[Path], list[str], list[str]]:
    """The file written, the keys of [plant] that had to be guessed, and how the model was read."""
    _check_new(target)
    with located(model):
        data = ModelFile(model.name, read_bytes(model)).model(choices.variable, choices.matrices)
        dt, continuous, guessed = _timing(data, shaped(data, True), choices)
        system = shaped(data, continuous)
        A, B, C, D, _ = sampled(
            system.A, system.B, system.C, system.D, dt, continuous, system.delays
        )
        if not np.isfinite(A).all():
            raise InputError("the model overflows within one period. Shorten --dt.")
    (points, states, _), spread = system.A.shape, data.spread
    values: dict[str, object] = {
        "margins": Required(),
        "states": states,
        "inputs": system.inputs,
        "outputs": system.C.shape[1],
        "variable": choices.variable and json.dumps(choices.variable),
        "matrices": ", ".join(
            f"{json.dumps(k)} = {json.dumps(v)}" for k, v in (choices.matrices or {}).items()
        ),
        "dt": dt,
        "continuous": json.dumps(continuous),
        "guessed": guessed,
        "a_spread": 0.01 if continuous else 0.001,
        "covariance": spread
        and ("usable" if spread.largest_share < LARGEST_USABLE_SPREAD else "wide"),
        "several": bool(data.passed_over) or points > 1,
        "has_outputs": data.C is not None or FAMILIES[choices.family].controls_outputs,
    }
    dwell = max(10, STEPS_PER_POINT // points)
    steady = np.zeros(1) if data.x_steady is None else data.x_steady
    values["x0"] = 1.0 if not steady.any() else (1.05 * steady.reshape(-1, states)[0]).tolist()
    sketch = Sketch(False, 0, False, D[0])
    if values["has_outputs"]:
        task = first_task(A[0], B[0], C[0], D[0], data, dt)
        values |= {"y_scale": task.y_scale, "reference": task.reference}
        sketch = Sketch(True, task.horizon, task.is_stable, task.gain)
        dwell = max(10, task.steps // points)
    values["steps"] = dwell * points
    values["schedule"] = (
        [[round(p * dwell * dt, 12), p] for p in range(points)] if points > 1 else None
    )

    tries = [
        values | {**own, "family": choices.family}
        for own in FAMILIES[choices.family].starters(sketch)
    ]
    values, problem = _first_that_works(tries, model, len(A[0]))
    if len(A[0]) <= LARGEST_TRIED:
        values["margins"] = allowed_margins(problem)
    try:
        written = Path(os.path.relpath(model.resolve(), target.parent.resolve()))
    except ValueError:  # on another drive
        written = model.absolute()
    assert problem.origin
    readings = [
        text.replace(model.absolute().as_posix(), str(model)) for text in problem.origin.readings
    ]
    if "continuous" in guessed:
        readings = [
            text.replace("as the campaign says", "as guessed from its poles") for text in readings
        ]
    readings += [f"Warning: {text}" for text in problem.origin.warnings]
    return _write_new({target: _render(values, written).encode()}), guessed, readings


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
        longest_delay = system.delays.times.max() if system.delays else 0.0
        dt = max(_period(poles), float(f"{longest_delay / 20:.1g}")) if continuous else 1.0
        guessed.append("dt")
    if not 0 < dt < math.inf:
        raise InputError(f"--dt must be a positive number; got {dt}.")
    return dt, continuous, guessed


def _period(poles: Array) -> float:
    """Half the typical time constant, and short enough for any unstable pole."""
    speeds = np.abs(poles[np.abs(poles) > 1e-9])
    typical = np.exp(np.log(speeds).mean()) if speeds.size else 5.0
    return float(f"{0.5 / max(typical, 2 * poles.real.max()):.1g}")


def _render(values: dict[str, object], file: Path) -> str:
    """The family's template fills the blocks of the campaign's."""
    own = inspect.getfile(FAMILIES[str(values["family"])])
    environment = jinja2.Environment(trim_blocks=True, keep_trailing_newline=True)
    campaign, family = (
        environment.from_string(Path(module).with_name("starter.toml.jinja").read_text())
        for module in (__file__, own)
    )
    written = json.dumps(file.as_posix(), ensure_ascii=False)
    return family.render(values, campaign=campaign, file=written)


def _loaded(values: dict[str, object], model: Path) -> LoopProblem:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / CAMPAIGN_FILE
        path.write_text(_render(values, model.absolute()), encoding="utf-8")
        try:
            return load_problem(path)
        except InputError as error:
            raise InputError(str(error).replace(str(path), str(model), 1)) from None


def _first_that_works(
    tries: list[dict[str, object]], model: Path, order: int
) -> tuple[dict[str, object], LoopProblem]:
    """The first that the model allows and that starts stable, or else the first allowed."""
    loadable, refusals = [], []
    for values in tries:
        try:
            problem = _loaded(values, model)
        except InputError as error:
            refusals.append(error)
            continue
        if order > LARGEST_TRIED or len(tries) == 1 or _starts_stable(problem):
            return values, problem
        loadable.append((values, problem))
    if not loadable:
        raise refusals[0]
    return loadable[0]


def _starts_stable(problem: LoopProblem) -> bool:
    space = problem.search_space()
    return problem.spectral_radius(problem.baseline or space.controller_at(0 * space.steps)) < 1


def _check_new(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} exists. Move it, or choose another place with --out.")


def _write_new(files: dict[Path, bytes]) -> list[Path]:
    needed = {
        path: data
        for path, data in files.items()
        if path.suffix == ".toml" or not (path.is_file() and path.read_bytes() == data)
    }
    for path in needed:
        _check_new(path)
    for path, data in needed.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    return list(files)
