"""A tuned controller as .mat, .npz or JSON, and the samples as CSV."""

import io
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from robusttune.campaign.stored_campaign import require_problem
from robusttune.errors import InputError
from robusttune.exporting.fitted_fleet import fitted_fields
from robusttune.loop.export import Field, one_or_stack
from robusttune.loop.loop_problem import LoopProblem
from robusttune.problem import Array, plain_controller
from robusttune.store.controllers import encode_controller
from robusttune.store.disk import write_whole
from robusttune.store.json_data import to_json
from robusttune.tuning.finished_run import Run
from robusttune.tuning.saving import sample_lines

FILES = ("controller.mat", "controller.npz", "controller.json", "samples.csv")
FORMAT = 1


def export(
    run: Run,
    path: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
    baseline: bool = False,
) -> list[Path]:
    """Write the tested controller and its certificate as data, for MATLAB, NumPy or a spreadsheet.

    Args:
        run: A finished run, from `open_run`.
        path: A .mat, .npz or .json file; a .csv file, for the candidates' costs; or a folder, for
            all four. By default, the folder `export` within the run.
        force: Whether to replace existing files. Those in the default folder are always replaced.
        baseline: Whether the plain names, such as `Q`, hold the baseline and not the tuned
            controller.

    Returns:
        The paths written.

    Raises:
        InputError: A file exists, the suffix is not known, or a baseline is asked for and there is
            none.
    """
    target = run.path / "export" if path is None else Path(path)
    is_file = bool(target.suffix) and not target.is_dir()
    if is_file and target.suffix not in {Path(name).suffix for name in FILES}:
        raise InputError(f"{target}: cannot write {target.suffix}. Use .mat, .npz, .json or .csv.")
    paths = [target] if is_file else [target / name for name in FILES]
    for existing in paths:
        if existing.exists() and path is not None and not force:
            raise InputError(f"{existing} exists. Choose another name, or use force (--force).")
    index = run.exported(baseline=baseline)
    fields = {} if is_file and target.suffix == ".csv" else _fields(run, index)
    for file in paths:
        write_whole(
            file, sample_lines(run.result) if file.suffix == ".csv" else [_encode(fields, file)]
        )
    return paths


def _fields(run: Run, exported: int | None) -> dict[str, Field]:
    problem, result, advice = run.checked_problem(), run.result, run.advice
    fields: dict[str, Field] = {"format": FORMAT} | _tested(run, exported)
    fields |= {
        "recommendation": advice.choice,
        "reason": advice.reason,
        "threshold": result.threshold,
        "risk": result.settings.risk,
        "requirements": result.requirements,
        "specification": str(result.specification),
        "fingerprint": run.fingerprint,
    }
    others: dict[str, int | None] = {}
    if run.finalists:
        others["selected"] = run.finalists.index
    if exported != result.best_index:
        others["winner"] = result.best_index
    if advice.choice == "baseline" and _is_exportable(run, run.candidate(None)):
        others["baseline"] = None
    for suffix, index in others.items():
        fields |= {f"{name}_{suffix}": value for name, value in _tested(run, index).items()}
    if isinstance(problem, LoopProblem):
        fields |= _model_fields(problem) | problem.export(result.controller).settings()
    return fields


def _tested(run: Run, index: int | None) -> dict[str, Field]:
    """A controller, with what is known of it."""
    verdict = run.result.verdict_on(index)
    fields = _controller_fields(run, run.candidate(index)) | {
        "status": str(verdict.status),
        "confidence": verdict.confidence,
        "guaranteed_cost": verdict.guaranteed_cost,
        "guaranteed_cost_confidence": verdict.cost_confidence,
        "index": index,
        "digest": run.digest(index),
    }
    if verdict.hazard:
        fields["unsafe"] = verdict.hazard
    if (sample := run.result.margins_of(index)) and sample.margins:
        fields["margins"] = sample.to_dict()
    if verdict.look and (tasks := verdict.look.fleet.tasks):
        fields["task_names"] = list(tasks)
        fields["task_pass_rates"] = np.array([found.pass_rate for found in tasks.values()])
    fields |= fitted_fields(run.result, index)
    warning = run.export_warning(index)
    return fields | ({"warning": warning} if warning else {})


def _model_fields(problem: LoopProblem) -> dict[str, Field]:
    plant, model, signals = problem.model.nominal, problem.model, problem.signals
    fields: dict[str, Field] = {name: one_or_stack(getattr(plant, name)) for name in "ABCD"}
    fields |= {"dt": model.dt, "du_max": signals.du_max}
    fields |= {"x_steady": model.x_steady, "u_steady": model.u_steady}
    for letter in "xuy":
        channel = getattr(signals, letter)
        fields |= {f"{letter}_min": channel.low, f"{letter}_max": channel.high}
        fields |= {f"{letter}_{key}": getattr(channel, key) for key in ("names", "units", "scale")}
    if scheduler := signals.scheduler:
        fields |= {"schedule_by": np.array(model.measured)[scheduler.columns]}
    return fields | {"time_unit": signals.time_unit, "y_steady": model.y_steady}


def _is_exportable(run: Run, controller: object) -> bool:
    return controller is not None and encode_controller(run.problem, controller) is not None


def _controller_fields(run: Run, controller: object) -> dict[str, Field]:
    if isinstance(run.problem, LoopProblem):
        return run.problem.export(controller).gains()
    if run.was_loop or controller is None:
        require_problem(run.problem, run.path)
    if not _is_exportable(run, controller):
        raise InputError(
            f"a {type(controller).__name__} cannot be exported. Make the controller of numbers, "
            "arrays, lists and dicts, or take it from open_run(folder).result.controller."
        )
    return {"controller": plain_controller(run.problem, controller)}


def _flattened(name: str, value: Any) -> dict[str, Array]:
    """Arrays under names that MATLAB accepts. Nested parts join their names with underscores."""
    if not isinstance(value, dict):
        try:
            array = np.asarray(np.nan if value is None else value)
            if array.dtype != object:
                return {re.sub(r"\W", "_", name, flags=re.ASCII): array}
        except ValueError:
            pass
        value = dict(enumerate(value))
    parts = (_flattened(f"{name}_{key}".lstrip("_"), item) for key, item in value.items())
    arrays: dict[str, Array] = {}
    for key, array in (item for part in parts for item in part.items()):
        while key in arrays:  # names in another script all become underscores
            key += "_"
        arrays[key] = array
    return arrays


def _for_matlab(array: Array) -> Array:
    """MATLAB stacks along the last axis, computes poorly with integers, and lists text in cells."""
    if array.dtype.kind == "U":
        return array.astype(object) if array.ndim else array
    array = np.moveaxis(array, 0, 2) if array.ndim == 3 else array
    return array.astype(float) if array.dtype.kind == "i" else array


def _encode(fields: dict[str, Field], path: Path) -> bytes:
    if path.suffix == ".json":
        return to_json(fields, indent=None).encode()
    arrays: dict[str, Any] = _flattened("", fields)
    buffer = io.BytesIO()
    if path.suffix == ".npz":
        np.savez(buffer, **arrays)
    else:
        from scipy.io import savemat

        savemat(buffer, {key: _for_matlab(array) for key, array in arrays.items()})
    return buffer.getvalue()
