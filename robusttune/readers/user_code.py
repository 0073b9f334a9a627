"""The Python files that a campaign names."""

import hashlib
import importlib
import re
import sys
import traceback
from collections.abc import Callable
from pathlib import Path, PurePath
from types import ModuleType

from robusttune.errors import InputError, suggestion
from robusttune.readers.sources import Sources, located
from robusttune.validation import Given


def load_object(reference: str, sources: Sources) -> Given:
    """The module "file.py", or its attribute for "file.py:name"."""
    parts = re.fullmatch(r"(.+\.py)(?::(\w+))?", reference)
    if not parts:
        raise InputError(f"'{reference}' must have the form \"file.py:name\".")
    written, name = parts.groups()
    with located(written):
        module = _run_file(written, sources)
        if name is not None and not hasattr(module, name):
            public = [key for key in vars(module) if not key.startswith("_")]
            raise InputError(f"it defines no '{name}'. {suggestion(name, public)}")
    return module if name is None else getattr(module, name)


def load_function(reference: Given, sources: Sources) -> Callable[..., Given]:
    function = load_object(reference, sources) if isinstance(reference, str) else reference
    if not callable(function):
        raise InputError('it must be a function, named as "file.py:name".')
    return function


def _run_file(written: str, sources: Sources) -> ModuleType:
    """Run a file, and keep it and the neighbours that it imports out of `sys.modules`.

    They are then pickled by value, so workers need no copy of them on disk.
    """
    source, path = sources.read(written), sources.path(written).absolute()
    module = ModuleType(f"campaign_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__ = str(path)
    known, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.modules[module.__name__], sys.dont_write_bytecode = module, True
    sys.path.insert(0, str(path.parent))
    importlib.invalidate_caches()
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        place = f"line {lines[-1]}" if lines else "it"
        raise InputError(f"{place} raised {type(error).__name__}: {error}. Fix that.") from None
    finally:
        sys.path.remove(str(path.parent))
        sys.dont_write_bytecode = wrote_bytecode
        del sys.modules[module.__name__]
        neighbours = _forget_neighbours(set(sys.modules) - known, path.parent)
    for neighbour in neighbours:
        if neighbour.stat().st_size:
            sources.read(str(PurePath(written).parent / neighbour.relative_to(path.parent)))
    return module


def _forget_neighbours(names: set[str], folder: Path) -> list[Path]:
    files = []
    for name in sorted(names):
        file = Path(getattr(sys.modules[name], "__file__", None) or "")
        own = folder.joinpath(*name.split("."))
        if file in (own.with_suffix(".py"), own / "__init__.py"):
            del sys.modules[name]
            files.append(file)
    return files
