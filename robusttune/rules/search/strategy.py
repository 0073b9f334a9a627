"""CMA-ES from the `cma` library, and its quirks."""

import warnings
from typing import Any

import numpy as np

from robusttune.problem import Array

# Beyond this many coordinates, a full covariance takes more generations to learn than there are.
LARGEST_FULL = 40


class Strategy:
    """It draws only from `rng`, prints nothing, writes no file, and never stops by itself."""

    def __init__(
        self, start: Array, steps: Array, least_steps: Array, rng: np.random.Generator, growth: int
    ) -> None:
        with warnings.catch_warnings(action="ignore"):
            import cma

        self._size, self._steps = len(start), steps
        # It needs two coordinates, so a single one gets an idle partner.
        size = max(self._size, 2)
        self._least = np.resize(least_steps / steps, size)
        options: dict[str, Any] = {
            "seed": np.nan,  # or else it seeds NumPy's global generator
            "randn": lambda *shape: rng.standard_normal(shape),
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

    @property
    def mean(self) -> Array:
        return self._search.mean[: self._size] * self._steps

    @property
    def spread(self) -> float:
        """The largest deviation left, as a share of the first."""
        return float((self._search.stds - self._least)[: self._size].max())

    def ask(self) -> list[Array]:
        self._asked = self._search.ask()
        return [position[: self._size] * self._steps for position in self._asked]

    def tell(self, ranks: Array) -> None:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            self._search.tell(self._asked, ranks.tolist())
