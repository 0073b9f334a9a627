"""Writing the header, the source and the check."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from robusttune import __version__
from robusttune.campaign.stored_campaign import require_problem
from robusttune.controllers.mpc.limits import LIMIT_TOLERANCE, RELAXED
from robusttune.controllers.mpc.regulator.targets import ROUNDED_REFERENCE
from robusttune.errors import InputError
from robusttune.evidence.wording import percent
from robusttune.exporting.c import text
from robusttune.exporting.c.recording import steps_to_check
from robusttune.exporting.c.tables import Data, controller_data
from robusttune.loop.loop_problem import MpcProblem
from robusttune.store.disk import write_whole
from robusttune.tuning.finished_run import Run

# What check.c allows a move to differ by, as a share of the input's size: double, then single.
CHECK_TOLERANCE = (1e-6, 1e-2)


def export_c(
    run: Run,
    folder: str | os.PathLike[str],
    *,
    name: str = "mpc",
    single: bool = False,
    force: bool = False,
) -> list[Path]:
    """Write the tested MPC as C99: `name`.h, `name`.c and check.c. Returns them.

    `single` computes in floats. Replacing a file needs `force`.
    """
    text.checked_name(name)
    problem = require_problem(run.problem, run.path) if run.was_mpc else run.problem
    if not isinstance(problem, MpcProblem):
        raise InputError(
            f"{run.path} tuned a black box, and only an MPC can be written as C. Export its "
            "parameters as data instead."
        )
    check = Path(folder) / "check.c"
    if check.is_file() and f'#include "{name}.h"'.encode() not in check.read_bytes():
        check = check.with_name(f"{name}_check.c")  # another controller shares the folder
    paths = [Path(folder) / f"{name}.h", Path(folder) / f"{name}.c", check]
    for path in paths:
        if path.exists() and not force:
            raise InputError(f"{path} exists. Choose another folder, or use force (--force).")
    sources = c_sources(problem, run.candidate(run.advice.index), name, single, _certificate(run))
    for path, source in zip(paths, sources, strict=True):
        write_whole(path, [source.encode()])
    return paths


def c_sources(
    problem: MpcProblem, weights: Any, name: str, single: bool, facts: Mapping[str, str]
) -> list[str]:
    """The header, which starts with `facts`, the source and the check."""
    controller = problem.controller(weights)
    data = controller_data(controller)  # first, as it refuses what is too large to record
    steps = steps_to_check(problem, weights)
    if not steps:
        raise InputError(
            "this controller fails at its first step, so it cannot be checked. Tune again."
        )
    form, real = controller.formulation, 4 if single else 8
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["comment"] = text.comment
    for function in (text.literal, text.initialiser, text.declaration):
        environment.filters[function.__name__] = partial(function, single=single)
    fields = _state_fields(data)
    context = {
        "name": name,
        "NAME": name.upper(),
        "version": __version__,
        "single": single,
        "real": "float" if single else "double",
        "f": "f" * single,
        "facts": facts,
        "form": form,
        "signals": problem.signals,
        "sizes": data.sizes,
        "tables": data.tables,
        "parts": data.parts,
        "fields": fields,
        "state_bytes": 8
        + sum(count * (real if kind == "real" else 4) for kind, _, count in fields),
        "table_bytes": sum(
            t.values.size * (4 if t.values.dtype.kind == "i" else real) for t in data.tables
        ),
        "divergence": controller.task.divergence,
        "limit_tolerance": LIMIT_TOLERANCE,
        "rounded_reference": ROUNDED_REFERENCE,
        "steps": steps,
        "RELAXED": RELAXED,
        "memory_size": _sizes(steps, problem),
        "check_tolerance": CHECK_TOLERANCE[single],
    }
    templates = ("header.h.jinja", "source.c.jinja", "check.c.jinja")
    return [environment.get_template(template).render(context) for template in templates]


def _sizes(steps: list[Any], problem: MpcProblem) -> Any:
    """What the check judges errors against: each input's scale or size, and the estimate's size."""
    largest, m = np.abs([step.after for step in steps]).max(axis=0), problem.model.inputs
    estimate = np.full(len(largest) - m, max(largest[m:].max(initial=0), 1e-30))
    return np.append(np.maximum(largest[:m], problem.signals.u.scale), estimate)


def _state_fields(data: Data) -> list[tuple[str, str, int]]:
    """Each with its type and length. Scratch lives here too, so the stack stays small."""
    size = data.sizes
    reals = {
        "u": size["INPUTS"],
        "estimate": size.get("ESTIMATES", 0),
        "features": size["FEATURES"],
    }
    reals |= {
        "scratch": max(size.get("ESTIMATES", 0), size["SEEN"], 2 * size["OUTPUTS"], size["INPUTS"])
    }
    reals |= {"target": size["TARGETS"] + 1} if "TARGETS" in size else {}
    integers = {}
    if "limits" in data.parts:
        held = size["MOST_HELD"]
        reals |= {"centre": size["SIGNALS"]} | dict.fromkeys(
            ("low", "high", "values"), size["MOST_ROWS"]
        )
        reals |= dict.fromkeys(("side", "multiplier", "change", "half_change", "image"), held)
        reals |= {"w": size["MOST_COLUMNS"], "factor": held * held, "tolerance": 1}
        integers = {
            "held": held,
            "size": 1,
            "suspect": size["MOST_ROWS"],
            "suspects": 1,
            "held_for": 1,
        }
    kinds = (("real", reals), ("int", integers))
    return [(kind, name, n) for kind, lengths in kinds for name, n in lengths.items() if n]


def _certificate(run: Run) -> dict[str, str]:
    advice, result = run.advice, run.result
    verdict, caution = result.verdict_on(advice.index), run.caution(advice.index)
    status = str(verdict.status)
    if verdict.confidence is not None:
        status += f", at {percent(verdict.confidence)} confidence, on sampled plants"
    return ({"WARNING": caution} if caution else {}) | {
        "Campaign": run.name,
        "Fingerprint": run.fingerprint,
        "Requirements": f"{result.specification}, with risk {percent(result.settings.risk)}",
        "Status": status,
        "Recommendation": f"{advice.choice}. {advice.reason}",
    }
