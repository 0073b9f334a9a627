"""Writing the header, the source and the check."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from robusttune import __version__
from robusttune.campaign.stored_campaign import require_problem
from robusttune.errors import InputError
from robusttune.evidence.tasks import drawn_text
from robusttune.evidence.verdict import status_text
from robusttune.evidence.wording import counted, percent
from robusttune.exporting.c import text
from robusttune.exporting.c.recording import Step, steps_to_check
from robusttune.exporting.fitted_fleet import fitted_facts
from robusttune.loop.description import UNTESTED
from robusttune.loop.export import CCode, Variable
from robusttune.loop.family import DIVERGENCE_FACTOR, Parameters
from robusttune.loop.loop_problem import LoopProblem
from robusttune.loop.trajectory import RELAXED
from robusttune.problem import Array
from robusttune.store.disk import write_whole
from robusttune.systems.scheduling import TIE
from robusttune.tuning.candidates import controller_name
from robusttune.tuning.finished_run import Run

# What check.c allows a move to differ by, as a share of the input's size: double, then single.
CHECK_TOLERANCE = (1e-6, 1e-2)


def export_c(
    run: Run,
    folder: str | os.PathLike[str],
    *,
    name: str | None = None,
    single: bool = False,
    force: bool = False,
    baseline: bool = False,
) -> list[Path]:
    """Write the tested controller as C99, with a program that checks it against the simulation.

    It writes the tuned controller even if that is not recommended, and the header then says so.

    Args:
        run: A finished run, from `open_run`.
        folder: The folder to write into.
        name: The name of the files, and the prefix of the names in C. By default the type of
            controller, such as "mpc".
        single: Whether to compute in single precision. The certificate is for double precision.
        force: Whether to replace existing files.
        baseline: Whether to write the baseline in place of the tuned controller.

    Returns:
        The paths of `name.h`, `name.c` and `check.c`.

    Raises:
        InputError: A file exists, or the controller cannot be written as C, as for a black box.
    """
    if name is not None:
        text.checked_name(name)
    problem = run.checked_problem()
    if run.was_loop:
        require_problem(problem, run.path)
    if not isinstance(problem, LoopProblem):
        raise InputError(
            f"{run.path} tuned a black box, which cannot be written as C. Export its parameters as "
            "data instead."
        )
    name, check = name or problem.family.name, Path(folder) / "check.c"
    if check.is_file() and f'#include "{name}.h"'.encode() not in check.read_bytes():
        check = check.with_name(f"{name}_check.c")  # another controller shares the folder
    paths = [Path(folder) / f"{name}.h", Path(folder) / f"{name}.c", check]
    for path in paths:
        if path.exists() and not force:
            raise InputError(f"{path} exists. Choose another folder, or use force (--force).")
    index = run.exported(baseline=baseline)
    sources = c_sources(problem, run.candidate(index), name, single, certificate_facts(run, index))
    for path, source in zip(paths, sources, strict=True):
        write_whole(path, [source.encode()])
    return paths


def c_sources(
    problem: LoopProblem, controller: Parameters, name: str, single: bool, facts: Mapping[str, str]
) -> list[str]:
    """The header, which starts with `facts`, the source and the check."""
    code = _whole_code(problem, controller)  # first, as it refuses what is too large to record
    steps = steps_to_check(problem, controller)
    if not steps:
        raise InputError(
            "this controller fails at its first step, so it cannot be checked. Tune again."
        )
    environment = text.templates(__package__, code.package)
    for function in (text.literal, text.initialiser, text.declaration):
        environment.filters[function.__name__] = partial(function, single=single)
    real, state = 4 if single else 8, code.memory + code.scratch
    context = vars(code) | {
        "name": name,
        "NAME": name.upper(),
        "version": __version__,
        "single": single,
        "real": "float" if single else "double",
        "f": "f" * single,
        "facts": with_untested(facts, problem),
        "family": problem.family,
        "signals": problem.signals,
        "state_bytes": 8 + sum((v.length or 1) * (real if v.is_real else 4) for v in state),
        "table_bytes": sum(
            c.values.size * (4 if c.values.dtype.kind == "i" else real) for c in code.constants
        ),
        "divergence": _largest_plausible(problem),
        "steps": steps,
        "RELAXED": RELAXED,
        "tie": 1 + TIE,
        "memory_size": _sizes(steps, code, problem),
        "check_tolerance": CHECK_TOLERANCE[single],
    }
    templates = ("header.h.jinja", "source.c.jinja", "check.c.jinja")
    return [environment.get_template(template).render(context) for template in templates]


def _whole_code(problem: LoopProblem, controller: Parameters) -> CCode:
    """The constants and memory that every controller has, and then its family's own."""
    own, model, signals = problem.export(controller).c_code(), problem.model, problem.signals
    seen, shared = problem.family.seen.scale, CCode(own.package)
    sizes = {"POINTS": model.points, "INPUTS": model.inputs, "OUTPUTS": model.outputs}
    shared.add("u_start", problem.task.u0, "The input before the first step, and its hard limits")
    shared.add("u_low", signals.u.low)
    shared.add("u_high", signals.u.high)
    shared.add("du_max", signals.du_max)
    shared.add("seen_scale", seen, "Typical sizes")
    shared.add("y_scale", signals.y.scale)
    shared.add("y_steady", model.y_steady, "The outputs at each operating point")
    if scheduler := signals.scheduler:
        sizes |= {"MEASURED": len(model.measured), "SCHEDULED": len(scheduler.columns)}
        shared.add("scheduled_column", scheduler.columns, "The measured inputs that pick the point")
        shared.add("scheduled_values", scheduler.points, "Their values at each operating point")
        shared.add("scheduled_span", scheduler.spans)
        shared.parts = {"measured", "scheduled"}
    note = "the last input. Set it if another was applied, as in manual mode"
    return replace(
        own,
        sizes=sizes | {"SEEN": len(seen)} | own.sizes,
        parts=shared.parts | own.parts,
        constants=shared.constants + own.constants,
        memory=[Variable("u", model.inputs, meaning=note), *own.memory],
    )


