"""A short run on streams of its own, to choose a threshold by and to plan with."""

import math
from pathlib import Path

import numpy as np

from robusttune.errors import InputError
from robusttune.evidence.requirements import Requirements
from robusttune.evidence.statistics import cost_quantiles
from robusttune.jobs import Batch, Draws, Job, paired_job
from robusttune.problem import Array, has_nominal
from robusttune.streams import Purpose
from robusttune.tuning.settings import Settings
from robusttune.tuning.stage import Stage


def provisional(problem: object, settings: Settings) -> Requirements:
    """The requirements, with a stand-in for a threshold that the pilot is yet to set."""
    threshold = 0.0 if settings.threshold_quantile else settings.threshold
    return settings.specification(problem).with_threshold(threshold)


def pilot_stage(
    problem: object, settings: Settings, folder: Path | None, *, paired: bool = True
) -> Stage:
    """Each candidate runs on a random plant, and if `paired` on the nominal plant first."""
    streams = Purpose.PILOT_PLANT, Purpose.PILOT_CANDIDATE
    draws = Draws(settings.seed, *streams, required=provisional(problem, settings).seen.measures)
    samples = settings.pilot_samples
    batch = Batch(2 * samples, paired_job) if paired else Batch(samples, lambda i: Job(i, i))
    return Stage("pilot", batch, draws, (folder, "pilot"))


def trial_stage(problem: object, settings: Settings) -> Stage:
    """One sample, so that a misspelt measure is refused before anything is stored."""
    streams = Purpose.PILOT_PLANT, Purpose.PILOT_CANDIDATE
    draws = Draws(settings.seed, *streams, required=provisional(problem, settings).measures)
    return Stage("checking", Batch(1 + has_nominal(problem), lambda i: paired_job(1 - i)), draws)


def requirements_after(problem: object, pilot: Stage, settings: Settings) -> Requirements:
    threshold = settings.threshold
    if settings.threshold_quantile is not None:
        costs = pilot.outcomes.column("cost")[~pilot.outcomes.nominal]
        threshold = quantile_threshold(costs, settings.threshold_quantile)
    return settings.specification(problem).with_threshold(threshold)


def quantile_threshold(costs: Array, level: float) -> float:
    threshold = cost_quantiles(costs, (level,))[level]
    if not math.isfinite(threshold):
        raise InputError(
            f"threshold_quantile: {np.mean(~np.isfinite(costs)):.0%} of the pilot's runs failed or "
            f"diverged, so its {level:g} quantile is infinite. Lower it, or check the model."
        )
    return threshold
