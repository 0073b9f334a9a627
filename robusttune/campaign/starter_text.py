"""The text of a first campaign, for a model in memory."""

import inspect
import math
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import jinja2
import numpy as np

from robusttune.campaign.loading import loop_problem
from robusttune.campaign.starter_spread import first_spreads
from robusttune.campaign.starter_task import first_task
from robusttune.campaign.starter_trials import Required, Score, best_score
from robusttune.controllers.base import Sketch
from robusttune.controllers.families import FAMILIES
from robusttune.dynamics.kind import toml_text
from robusttune.errors import InputError
from robusttune.loop.loop_problem import LoopProblem
from robusttune.problem import Array
from robusttune.readers.model_data import ModelData
from robusttune.readers.shapes import shaped, steady_rows
from robusttune.systems.model import System
from robusttune.systems.sampling import sampled

# A covariance is taken as the fleet unless some parameter is less certain than this.
LARGEST_USABLE_SPREAD = 0.25
# The largest order, and the most controllers, that are tried. More would keep the user waiting.
LARGEST_TRIED, MOST_COMPARED = 60, 4
# As shares of the signals' scales. Without them, a search would neither reject loads nor filter.
LOAD, NOISE = 0.1, 0.002

Values = Mapping[str, object]


@dataclass(frozen=True, kw_only=True)
class Known:
    """What the caller knows, in place of the starter's guesses. Vectors have an entry per signal.

    `plant` and `fleet` are TOML, written as they are: whole sections with their headings, such as
    [plant] with its `dt`, and [uncertainty]. The default fleet has a small spread, a load and
    noise. Another may be wider, so it is allowed twice the overshoot. `u_scale` is a usual move of
    each input, 1 by default. The reference steps from the model's steady output by `y_scale`, which
    by default is how far those moves take it. The limits are absolute. With `labels`, the model's
    names and units are written into [signals]. `models` is a file whose models may be the fleet.
    `parameters` is TOML too, and stands beside the default load and noise in place of the spread.
    Unless the plant `has_states`, no task sets them. `why_no_poles` rules out margins.
    """

    plant: str
    fleet: str | None = None
    u_scale: Sequence[float] | None = None
    y_scale: Sequence[float] | None = None
    u_min: Sequence[float] | None = None
    u_max: Sequence[float] | None = None
    labels: bool = True
    models: str | None = None
    parameters: str | None = None
    has_states: bool = True
    why_no_poles: str | None = None


def starter_text(model: ModelData, dt: float, family: str, known: Known) -> str:
    """A commented campaign whose horizon, task and requirements suit the model. No file is read.

    `model` is continuous if its own `dt` is 0. `dt` is the controller's period, which
    `starter_task.first_period` can guess. `family` is "mpc" or "pid".
    """
    system = shaped(model, model.dt == 0)
    matrices = system.A, system.B, system.C, system.D
    nominal = sampled(*matrices, dt, system.continuous, system.delays)[0]
    if not np.isfinite(nominal).all():
        raise InputError("the model overflows within one period. Shorten --dt.")
    values, sketch = _sized(model, system, dt, family, known)
    plant = {"model": model, "dt": dt, "continuous": system.continuous}
    tries = [{**values, **own} for own in FAMILIES[family].starters(sketch)]
    tries = [own for own in tries if known.has_states or own.get("estimator") != "state"]
    allowed = _allowed(tries, family, plant)
    if nominal.shape[1] > LARGEST_TRIED:
        return _render(next(iter(allowed))[0], family)
    best: tuple[Values, Score] | None = None
    for count, (tried, problem) in enumerate(allowed):
        if best and count >= MOST_COMPARED and best[1].required.phase:
            break
        trial = best_score(problem, sketch.has_step)
        if best is None or trial.clearly_beats(best[1]):
            best = tried, trial
    assert best
    return _render({**best[0], "required": best[1].required}, family)


def _numbers(values: Array | Sequence[float] | None, digits: int = 3) -> list[float] | None:
    return None if values is None else [float(f"{value:.{digits}g}") + 0.0 for value in values]


