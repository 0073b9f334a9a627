"""Copies of a controller that remember nothing of each other.

`copy.deepcopy` shares functions, and with them whatever a closure or a global variable holds. This
copies those too. The pickles stay in memory, and never come from a file.
"""

import copy
import dis
import io
import pickle
from collections import deque
from collections.abc import Iterable
from enum import Enum
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from robusttune.user_objects import captured, codes_in, globals_used, is_users

_ATOMS = (int, float, complex, bool, str, bytes, type(None))
_PICKLED = (*_ATOMS, tuple, list, dict, set, frozenset, np.ndarray, CellType, MethodType)
_CONTAINERS = (list, dict, set, deque, bytearray, np.ndarray, np.random.Generator)


class _Globals(dict[str, Any]):
    """A copy's own variables, over the live module."""

    def __init__(self, module: dict[str, Any]) -> None:
        super().__init__({key: module[key] for key in ("__name__", "__package__") if key in module})
        self.module = module

    def __missing__(self, name: str) -> Any:
        return self.module[name]


class _Shared:
    """Marks what every copy refers to."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _function(code: CodeType, variables: _Globals, name: str, cells: Any) -> FunctionType:
    return FunctionType(code, variables, name, None, cells)


def _fill_function(function: FunctionType, state: tuple[Any, ...]) -> None:
    function.__defaults__, function.__kwdefaults__, attributes, variables = state
    function.__dict__.update(attributes)
    function.__globals__.update(variables)


def _cell() -> CellType:
    return CellType()


def _fill_cell(cell: CellType, state: tuple[Any]) -> None:
    cell.cell_contents = state[0]


def _may_hold_state(value: Any) -> bool:
    if isinstance(value, FunctionType):
        return is_users(value)
    return isinstance(value, _CONTAINERS) or (not isinstance(value, type) and is_users(type(value)))


class _Writer(pickle.Pickler):
    def __init__(self, file: io.BytesIO, simulators: set[int]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.kept: dict[int, tuple[Any, bool]] = {}
        self.complete, self.holds_arrays = True, False
        self._simulators = simulators
        self._modules: dict[int, _Globals] = {}

    def _keep(self, value: Any, *, copied: bool = False) -> int:
        self.kept[id(value)] = value, copied
        return id(value)

    def persistent_id(self, value: Any) -> int | None:
        kind = type(value)
        self.holds_arrays |= kind is pickle.PickleBuffer
        if kind in _PICKLED or kind in (_Globals, pickle.PickleBuffer):
            return None
        if kind is _Shared:
            return self._keep(value.value)
        if kind is FunctionType:
            return None if is_users(value) else self._keep(value)
        if isinstance(value, type) and is_users(value):
            self.complete &= not any(
                isinstance(item, _CONTAINERS) and not name.startswith("_")
                for name, item in vars(value).items()
            )
        if isinstance(value, type | ModuleType | CodeType | property | Enum | np.ufunc):
            return self._keep(value)
        if hasattr(kind, "__deepcopy__"):
            return self._keep(value, copied=True)
        try:
            reduced = value.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
        except Exception:
            self.complete = False
            return self._keep(value)
        return self._keep(value) if isinstance(reduced, str) else None

    def reducer_override(self, value: Any) -> Any:
        if type(value) is _Globals:
            return _Globals, (_Shared(value.module),)
        if type(value) is CellType:
            try:
                return _cell, (), (value.cell_contents,), None, None, _fill_cell
            except ValueError:
                return _cell, ()
        if type(value) is MethodType:
            return MethodType, (value.__func__, value.__self__)
        if type(value) is not FunctionType:
            return NotImplemented
        module = self._modules.setdefault(id(value.__globals__), _Globals(value.__globals__))
        state = value.__defaults__, value.__kwdefaults__, vars(value), self._own_variables(value)
        arguments = value.__code__, module, value.__name__, value.__closure__
        return _function, arguments, state, None, None, _fill_function

    def _own_variables(self, function: FunctionType) -> dict[str, Any]:
        variables = {}
        for name, value in globals_used(function).items():
            if _may_hold_state(value) and id(value) in self._simulators:
                # The simulator may be using it to pass signals in.
                self.complete = False
            elif _may_hold_state(value) or name in _assigned_globals(function.__code__):
                variables[name] = value
        return variables


def _assigned_globals(code: CodeType) -> set[str]:
    opcode = dis.opmap["STORE_GLOBAL"]
    return {
        step.argval
        for part in codes_in(code)
        if opcode in part.co_code[::2]
        for step in dis.get_instructions(part)
        if step.opcode == opcode
    }


class _Reader(pickle.Unpickler):
    def __init__(self, data: bytes, kept: dict[int, tuple[Any, bool]]) -> None:
        super().__init__(io.BytesIO(data))
        self._kept = kept
        self._copies: dict[int, Any] = {}

    def persistent_load(self, key: int) -> Any:
        value, copied = self._kept[key]
        return copy.deepcopy(value, self._copies) if copied else value


class Template:
    """A controller as it was before any run.

    `complete` is False if its copies may share some state, such as a solver that cannot be copied.
    """

    def __init__(self, controller: Any, simulators: Iterable[Any] = ()) -> None:
        self.controller, self.complete, self.holds_arrays = controller, True, False
        self._data: bytes | None = None
        if type(controller) in _ATOMS or (
            hasattr(controller, "__deepcopy__") and not isinstance(controller, np.ndarray)
        ):
            return
        shared = {
            id(value)
            for function in simulators
            if isinstance(function, FunctionType)
            for value in (*captured(function), *globals_used(function).values())
            if not callable(value)
        }
        writer = _Writer(buffer := io.BytesIO(), shared)
        try:
            writer.dump(controller)
            _Reader(buffer.getvalue(), writer.kept).load()
        except Exception:
            self.complete = False
        else:
            self._data, self._kept, self.complete = buffer.getvalue(), writer.kept, writer.complete
            self.holds_arrays = writer.holds_arrays

    def copy(self) -> Any:
        if self._data is not None:
            return _Reader(self._data, self._kept).load()
        if type(self.controller) in _ATOMS:
            return self.controller
        try:
            return copy.deepcopy(self.controller)
        except (TypeError, copy.Error):
            self.complete = False
            return self.controller
