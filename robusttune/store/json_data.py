"""Strict JSON."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from robusttune.errors import InputError


def strict(value: Any) -> Any:
    """For strict JSON: arrays become lists, records dicts, and infinity and NaN null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: object, indent: int | None = 2) -> str:
    return json.dumps(strict(value), indent=indent, allow_nan=False) + "\n"


def read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error}). Restore it from a copy.") from None


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report any error as damage to this file, which can be rebuilt from the journal."""
    try:
        yield
    except InputError:
        raise
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged ({error!r:.100}). Run the command that wrote it again, which "
            "rebuilds it from the journal."
        ) from None