def _sized(
    model: ModelData, system: System, dt: float, family: str, known: Known
) -> tuple[Values, Sketch]:
    """The template's values that every family shares."""
    (points, states, _), spread = system.A.shape, model.spread
    moved = ~np.isin(np.arange(system.inputs), model.measured + model.unmeasured)
    has_outputs = model.C is not None or not moved.all() or FAMILIES[family].controls_outputs
    u_scale = np.array(np.ones(system.inputs) if known.u_scale is None else known.u_scale, float)
    task = first_task(
        system, dt, u_scale * moved, None if known.y_scale is None else np.array(known.y_scale)
    )
    has_step = has_outputs and bool(task.step.any())
    dwell = task.steps if points == 1 else max(task.steps // 2, 10) // -(-points // 10) + 1
    x_steady = steady_rows("x_steady", model.x_steady, points, states)[0]
    y_steady = rounded_to_scale(_steady_output(model, system), task.y_scale)
    x0: object = _numbers(1.05 * x_steady, 12) if x_steady.any() else 1.0
    if has_outputs:
        x0 = _beside(rounded_to_scale(x_steady, task.push), task.push)
    labels = {key: toml_text(list(v)) for key, v in model.labels._asdict().items() if any(v)}
    labels |= {"time_unit": toml_text(model.time_unit)} if model.time_unit else {}
    spreads = first_spreads(system, dt, task.steps, task.y_scale[:, None] / u_scale)
    values = {
        "known": known,
        "labels": labels if known.labels else {},
        "inputs": system.inputs,
        "outputs": system.C.shape[1],
        "has_outputs": has_outputs,
        "dt": dt,
        "task": task,
        "lag": float(f"{task.lag * dt:.2g}"),
        "u_scale": _numbers(known.u_scale),
        "y_scale": _numbers(task.y_scale),
        "u_min": _numbers(known.u_min, 12),
        "u_max": _numbers(known.u_max, 12),
        "spreads": "{ gain = 0.05, lag = 0.05 }"
        if model.table
        else f"{{ A = {spreads[0]}, B = {spreads[1]} }}",
        "covariance": spread
        and ("usable" if spread.largest_share < LARGEST_USABLE_SPREAD else "wide"),
        "load": _numbers(LOAD * u_scale[moved], 2),
        "noise": _numbers(NOISE * task.y_scale, 2),
        # So that the loop is a few times faster than the plant, whatever the period.
        "moves_cost": float(f"{max(0.5, task.lag / (15 if task.is_stable else 4)):.1g}"),
        "steps": dwell * points,
        "x0": x0,
        "reference": has_step and _beside(y_steady, task.step),
        "rest": _beside(y_steady, 0 * task.step),
        "half": _beside(y_steady, task.step / 2),
        "later": float(f"{task.steps * dt / 10:.2g}"),
        "schedule": points > 1 and [[round(p * dwell * dt, 12), p] for p in range(points)],
        "required": Required(),
    }
    return values, Sketch(has_outputs, has_step, task.lag, task.horizon, task.is_stable, task.gain)


def rounded_to_scale(values: Array, scales: Array, places: int = 6) -> Array:
    """Each value to so many places beyond its scale's first digit. A scale of 0 leaves it alone."""
    return np.array(
        [
            round(value, places - math.floor(math.log10(scale))) + 0.0
            if 0 < scale < np.inf
            else value
            for value, scale in zip(values.tolist(), np.abs(scales).tolist(), strict=True)
        ]
    )


def _beside(steady: Array, change: Array) -> list[float] | None:
    """A steady value plus a change, with enough digits to show the change."""
    return _numbers(steady + np.array(_numbers(change, 6)), 12)


def _steady_output(model: ModelData, system: System) -> Array:
    (points, outputs, states), D = system.C.shape, system.D[0]
    if model.y_steady is not None:
        return steady_rows("y_steady", model.y_steady, points, outputs)[0]
    x = steady_rows("x_steady", model.x_steady, points, states)[0]
    u = steady_rows("u_steady", model.u_steady, points, system.inputs)[0]
    return system.C[0] @ x + D @ (u[system.delays.feeds] if system.delays else u)


def _render(values: Values, family: str) -> str:
    """The family's template fills the blocks of the campaign's."""
    environment = jinja2.Environment(trim_blocks=True, keep_trailing_newline=True)
    campaign, own = (
        environment.from_string(Path(module).with_name("starter.toml.jinja").read_text("utf-8"))
        for module in (__file__, inspect.getfile(FAMILIES[family]))
    )
    return own.render(values, campaign=campaign)


def _allowed(
    tries: list[dict[str, object]], family: str, plant: Values
) -> Iterable[tuple[Values, LoopProblem]]:
    """The tries that load on this model, with their problems. If none does, it raises why."""
    refusals = []
    for values in tries:
        known = values["known"]
        assert isinstance(known, Known)
        on_model = {**values, "known": replace(known, plant="", fleet=None, parameters=None)}
        sections = tomllib.loads(_render(on_model, family))
        try:
            problem = loop_problem(plant, **sections)
        except InputError as error:
            refusals.append(error)
        else:
            yield values, problem
    if len(refusals) == len(tries):
        raise refusals[0]
