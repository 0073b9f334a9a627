"""A unit's model over its data."""

import io
import warnings

import numpy as np
from matplotlib.figure import Figure

from robusttune.fitting.unit import FittedUnit
from robusttune.problem import Array
from robusttune.readers.logs import GAP, Signal
from robusttune.report.axes import BLUE, GREY, ORANGE, RED, finish

# More points than this cannot be told apart, and are slow to draw.
MOST_POINTS = 3000


def _extremes(values: Array) -> Array:
    """The rows of the least and the greatest value in each of many short runs of rows."""
    if len(values) <= MOST_POINTS:
        return np.arange(len(values))
    size = -(-2 * len(values) // MOST_POINTS)
    runs = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    rows = size * np.arange(len(runs)) + [runs.argmin(axis=1), runs.argmax(axis=1)]
    return np.unique([0, *rows.ravel(), len(values) - 1])


def _label(signal: Signal) -> str:
    return f"{signal.name} [{signal.unit}]" if signal.unit else signal.name


def fit_figure(unit: FittedUnit) -> bytes:
    """A PNG: each output with the model's, above each input."""
    log = unit.log
    heights = [2.4] * len(log.outputs) + [0.9] * len(log.inputs)
    height = sum(heights) + 0.9
    figure = Figure((6.4, height))
    margins = {"left": 0.13, "right": 0.98, "top": 1 - 0.35 / height, "bottom": 0.55 / height}
    axes = figure.subplots(
        len(heights), sharex=True, height_ratios=heights, gridspec_kw=margins | {"hspace": 0.25}
    )
    for ax, signal, fit in zip(axes, log.outputs, unit.outputs, strict=False):
        times, values, kept = fit.data.times, fit.data.values, fit.kept
        rows = np.flatnonzero(kept)[_extremes(values[kept])]
        ax.plot(times[rows], values[rows], ".", color=GREY, markersize=2.5, label="logged")
        rows = _extremes(fit.simulated)
        gap = np.diff(times, prepend=times[0]) > GAP * np.median(np.diff(times)) + log.period
        breaks = 1 + np.flatnonzero(np.diff((np.cumsum(gap) + fit.data.stretch)[rows]))
        line = (np.insert(one[rows], breaks, np.nan) for one in (times, fit.simulated))
        ax.plot(*line, color=ORANGE, linewidth=1.5, label=f"model: fit {fit.fit:.1%}")
        if not kept.all():
            ax.set_ylim(ax.get_ylim())
            shown = values[~kept].clip(*ax.get_ylim())
            ax.plot(times[~kept], shown, "x", color=RED, clip_on=False, label="left out as false")
        finish(ax, "", _label(signal), borderaxespad=0)
    for j, (ax, signal) in enumerate(zip(axes[len(log.outputs) :], log.inputs, strict=True)):
        rows = np.flatnonzero(np.isfinite(signal.values))
        rows = rows[_extremes(signal.values[rows])]
        rest = unit.outputs[0].data.stretches[0].rest[j]
        held = np.append(0.0, log.times[rows]), np.append(rest, signal.values[rows])
        ax.step(*held, where="post", color=BLUE, linewidth=1.2)
        finish(ax, f"time from the first row [{log.time_unit}]" * (ax is axes[-1]), _label(signal))
    buffer = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # a glyph that no font has
        figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return buffer.getvalue()
