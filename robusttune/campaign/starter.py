"""A first campaign file, from a bundled plant or a model."""

import json
import math
import os
import tempfile
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from robusttune.campaign.loading import (
    CAMPAIGN_FILE,
    bundled_campaigns,
    find_campaign,
    load_problem,
)
from robusttune.campaign.plant_section import shaped
from robusttune.errors import InputError
from robusttune.problem import Array
from robusttune.readers.models import read_model
from robusttune.readers.sources import located, read_bytes

TRIAL_CANDIDATES, TRIAL_PLANTS, MARGIN = 32, 200, 1.02
STEPS_PER_POINT = 60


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
    model: Path, target: Path, dt: float | None, continuous: bool | None, variable: str | None
) -> tuple[list[Path], list[str]]:
    """The file written, and the keys of [plant] that had to be guessed."""
    _check_new(target)
    with located(model):
        fields = read_model(model.name, read_bytes(model), variable)
        plant = shaped(fields, True)
    poles, own, guessed = np.linalg.eigvals(plant.A).ravel(), fields.get("dt"), []
    if continuous is None:
        continuous = bool(own == 0) if own is not None else _looks_continuous(poles)
        guessed += ["continuous"] * (own is None)
    if dt is None and own is not None and own > 0:
        dt = float(own)
    elif dt is None:
        dt, guessed = _period(poles) if continuous else 1.0, [*guessed, "dt"]

    points, states, inputs = plant.B.shape
    dwell = max(10, STEPS_PER_POINT // points)
    steady = fields.get("x_steady", np.zeros(1))
    values = {
        "states": states,
        "inputs": inputs,
        "outputs": plant.C.shape[1],
        "variable": variable and json.dumps(variable),
        "dt": dt,
        "continuous": json.dumps(continuous),
        "guessed": guessed,
        "a_spread": 0.01 if continuous else 0.001,
        "steps": dwell * points,
        "x0": 1.0 if not steady.any() else (1.05 * steady.reshape(-1, states)[0]).tolist(),
        "schedule": [[round(p * dwell * dt, 12), p] for p in range(points)] if points > 1 else None,
    }
    threshold = _reachable_threshold(_render(values, model.absolute(), None), model)
    try:
        written = Path(os.path.relpath(model.resolve(), target.parent.resolve()))
    except ValueError:  # on another drive
        written = model.absolute()
    return _write_new({target: _render(values, written, threshold).encode()}), guessed


def _looks_continuous(poles: Array) -> bool:
    return bool(np.abs(poles).max() > 1.2 or poles.real.mean() <= 0)


def _period(poles: Array) -> float:
    """Half the typical time constant, and short enough for any unstable pole."""
    speeds = np.abs(poles[np.abs(poles) > 1e-9])
    typical = np.exp(np.log(speeds).mean()) if speeds.size else 5.0
    return float(f"{0.5 / max(typical, 2 * poles.real.max()):.1g}")


def _render(values: dict[str, Any], file: Path, threshold: float | None) -> str:
    source = Path(__file__).with_name("starter.toml.jinja").read_text()
    template = jinja2.Template(source, trim_blocks=True, keep_trailing_newline=True)
    quoted = json.dumps(file.as_posix(), ensure_ascii=False)
    return template.render(values, file=quoted, threshold=threshold)


def _reachable_threshold(text: str, model: Path) -> float | None:
    """A little above the worst fleet cost of a decent candidate. Also checks the campaign."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / CAMPAIGN_FILE
        path.write_text(text, encoding="utf-8")
        try:
            problem = load_problem(path)
        except InputError as error:
            raise InputError(str(error).replace(str(path), str(model), 1)) from None
    rng = np.random.default_rng(0)
    best = min(
        (problem.sample_controller(rng) for _ in range(TRIAL_CANDIDATES)), key=problem.nominal_cost
    )
    worst = max(problem.cost(best, problem.sample_plant(rng)) for _ in range(TRIAL_PLANTS))
    return float(f"{MARGIN * worst:.3g}") if math.isfinite(worst) else None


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
