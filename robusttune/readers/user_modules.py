"""The user's modules that a campaign's Python file imports, and whether they are up to date."""

import ast
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from itertools import accumulate
from pathlib import Path
from types import ModuleType

from robusttune.user_objects import is_users


def files_of(name: str, folder: Path) -> tuple[Path, Path]:
    own = folder.joinpath(*name.split("."))
    return own.with_suffix(".py"), own / "__init__.py"


def _file_of(name: str) -> Path | None:
    """The source of an imported module, if that is the user's own."""
    module = sys.modules.get(name)
    if not isinstance(module, ModuleType) or name == "__main__":
        return None
    file = Path(str(vars(module).get("__file__")))
    return file if file.suffix == ".py" and is_users(module) and file.is_file() else None


def already_imported(folder: Path) -> list[str]:
    """The user's modules in `sys.modules` that have the names of this folder's files."""
    return [
        name
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType) and name != "__main__"
        if str(vars(module).get("__file__")).endswith(".py") and is_users(module)
        if any(file.is_file() for file in files_of(name, folder))
    ]


def reached(path: Path) -> dict[str, Path]:
    """By name, the files that this one imports, directly or through each other.

    They are those in its folder, and the user's modules from elsewhere that have been imported.
    """
    found: dict[str, Path] = {}
    waiting = [("", path)]
    while waiting:
        for name in _imported_names(*waiting.pop()):
            beside = filter(Path.is_file, files_of(name, path.parent))
            if name not in found and (file := next(beside, None) or _file_of(name)):
                found[name] = file
                waiting.append((name, file))
    return found


def _imported_names(name: str, file: Path) -> Iterator[str]:
    """What a module's import statements name, with the packages that those are in."""
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError, OSError):  # importing it reports that
        return
    own = [*name.split("."), *["__init__"] * (file.stem == "__init__")]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None) or ""
            package = own[:-level]  # none for an absolute import
            for alias in node.names:
                parts = filter(None, [*package, *module.split("."), *alias.name.split(".")])
                yield from accumulate(parts, "{}.{}".format)


def is_current(name: str, files: Iterable[Path]) -> bool:
    """Whether an imported module is one of these files, with no edit since the import."""
    source = _file_of(name)
    if not source or not any(file.is_file() and file.samefile(source) for file in files):
        return False
    if (ran := getattr(vars(sys.modules[name]).get("__loader__"), "source", None)) is not None:
        return bool(ran == source.read_bytes())
    return source.stat().st_mtime_ns < import_time(name)


def import_time(name: str) -> int:
    """A time in nanoseconds that is no later than the module's import, as far as can be told."""
    module = vars(sys.modules[name])
    if known := getattr(module.get("__loader__"), "read_at", None):
        return known
    compiled = Path(module.get("__cached__") or "")
    return max(compiled.stat().st_mtime_ns if compiled.is_file() else 0, _process_start())


@cache
def _process_start() -> int:
    """Only Linux tells. Elsewhere it is the time of the first call."""
    age = 0.0
    with suppress(OSError, AttributeError, ValueError, IndexError):
        ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
    return time.time_ns() - int(1e9 * age)


def set_aside(names: list[str]) -> dict[str, ModuleType]:
    """Take these modules out of `sys.modules`, so that they are imported afresh."""
    # A folder with no __init__.py keeps its modules as attributes.
    parents = {name.rsplit(".", n)[0] for name in names for n in range(1, name.count(".") + 1)}
    bare = [
        p for p in parents & sys.modules.keys() if not getattr(sys.modules[p], "__file__", None)
    ]
    return {name: sys.modules.pop(name) for name in names + bare}


def forget_neighbours(names: set[str], folder: Path) -> list[Path]:
    """Take those that are this folder's files out of `sys.modules`, and return the files."""
    files = []
    for name in sorted(names, reverse=True):  # a package's path is found through its parent
        module, own = sys.modules[name], files_of(name, folder)
        if (file := Path(getattr(module, "__file__", None) or "")) in own:
            del sys.modules[name]
            files.append(file)
        elif not file.name and any(own[1].parent in found.parents for found in files):
            # A folder with no __init__.py would hand its modules to the next campaign.
            module.__path__ = list(module.__path__)
            del sys.modules[name]
    return files[::-1]


def stop_caching(modules: Iterable[ModuleType]) -> None:
    """Switch off numba's `cache=True` in these modules, by a private part of it.

    That cache misses an edit to what a function reads, and needs its module in `sys.modules`.
    """
    if "numba" not in sys.modules:
        return
    from numba.core.caching import NullCache
    from numba.core.dispatcher import Dispatcher

    for module in filter(is_users, modules):
        for value in vars(module).values():
            if isinstance(value, Dispatcher) and is_users(value.py_func):
                vars(value)["_cache"] = NullCache()
