"""A tuned controller as .mat, .npz or JSON, and the samples as CSV."""

import io
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from robusttune.campaign.stored_campaign import require_problem
from robusttune.errors import InputError
from robusttune.store.json_data import encode_controller, to_json
from robusttune.store.manifest import write_whole
from robusttune.tuning.finished_run import Run, sample_lines

FILES = ("controller.mat", "controller.npz", "controller.json", "samples.csv")
FORMAT = 1


def export(
    run: Run, path: str | os.PathLike[str] | None = None, *, force: bool = False
) -> list[Path]:
    """Write the file that `path` names by its suffix, or all four into a folder. Returns them.

    The default is the folder `export` within the run. Elsewhere, replacing a file needs `force`.
    """
    target = run.path / "export" if path is None else Path(path)
    is_file = bool(target.suffix) and not target.is_dir()
    if is_file and target.suffix not in {Path(name).suffix for name in FILES}:
        raise InputError(f"{target}: cannot write {target.suffix}. Use .mat, .npz, .json or .csv.")
    paths = [target] if is_file else [target / name for name in FILES]
    for existing in paths:
        if existing.exists() and path is not None and not force:
            raise InputError(f"{existing} exists. Choose another name, or use force (--force).")
    fields = {} if is_file and target.suffix == ".csv" else _fields(run)
    for file in paths:
        write_whole(
            file, sample_lines(run.result) if file.suffix == ".csv" else [_encode(fields, file)]
        )
    return paths


def _fields(run: Run) -> dict[str, Any]:
    result, problem, finalists = run.result, run.problem, run.finalists
    fields = {"format": FORMAT} | _controller_fields(run, result.controller)
    fields |= {
        "status": str(run.status),
        "index": result.best_index,
        "threshold": result.threshold,
    }
    if finalists:
        selected = _controller_fields(run, run.candidate(finalists.index))
        selected |= {"index": finalists.index, "status": str(finalists.status)}
        fields |= {f"{name}_selected": value for name, value in selected.items()}
    if _is_mpc(problem):
        plant, model, signals = problem.nominal_plant, problem.model, problem.signals
        fields |= {name: _one_or_stack(getattr(plant, name)) for name in "ABCD"}
        fields |= {"dt": model.dt, "horizon": problem.horizon, "du_max": signals.du_max}
        fields |= {"x_steady": model.x_steady, "u_steady": model.u_steady}
        for letter in "xuy":
            channel = getattr(signals, letter)
            fields |= {f"{letter}_min": channel.low, f"{letter}_max": channel.high}
    return fields


def _is_mpc(problem: Any) -> bool:
    from robusttune.mpc.problem import MpcProblem

    return isinstance(problem, MpcProblem)


def _one_or_stack(matrices: Any) -> Any:
    return matrices[0] if len(matrices) == 1 else matrices


def _controller_fields(run: Run, controller: Any) -> dict[str, Any]:
    if _is_mpc(run.problem):
        mpc = run.problem.controller(controller)
        return {name: _one_or_stack(getattr(mpc, name)) for name in "QRPK"}
    if run._was_mpc or controller is None:
        require_problem(run.problem, run.path)
    if encode_controller(run.problem, controller) is None:
        raise InputError(
            f"a {type(controller).__name__} cannot be exported. Make the controller of numbers, "
            "arrays, lists and dicts, or take it from open_run(folder).result.controller."
        )
    plain = run.problem.to_plain(controller) if hasattr(run.problem, "to_plain") else controller
    return {"controller": plain}


def _flattened(name: str, value: Any) -> dict[str, Any]:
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
    return {key: array for part in parts for key, array in part.items()}


def _encode(fields: dict[str, Any], path: Path) -> bytes:
    if path.suffix == ".json":
        return to_json(fields, indent=None).encode()
    arrays, buffer = _flattened("", fields), io.BytesIO()
    if path.suffix == ".npz":
        np.savez(buffer, **arrays)
    else:
        from scipy.io import savemat

        # MATLAB stacks along the last axis, and computes poorly with integers.
        arrays = {key: np.moveaxis(a, 0, 2) if a.ndim == 3 else a for key, a in arrays.items()}
        savemat(
            buffer,
            {key: a.astype(float) if a.dtype.kind == "i" else a for key, a in arrays.items()},
        )
    return buffer.getvalue()
