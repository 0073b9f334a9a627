"""Short searches that choose a starter's controller, and the requirements that it can meet."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robusttune.loop.family import NotStabilisingError
from robusttune.loop.loop_problem import LoopProblem
from robusttune.problem import Array

PHASE, GAIN = 45, 6
# Of the margins that the nominal plant allows, the rest is left for the fleet's spread.
REQUIRED_SHARE = 0.75
# For a step of the reference: the tightest limit, and what a trial must reach to leave room for it.
STEP_LIMITS = {"overshoot": (0.1, 0.04), "offset": (0.05, 0.015)}
# A limit may be this many times looser. Beyond that it is not required.
LOOSEST = 3
MARGIN_TRIALS, COST_TRIALS = 400, 150
# The very largest margins come with a loop that hardly acts, so this factor of them is given up.
GIVEN_UP = 1.1
UNSTABLE = 1e6
# A later, less plain controller must do this much better than an earlier one.
WORTH_CHANGING = 1.25


class Required(NamedTuple):
    """The margins in degrees and dB, which are 0 if nothing stable was found, and upper limits."""

    phase: float = PHASE
    gain: float = GAIN
    met: tuple[tuple[str, float], ...] = ()


class Score(NamedTuple):
    """How a controller did, most important first. Lower is better.

    A shortfall is the factor by which it misses its aim, so 1 means that it meets it.
    """

    margin_shortfall: float
    step_shortfall: float = math.inf
    cost: float = math.inf
    met: tuple[tuple[str, float], ...] = ()

    def clearly_beats(self, other: "Score") -> bool:
        """Whether it is worth taking in place of a plainer one."""
        for own, others in zip(self[:3], other[:3], strict=True):
            if WORTH_CHANGING * own < others or own == 1 < others:
                return True
            if WORTH_CHANGING * others < own or others == 1 < own:
                return False
        return False

    @property
    def required(self) -> Required:
        """The usual margins, or less if the trial had no room beyond them."""
        share = 1 / self.margin_shortfall
        if share == 1:
            return Required(met=self.met)
        return Required(math.floor(PHASE * share), math.floor(10 * GAIN * share) / 10, self.met)


def best_score(problem: LoopProblem, has_step: bool) -> Score:
    """Search for margins on the nominal plant, then for the step and the cost on a few others."""
    space, rng = problem.search_space(), np.random.default_rng(0)
    plants = [problem.sample_plant(rng) for _ in range(3)]
    limits = STEP_LIMITS if has_step else {}

    def by_margins(position: Array) -> Score:
        try:
            loops = problem.stability(space.controller_at(position)).loops
        except NotStabilisingError:
            return Score(math.inf)
        gain, phase, _ = loops.classical
        share = REQUIRED_SHARE * min(phase / PHASE, gain / GAIN)
        is_stable = loops.radius < 1 and share > 1 / UNSTABLE
        return Score(max(1.0, 1 / share) if is_stable else UNSTABLE * (1 + loops.radius))

    def by_all(position: Array) -> Score:
        if (margins := by_margins(position)).margin_shortfall > enough:
            return margins
        runs = [problem.measure_loop(space.controller_at(position), p, limits) for p in plants]
        over = {
            name: float(
                np.nan_to_num(np.hstack([run[name] for run in runs]).max() / aim, nan=math.inf)
            )
            for name, (_, aim) in limits.items()
        }
        met = tuple(
            (name, round(limits[name][0] * max(1, math.ceil(ratio)), 2))
            for name, ratio in over.items()
            if ratio <= LOOSEST
        )
        cost = float(np.array([run["cost"] for run in runs], float).mean())
        return Score(enough, max([1.0, *over.values()]), cost, met)

    def searched(judged: Callable[[Array], Score], best: Array, count: int) -> tuple[Array, Score]:
        """A (1 + 1) evolution strategy, with the rule of one success in five."""
        reached, spread = judged(best), 1.0
        for _ in range(count):
            if reached == Score(1.0):
                break
            position = best + spread * space.steps * rng.standard_normal(len(best))
            if improved := (found := judged(position))[:3] < reached[:3]:
                best, reached = position, found
            spread = min(spread * (1.5 if improved else 1.5**-0.25), 3.0)
            spread = 1.0 if spread < 0.05 else spread
        return best, reached

    start, robust = searched(by_margins, np.zeros(len(space.steps)), MARGIN_TRIALS)
    if robust.margin_shortfall >= UNSTABLE:
        return robust
    enough = 1.0 if robust.margin_shortfall == 1 else GIVEN_UP * robust.margin_shortfall
    return searched(by_all, start, COST_TRIALS)[1]
