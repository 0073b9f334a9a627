"""CMA-ES from the `cma` library, and its quirks."""

import warnings
from typing import Any

import numpy as np

from robusttune.errors import InputError
from robusttune.jobs import Move
from robusttune.problem import Array

# Beyond this many coordinates, a full covariance takes more generations to learn than there are.
LARGEST_FULL = 40


class Trail:
    """A search's moves. Those made before override what cma gives, which its version decides."""

    def __init__(self, rng: np.random.Generator, moves: list[Move]) -> None:
        self.rng, self._moves, self._made = rng, moves, 0

    def follow(self, positions: Array, spread: float) -> Move:
        if self._made == len(self._moves):
            self._moves.append(Move(positions, spread, self.rng.bit_generator.state))
        move, self._made = self._moves[self._made], self._made + 1
        if move.positions.shape != positions.shape:
            raise InputError(
                f"line {self._made} of the run's stored positions does not fit its search: the "
                "space or the file has changed. Restore it, or choose a new folder."
            )
        # Another version may draw more numbers or fewer, and the search draws from them too.
        self.rng.bit_generator.state = move.generator
        return move


class Strategy:
    """It draws only from the trail, prints nothing, writes no file, and never stops by itself."""

    def __init__(
        self, start: Array, steps: Array, least_steps: Array, trail: Trail, growth: int
    ) -> None:
        with warnings.catch_warnings(action="ignore"):
            import cma

        self._size, self._steps, self._trail = len(start), steps, trail
        # It needs two coordinates, so a single one gets an idle partner.
        size = max(self._size, 2)
        self._least = np.resize(least_steps / steps, size)
        options: dict[str, Any] = {
            "seed": np.nan,  # or else it seeds NumPy's global generator
            "randn": lambda *shape: trail.rng.standard_normal(shape),
            "popsize": growth * (4 + int(3 * np.log(size))),
            "CMA_diagonal": size > LARGEST_FULL,
            "CMA_mirrors": 0,
            "AdaptSigma": cma.sigma_adaptation.CMAAdaptSigmaCSA,
            "verbose": -9,
            "verb_log": 0,
            "signals_filename": "",
        }
        if least_steps.any():
            options["minstd"] = self._least
        self._search = cma.CMAEvolutionStrategy(np.resize(start / steps, size), 1.0, options)
        self.population: int = self._search.popsize
        self._settle()

    def ask(self) -> list[Array]:
        self._asked = self._search.ask()
        return list(self._follow(self._asked).positions)

    def tell(self, ranks: Array) -> None:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            self._search.tell(self._asked, ranks.tolist())
        self._settle()

    def _settle(self) -> None:
        """`spread` is the largest deviation left, as a share of the first."""
        (self.mean,), self.spread, _ = self._follow([self._search.mean])

    def _follow(self, points: list[Array]) -> Move:
        """cma's own points are moved onto the trail, so that it learns from what was run."""
        own = np.array(points)[:, : self._size] * self._steps
        spread = float((self._search.stds - self._least)[: self._size].max())
        move = self._trail.follow(own, spread)
        if not np.array_equal(own, move.positions):
            for point, position in zip(points, move.positions, strict=True):
                point[: self._size] = position / self._steps
        return move
