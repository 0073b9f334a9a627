"""The campaign for a set of fitted units: a starter that is told what the logs show."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np

from robusttune.campaign.starter_text import LOAD, Known, rounded_to_scale, starter_text
from robusttune.dynamics.kind import toml_text
from robusttune.dynamics.linear.predictive import Predictive
from robusttune.fitting.log_checks import MINOR, noise_of
from robusttune.fitting.stretches import input_levels
from robusttune.fitting.unit import FittedUnit, plain, rounded
from robusttune.problem import Array
from robusttune.readers.model_data import Labels

# The task's step takes this share of each input's logged range, which leaves room for weak units.
STEP = 0.2
# The controller's period: so many to a response, and at most so many to a delay.
PERIODS_PER_RESPONSE, PERIODS_PER_DELAY = 30, 20


class Sizes(NamedTuple):
    """The operating point, the inputs' limits, and a usual change of each signal."""

    u_steady: Array
    y_steady: Array
    u_min: Array
    u_max: Array
    u_scale: Array
    y_scale: Array


def input_ranges(units: Sequence[FittedUnit]) -> Array:
    """The least and the greatest value of each input, over all the logs."""
    stretches = [one for unit in units for one in unit.outputs[0].data.stretches]
    levels = [input_levels(stretches, j) for j in range(len(units[0].log.inputs))]
    return np.array([[own.min() for own in levels], [own.max() for own in levels]])


def _sizes(units: Sequence[FittedUnit], gain: Array) -> Sizes:
    low, high = input_ranges(units)
    u_scale = STEP * (high - low)
    firsts = np.array([unit.outputs[0].data.stretches[0].rest for unit in units])
    rests = np.array([[fit.rest for fit in unit.outputs] for unit in units])
    if units[0].process.lags:
        middle = (low + high) / 2
        steady = rests + [u.values[0] @ (middle - f) for u, f in zip(units, firsts, strict=True)]
        reach = np.abs(gain) @ u_scale
        # Where the inputs work against each other, they must move further for the same step.
        reach /= max(1.0, np.abs(np.linalg.pinv(gain * u_scale / reach[:, None]).sum(axis=1)).max())
        return Sizes(middle, np.median(steady, axis=0), low, high, u_scale, reach)
    # An integrator rests only at the inputs that balance it, and needs room on both sides of them.
    offsets = [np.linalg.pinv(u.values[0]) @ [fit.drift for fit in u.outputs] for u in units]
    balance = np.median(firsts - offsets, axis=0)
    room = np.maximum(high - balance, balance - low)
    ranges = [[np.ptp(fit.simulated) for fit in unit.outputs] for unit in units]
    y_scale = STEP * np.median(ranges, axis=0)
    return Sizes(
        balance, np.median(rests, axis=0), balance - room, balance + room, u_scale, y_scale
    )


def _period(units: Sequence[FittedUnit], typical: Array, sizes: Sizes) -> float:
    """The controller's period: short beside the quickest major response, but at least the logs'."""
    effects = np.abs(typical[0]) * sizes.u_scale
    times = typical[1:].sum(axis=0)
    if not units[0].process.lags:  # the time that a usual move takes to make a usual change
        times = times + sizes.y_scale[:, None] / np.maximum(effects, 1e-300)
    quickest = times[effects >= MINOR * effects.max(axis=1, keepdims=True)].min()
    longest_delay = max(unit.values[-1].max() for unit in units)
    logged = float(np.median([unit.log.period for unit in units]))
    wanted = max(quickest / PERIODS_PER_RESPONSE, longest_delay / PERIODS_PER_DELAY)
    return max(float(f"{wanted:.1g}"), float(f"{logged:.2g}"))


def figure_name(number: int, unit: FittedUnit) -> str:
    """The figure's path from the campaign. The number keeps logs of one name apart."""
    stem = re.sub(r"[^\w-]+", "_", Path(unit.file).stem)[:60]
    return f"fits/{number + 1:02}-{stem}.png"


def campaign_text(
    units: Mapping[str, FittedUnit], fleet: Predictive, family: str, dt: float | None
) -> str:
    """The campaign for `units`, which are keyed by their figures. `dt` defaults from the model."""
    listed, process, typical = list(units.values()), fleet.process, rounded(fleet.typical, 4)
    sizes, log = _sizes(listed, typical[0]), listed[0].log
    period = dt or _period(listed, typical, sizes)
    u_steady, u_min, u_max = (
        rounded_to_scale(values, sizes.u_scale, 2)
        for values in (sizes.u_steady, sizes.u_min, sizes.u_max)
    )
    y_steady = rounded_to_scale(sizes.y_steady, sizes.y_scale, 2)
    noise = np.median([list(map(noise_of, unit.outputs)) for unit in listed], axis=0)

    environment = jinja2.Environment(trim_blocks=True)
    environment.filters |= {
        "text": toml_text,
        "numbers": lambda values: np.asarray(plain(np.asarray(values) + 0.0)).tolist(),
        "rounded": rounded,
    }
    source = Path(__file__).with_name("sections.toml.jinja").read_text(encoding="utf-8")
    values = {
        "process": process,
        "fleet": fleet,
        "typical": typical,
        "units": units,
        "dt": period,
        "dt_is_guess": dt is None,
        "u_steady": u_steady,
        "y_steady": y_steady,
        "noise": noise,
        "load": LOAD * sizes.u_scale,
    }
    macros = vars(environment.from_string(source).make_module(values))
    measured = str(macros["unit_sections"]()).rstrip()
    labels = Labels(
        u_names=[signal.name for signal in log.inputs],
        u_units=[signal.unit for signal in log.inputs],
        y_names=[signal.name for signal in log.outputs],
        y_units=[signal.unit for signal in log.outputs],
    )
    model = replace(
        process.model(typical),
        u_steady=u_steady,
        y_steady=y_steady,
        labels=labels,
        time_unit=log.time_unit,
    )
    known = Known(
        plant=macros["plant_section"](),
        fleet=macros["fleet_sections"]() + measured,
        u_scale=rounded(sizes.u_scale, 3).tolist(),
        y_scale=rounded(sizes.y_scale, 3).tolist(),
        u_min=u_min.tolist(),
        u_max=u_max.tolist(),
    )
    # The units go last, where they do not bury the keys that are there to be edited.
    text = starter_text(model, period, family, known)
    return text.replace(f"{measured}\n", "", 1) + f"{measured}\n"
