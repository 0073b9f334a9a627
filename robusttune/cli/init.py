"""robusttune init"""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from robusttune.cli import options, output
from robusttune.cli.progress import live_progress
from robusttune.errors import InputError


def init(
    source: Annotated[str, Argument(help="A .mat, .npz or .fmu model, or a bundled example.")],
    out: Annotated[Path, Option(help="The campaign file, or a folder for it.")] = Path(
        "campaign.toml"
    ),
    dt: Annotated[float | None, Option(help="The controller's sampling period.")] = None,
    continuous: Annotated[
        bool | None,
        Option(
            "--continuous/--discrete", help="Whether the model is continuous or discrete in time."
        ),
    ] = None,
    variable: Annotated[str | None, Option(help="Which model, if the file holds several.")] = None,
    matrices: Annotated[
        str | None, Option(metavar="A=NAME,B=NAME", help="Matrices saved under other names.")
    ] = None,
    pid: Annotated[bool, Option("--pid", help="Tune a PID, and not an MPC.")] = False,
    inputs: Annotated[
        str | None, Option(metavar="NAME,NAME", help="The FMU's manipulated variables.")
    ] = None,
    outputs: Annotated[
        str | None, Option(metavar="NAME,NAME", help="The FMU's controlled variables.")
    ] = None,
) -> None:
    """Write a campaign from a model file or an example.

    It runs as it is. Values marked CHECK are guesses, for you to replace.
    """
    from robusttune.campaign import starter

    target = out if out.suffix == ".toml" else out / "campaign.toml"
    suffix, family = Path(source).suffix.lower(), "pid" if pid else "mpc"
    if suffix in starter.OWN_FILES:
        options.refuse_unused(
            "to an FMU", continuous=continuous, variable=variable, matrices=matrices
        )
        choices = starter.Choices(dt, family=family, inputs=_names(inputs), outputs=_names(outputs))
        with live_progress("running the FMU, and trying the campaign"):
            written, guessed, readings = starter.start_from_own_file(Path(source), target, choices)
    elif suffix in (".mat", ".npz"):
        options.refuse_unused("to a linear model", inputs=inputs, outputs=outputs)
        choices = starter.Choices(dt, continuous, variable, _pairs(matrices), family)
        with live_progress("reading the model, and trying the campaign"):
            written, guessed, readings = starter.start_from_model(Path(source), target, choices)
    else:
        options.refuse_unused(
            "to a bundled plant",
            dt=dt,
            continuous=continuous,
            variable=variable,
            matrices=matrices,
            pid=pid or None,
            inputs=inputs,
            outputs=outputs,
        )
        written, guessed, readings = starter.copy_bundled(source, target), [], []
    for reading in readings:
        output.say(reading)
    output.say(f"Wrote {', '.join(map(str, written))}.")
    if guessed:
        output.say(
            f"The model does not give {' or '.join(guessed)}, so check the guess in [plant]."
        )
    output.say(f"Next: robusttune tune {shlex.quote(str(target))}")


def _names(text: str | None) -> list[str] | None:
    return options.comma_separated(text) if text else None


def _pairs(text: str | None) -> dict[str, str] | None:
    pairs = [[word.strip() for word in part.split("=")] for part in text.split(",")] if text else []
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"--matrices must look like A=Ad,B=Bd; got {text!r:.60}.")
    return {pair[0]: pair[1] for pair in pairs} or None
