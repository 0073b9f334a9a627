"""`fit`: from logs to models, and a campaign."""

import glob
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

from robusttune.campaign.loading import CAMPAIGN_FILE
from robusttune.campaign.starter import check_new, write_new
from robusttune.dynamics.linear.fitted import MAX_UNITS
from robusttune.dynamics.linear.predictive import Predictive, stated_spreads
from robusttune.dynamics.linear.process import PROCESSES, Process
from robusttune.errors import InputError, check_choice
from robusttune.fitting.campaign_text import campaign_text, figure_name, input_ranges
from robusttune.fitting.figure import fit_figure
from robusttune.fitting.log_checks import far_from_the_rest
from robusttune.fitting.unit import FittedUnit, fit_unit, plain
from robusttune.jobs import Headway, Progress
from robusttune.problem import Array
from robusttune.readers.arrays import vector
from robusttune.readers.logs import Column, Log, LogLayout, in_common_units, read_log
from robusttune.readers.sources import located
from robusttune.validation import Positive, Section, validated

# Over all the logs, counted once for each pair of an input and an output.
MAX_ROWS = 2_000_000
MAX_SIGNALS = 6
MOST_REFUSALS = 5

File = str | os.PathLike[str]


class _Options(Section):
    controller: Literal["mpc", "pid"]
    dt: Positive | None
    row_period: Positive | None
    decimal: Literal[".", ","] | None
    time_unit: str | None
    sheet: str | None


@dataclass(frozen=True, eq=False)
class FitResult:
    """The models that `fit` found, and the fleet that they suggest.

    Attributes:
        model: The kind of model: "lag", "two-lags" or "integrator".
        time_unit: The unit of the lags and delays.
        units: Each unit's fit, in the order of the logs.
        typical: The typical unit's parameters by name.
        fleet: How new units are drawn, in words.
        needs_spread: Whether some spread between units is a guess, as it could be neither estimated
            nor taken from `spread`.
        warnings: The warnings. Those about one unit start with its file's name.
        campaign: The campaign file that was written, or None.
        figures: The figure that was written for each unit.
    """

    model: str
    time_unit: str
    units: list[FittedUnit]
    typical: Mapping[str, float | Array]
    fleet: str
    needs_spread: bool
    warnings: list[str]
    campaign: Path | None = None
    figures: Sequence[Path] = ()

    def to_dict(self) -> dict[str, object]:
        """What `robusttune fit --json` prints."""
        log = self.units[0].log
        return {
            "model": self.model,
            "time_unit": self.time_unit,
            "inputs": [signal.name for signal in log.inputs],
            "outputs": [signal.name for signal in log.outputs],
            "units": [
                unit.to_dict() | {"figure": figure and str(figure)}
                for unit, figure in zip_longest(self.units, self.figures)
            ],
            "typical": {name: np.asarray(value).tolist() for name, value in self.typical.items()},
            **{name: getattr(self, name) for name in ("fleet", "needs_spread", "warnings")},
            "campaign": self.campaign and str(self.campaign),
        }


def fit(
    logs: File | Iterable[File],
    *,
    inputs: Column | Sequence[Column],
    outputs: Column | Sequence[Column],
    out: File | None = None,
    model: str = "lag",
    controller: str = "mpc",
    dt: float | None = None,
    spread: float | Mapping[str, float] | None = None,
    input_before: float | Sequence[float] | None = None,
    at_rest: bool = False,
    time: Column | None = None,
    time_unit: str | None = None,
    row_period: float | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    progress: Progress | None = None,
) -> FitResult:
    """Fit a model to each unit's log by output error, and write a campaign for their fleet.

    Args:
        logs: One CSV, text or Excel file for each unit. A name may be a pattern, like `logs/*.csv`.
        inputs: The columns of up to 6 inputs, as headings or as numbers counted from 0.
        outputs: The columns of up to 6 outputs, in the same way.
        out: The folder for campaign.toml and the figures. Without it, nothing is written.
        model: "lag", "two-lags" or "integrator", each with a delay, from each input to each output.
        controller: "mpc" or "pid", for the campaign.
        dt: The controller's period, in the logs' unit of time. By default it follows the model.
        spread: Relative standard deviations between units, to use in place of estimates: one
            number, or one for any of "gain", "lag", "second_lag" and "delay".
        input_before: The inputs before the first row, if they were stepped there.
        at_rest: Whether to take every unit to start at steady state, and never fit its first state.
        time: The time's column. By default it is found.
        time_unit: The unit of that column or of `row_period`, if no heading gives it. A heading
            that gives another is converted.
        row_period: The time between rows, for logs with no time.
        decimal: The decimal mark, "." or ",", where the numbers leave it in doubt.
        sheet: The name of the sheet in a workbook.
        progress: A function that is called with the stage's name and a dict of its counts.

    Returns:
        Each unit's model, and the fleet.

    Raises:
        InputError: A log cannot be read or fitted, or the campaign file exists.
    """
    given = {"controller": controller, "dt": dt, "row_period": row_period, "decimal": decimal}
    options = validated(_Options, given | {"time_unit": time_unit, "sheet": sheet})
    check_choice("model", model, PROCESSES)
    if time is not None and row_period is not None:
        raise InputError("give the time's column or the time between rows, not both.")
    columns = _columns("inputs", inputs), _columns("outputs", outputs)
    layout = LogLayout(*columns, time, time_unit, options.row_period, decimal, sheet)
    before = None
    if input_before is not None:
        before = vector("input_before", input_before, len(layout.inputs), "input")
    process, show = PROCESSES[model], progress or (lambda *_: None)
    stated = stated_spreads(process, spread)
    target = None if out is None else Path(out)
    if target and target.suffix != ".toml":
        target /= CAMPAIGN_FILE
    if target:
        check_new(target)

    with threadpool_limits(1):  # the products are too small to share
        units = _fit_each(_read_each(_files(logs), layout, show), process, before, at_rest, show)
    distinct = _compared(units, process)
    fleet = Predictive(process, np.array([unit.values for unit in distinct]), stated)
    result = FitResult(
        model,
        units[0].log.time_unit,
        units,
        dict(zip(process.parameters, map(plain, fleet.typical), strict=True)),
        fleet.description,
        bool(fleet.guessed),
        [f"{unit.file}: {text}" for unit in units for text in unit.warnings]
        + list(filter(None, [fleet.request])),
    )
    if target is None:
        return result
    named = {figure_name(number, unit): unit for number, unit in enumerate(units)}
    show("trying the campaign", Headway())
    counted = {name: unit for name, unit in named.items() if unit in distinct}
    files = {target: campaign_text(counted, fleet, controller, options.dt).encode()}
    for number, (name, unit) in enumerate(named.items()):
        show("drawing", _counted(number, len(units)))
        files[target.parent / name] = fit_figure(unit)
    return replace(result, campaign=target, figures=write_new(files)[1:])


