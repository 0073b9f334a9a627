"""Importing the user's modules from their source, and never from a .pyc.

Python trusts a .pyc whose source has the same length and the same second of modification, so it
can miss an edit. The run folder would then hold other code than was tested.
"""

import sys
import time
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType

from robusttune.user_objects import is_users, is_users_file


class _Loader(SourceFileLoader):
    """It keeps the `source` that it ran, and the time in nanoseconds that it was `read_at`."""

    def get_code(self, fullname: str) -> CodeType:
        self.read_at, self.source = time.time_ns(), self.get_data(self.path)
        return self.source_to_code(self.source, self.path)


class _Finder(PathFinder):
    @classmethod
    def find_spec(
        cls, fullname: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(fullname, path, target)
        if spec and type(spec.loader) is SourceFileLoader and is_users_file(spec.loader.path):
            spec.loader = _Loader(fullname, spec.loader.path)
        return spec

    @classmethod
    def find_distributions(cls, *_: object, **__: object) -> tuple[()]:
        """Python's own finder still lists them."""
        return ()


def import_from_source() -> None:
    """Bypass the user's .pyc files from now on, as a function may import when it is called."""
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _Finder)


def users_imports() -> dict[str, object]:
    """The spec of each of the user's modules, which is a new object after each import or reload."""
    return {
        name: vars(module).get("__spec__")
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType) and is_users(module)
    }


def imported_alike(value: object) -> object:
    """What to pickle for `value`, so that another process imports its modules as this one does."""
    return _Call(_last, _Call(import_from_source), value) if _Finder in sys.meta_path else value


class _Call:
    """It unpickles as the call's result. Arguments are unpickled in order."""

    def __init__(self, function: object, *arguments: object) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple:
        return self._call


def _last(*values: object) -> object:
    return values[-1]
