"""What a run folder recognises its campaign by."""

import hashlib
from collections.abc import Mapping

import numpy as np

from robusttune.validation import Given


def fingerprint_of(
    sections: Mapping[str, Given], files: Mapping[str, bytes], solver: str
) -> dict[str, str]:
    """A short text for each key and file of the campaign. Settings are compared separately."""
    settings = ("name", "tuning", "requirements")
    model = {key: value for key, value in sections.items() if key not in settings}
    if isinstance(tasks := model.get("task"), list | tuple):
        model |= {f"task {i + 1}" if i else "task": task for i, task in enumerate(tasks)}
    described = _describe(model, "")
    digests = {f"file {file}": _digest(data) for file, data in files.items()}
    return described | {"solver": solver} | digests


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _describe(value: Given, place: str) -> dict[str, str]:
    """A short text for each key, so that a run folder can name what has changed."""
    if hasattr(value, "dt") and hasattr(value, "gain"):
        value = {
            name: repr(np.ravel(getattr(value, name)).tolist())
            for name in ("zeros", "poles", "gain", "dt")
        }
    if hasattr(value, "dt") and hasattr(value, "num"):
        value = {name: getattr(value, name) for name in ("num", "den", "dt")}
    if hasattr(value, "dt") and hasattr(value, "A"):
        value = {name: getattr(value, name) for name in ("A", "B", "C", "D", "dt")}
    if isinstance(value, list | tuple) and any(hasattr(item, "dt") for item in value):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        parts = (_describe(item, f"{place}.{key}".lstrip(".")) for key, item in value.items())
        return {key: text for part in parts for key, text in part.items()}
    try:
        text = repr(np.asarray(value, dtype=float).tolist())
    except (TypeError, ValueError):
        # Functions have no stable description. A change in one shows when a run is replayed.
        text = "a function" if callable(value) else repr(value)
    return {place: text if len(text) <= 60 else _digest(text.encode())}