def _largest_plausible(problem: LoopProblem) -> float:
    """The deviation, in scales, that the C takes for a fault: far beyond any in the tasks."""
    model, signals, reached = problem.model, problem.signals, []
    for task in (problem.task_of(None, name) for name in problem.tasks):
        reached.append((task.reference - model.y_steady[task.schedule]) / signals.y.scale)
        reached.append(task.exogenous[:, : len(model.measured)])
        if not problem.family.sees_outputs:
            reached.append(np.vstack([task.x0, model.x_steady]) / signals.x.scale)
    return DIVERGENCE_FACTOR * max(float(np.abs(values).max(initial=1.0)) for values in reached)


def _sizes(steps: list[Step], code: CCode, problem: LoopProblem) -> Array:
    """What the check judges errors against: each input's scale or size, and each array's size."""
    largest = np.abs([step.after for step in steps]).max(axis=0)
    inputs, *others = np.split(largest, np.cumsum([v.length or 1 for v in code.memory])[:-1])
    sizes = [np.full(len(part), max(part.max(), 1e-30)) for part in others]
    return np.concatenate([np.maximum(inputs, problem.signals.u.scale), *sizes])


def with_untested(facts: Mapping[str, str], problem: LoopProblem) -> dict[str, str]:
    """The facts, and then the problem's own row on what no test covered."""
    return {**facts, **{label: row for label, row in problem.describe() if label == UNTESTED}}


def certificate_facts(run: Run, index: int | None) -> dict[str, str]:
    """What the C's header and the FMU say of a controller, by label."""
    advice, result = run.advice, run.result
    verdict, caution = result.verdict_on(index), run.export_warning(index)
    status, more = str(verdict.status), {}
    if (sample := result.margins_of(index)) and sample.margins:
        gain, phase = sample.margins["gain_margin"], sample.margins["phase_margin"]
        more["Margins"] = (
            f"at worst {gain.worst:.3g} dB on {counted(len(gain.values), 'plant')}, and "
            f"{phase.worst:.3g} degrees on {len(phase.values):,}"
        )
    if verdict.look and verdict.look.fleet.listed:
        status += f", from {verdict.look.fleet.rests_on}"
    elif verdict.confidence is not None:
        status += f", at {percent(verdict.confidence)} confidence, on sampled plants"
    if verdict.hazard:
        status = f"{status_text(verdict)}: {verdict.hazard}. On its requirements it is {status}"
    if tasks := result.specification.tasks:
        names = ", ".join(task.label for task in tasks)
        more["Tasks"] = f"{names}. {drawn_text(tasks)}".rstrip()
    return (
        ({"WARNING": caution} if caution else {})
        | {
            "Campaign": run.name,
            "Controller": f"{controller_name(index)}, digest {run.digest(index)}",
            "Fingerprint": run.fingerprint,
            "Requirements": f"{result.specification}, with risk {percent(result.settings.risk)}",
            "Status": status,
            "Recommendation": f"{advice.choice}. {advice.reason}",
        }
        | fitted_facts(result, index)
        | more
    )
