"""run.json, which says what a folder holds, so that no other run is mixed into it."""

from collections.abc import Collection, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from robusttune import __version__
from robusttune.errors import InputError
from robusttune.problem import REDEFINED, Origin
from robusttune.store import old_formats
from robusttune.store.disk import LOCK, PARTIAL, lock, write_json, write_whole
from robusttune.store.json_data import read_json, strict
from robusttune.store.looks import Entry, read_entries

FORMAT = 3
# The definitions of a closed loop's measures. Folders begun under the first have no such key.
MEASURES = 2
# Likewise the search's procedure. The first is kept, and no release had the second.
PROCEDURE = 3
MANIFEST, INPUTS = "run.json", "inputs"


@dataclass(frozen=True)
class Manifest:
    """`model` is a campaign's fingerprint, and `given` the settings that were no defaults.

    `code` is the digest of a problem built in Python or of a campaign's shared modules, and
    `plants` that of a test rig's fleet.
    `controllers` are digests of where they come from. `libraries` are the versions under which
    its own stages last ran or were checked. It was begun under `measures` and `procedure`.
    """

    folder: Path
    format: int
    kind: str
    name: str
    numpy: str
    settings: dict[str, Any]
    model: dict[str, str]
    robusttune: str | None = None
    given: dict[str, Any] | None = None
    code: str | None = None
    plants: str | None = None
    controllers: dict[str, str] = field(default_factory=dict)
    libraries: dict[str, str] = field(default_factory=dict)
    measures: int | None = None
    procedure: int | None = None

    @property
    def is_loop(self) -> bool:
        return "task.steps" in self.model

    @property
    def has_earlier_measures(self) -> bool:
        return self.is_loop and self.measures is None

    @property
    def redefined(self) -> set[str]:
        """The measures that need not repeat, with the cost if it weighs any of them."""
        if not self.has_earlier_measures:
            return set()
        weighed = any(f"cost.{name}" in self.model for name in REDEFINED)
        return {*REDEFINED, *["cost"] * weighed}


_STORED = [item.name for item in fields(Manifest)[1:]]


def read_manifest(path: Path) -> Manifest:
    if not (path / MANIFEST).is_file():
        raise InputError(
            f"{path} is not a run folder: it has no {MANIFEST}. Give the folder that `tune` named."
        )
    manifest = read_json(path / MANIFEST)
    if manifest.get("format") not in range(1, FORMAT + 1):
        raise InputError(
            f"{path / MANIFEST}: format is {manifest.get('format')!r}, and this version reads "
            f"up to {FORMAT}. Upgrade robusttune."
        )
    for key in ("kind", "name", "settings", "model", "numpy"):
        if key not in manifest:
            raise InputError(f"{path / MANIFEST}: {key} is missing. Restore the file from a copy.")
    return Manifest(path, **{key: manifest[key] for key in _STORED if key in manifest})


def procedure_of(path: Path | None) -> int | None:
    return read_manifest(path).procedure if path and (path / MANIFEST).exists() else PROCEDURE


def require_one_run(manifest: Manifest) -> None:
    """Refuse a trade-off's folder, where one of the runs in it is meant."""
    if manifest.kind != "tune" and (runs := sorted(manifest.folder.glob(f"*/{MANIFEST}"))):
        raise InputError(
            f"{manifest.folder} holds several runs. Give one of them, such as {runs[0].parent}."
        )


def entries_of(path: Path) -> list[Entry]:
    """The folder's record of evidence, in whichever format it is."""
    return old_formats.entries(path) if read_manifest(path).format == 1 else read_entries(path)


def claim(
    path: Path,
    kind: str,
    origin: Origin | None,
    settings: Mapping[str, Any],
    adjustable: Collection[str],
    cleanup: ExitStack,
) -> Manifest:
    """Lock the folder, and check that it is new or holds this same run. Returns its manifest.

    Nothing is written until `commit`, so that the model can be checked first.
    """
    names = {entry.name for entry in path.iterdir()} if path.is_dir() else set()
    if MANIFEST not in names and names - {LOCK, MANIFEST + PARTIAL}:
        raise InputError(f"{path} holds other files and no run. Choose a new or empty folder.")
    lock(path, cleanup)
    name, model = (origin.name, origin.fingerprint) if origin else (path.absolute().name, {})
    described = strict(dict(settings)), dict(model)
    manifest = Manifest(path, FORMAT, kind, name, np.__version__, *described, __version__)
    if not (path / MANIFEST).exists():
        return replace(manifest, measures=MEASURES, procedure=PROCEDURE)
    stored = read_manifest(path)
    before, now = ({"kind": m.kind} | m.settings | m.model for m in (stored, manifest))
    if changed := differences(before, now, adjustable):
        raise InputError(
            f"{path} holds another run: {changed}. Undo that to continue it, or choose a new "
            "folder."
        )
    return stored


def commit(manifest: Manifest, origin: Origin | None = None, *, mistested: bool = False) -> None:
    """Make a locked folder ready to be written to."""
    path = manifest.folder
    if manifest.format < FORMAT:
        old_formats.upgrade(path, manifest.format, mistested=mistested)
    stored = {key: value for key in _STORED if (value := getattr(manifest, key)) is not None}
    write_json(path / MANIFEST, stored | {"format": FORMAT})
    for name, data in origin.files.items() if origin else ():
        if not (path / INPUTS / name).exists():
            write_whole(path / INPUTS / name, [data])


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
