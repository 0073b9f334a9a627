"""The margins that a starter requires."""

import math
from typing import NamedTuple

import numpy as np

from robusttune.loop.family import NotStabilisingError
from robusttune.loop.loop_problem import LoopProblem
from robusttune.problem import Array

PHASE, GAIN = 45, 6
# Of what the nominal plant allows, the rest is left for the fleet's spread and for the cost.
REQUIRED_SHARE = 0.75
MOST_TRIED = 400


class Required(NamedTuple):
    """In degrees and dB. Both are 0 if nothing stable was found."""

    phase: float = PHASE
    gain: float = GAIN


def allowed_margins(problem: LoopProblem) -> Required:
    """The usual ones, or less if a short search finds no controller with room beyond them."""
    space, rng = problem.search_space(), np.random.default_rng(0)

    def merit(position: Array) -> float:
        try:
            loops = problem.stability(space.controller_at(position)).loops
        except NotStabilisingError:
            return -np.inf
        gain, phase, _ = loops.classical
        return min(phase / PHASE, gain / GAIN) if loops.radius < 1 else -loops.radius

    # A (1 + 1) evolution strategy, with the rule of one success in five.
    best, spread = np.zeros(len(space.steps)), 1.0
    reached = merit(best)
    for _ in range(MOST_TRIED):
        if REQUIRED_SHARE * reached >= 1:
            return Required()
        position = best + spread * space.steps * rng.standard_normal(len(best))
        if improved := (found := merit(position)) > reached:
            best, reached = position, found
        spread = min(max(spread * (1.5 if improved else 1.5**-0.25), 0.05), 3.0)
    share = min(1.0, max(0.0, REQUIRED_SHARE * reached))
    return Required(math.floor(PHASE * share), math.floor(10 * GAIN * share) / 10)
