"""Every standard measure, by name."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple

from robusttune.loop import run_measures as runs, time_measures as times
from robusttune.loop.run_measures import Value

if TYPE_CHECKING:
    from robusttune.loop.stability import Stability


class Measure(NamedTuple):
    """A function of a run and its `Basis`, or else of the loop's `Stability`.

    One that `[cost]` may weigh also takes the weight: one number, or one for each "input" or
    "output", as `weighed_by` says. Without what it `needs`, it has nothing to measure. A `unit` of
    "time" is the campaign's.
    """

    of_run: Callable[..., Value] | None = None
    weighed_by: Literal["input", "output", "number"] | None = None
    of_loop: Callable[[Stability], Value] | None = None
    needs: Literal["step", "disturbance", "poles"] | None = None
    unit: str = ""
    more_is_better: bool = False


def _margin(of_loop: Callable[[Stability], Value], unit: str = "", more: bool = True) -> Measure:
    return Measure(of_loop=of_loop, needs="poles", unit=unit, more_is_better=more)


MARGINS = {
    "gain_margin": _margin(lambda found: found.loops.classical.gain, "dB"),
    "phase_margin": _margin(lambda found: found.loops.classical.phase, "degrees"),
    "delay_margin": _margin(lambda found: found.loops.classical.delay, "time"),
    "disk_margin": _margin(lambda found: found.loops.disk_margin()),
    "peak_sensitivity": _margin(lambda found: found.loops.peak_sensitivity(), more=False),
}
# Margins come before the radius, which then has its poles from them.
MEASURES = MARGINS | {
    "spectral_radius": Measure(of_loop=lambda found: found.loops.radius, needs="poles"),
    "runaway": Measure(of_loop=lambda found: not found.comes_to_rest),
    "stable": Measure(of_loop=lambda found: found.is_stable),
    "squared_error": Measure(runs.squared_error, "output"),
    "absolute_error": Measure(runs.absolute_error, "output"),
    "input_effort": Measure(runs.input_effort, "input"),
    "input_moves": Measure(runs.input_moves, "input"),
    "overshoot": Measure(times.overshoot, "output", needs="step"),
    "rise_time": Measure(times.rise_time, "output", needs="step", unit="time"),
    "settling_time": Measure(times.settling_time, "output", needs="step", unit="time"),
    "violation": Measure(runs.violation, "number"),
    "peak_error": Measure(runs.peak_error, "output"),
    "recovery_time": Measure(times.recovery_time, "output", needs="disturbance", unit="time"),
    "travel": Measure(runs.travel, "input"),
    "offset": Measure(runs.offset),
    "limit_excess": Measure(runs.limit_excess),
}
TERMS = [name for name, measure in MEASURES.items() if measure.weighed_by]