def _counted(done: int, logs: int) -> Headway:
    return Headway("log {log} of {logs}", log=done + 1, logs=logs)


def _columns(name: str, given: Column | Sequence[Column]) -> list[Column]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not 1 <= len(listed) <= MAX_SIGNALS:
        raise InputError(f"{name}: name from 1 to {MAX_SIGNALS} columns; got {len(listed)}.")
    return listed


def _files(logs: File | Iterable[File]) -> list[Path]:
    """The logs' paths, with patterns expanded, as Python and the shells of Windows do not."""
    files: list[Path] = []
    for name in logs if isinstance(logs, Iterable) and not isinstance(logs, str) else [logs]:
        if not isinstance(name, str | os.PathLike):
            raise InputError(f"logs must be files; got a {type(name).__name__}. Save it as CSV.")
        matches = [] if Path(name).exists() else sorted(glob.glob(os.fspath(name)))
        files += map(Path, matches or [os.fspath(name)])
    if not 1 <= len(files) <= MAX_UNITS:
        raise InputError(f"give from 1 to {MAX_UNITS} logs, one for each unit; got {len(files)}.")
    return files


def _read_each(files: list[Path], layout: LogLayout, show: Progress) -> list[Log]:
    logs: list[Log] = []
    most = MAX_ROWS // (len(layout.inputs) * len(layout.outputs))
    for file in files:
        show("reading", _counted(len(logs), len(files)))
        with located(file):
            logs.append(read_log(file, layout, logs[-1] if logs else None))
            if sum(len(log.times) for log in logs) > most:
                raise InputError(
                    f"with this log there are over {most:,} rows in all, the limit for so many "
                    "inputs and outputs. Thin them out."
                )
    return in_common_units(logs)


def _fit_each(
    logs: list[Log], process: Process, before: Array | None, at_rest: bool, show: Progress
) -> list[FittedUnit]:
    """Fit each log. Refusals are reported together, so that they can be put right together."""
    units, refusals = [], list[str]()
    for number, log in enumerate(logs):
        show("fitting", _counted(number, len(logs)))
        try:
            units.append(fit_unit(log, process, before, at_rest))
        except InputError as error:
            refusals.append(f"{log.file}: {error}")
        if len(refusals) == MOST_REFUSALS:
            break
    if refusals:
        raise InputError("\n".join(refusals))
    return units


def _compared(units: list[FittedUnit], process: Process) -> list[FittedUnit]:
    """The units with different logs. It warns of the others, and of any far from the rest."""
    first: dict[str, FittedUnit] = {}
    for unit in units:
        if (same := first.setdefault(unit.sha256, unit)) is not unit:
            unit.warnings.append(f"it is the same log as {same.file}, so it counts only once.")
    distinct = list(first.values())
    values, spans = np.array([u.values for u in distinct]), np.ptp(input_ranges(units), axis=0)
    far = far_from_the_rest(values, process, units[0].log, spans)
    for unit, warnings in zip(distinct, far, strict=True):
        unit.warnings.extend(warnings)
    return distinct
