"""Plants that are native code, and so are run in another process."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from robusttune.loop.stepping import PlantError
from robusttune.validation import Given

if TYPE_CHECKING:
    from robusttune.running.enclosure import Enclosure

Result = TypeVar("Result")


@dataclass(frozen=True)
class NativeCode:
    """Native code, with its `name` for messages. It has hung once one step takes `seconds`."""

    name: str
    seconds: float


class Apart:
    """One thread's child process for native code, which starts when it is first needed."""

    def __init__(self, code: NativeCode | None) -> None:
        self._code = code
        self._enclosure: Enclosure | None = None

    @property
    def is_needed(self) -> bool:
        """Not for other plants, nor within that process."""
        if self._code is None:
            return False
        from robusttune.running import enclosure  # which other plants need not import

        return enclosure.room is None

    def call(
        self, shared: Sequence[object], function: Callable[..., Result], *given: Given
    ) -> Result:
        """As `Enclosure.call`. A crash or a hang is a `PlantError`."""
        from robusttune.running import enclosure

        assert self._code
        self._enclosure = self._enclosure or enclosure.Enclosure(self._code.seconds)
        try:
            return self._enclosure.call(shared, function, *given)
        except enclosure.BreakdownError as error:
            raise PlantError(f"{self._code.name} {error}") from None

    def close(self) -> None:
        if self._enclosure:
            self._enclosure.close()
            self._enclosure = None
