"""What makes a log useless, which is refused, or a fit doubtful, which is warned of."""

from collections.abc import Iterator, Sequence

import numpy as np

from robusttune.dynamics.linear.process import Process
from robusttune.errors import InputError
from robusttune.fitting.false_readings import deviation
from robusttune.fitting.misfit import stuck_sensor, wrong_form
from robusttune.fitting.output_error import OutputFit
from robusttune.fitting.stretches import Stretch, input_levels
from robusttune.problem import Array
from robusttune.readers.logs import FEWEST_ROWS, Log

POOR_FIT = 0.8
# An input hardly moves if its range is under this share of its size, or if it moves the outputs by
# fewer than so many standard deviations of their noise.
SMALL_MOVE, SMALL_REACH = 0.01, 10.0
# How long the log follows the response, in lags: under the first it is refused, and under the
# second it draws a warning.
TOO_SHORT, SHORT = 0.5, 2.5
# The same two levels for the gain's standard error, as a share of the gain.
UNKNOWN_GAIN, LOOSE_GAIN = 0.25, 0.1
# An input that moves an output by less than this share of what another does is a minor one.
MINOR = 0.25
# A unit is far from the rest if it is off by this factor, and by so many of their deviations.
FAR_FACTOR, FAR_DEVIATIONS = 1.5, 5.0


def require_excitation(log: Log, stretches: list[Stretch]) -> None:
    """Refuse a log whose signals cannot tell a gain, whatever the model."""
    for j, signal in enumerate(log.inputs):
        if all(_is_steady(input_levels([stretch], j)) for stretch in stretches):
            raise InputError(
                f"{signal.name} stays at {stretches[0].rest[j]:g}, so the log cannot tell its "
                "gain. If it was stepped before the first row, give its earlier value with "
                "--input-before. Otherwise step it in a new test, or leave it out of --inputs."
            )
    for signal in log.outputs:
        values = signal.values[np.isfinite(signal.values)]
        if len(values) < FEWEST_ROWS or np.sort(values)[2] == np.sort(values)[-3]:
            raise InputError(
                f"{signal.name} has too few readings that differ, so the log cannot tell a gain. "
                "Check --outputs and the sensor, or make a larger step."
            )
    tests = zip(stretches, np.split(log.times, [one.first for one in stretches[1:]]), strict=True)
    held = np.hstack([[moves.at(times) for moves in stretch.moves] for stretch, times in tests])
    held /= np.linalg.norm(held, axis=1, keepdims=True) + 1e-300
    if len(held) > 1 and np.linalg.eigvalsh(held @ held.T)[0] < 1e-4:
        raise InputError(
            f"{' and '.join(signal.name for signal in log.inputs)} move together, so the log "
            "cannot tell their gains apart. Step one input at a time."
        )


def _is_steady(levels: Array) -> bool:
    """Whether an input never moves, or only by a measurement's noise."""
    noisy = len(np.unique(levels)) > FEWEST_ROWS and levels.std() < SMALL_MOVE * abs(levels.mean())
    return len(levels) == 1 or bool(noisy and np.ptp(levels) < 7 * deviation(np.diff(levels)))


def _followed(fit: OutputFit, j: int) -> float:
    """How long the log follows the response to input j."""
    spans = [
        fit.data.times[part].max(initial=-np.inf) - stretch.moves[j].first
        for stretch, part in zip(fit.data.stretches, fit.data.parts, strict=True)
    ]
    return max(max(spans) - fit.shape.delays[j], 0.0)


