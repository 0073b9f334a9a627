"""Reading the user's files: once, within a size limit, and remembered for the run folder."""

import codecs
import io
import json
import math
import os
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath

from robusttune.errors import InputError
from robusttune.user_objects import is_users_file

MAX_FILE_BYTES = 100_000_000
MAX_TEXT_BYTES = 20_000_000
MAX_UNPACKED_BYTES = 400_000_000


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put the place in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Binary readers raise almost anything on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            f"it is damaged, or unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:.0f} "
            "MB. Save only what is needed."
        ) from None
    except Exception as error:
        raise InputError(
            f"not a readable {kind}; it may be truncated ({error!s:.100}). Save it again."
        ) from None


def check_unpacked_size(data: bytes, limit: int = MAX_UNPACKED_BYTES) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limit:
            raise InputError(
                f"it unpacks to more than the limit of {limit / 1e6:.0f} MB. "
                "Save only what is needed."
            )


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"there is no such file (looked for {path}). Check the path.")
        if (size := path.stat().st_size) > limit:
            raise InputError(
                f"the file has {size / 1e6:.0f} MB, and the limit is {limit / 1e6:.0f} MB. "
                "Save only what is needed."
            )
        if not size:
            raise InputError("the file is empty. Save it again.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}). Check its permissions.") from None


def decode(data: bytes) -> str:
    """Text as editors and spreadsheets save it. A code page can only affect names, not numbers."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise InputError(f"the {encoding} text is truncated. Save it again.") from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file. Save it as text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def stored_name(written: str) -> str:
    """Where a run folder keeps its copy of a file, whatever path the campaign gives for it."""
    path = PurePath(os.path.normpath(written.replace("\\", "/")))
    parts = ["_root", *path.parts[1:]] if path.anchor else path.parts
    return "/".join("_up" if part == ".." else part for part in parts)


class Sources:
    """The files that one campaign names. `stored` says that they are a run folder's copies.

    `as_format` reads them as they were read when folders had that old format, faults and all.
    """

    def __init__(self, folder: Path, *, stored: bool = False, as_format: int | None = None) -> None:
        # What format 2 overlooked, format 1 did too.
        self.as_format_1, self.as_format_2 = as_format == 1, as_format in (1, 2)
        self._folder, self.stored = folder, stored
        self.files: dict[str, bytes] = {}
        self.readings: list[str] = []
        self.warnings: list[str] = []
        self._written: set[str] = set()
        self._data: list[str] = []
        # Files that a run folder lacks unless they are listed, each with the code that needs it.
        self._read_by_code: dict[str, str] = {}
        self._reused_by_code: dict[str, str] = {}
        self._reused_since = math.inf
        # The user's modules that the code imports from other folders. A run folder has only a hash.
        self.shared_modules: dict[str, bytes] = {}

    def refuse(self, message: str) -> None:
        """Refuse what the released readers let through, unless this is one of their folders."""
        if not self.as_format_2:
            raise InputError(message)

    def path(self, written: str) -> Path:
        return self._folder / (stored_name(written) if self.stored else written.replace("\\", "/"))

    def read(self, written: str) -> bytes:
        self.files[stored_name(written)] = data = read_bytes(self.path(written))
        self._written.add(written)
        return data

    def read_data(self, key: str, files: Iterable[str]) -> None:
        """Files that only the user's code understands."""
        for written in files:
            with located(f"{key}: {written}"):
                self.read(written)
            self._data.append(written)

    def note_reads(self, code: str, opened: Iterable[str]) -> None:
        """Note the files that this Python file opened in its folder or the campaign's."""
        for file in opened:
            if file.endswith((".py", ".pyc")) or not is_users_file(file):
                continue
            for folder in (self._folder, self.path(code).parent):
                with suppress(ValueError):  # it is elsewhere
                    parts = Path(file).relative_to(os.path.normpath(folder.absolute())).parts
                    # Libraries keep their settings and caches in such folders.
                    hidden = any(part.startswith((".", "__pycache__")) for part in parts)
                    if not hidden and Path(file).is_file():
                        written = PurePath(os.path.relpath(file, self._folder)).as_posix()
                        self._read_by_code.setdefault(written, code)

    def note_reused(self, code: str, modules: Iterable[str], since: int) -> None:
        """Note the modules that this Python file imports, and the program has had `since` then."""
        self._reused_by_code |= dict.fromkeys(modules, code)
        self._reused_since = min(self._reused_since, since)

    def stale_data(self) -> list[str]:
        """A warning, if the program's earlier imports may have read other data than these hold."""
        data = (name for name in self._data if not name.endswith(".py"))
        if not (newer := [x for x in data if self.path(x).stat().st_mtime_ns > self._reused_since]):
            return []
        modules = ", ".join(self._reused_by_code)
        return [
            f"{', '.join(newer)} may have changed since your program imported {modules}. If it is "
            "read there, the old values are still in use. Restart Python, or call "
            "importlib.reload, and load the campaign again."
        ]

    def unlisted_data(self) -> list[str]:
        """Warnings, if the code needs files that a run folder would lack."""
        kept, warnings = {self.path(name).resolve() for name in self._written}, []
        for needed, verb, why in (
            (self._read_by_code, "reads", "though report and export need the model"),
            (
                self._reused_by_code,
                "imports",
                "as your program's earlier import is used, with any attributes that it has set",
            ),
        ):
            if lacking := [name for name in needed if self.path(name).resolve() not in kept]:
                warnings.append(
                    f"{needed[lacking[0]]} {verb} {', '.join(lacking)}, which the run folder will "
                    f"not hold, {why}. At the top of the campaign, add data = "
                    f"{json.dumps(lacking, ensure_ascii=False)}."
                )
        return [] if self.stored else warnings
