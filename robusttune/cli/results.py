"""The commands that read a finished run: report, export and replay."""

from pathlib import Path
from typing import Annotated

from typer import Option

from robusttune.cli import options, output
from robusttune.errors import InputError


def report(
    folder: options.RunFolder,
    out: Annotated[Path | None, Option(help="The HTML file. Default: RUN/report.html.")] = None,
) -> None:
    """Write the report to sign, as one HTML file."""
    from robusttune.campaign.stored_campaign import open_run
    from robusttune.report.page import write_html

    with output.user_output_diverted():
        path = write_html(open_run(folder), out)
    print(path)


def export(
    folder: options.RunFolder,
    out: Annotated[
        Path | None,
        Option(
            help="A .mat, .npz, .json or .csv file, or a folder for all four. Default: RUN/export."
        ),
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace files that exist.")] = False,
    c: Annotated[
        Path | None, Option("--c", metavar="FOLDER", help="Write it as C99 into this folder.")
    ] = None,
    name: Annotated[
        str | None,
        Option(
            help="The prefix of the C files and functions. Default: mpc, pid or the FMU's name."
        ),
    ] = None,
    single: Annotated[bool, Option("--single", help="Use single precision in the C code.")] = False,
    baseline: Annotated[
        bool, Option("--baseline", help="Write the baseline, and not the tuned controller.")
    ] = False,
    fmu: Annotated[
        Path | None, Option(metavar="FILE", help="Write it as a co-simulation FMU.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Write the controller as data, as C or as an FMU.

    All are in physical units, and carry the status and the recommendation.
    """
    as_code = c is not None or fmu is not None
    if not as_code and (single or name is not None):
        raise InputError("--name and --single are about C code. Add --c FOLDER or --fmu FILE.")
    from robusttune.campaign.stored_campaign import open_run
    from robusttune.exporting.data_files import export

    with output.user_output_diverted():
        run = open_run(folder)
        index = run.exported(baseline=baseline)
        # The candidates' costs need no model, and the reservations do.
        only_costs = not as_code and out is not None and out.suffix == ".csv" and not out.is_dir()
        caution = run.caution(index) if only_costs else run.export_warning(index)
        paths, packed = [], None
        if fmu is not None:
            from robusttune.exporting.fmu.archive import export_fmu

            packed = export_fmu(run, fmu, name=name, single=single, force=force, baseline=baseline)
            paths.append(packed.path)
        if c is not None:
            from robusttune.exporting.c.files import export_c

            paths += export_c(run, c, name=name, single=single, force=force, baseline=baseline)
        if not as_code or out is not None:
            paths += export(run, out, force=force, baseline=baseline)
        digest = run.digest(index) if as_json else None
    warnings = ([caution] if caution else []) + (packed.warnings if packed else [])
    if as_json:
        output.say_json(
            {
                "files": [str(path) for path in paths],
                "index": index,
                "digest": digest,
                "status": str(run.result.verdict_on(index).status),
                "recommendation": run.advice.choice,
                "warnings": warnings,
                "fmu": packed.to_dict() if packed else None,
            }
        )
    else:
        print(*paths, sep="\n")
        if packed:
            rows = [(binary.platform, binary.summary) for binary in packed.binaries]
            output.say_rows([*rows, ("Timing", packed.timing)])
    for warning in warnings:
        output.warn(warning)


def replay(
    folder: options.RunFolder,
    plant: Annotated[int, Option(help="The plant's number in its test.")],
    test: Annotated[
        int | None, Option(help="The test's number in the report. Default: the largest.")
    ] = None,
    out: Annotated[
        Path | None, Option(help="Write the loop's signals to this new CSV file.")
    ] = None,
    as_json: options.Json = False,
    task: Annotated[
        str | None, Option(help="The task whose signals to write. Default: all.")
    ] = None,
) -> None:
    """Simulate one plant of a fleet test again.

    Prints its parameters, and what was measured on it.
    """
    from robusttune.campaign.stored_campaign import open_run
    from robusttune.report.replay import replay_plant

    with output.user_output_diverted():
        found = replay_plant(open_run(folder), test, plant, out, task)
    if as_json:
        output.say_json(found)
        return
    output.say(f"Plant {plant} of test {found['test']}: {'passes' if found['passed'] else 'FAILS'}")

    def listed(values: dict[str, float]) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())

    rows = [(label.title(), listed(found[label])) for label in ("measures", "parameters")]
    for name, own in found.get("tasks", {}).items():
        label = f"{name}{' (held out)' * own['held_out']}"
        verdict = "passes" if own["passed"] else "FAILS"
        rows.append(("Task", f"{label}: {verdict}; {listed(own['measures'])}"))
    output.say_rows(rows)
    if found["error"]:
        output.say(found["error"], "Error")
