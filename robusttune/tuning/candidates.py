"""A run's controllers by index. One that has been stored stays as it was stored."""

import hashlib
import json
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

from robusttune.errors import InputError
from robusttune.problem import baseline_of
from robusttune.store.controllers import (
    LEADERS,
    TESTED,
    decode_controller,
    encode_controller,
    read_controllers,
    same_controller,
    write_controllers,
)
from robusttune.store.looks import Entry


def controller_name(index: int | None) -> str:
    return "the baseline" if index is None else f"candidate {index}"


class Candidates:
    """The controllers by index, which is None for the baseline. `make` builds one anew.

    A `live` run prefers a new one to equal stored data, which has lost such types as NumPy's
    scalars. If the run is `mistested`, only the baseline's tests count: see mistested.py.
    """

    def __init__(
        self,
        folder: Path | None,
        problem: object,
        make: Callable[[int], object],
        *,
        live: bool,
        mistested: bool = False,
    ) -> None:
        self._folder, self._problem, self._make, self._live = folder, problem, make, live
        self.mistested = mistested

    @cached_property
    def tested(self) -> dict[int | None, str]:
        return read_controllers(self._folder, TESTED) if self._folder else {}

    @cached_property
    def stored(self) -> dict[int | None, str]:
        """The JSON of each stored controller, the tested ones first."""
        leaders = read_controllers(self._folder, LEADERS) if self._folder else {}
        return self.tested | leaders | self.tested

    def __getitem__(self, index: int | None) -> Any:
        """The controller as rebuilt from its plain data, so that what is tested is exported."""
        if hasattr(self._problem, "from_plain"):
            text = self.text(index)
            return self._made(index) if text is None else self._decoded(text)
        if index in self.stored and not self._live and index is not None:
            return self._decoded(self.stored[index])
        made = self._made(index)
        if index in self.stored and self._encoded(made) != self.stored[index]:
            return self._decoded(self.stored[index])
        return made

    def text(self, index: int | None) -> str | None:
        """Its plain data as JSON, or None if it has none."""
        # The tested ones first, as the leaders may be megabytes to read.
        return self.tested.get(index) or self.stored.get(index) or self._encoded(self._made(index))

    def digest(self, index: int | None) -> str | None:
        text = self.text(index)
        return text and hashlib.sha256(text.encode()).hexdigest()[:16]

    def own(self, tests: Iterable[Entry]) -> list[Entry]:
        """The tests that really ran these controllers."""
        return [test for test in tests if test.controller is None or not self.mistested]

    def keep(self, index: int | None) -> None:
        """Store it for good, before it is tested."""
        if index not in self.tested and (text := self.text(index)):
            self.tested[index] = self.stored[index] = text
            if self._folder:
                write_controllers(self._folder / TESTED, self.tested)

    def is_stored_as(self, index: int | None, controller: object) -> bool:
        """Whether the stored one equals this, to within another processor's rounding."""
        return same_controller(self.stored[index], self._encoded(controller))

    def require_unchanged(self, indices: Iterable[int | None]) -> None:
        """Refuse a problem that makes any of these otherwise than it was stored."""
        for index in indices:
            if index in self.stored and not self.is_stored_as(index, self._made(index)):
                raise InputError(
                    f"{self._folder} was made with other controllers: {controller_name(index)} "
                    "has changed. Restore the space, sample_controller and the baseline, or "
                    "choose a new folder."
                )

    def _made(self, index: int | None) -> object:
        return baseline_of(self._problem) if index is None else self._make(index)

    def _encoded(self, controller: object) -> str | None:
        return None if controller is None else encode_controller(self._problem, controller)

    def _decoded(self, text: str) -> object:
        return decode_controller(self._problem, json.loads(text))
