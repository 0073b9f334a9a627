"""A run folder on disk: one writer at a time, and no file ever half written."""

import os
from collections.abc import Collection, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from robusttune import __version__
from robusttune.errors import InputError
from robusttune.store.json_data import read_json, strict, to_json

FORMAT = 1
MANIFEST, INPUTS, _LOCK, _PARTIAL = "run.json", "inputs", ".lock", ".partial"


def write_whole(path: Path, pieces: Iterable[bytes]) -> None:
    partial = path.with_name(path.name + _PARTIAL)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if partial.exists():
            partial.unlink()


def write_json(path: Path, value: Any) -> None:
    write_whole(path, [to_json(value).encode()])


def read_manifest(path: Path) -> dict[str, Any]:
    if not (path / MANIFEST).is_file():
        raise InputError(
            f"{path} is not a run folder: it has no {MANIFEST}. Give the folder that `tune` named."
        )
    manifest = read_json(path / MANIFEST)
    if manifest.get("format") != FORMAT:
        raise InputError(
            f"{path / MANIFEST}: format is {manifest.get('format')!r}, and this version reads "
            f"{FORMAT}. Upgrade robusttune."
        )
    for key in ("kind", "name", "settings", "model", "numpy"):
        if key not in manifest:
            raise InputError(f"{path / MANIFEST}: {key} is missing. Restore the file from a copy.")
    return manifest


def journal_path(folder: Path | None, name: str) -> Path | None:
    return folder and folder / "journal" / f"{name}.csv"


def lock(path: Path, cleanup: ExitStack) -> None:
    """The operating system holds the lock, so it ends with its process, however that ends."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        cleanup.enter_context(filelock.FileLock(path / _LOCK, timeout=0, thread_local=False))
    except filelock.Timeout:
        raise InputError(
            f"{path} is in use by another writer. Wait for it to finish, or choose a new folder."
        ) from None
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        raise InputError(f"cannot write to {path} ({error.strerror}). Choose another.") from None


def claim(
    path: Path,
    kind: str,
    problem: Any,
    settings: Mapping[str, Any],
    adjustable: Collection[str],
    cleanup: ExitStack,
) -> str | None:
    """Lock the folder, and start it or check that it holds this same run.

    Returns None where the manifest vouches for the model, and else a note for `check_unchanged`.
    """
    names = {entry.name for entry in path.iterdir()} if path.is_dir() else set()
    if MANIFEST not in names and names - {_LOCK, MANIFEST + _PARTIAL}:
        raise InputError(f"{path} holds other files and no run. Choose a new or empty folder.")
    lock(path, cleanup)
    origin = getattr(problem, "origin", None)
    files = origin.files if origin else {}
    manifest = {
        "format": FORMAT,
        "kind": kind,
        "name": origin.name if origin else path.absolute().name,
        "robusttune": __version__,
        "numpy": np.__version__,
        "settings": strict(dict(settings)),
        "model": dict(origin.fingerprint) if origin else {},
    }
    if (path / MANIFEST).exists():
        stored = read_manifest(path)
        before, now = ({"kind": m["kind"]} | m["settings"] | m["model"] for m in (stored, manifest))
        if changed := differences(before, now, adjustable):
            raise InputError(
                f"{path} holds another run: {changed}. Undo that to continue it, or choose a new "
                "folder."
            )
        manifest = stored
    else:
        write_json(path / MANIFEST, manifest)
    for name, data in files.items():
        if not (path / INPUTS / name).exists():
            write_whole(path / INPUTS / name, [data])
    if manifest["numpy"] != np.__version__:
        return f" (under NumPy {manifest['numpy']} then, and {np.__version__} now)"
    return None if files else ""


def differences(
    before: Mapping[str, Any], now: Mapping[str, Any], ignored: Collection[str] = ()
) -> str:
    changes = [
        f"{key} has changed"
        if key.startswith("file ")
        else f"{key} was {before.get(key, 'not set')} and is now {now.get(key, 'not set')}"
        for key in {**before, **now}
        if key not in ignored and before.get(key) != now.get(key)
    ]
    return "; ".join(changes[:5])
