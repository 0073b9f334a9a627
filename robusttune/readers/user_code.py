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
from robusttune.readers.opened_files import noting_reads
from robusttune.readers.sources import Sources, located
from robusttune.readers.user_modules import (
    already_imported,
    files_of,
    forget_neighbours,
    import_time,
    is_current,
    reached,
    set_aside,
    stop_caching,
)
from robusttune.running.from_source import import_from_source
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
    import_from_source()
    imported = {name: files_of(name, path.parent) for name in already_imported(path.parent)}
    shared = {name: (file,) for name, file in _from_elsewhere(path).items()}
    # They may be older than the files, or from another folder. If not, they are used as they are,
    # as the program may have set their attributes.
    reused = all(is_current(name, files) for name, files in (imported | shared).items())
    earlier = {} if reused else set_aside(list(imported | shared))
    known, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.modules[module.__name__], sys.dont_write_bytecode = module, True
    sys.path.insert(0, str(path.parent))
    importlib.invalidate_caches()
    opened: list[str] = []
    try:
        with noting_reads(opened):
            exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(_failure(error, path, sources)) from None
    finally:
        fresh = [sys.modules[name] for name in earlier if name in sys.modules]
        new = (sys.modules[name] for name in set(sys.modules) - known)
        stop_caching(one for one in new if isinstance(one, ModuleType))
        neighbours = forget_neighbours(set(sys.modules) - known, path.parent)
        sys.path.remove(str(path.parent))
        sys.dont_write_bytecode = wrote_bytecode
        del sys.modules[module.__name__]
        sys.modules.update(earlier)
        for twin in fresh:  # under its own name it would be pickled as the earlier one
            twin.__name__ = f"campaign_{twin.__name__}"

    def as_written(files: list[Path]) -> list[str]:
        nonempty = (file.relative_to(path.parent) for file in files if file.stat().st_size)
        return [(PurePath(written).parent / file).as_posix() for file in nonempty]

    for neighbour in as_written(neighbours):
        sources.read(neighbour)
    if kept := {name: file for name, file in reached(path).items() if reused and name in imported}:
        since = min(map(import_time, kept))
        sources.note_reused(written, as_written(sorted(kept.values())), since)
    for name, file in _from_elsewhere(path).items():
        sources.shared_modules[name] = file.read_bytes()
    sources.note_reads(written, opened)
    return module


def _from_elsewhere(path: Path) -> dict[str, Path]:
    found = reached(path).items()
    return {name: file for name, file in found if file not in files_of(name, path.parent)}


def _failure(error: BaseException, path: Path, sources: Sources) -> str:
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
    place, remedy = f"line {lines[-1]}" if lines else "it", "Fix that."
    if sources.stored and isinstance(error, OSError):
        remedy = (
            "A run folder holds only the files that its campaign lists. Copy the file to that "
            'place. For new runs, list it at the top of the campaign, as data = ["FILE"], and '
            'read it as Path(__file__).parent / "FILE".'
        )
    return f"{place} raised {type(error).__name__}: {str(error).rstrip('. ')}. {remedy}"
