"""[baseline]: values given by name, or in a file such as an earlier export."""

import json

from robusttune.errors import InputError
from robusttune.readers import matlab
from robusttune.readers.models import read_arrays
from robusttune.readers.sources import Sources, damage_reported, decode, located
from robusttune.validation import Given, Section


class FileSection(Section):
    file: str | None = None


def baseline_values(
    section: FileSection, names: tuple[str, ...], sources: Sources
) -> dict[str, Given]:
    """The named parameters from the section's file and from its keys, which take precedence."""
    given: dict[str, Given] = {}
    if section.file is not None:
        with located(section.file):
            found = _read(section.file, sources.read(section.file), names)
            if not (given := {name: found[name] for name in names if name in found}):
                raise InputError(f"it holds none of {', '.join(names)}. Save those.")
    return given | {name: value for name, value in section if name in names and value is not None}


def _read(name: str, data: bytes, names: tuple[str, ...]) -> dict[str, Given]:
    if name.lower().endswith(".json"):
        with damage_reported("JSON file"):
            return dict(json.loads(decode(data)))
    arrays = read_arrays(name, data, [key.lower() for key in names])
    if name.lower().endswith(".mat"):
        return {key: matlab.points_first(value) for key, value in arrays.items()}
    return arrays
