"""An FMU's zip archive: checking it, finding its binary, and unpacking it."""

import io
import re
import shutil
import zipfile
from pathlib import Path, PurePosixPath

from robusttune.errors import InputError
from robusttune.readers.sources import MAX_UNPACKED_BYTES, damage_reported

DESCRIPTION = "modelDescription.xml"
MAX_ENTRIES, MAX_DESCRIPTION_BYTES = 20_000, 100_000_000


def _path(entry: zipfile.ZipInfo) -> PurePosixPath:
    """Some tools on Windows write backslashes."""
    return PurePosixPath(entry.filename.replace("\\", "/"))


def checked_files(data: bytes) -> list[str]:
    """The paths in an archive that is whole, within the limits, and stays in its folder."""
    with damage_reported("FMU"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        entries = archive.infolist()
        size = sum(entry.file_size for entry in entries)
        if size > MAX_UNPACKED_BYTES or len(entries) > MAX_ENTRIES:
            raise InputError(
                f"it is too large: it unpacks to {size / 1e6:.0f} MB in {len(entries):,} files, "
                f"and the limits are {MAX_UNPACKED_BYTES / 1e6:.0f} MB and {MAX_ENTRIES:,}. Export "
                "it without sources and other platforms' binaries."
            )
        for entry in entries:
            path = _path(entry)
            if path.is_absolute() or ".." in path.parts or re.match("[A-Za-z]:", entry.filename):
                raise InputError(
                    f"its path {entry.filename!r:.120} leaves the FMU's folder. Do not use it."
                )
            if str(path) == DESCRIPTION and entry.file_size > MAX_DESCRIPTION_BYTES:
                raise InputError(
                    f"its {DESCRIPTION} is over the limit of {MAX_DESCRIPTION_BYTES / 1e6:.0f} MB. "
                    "Export it with its local variables hidden."
                )
        if broken := archive.testzip():
            raise InputError(f"it is damaged, in {broken!r:.120}. Copy or export it again.")
    files = [str(_path(entry)) for entry in entries if not _is_folder(entry)]
    if DESCRIPTION not in files:
        raise InputError(f"there is no {DESCRIPTION} at its top, so it is no FMU. Export it again.")
    return files


def _is_folder(entry: zipfile.ZipInfo) -> bool:
    return entry.filename.endswith(("/", "\\"))


def description_text(data: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return archive.read(DESCRIPTION)


def missing_binary(files: list[str], version: int, identifier: str) -> str | None:
    """What to say if it has none for this machine."""
    import fmpy

    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    if (wanted := f"binaries/{platform}/{identifier}{fmpy.sharedLibraryExtension}") in files:
        return None
    found = (re.fullmatch(r"binaries/([^/]+)/[^/]+\.(so|dll|dylib)", file) for file in files)
    others = sorted({match[1] for match in found if match} - {platform})
    has = f"It has binaries for {', '.join(others):.200}." if others else "It has no other."
    remedy = f"Export it for {platform}"
    if any(file.startswith("sources/") for file in files):
        remedy += ", or build its sources with `fmpy compile`"
    return f"it has no binary for this machine: {wanted:.200} is missing. {has} {remedy}."


def unpack(data: bytes, folder: Path) -> None:
    """Of a checked archive. The folder appears only once it is whole."""
    partial = folder.with_suffix(".partial")
    (partial / "resources").mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for entry in archive.infolist():
            target = partial / _path(entry)
            (target if _is_folder(entry) else target.parent).mkdir(parents=True, exist_ok=True)
            if not _is_folder(entry):
                with archive.open(entry) as source, target.open("wb") as copy:
                    shutil.copyfileobj(source, copy)
                target.chmod(0o700)  # some start a program of their own
    partial.rename(folder)
