"""Every point that a trade-off's folder has been asked for, so that none drops out of account."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from robusttune.problem import Origin
from robusttune.store.json_data import reading
from robusttune.store.manifest import MANIFEST, claim, commit
from robusttune.tuning.settings import ADJUSTABLE, Settings
from robusttune.tuning.tradeoff.varied import Varied, value_text

KIND = "tradeoff"


@dataclass
class Share:
    """A point's part of the chance of error, 1 / `among`, and what it was started from.

    `seed` is not that of any point whose test was known when this value was chosen.
    """

    among: int
    seed: int
    started_from: float | None = None


class Register(ExitStack):
    """Each value's share. With a folder, it holds the lock and is kept in the manifest."""

    def __init__(
        self, folder: Path | None, origin: Origin | None, settings: Settings, varied: Varied
    ) -> None:
        super().__init__()
        self.shares: dict[float, Share] = {}
        self._folder, self._varied, self._seed = folder, varied, settings.seed
        if folder is None:
            return
        with ExitStack() as cleanup:
            own = settings.model_dump() | {"varied": f"{varied.measure}.{varied.side}"}
            self._manifest = claim(folder, KIND, origin, own, {*ADJUSTABLE, "points"}, cleanup)
            with reading(folder / MANIFEST):
                stored = self._manifest.settings.get("points", {})
                self.shares = {float(value): Share(**share) for value, share in stored.items()}
            self.enter_context(cleanup.pop_all())

    def folder_of(self, value: float) -> Path | None:
        return self._folder and self._folder / f"{self._varied.file_name}={value_text(value)}"

    def has_started(self, value: float) -> bool:
        folder = self.folder_of(value)
        return folder is not None and (folder / MANIFEST).exists()

    def enter(self, values: Sequence[float]) -> None:
        """Give each new value a share. Earlier points keep theirs, which are already spent."""
        kept = {v: share for v, share in self.shares.items() if v in values or self.has_started(v)}
        if not any(map(self.has_started, kept)):
            kept = {}
        seed = max((share.seed + 1 for share in kept.values()), default=self._seed)
        self.shares = {value: Share(len({*kept, *values}), seed) for value in values} | kept
        self.save()

    def save(self) -> None:
        if self._folder:
            points = {value_text(value): asdict(share) for value, share in self.shares.items()}
            commit(replace(self._manifest, settings=self._manifest.settings | {"points": points}))