def doubts(log: Log, fits: Sequence[OutputFit], process: Process) -> Iterator[str]:
    """The warnings about one unit. It raises if the log cannot tell a gain."""
    for output, fit in zip(log.outputs, fits, strict=True):
        if not fit.gains.any():
            raise InputError(
                f"{output.name} shows no response to the inputs above its noise and drift, so the "
                "log cannot tell a gain. Check --inputs and --outputs, give --input-before if the "
                "step came before the first row, or make a larger step."
            )
        for j in map(int, np.flatnonzero(fit.gains)):
            yield from _gain_doubts(log, fit, j, f"{log.inputs[j].name} to {output.name}")
        if stuck := stuck_sensor(output.name, fit, log.time_unit):
            yield stuck
        if fit.fit < POOR_FIT:
            others = "another --model" if process.lags != 1 else "--model two-lags or integrator"
            yield (
                f"poor fit: the model explains {fit.fit:.0%} of {output.name}. Look at its figure "
                f"for noise, a disturbance or a nonlinearity, or try {others}."
            )
        elif not stuck and (wrong := wrong_form(output.name, fit)):
            yield wrong
    for j, signal in enumerate(log.inputs):
        if not any(fit.gains[j] for fit in fits):
            raise InputError(
                f"{signal.name} moves no output by more than the noise, so the log cannot tell its "
                "gain. Make a larger step, or leave it out of --inputs."
            )
        stretches = fits[0].data.stretches
        levels = input_levels(stretches, j)
        clear = any(fit.reach[j] > SMALL_REACH * noise_of(fit) for fit in fits)
        if not clear or np.ptp(levels) < SMALL_MOVE * np.abs(levels).max():
            why = "for its size" if clear else "beside the noise on the outputs"
            yield (
                f"{signal.name} hardly moves: from {levels.min():g} to {levels.max():g} is little "
                f"{why}. Make a larger step."
            )
        unseen = np.concatenate([stretch.moves[j].unseen for stretch in stretches])
        if unseen.all():
            yield (
                f"{signal.name} moves only where the log has a gap, so its delay may be up to "
                f"{unseen.max():.3g} {log.time_unit} longer than fitted. Log the step itself."
            )


def noise_of(fit: OutputFit) -> float:
    """The standard deviation of the white noise in the residuals, from their differences."""
    return float(np.diff(fit.errors).std() / np.sqrt(2))


def _gain_doubts(log: Log, fit: OutputFit, j: int, pair: str) -> Iterator[str]:
    lag, followed, unit = fit.shape.lags[j].sum(), _followed(fit, j), log.time_unit
    error, major = fit.gain_errors[j] / abs(fit.gains[j]), fit.reach[j] >= MINOR * fit.reach.max()
    if major and followed < TOO_SHORT * lag:
        raise InputError(
            f"the test is too short to tell the gain from {pair}: after {followed:.3g} {unit} the "
            "response is still a ramp. Log until it levels off. If it never does, use --model "
            "integrator."
        )
    if major and error > UNKNOWN_GAIN:
        raise InputError(
            f"the log cannot tell the gain from {pair}: its standard error is {error:.0%} of it. "
            "Make a larger step, from rest, and log until the output levels off."
        )
    settled = fit.settled_gains[j]
    if major and fit.data.unsettled and abs(settled / fit.gains[j] - 1) > LOOSE_GAIN:
        yield (
            f"not at rest at the start: the gain from {pair} is {fit.gains[j]:.3g} with the first "
            f"state fitted, and {settled:.3g} if it is taken to be at rest (--at-rest). Let the "
            "unit settle before the first step."
        )
    if followed < SHORT * lag:
        yield (
            f"the test is too short to show the gain from {pair}, which is extrapolated: it "
            f"follows the response for {followed / lag:.1f} lags. Log for {4 * lag:.3g} {unit} "
            "after a step."
        )
    elif major and error > LOOSE_GAIN:
        yield f"the gain from {pair} has a standard error of {error:.0%}. Make a larger step."


def far_from_the_rest(values: Array, process: Process, log: Log, spans: Array) -> list[list[str]]:
    """The warnings about each unit, from `values` by unit, parameter, output and input.

    `spans` are the inputs' ranges, which tell the pairs that matter.
    """
    found: list[list[str]] = [[] for _ in values]
    middle = np.median(values, axis=0)
    effects = np.abs(values[:, 0]).mean(axis=0) * spans
    for i, j in np.argwhere(effects >= MINOR * effects.max(axis=1, keepdims=True)):
        for k, name in enumerate(process.parameters):
            own, usual = values[:, k, i, j], middle[k, i, j]
            off = np.abs(own - usual)
            sizes = np.maximum(np.abs(own), abs(usual))
            apart = off / np.where(sizes > 0, sizes, 1.0)
            far = apart > 1 - 1 / FAR_FACTOR
            if len(own) > 2:
                logs = -np.log(np.maximum(1 - apart, 1e-9))
                far &= logs > FAR_DEVIATIONS * deviation(logs)
            # A short time is known only roughly, and matters little.
            if name not in ("gain", "lag"):
                far &= off > max(0.05 * middle[1:, i, j].sum(), 2 * log.period)
            for unit in np.flatnonzero(far):
                found[unit].append(
                    f"far from the rest: its {name.replace('_', ' ')} from {log.inputs[j].name} to "
                    f"{log.outputs[i].name} is {own[unit]:.3g}, and the median is {usual:.3g}. It "
                    "widens the fleet, so leave it out if it is faulty or of another kind."
                )
    return found
