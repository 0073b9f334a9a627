"""robusttune init"""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from robusttune.cli import options, output
from robusttune.cli.progress import live_progress
from robusttune.errors import InputError


def init(
    source: Annotated[str, Argument(help="A .mat or .npz model, or a bundled name.")],
    out: Annotated[Path, Option(help="The campaign file, or a folder for it.")] = Path(
        "campaign.toml"
    ),
    dt: Annotated[float | None, Option(help="The controller's sampling period.")] = None,
    continuous: Annotated[
        bool | None, Option("--continuous/--discrete", help="The model's kind of time.")
    ] = None,
    variable: Annotated[str | None, Option(help="Which model, if the file holds several.")] = None,
    matrices: Annotated[
        str | None, Option(metavar="A=NAME,B=NAME", help="Matrices saved under other names.")
    ] = None,
    pid: Annotated[bool, Option("--pid", help="Tune a PID, and not an MPC.")] = False,
) -> None:
    """Write a commented campaign that runs as it is."""
    from robusttune.campaign import starter

    target = out if out.suffix == ".toml" else out / "campaign.toml"
    if Path(source).suffix.lower() in (".mat", ".npz"):
        choices = starter.Choices(
            dt, continuous, variable, _pairs(matrices), "pid" if pid else "mpc"
        )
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


def _pairs(text: str | None) -> dict[str, str] | None:
    pairs = [[word.strip() for word in part.split("=")] for part in text.split(",")] if text else []
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"--matrices must look like A=Ad,B=Bd; got {text!r:.60}.")
    return {pair[0]: pair[1] for pair in pairs} or None
