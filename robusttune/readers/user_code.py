"""The Python files that a campaign names."""

import ast
import hashlib
import importlib
import re
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from itertools import accumulate
from pathlib import Path, PurePath
from types import ModuleType

from robusttune.errors import InputError, suggestion
from robusttune.readers.opened_files import noting_reads
from robusttune.readers.sources import Sources, located
from robusttune.running.from_source import import_from_source
from robusttune.user_objects import is_users
from robusttune.validation import Given

_STARTED = time.time_ns()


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
    imported = _already_imported(path.parent)
    # They may be older than the files, or from another folder. If not, they are used as they are,
    # as the program may have set their attributes.
    reused = all(_is_current(own, _files_of(name, path.parent)) for name, own in imported.items())
    earlier = {} if reused else _set_aside(list(imported))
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
        neighbours = _forget_neighbours(set(sys.modules) - known, path.parent)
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
    if reused and imported:
        files = {file for name in imported for file in _files_of(name, path.parent)}
        sources.note_reused(written, as_written(_reached([path, *neighbours], files, path.parent)))
    sources.note_reads(written, opened)
    return module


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


def _already_imported(folder: Path) -> dict[str, ModuleType]:
    """The user's modules in `sys.modules` that have the names of this folder's files."""
    return {
        name: module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType) and name != "__main__"
        if str(vars(module).get("__file__")).endswith(".py") and is_users(module)
        if any(file.is_file() for file in _files_of(name, folder))
    }


def _set_aside(names: list[str]) -> dict[str, ModuleType]:
    """Take these modules out of `sys.modules`, so that they are imported afresh."""
    # A folder with no __init__.py keeps its modules as attributes.
    parents = {name.rsplit(".", n)[0] for name in names for n in range(1, name.count(".") + 1)}
    bare = [
        p for p in parents & sys.modules.keys() if not getattr(sys.modules[p], "__file__", None)
    ]
    return {name: sys.modules.pop(name) for name in names + bare}


def _reached(starts: list[Path], among: set[Path], folder: Path) -> list[Path]:
    """Those `among` these files that the `starts` import, directly or through each other."""
    found: set[Path] = set()
    waiting = list(starts)
    while waiting:
        new = {file for file in _imports(waiting.pop(), folder) if file in among} - found
        found |= new
        waiting += new
    return sorted(found)


def _imports(file: Path, folder: Path) -> Iterator[Path]:
    """The folder's files that this one's import statements name, with their packages."""
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None) or ""
            package = file.relative_to(folder).parts[:-level]  # none for an absolute import
            for alias in node.names:
                parts = filter(None, [*package, *module.split("."), *alias.name.split(".")])
                for name in accumulate(parts, "{}.{}".format):
                    yield from filter(Path.is_file, _files_of(name, folder))


def _is_current(module: ModuleType, files: tuple[Path, Path]) -> bool:
    """Whether it is one of these files, with no edit since the import. Its .pyc dates that."""
    source, compiled = (Path(vars(module).get(key) or "") for key in ("__file__", "__cached__"))
    imported = compiled.stat().st_mtime_ns if compiled.is_file() else _STARTED
    is_same = any(file.is_file() and file.resolve() == source.resolve() for file in files)
    return is_same and source.stat().st_mtime_ns < imported


def _files_of(name: str, folder: Path) -> tuple[Path, Path]:
    own = folder.joinpath(*name.split("."))
    return own.with_suffix(".py"), own / "__init__.py"


def _forget_neighbours(names: set[str], folder: Path) -> list[Path]:
    files = []
    for name in sorted(names, reverse=True):  # a package's path is found through its parent
        module, own = sys.modules[name], _files_of(name, folder)
        if (file := Path(getattr(module, "__file__", None) or "")) in own:
            del sys.modules[name]
            files.append(file)
        elif not file.name and any(own[1].parent in found.parents for found in files):
            # A folder with no __init__.py would hand its modules to the next campaign.
            module.__path__ = list(module.__path__)
            del sys.modules[name]
    return files[::-1]
