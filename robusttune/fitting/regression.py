"""One output as a sum of responses. Given their lags and delays, the rest is linear."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robusttune.fitting.responses import Moves, response
from robusttune.fitting.stretches import Stretch
from robusttune.problem import Array


class TimeShape(NamedTuple):
    """The nonlinear parameters of a fit: by input, its `lags` (the longest first) and its delay.

    `earlier` is, for each of a regression's `gaps`, how far back in it the move came, from 0 to 1.
    """

    lags: Array
    delays: Array
    earlier: Array


@dataclass(frozen=True, eq=False)
class Regression:
    """The rows of one output that hold a reading, and the stretch that each is in.

    Its columns are the response to each of the `inputs`, each stretch's steady output, and the
    free response of those stretches that start `unsettled`. A gap is a stretch, input and move.
    """

    stretches: list[Stretch]
    times: Array
    values: Array
    stretch: Array
    weights: Array
    inputs: tuple[int, ...]
    gaps: tuple[tuple[int, int, int], ...] = ()
    unsettled: tuple[int, ...] = ()

    @cached_property
    def parts(self) -> list[slice]:
        ends = np.searchsorted(self.stretch, np.arange(len(self.stretches) + 1))
        return list(map(slice, ends[:-1], ends[1:]))

    def thinned(self, rows: int) -> "Regression":
        """About so many of its rows, evenly spread."""
        kept = slice(None, None, max(1, len(self.times) // rows))
        names = ("times", "values", "stretch", "weights")
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def _moves(self, s: int, j: int, earlier: Array) -> Moves:
        moves = self.stretches[s].moves[j]
        for (stretch, column, k), share in zip(self.gaps, earlier, strict=False):
            if (stretch, column) == (s, j):
                moves = moves._replace(times=moves.times.copy())
                moves.times[k] -= share * moves.unseen[k]
        return moves

    def forced(self, j: int, shape: TimeShape) -> Array:
        """The response to input j, with a gain of 1."""
        lags, delayed = shape.lags[j], self.times - shape.delays[j]
        return np.concatenate(
            [
                response(self._moves(s, j, shape.earlier), lags, delayed[part])
                for s, part in enumerate(self.parts)
            ]
        )

    def unforced(self, shape: TimeShape) -> list[Array]:
        """The steady outputs and the free responses. An integrator's free response is a drift."""
        columns = [(self.stretch == s).astype(float) for s in range(len(self.stretches))]
        for s in self.unsettled:
            since = np.maximum(self.times - self.stretches[s].start, 0.0)
            decays = [np.exp(-since / lag) for lag in shape.lags[list(self.inputs)].ravel()]
            columns += [columns[s] * free for free in decays or [since]]
        return columns

    def columns(self, shape: TimeShape) -> Array:
        """The regressors, one in each row."""
        return np.array([*(self.forced(j, shape) for j in self.inputs), *self.unforced(shape)])

    def solve(self, columns: Array) -> tuple[Array, Array]:
        """The coefficients with the least weighted squared error, and the weighted errors."""
        weighted, target = columns * self.weights, self.values * self.weights
        products = weighted @ weighted.T
        sizes = np.sqrt(np.diag(products)) + 1e-100
        scaled = products / np.outer(sizes, sizes) + 1e-13 * np.eye(len(sizes))
        coefficients = np.linalg.solve(scaled, weighted @ target / sizes) / sizes
        return coefficients, target - coefficients @ weighted

    def loss(self, shape: TimeShape) -> float:
        errors = self.solve(self.columns(shape))[1]
        return float(errors @ errors)
