"""One writer at a time, and no file ever half written."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import filelock

from robusttune.errors import InputError
from robusttune.store.json_data import to_json

LOCK, PARTIAL = ".lock", ".partial"


def write_whole(path: Path, pieces: Iterable[bytes]) -> None:
    partial = path.with_name(path.name + PARTIAL)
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


def write_json(path: Path, value: object) -> None:
    write_whole(path, [to_json(value).encode()])


def lock(path: Path, cleanup: ExitStack) -> None:
    """The operating system holds the lock, so it ends with its process, however that ends."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        cleanup.enter_context(filelock.FileLock(path / LOCK, timeout=0, thread_local=False))
    except filelock.Timeout:
        raise InputError(
            f"{path} is in use by another writer. Wait for it to finish, or choose a new folder."
        ) from None
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        raise InputError(f"cannot write to {path} ({error.strerror}). Choose another.") from None
