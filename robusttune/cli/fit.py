"""robusttune fit"""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from robusttune.cli import options, output
from robusttune.cli.progress import live_progress
from robusttune.errors import InputError

if TYPE_CHECKING:
    from robusttune.fitting.fitter import FitResult

COLUMNS = "headings, or column numbers counted from 0."
Inputs = Annotated[list[str], Option(metavar="A,B", help=f"The plant's inputs: {COLUMNS}")]
Outputs = Annotated[list[str], Option(metavar="A,B", help=f"The plant's outputs: {COLUMNS}")]


def fit(
    logs: Annotated[list[str], Argument(help="One CSV, text or Excel file for each unit.")],
    inputs: Inputs,
    outputs: Outputs,
    out: Annotated[Path, Option(help="The folder for the campaign and the figures.")] = Path(
        "fitted"
    ),
    model: Annotated[str, Option(help="lag, two-lags or integrator, each with dead time.")] = "lag",
    pid: Annotated[bool, Option("--pid/--mpc", help="The controller to tune.")] = False,
    dt: Annotated[float | None, Option(help="The controller's sampling period.")] = None,
    spread: Annotated[
        str | None, Option(help="How much units differ, if you know: 0.1, or gain=0.1,lag=0.2.")
    ] = None,
    input_before: Annotated[
        str | None, Option(metavar="A,B", help="The inputs before the first row, if they differ.")
    ] = None,
    at_rest: Annotated[
        bool, Option("--at-rest", help="Every log starts in steady state: fit no initial state.")
    ] = False,
    time: Annotated[str | None, Option(help="The time column. Default: it is found.")] = None,
    time_unit: Annotated[
        str | None, Option(help="The unit of time, if no heading gives it. Default: s.")
    ] = None,
    row_period: Annotated[
        float | None, Option(help="The time between rows, for logs with no time.")
    ] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark, if it is in doubt.")] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    as_json: options.Json = False,
) -> None:
    """Write a campaign from step-test logs.

    Fits a model to each unit's log, and a fleet to those models.
    """
    for name in logs:
        if not Path(name).suffix and not Path(name).exists() and "*" not in name:
            raise InputError(
                f"{name}: there is no such log. Several columns take commas: --inputs Q1,Q2."
            )
    before = None if input_before is None else _numbers("--input-before", input_before)
    with live_progress("loading") as show:
        from robusttune.fitting import fitter

        result = fitter.fit(
            logs,
            inputs=_split(inputs),
            outputs=_split(outputs),
            out=out,
            model=model,
            controller="pid" if pid else "mpc",
            dt=dt,
            spread=None if spread is None else _spread(spread),
            input_before=before[0] if before and len(before) == 1 else before,
            at_rest=at_rest,
            time=time,
            time_unit=time_unit,
            row_period=row_period,
            decimal=decimal,
            sheet=sheet,
            progress=show,
        )
    if as_json:
        output.say_json(result.to_dict())
    else:
        _say(result)


def _split(given: list[str]) -> list[str]:
    return [name for text in given for name in options.comma_separated(text) if name]


def _numbers(flag: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} takes numbers, with commas between; got {text!r:.60}.") from None


def _spread(text: str) -> float | dict[str, float]:
    def share(number: str) -> float:
        return float(number.strip().removesuffix("%")) / (100 if "%" in number else 1)

    try:
        if "=" not in text:
            return share(text)
        pairs = (part.split("=") for part in text.split(","))
        return {name.strip().replace("-", "_"): share(value) for name, value in pairs}
    except ValueError:
        raise InputError(
            f"--spread must look like 0.1 or gain=0.1,lag=0.2; got {text!r:.60}."
        ) from None


def _say(result: "FitResult") -> None:
    import numpy as np

    for unit in result.units:
        output.say(f"{unit.file}: {unit.reading}.")
    log, names = result.units[0].log, list(result.typical)
    shape = len(names), len(log.outputs), len(log.inputs)
    listed = [(unit.file, unit.values, np.atleast_1d(unit.fit)) for unit in result.units]
    typical = "typical", np.reshape(list(result.typical.values()), shape), None
    times = [f"{name.replace('_', ' ').capitalize()} [{result.time_unit}]" for name in names[1:]]
    rows = [["Log", "Input", "Output", "Gain", *times, "Fit"]]
    for file, values, fits in [*listed, typical]:
        for i, j in np.ndindex(shape[1:]):
            cells = [f"{value:.4g}" for value in values[:, i, j]]
            cells = cells if values[0, i, j] else ["0", *["-"] * len(times)]
            share = "" if fits is None else f"{fits[i]:.1%}"
            rows.append([file, log.inputs[j].name, log.outputs[i].name, *cells, share])
    output.say_table(rows)
    for warning in result.warnings:
        output.say(f"Warning: {warning}")
    output.say(f"The fleet: {result.fleet}.")
    output.say(f"Wrote {result.campaign}, and a figure of each fit in {result.figures[0].parent}.")
    output.say(f"Next: robusttune tune {shlex.quote(str(result.campaign))}")
