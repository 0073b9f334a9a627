"""An FMU's shared library, loaded through FMPy, and the life of its one instance."""

import ctypes
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from robusttune.dynamics.fmu import archive
from robusttune.dynamics.fmu.description import REALS, ModelVariable
from robusttune.dynamics.fmu.link import DISCARD, FATAL, WARNING
from robusttune.dynamics.fmu.rig import Rig, Setting, access
from robusttune.errors import InputError
from robusttune.loop.stepping import PlantError
from robusttune.running import enclosure

MOST_LOGGED = 200


class Library:
    """It exists only in an enclosure's child, for one FMU. `logged` is its last complaint."""

    def __init__(self, rig: Rig) -> None:
        from fmpy import fmi2, fmi3

        assert enclosure.room, "an FMU's code must not run in this process"
        self.room, self.version, self.interface = enclosure.room, rig.version, rig.interface
        self.logged, self.is_spoiled, folder = "", False, self.room.folder / "fmu"
        kinds = (fmi2.FMU2Slave, fmi2.FMU2Model), (fmi3.FMU3Slave, fmi3.FMU3Model)
        try:
            if not folder.exists():
                archive.unpack(rig.archive, folder)
            with self.room.watched():
                self.fmu: Any = kinds[rig.version - 2][rig.is_exchange](
                    guid=rig.token,
                    modelIdentifier=rig.interface.identifier,
                    unzipDirectory=str(folder),
                )
        except Exception as error:  # FMPy raises plain ones
            cause = str(error).replace(f"{folder}/", "")
            raise InputError(
                f"the FMU's binary cannot be loaded ({cause:.300}). Install what it needs, or "
                "export it again for this machine."
            ) from None
        self._logging = {"logMessage": self._log} if rig.version == 3 else self._callbacks()

    def _log(self, *given: Any) -> None:
        status, _, message = given[-3:]
        if status >= WARNING and message:
            words = message[: 4 * MOST_LOGGED].decode(errors="replace").split()
            self.logged = "".join(filter(str.isprintable, " ".join(words)))[:MOST_LOGGED]

    def _callbacks(self) -> dict[str, Any]:
        import fmpy
        from fmpy import fmi2

        callbacks = fmi2.fmi2CallbackFunctions()
        callbacks.logger = self._logger = fmi2.fmi2CallbackLoggerTYPE(self._log)
        callbacks.allocateMemory = ctypes.cast(fmpy.calloc, fmi2.fmi2CallbackAllocateMemoryTYPE)
        callbacks.freeMemory = ctypes.cast(fmpy.free, fmi2.fmi2CallbackFreeMemoryTYPE)
        try:
            from fmpy.logging import addLoggerProxy
        except OSError:  # its messages then keep their format's placeholders
            return {"callbacks": callbacks}
        addLoggerProxy(ctypes.byref(callbacks))
        return {"callbacks": callbacks}

    def address(self, name: str) -> int:
        """Of a function, named without its prefix."""
        function = getattr(self.fmu.dll, f"fmi{self.version}{name}")
        return ctypes.cast(function, ctypes.c_void_p).value or 0

    def complaint(self, what: str) -> str:
        return f"the FMU {what}" + f' ("{self.logged}")' * bool(self.logged)

    @contextmanager
    def calling(self) -> Iterator[Any]:
        """FMPy's wrapper, whose errors become the plant's."""
        try:
            with self.room.watched():
                yield self.fmu
        except PlantError:
            raise
        except Exception as error:
            status, function = getattr(error, "status", 0), getattr(error, "function", None)
            self.is_spoiled |= status >= FATAL
            what = f"returned {'discard' if status == DISCARD else 'an error'} from {function}"
            raise PlantError(self.complaint(what if function else f"failed: {error}")) from None

    def start(self, rig: Rig, settings: Iterable[Setting]) -> None:
        """A new instance, in initialisation mode. A reset may fail in silence."""
        grouped: dict[ModelVariable, dict[int, Any]] = {}
        for (variable, position), value in settings:
            grouped.setdefault(variable, {})[position] = value
        sizes, inputs = (
            {one: grouped.pop(one) for one in list(grouped) if one.causality == causality}
            for causality in ("structuralParameter", "input")
        )
        self.logged = ""
        with self.calling() as fmu:
            fmu.instantiate(**self._logging)
            if sizes:
                fmu.enterConfigurationMode()
                self._set(sizes)
                fmu.exitConfigurationMode()
            experiment = {"tolerance": rig.tolerance, "startTime": rig.start_time}
            if self.version == 2:
                fmu.setupExperiment(**experiment)
            self._set(grouped)
            fmu.enterInitializationMode(**experiment if self.version == 3 else {})
            # Again, as some FMUs load their defaults only now.
            self._set({one: own for one, own in grouped.items() if one.type in REALS} | inputs)

    def get(self, variable: ModelVariable) -> list[Any]:
        count = (variable.size,) * (self.version == 3)
        function = getattr(self.fmu, f"get{access(self.version, variable)}")
        return list(function([variable.reference], *count))

    def _set(self, grouped: dict[ModelVariable, dict[int, Any]]) -> None:
        for variable, given in grouped.items():
            values = self.get(variable) if len(given) < variable.size else [0] * variable.size
            for position, value in given.items():
                values[position] = value
            try:
                getattr(self.fmu, f"set{access(self.version, variable)}")(
                    [variable.reference], values
                )
            except Exception:
                raise PlantError(self.complaint(f"refused the value of {variable.name}")) from None

    def stop(self) -> None:
        """Free the instance. After a fatal error, nothing more may be called."""
        component, self.fmu.component = self.fmu.component, None
        if component and not self.is_spoiled:
            with self.room.watched():
                getattr(self.fmu, f"fmi{self.version}FreeInstance")(component)

    def unload(self) -> None:
        self.stop()
        with self.room.watched():
            self.fmu.freeLibrary()
