"""Putting the FMU together, and writing it."""

import io
import logging
import os
import re
import tempfile
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from robusttune.errors import InputError, SimulationError, import_extra
from robusttune.exporting.c.files import CHECK_TOLERANCE, certificate_facts, export_c, with_untested
from robusttune.exporting.c.text import checked_name
from robusttune.exporting.fmu import binaries, trial
from robusttune.exporting.fmu.binaries import Binary
from robusttune.exporting.fmu.interface import FmuVariable, fmu_variables
from robusttune.exporting.fmu.texts import FmuTexts, period_of, timing_of
from robusttune.loop.family import Parameters
from robusttune.loop.loop_problem import LoopProblem
from robusttune.readers.units import seconds_in
from robusttune.store.disk import write_whole
from robusttune.tuning.finished_run import Run

# The relative error of a computed number: double, then single.
_ROUNDING = (1e-13, 1e-7)


@dataclass(frozen=True)
class ExportedFmu:
    """An FMU that `export_fmu` wrote.

    Attributes:
        path: The file.
        period: The sampling period, in seconds.
        timing: When it samples its inputs and sets its outputs, in words.
        variables: Its variables.
        binaries: The compiled libraries that it holds beside its sources.
        warnings: Warnings about the FMU alone.
    """

    path: Path
    period: float
    timing: str
    variables: list[FmuVariable]
    binaries: list[Binary] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, object]:
        """As `--json` prints it."""
        return {
            "file": str(self.path),
            "period": self.period,
            "timing": self.timing,
            "binaries": [one._asdict() | {"run": one.steps > 0} for one in self.binaries],
            "variables": [variable._asdict() for variable in self.variables],
        }


def export_fmu(
    run: Run,
    path: str | os.PathLike[str],
    *,
    name: str | None = None,
    single: bool = False,
    force: bool = False,
    baseline: bool = False,
) -> ExportedFmu:
    """Write the tested controller's C as an FMI 2.0 co-simulation FMU.

    It holds the sources, and the binaries that can be built on this computer. It needs the `fmi`
    extra.

    Args:
        run: A finished run, from `open_run`.
        path: The file to write, whose name ends in .fmu.
        name: The model identifier. By default it follows the file's name.
        single: Whether to compute in single precision. The certificate is for double precision.
        force: Whether to replace existing files.
        baseline: Whether to write the baseline in place of the tuned controller.

    Returns:
        What was written.

    Raises:
        InputError: The file exists, the extra is missing, or the controller cannot be written as C.
    """
    path = Path(path)
    if path.suffix.lower() != ".fmu" or path.is_dir():
        raise InputError(f"{path}: an FMU is a file whose name ends in .fmu. Choose such a name.")
    if path.exists() and not force:
        raise InputError(f"{path} exists. Choose another name, or use force (--force).")
    import_extra("fmpy", "fmi", "Writing an FMU")
    name = _identifier(path) if name is None else name
    if name.lower().startswith("fmi2"):
        raise InputError(f"name {name!r:.60} would clash with FMI's own names. Choose another.")
    with tempfile.TemporaryDirectory(prefix="robusttune-") as scratch:
        export_c(run, scratch, name=name, single=single, baseline=baseline)
        assert isinstance(run.problem, LoopProblem)
        index = run.exported(baseline=baseline)
        facts = certificate_facts(run, index)
        return wrap(run.problem, run.candidate(index), Path(scratch), path, name, single, facts)


def _identifier(path: Path) -> str:
    """The model identifier. Importers expect the file's name, and tell libraries apart by it."""
    name = re.sub(r"[^A-Za-z0-9_]+", "_", path.stem).strip("_")[:40]
    try:
        if not name.lower().startswith("fmi2"):
            return checked_name(name)
    except InputError:
        pass
    return f"controller_{name}"[:40].rstrip("_")


def wrap(
    problem: LoopProblem,
    controller: Parameters,
    folder: Path,
    path: Path,
    name: str,
    single: bool,
    facts: Mapping[str, str],
) -> ExportedFmu:
    """Write the FMU of the C in `folder`, which is also where it is compiled and run."""
    variables = fmu_variables(problem, controller)
    fmu = ExportedFmu(path, period_of(problem), timing_of(problem), variables)
    if seconds_in(unit := problem.signals.time_unit) is None:
        fmu.warnings.append(f"The unit of time, {unit!r}, is not known. It is taken for a second.")
    facts = with_untested(facts, problem)
    if single:
        facts["Precision"] = "single. The certificate is for double precision."
    files = {f"sources/{file}": (folder / file).read_bytes() for file in (f"{name}.h", f"{name}.c")}
    text = FmuTexts(problem, name, variables, facts, b"".join(files.values()).decode())
    files["modelDescription.xml"] = text.model_description().encode()
    files[f"sources/{name}_fmu.c"] = text.wrapper().encode()
    for file, content in files.items():
        write_whole(folder / file, [content])
    files |= _libraries(fmu, problem, controller, folder.resolve(), name, single)
    files["documentation/check.c"] = (folder / "check.c").read_bytes()
    files["documentation/index.html"] = text.page(fmu.binaries).encode()
    write_whole(path, [_zipped(files)])
    return fmu


def _libraries(
    fmu: ExportedFmu,
    problem: LoopProblem,
    controller: Parameters,
    folder: Path,
    name: str,
    single: bool,
) -> dict[str, bytes]:
    """Build one for each platform, and run this machine's. What happened is noted in `fmu`."""
    import fmpy

    headers, tolerance = Path(fmpy.__file__).parent / "c-code", CHECK_TOLERANCE[single]
    files: dict[str, bytes] = {}
    for build in binaries.possible_builds(fmpy.platform):
        binary = build.binary
        if (place := binaries.library_path(binary.platform, name)) in files:
            continue
        wait = " The first time, zig may take a minute." * (binary.compiler == "zig" and not files)
        logging.getLogger("robusttune").info("Compiling the FMU for %s.%s", binary.platform, wait)
        try:
            library = binaries.compiled(build, folder / "sources", name, headers)
            if binary.platform == fmpy.platform and (
                steps := trial.trial_steps(problem, controller, _ROUNDING[single], tolerance)
            ):
                write_whole(folder / place, [library])
                error = trial.largest_error(folder, problem, fmu.variables, steps)
                binary = binary._replace(steps=len(steps), error=error)
        except (binaries.CompileError, trial.LoadError) as fault:
            fmu.warnings.append(f"{binary.compiler} gave no binary for {binary.platform}: {fault}")
            continue
        if binary.error is not None and not binary.error <= tolerance:
            raise SimulationError(
                f"{fmu.path} was not written: its moves differ from the tested controller's by "
                f"{binary.error:.1e} of an input's size, where {tolerance:.0e} is allowed. "
                + ("Leave out --single." if single else "Export with --c, and run its check.c.")
            )
        files[place] = library
        fmu.binaries.append(binary)
    if not files:
        fmu.warnings.append(
            f"{fmu.path} holds sources and no binary, and was not run. Most importers need one: "
            "install a C compiler, or run `pip install ziglang`, and export again."
        )
    return files


def _zipped(files: Mapping[str, bytes]) -> bytes:
    """An archive with no dates or owners, so that the same files give the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in sorted(files.items()):
            entry = zipfile.ZipInfo(name)
            entry.create_system = 3  # Unix, whose permissions follow
            entry.external_attr = (0o100755 if name.startswith("binaries/") else 0o100644) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
