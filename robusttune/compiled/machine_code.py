"""The machine code of a numba C function, as plain data that another process can load.

numba's own cache does not serve: it goes by the time of one file, it unpickles, and loading from it
starts the whole compiler.
"""

import re
import sys
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol

import llvmlite
import numba
import numpy as np
import scipy
from llvmlite import binding as llvm
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

_IMPORTED = re.compile(r'^declare [^@]*@"?([^"(]+)|^@"?([^" ]+)"? = external ', re.MULTILINE)
# An address of this process, as of a large array; or a use of its Python objects.
_TIED_TO_PROCESS = re.compile(r'numba\.dynamic\.globals|^ .*@"?_ZN08NumbaEnv', re.MULTILINE)


class CFunction(Protocol):
    @property
    def address(self) -> int: ...


@dataclass(frozen=True)
class _Loaded:
    address: int
    engine: object  # which owns the code


class MachineCode(NamedTuple):
    """An object file, the name of its C function, and the names that it takes from the process."""

    object_file: bytes
    name: str
    imports: list[str]

    @classmethod
    def of(cls, function: "numba.core.ccallback.CFunc") -> "MachineCode | None":
        """The code of a compiled function, or None if it would not work in another process."""
        text = function.inspect_llvm()
        imports = [called or read for called, read in _IMPORTED.findall(text)]
        imports = [name for name in imports if not name.startswith("llvm.")]
        if _TIED_TO_PROCESS.search(text) or not _are_present(imports):
            return None
        try:
            object_file, _ = function._library.serialize_using_object_code()[2]
        except (AttributeError, TypeError, ValueError):  # this private part of numba has changed
            return None
        return cls(object_file, function.native_name, imports)

    def load(self) -> CFunction | None:
        """The function, or None if this process lacks a symbol that it needs: LLVM would abort."""
        with global_compiler_lock:
            context = cpu_target.target_context
            if not _are_present(self.imports):
                rtsys.initialize(context)
            if not _are_present(self.imports):
                context.refresh()
            if not _are_present(self.imports):
                return None
            # An engine of its own, as other processes give the same names to other code.
            machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine()
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
            engine.add_object_file(llvm.ObjectFileRef.from_data(self.object_file))
            engine.finalize_object()
            address = engine.get_function_address(self.name)
        return _Loaded(address, engine) if address else None


def _are_present(symbols: list[str]) -> bool:
    return all(map(llvm.address_of_symbol, symbols))


def toolchain() -> str:
    """All that decides the machine code, beside its source: versions, settings and the CPU."""
    numba.config.reload_config()  # as numba does before it compiles
    # A worker is given fewer threads than its parent, and no code here uses them.
    settings = {
        name: value
        for name, value in vars(numba.config).items()
        if name.isupper() and not name.endswith(("NUM_THREADS", "CACHE_DIR"))
    }
    versions = [library.__version__ for library in (numba, llvmlite, np, scipy)]
    return repr((sys.version, versions, sorted(settings.items()), _processor()))


@cache
def _processor() -> tuple[str, ...]:
    return tuple(cpu_target.target_context.codegen().magic_tuple())
