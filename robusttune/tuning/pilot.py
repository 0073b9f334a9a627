"""A short run on streams of its own, to choose a threshold by and to plan with."""

import math
from pathlib import Path

import numpy as np

from robusttune.errors import InputError
from robusttune.jobs import Batch, Draws, paired_job
from robusttune.problem import Array
from robusttune.store.manifest import journal_path
from robusttune.streams import Purpose
from robusttune.tuning.fleet import cost_quantiles
from robusttune.tuning.settings import Settings
from robusttune.tuning.stage import Stage


class PilotStage(Stage):
    def __init__(self, settings: Settings, folder: Path | None) -> None:
        self._batch = Batch(2 * settings.pilot_samples, paired_job)
        draws = Draws(settings.seed, Purpose.PILOT_PLANT, Purpose.PILOT_CANDIDATE)
        super().__init__("pilot", self._batch, draws, journal_path(folder, "pilot"))

    def pairs(self) -> tuple[Array, Array]:
        costs = np.array(self._batch.costs)
        return costs[::2], costs[1::2]


def quantile_threshold(costs: Array, level: float) -> float:
    threshold = cost_quantiles(costs, (level,))[level]
    if not math.isfinite(threshold):
        raise InputError(
            f"threshold_quantile: {np.mean(~np.isfinite(costs)):.0%} of the pilot's runs failed or "
            f"diverged, so its {level:g} quantile is infinite. Lower it, or check the model."
        )
    return threshold
