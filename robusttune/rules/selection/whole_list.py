"""Selection on a fleet that is a short list, where every mean cost can be known exactly."""

from collections.abc import Mapping

import numpy as np

from robusttune.evidence.wording import fleet_name
from robusttune.jobs import Batch, Job
from robusttune.rules.selection.goals import target_ranks
from robusttune.rules.selection.outcome import Selection, SelectionSettings
from robusttune.rules.selection.procedures import require_finite


class WholeList(Batch):
    """Each controller runs once on each listed plant."""

    def __init__(self, count: int, plants: int, settings: SelectionSettings, tasks: int) -> None:
        super().__init__(count * plants, lambda index: Job(*divmod(index, plants)))
        self._settings, self._costs = settings, np.zeros((count, plants))
        self._tasks = tasks

    def tell(self, score: object) -> None:
        self._costs.flat[self._told] = score
        super().tell(score)

    def outcome(self, faults: Mapping[str, int]) -> Selection:
        count, plants = self._costs.shape
        means = (self._costs / plants).sum(axis=1)
        require_finite(means < np.inf)
        ranks, _ = target_ranks(self._settings.target, self._settings.best, count)
        selected = np.argsort(means, kind="stable")[ranks].tolist()
        text = (
            f"Each controller ran once on {'each of ' * (plants > 1)}{fleet_name(plants)}, so the "
            "selection is exact there. Nothing is claimed for any other plant."
        )
        found = selected, self._costs.size * self._tasks, 1.0, True, text
        return Selection(*found, means.tolist(), [plants] * count, dict(faults))
