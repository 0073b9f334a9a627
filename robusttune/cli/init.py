"""robusttune init"""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from robusttune.cli import options, output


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
) -> None:
    """Write a commented campaign that runs as it is."""
    from robusttune.campaign import starter

    target = out if out.suffix == ".toml" else out / "campaign.toml"
    if Path(source).suffix.lower() in (".mat", ".npz"):
        written, guessed = starter.start_from_model(Path(source), target, dt, continuous, variable)
    else:
        options.refuse_unused("to a bundled plant", dt=dt, continuous=continuous, variable=variable)
        written, guessed = starter.copy_bundled(source, target), []
    output.say(f"Wrote {', '.join(map(str, written))}.")
    if guessed:
        output.say(
            f"The model does not give {' or '.join(guessed)}, so check the guess in [plant]."
        )
    output.say(f"Next: robusttune tune {shlex.quote(str(target))}")
