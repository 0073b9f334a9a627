"""Ways to draw candidate weights. All of them work on the scaled signals."""

from dataclasses import dataclass

import numpy as np

from robusttune.controllers.mpc.compiled.rotation import rotate
from robusttune.controllers.mpc.regulator import search_spaces
from robusttune.controllers.mpc.regulator.weights import Weights
from robusttune.controllers.mpc.weight_space import WeightSpace, separate_points
from robusttune.loop.family import NominalCost, Sampler
from robusttune.problem import Array


@dataclass(frozen=True)
class WeightShape:
    """The matrices to draw: `points` is 1 when all operating points share a pair."""

    points: int
    states: int
    inputs: int

    def separate(self, visited: Array) -> Array:
        return separate_points(self.points > 1, visited)

    @property
    def symmetric_entries(self) -> int:
        return self.points * sum(n * (n + 1) // 2 for n in (self.states, self.inputs))


@dataclass(frozen=True)
class Rotation(Sampler):
    """Chin et al., (98)-(99): uniformly random eigenvectors and exponential eigenvalues."""

    shape: WeightShape
    q_mean: float
    r_mean: float

    @property
    def dimension(self) -> int:
        return self.shape.symmetric_entries

    def draw(self, rng: np.random.Generator, nominal_cost: NominalCost) -> Weights:
        points = self.shape.points
        Q, R = (
            rotate(rng.standard_normal((points, n, n)), rng.exponential(mean, (points, n)))
            for n, mean in ((self.shape.states, self.q_mean), (self.shape.inputs, self.r_mean))
        )
        return Weights.unchecked(Q, R)

    def search_space(self, baseline: Weights | None, points: int, visited: Array) -> WeightSpace:
        means = self.q_mean * np.eye(self.shape.states), self.r_mean * np.eye(self.shape.inputs)
        return search_spaces.full_matrices(
            baseline or Weights(*means), points, self.shape.separate(visited)
        )


@dataclass(frozen=True)
class Diagonal(Sampler):
    """Diagonal weights, each log-uniform over its range."""

    shape: WeightShape
    q_range: tuple[float, float]
    r_range: tuple[float, float]

    @property
    def dimension(self) -> int:
        return self.shape.points * (self.shape.states + self.shape.inputs)

    def draw(self, rng: np.random.Generator, nominal_cost: NominalCost) -> Weights:
        return self.at(rng.random(self.dimension))

    def search_space(self, baseline: Weights | None, points: int, visited: Array) -> WeightSpace:
        ranges = np.repeat(
            [self.q_range, self.r_range], [self.shape.states, self.shape.inputs], axis=0
        )
        centre = self.at(np.full(self.dimension, 0.5))
        if baseline is not None:
            # A weight of 0 starts at the low end of its range.
            unweighted = np.diagonal(baseline.Q, axis1=-2, axis2=-1)[..., None] == 0
            lifted = baseline.Q + self.q_range[0] * unweighted * np.eye(self.shape.states)
            centre = Weights(lifted, baseline.R)
        return search_spaces.scalings(centre, ranges.T, points, self.shape.separate(visited))

    def at(self, position: Array) -> Weights:
        """The weights at a point of the unit cube."""
        shares = np.split(position.reshape(self.shape.points, -1), [self.shape.states], axis=1)
        Q, R = (
            (low * (high / low) ** share)[:, :, None] * np.eye(share.shape[1])
            for share, (low, high) in zip(shares, (self.q_range, self.r_range), strict=True)
        )
        return Weights.unchecked(Q, R)


@dataclass(frozen=True)
class Around(Sampler):
    """The current weights, with each signal's weight multiplied by a log-normal factor."""

    shape: WeightShape
    centre: Weights
    spread: float

    @property
    def dimension(self) -> int:
        return self.shape.points * (self.shape.states + self.shape.inputs)

    def draw(self, rng: np.random.Generator, nominal_cost: NominalCost) -> Weights:
        sizes = self.shape.states, self.shape.inputs
        roots = [self.spread ** (rng.standard_normal((self.shape.points, n)) / 2) for n in sizes]
        return search_spaces.congruent(self.centre, roots)

    def search_space(self, baseline: Weights | None, points: int, visited: Array) -> WeightSpace:
        return search_spaces.scalings(self.centre, None, points, self.shape.separate(visited))


@dataclass(frozen=True)
class CmaSearch(Sampler):
    """The best point of one CMA-ES run over diagonal weights, from a random start."""

    space: Diagonal
    evaluations: int

    @property
    def dimension(self) -> int:
        return self.space.dimension

    @property
    def simulations(self) -> int:
        return self.evaluations

    def search_space(self, baseline: Weights | None, points: int, visited: Array) -> WeightSpace:
        return self.space.search_space(baseline, points, visited)

    def draw(self, rng: np.random.Generator, nominal_cost: NominalCost) -> Weights:
        import cma

        # A NaN seed and our own normal draws keep cma away from NumPy's global generator.
        options = {"seed": np.nan, "randn": lambda *size: rng.standard_normal(size)}
        quiet = {"verbose": -9, "verb_log": 0, "signals_filename": ""}
        search = cma.CMAEvolutionStrategy(rng.random(self.dimension), 0.25, options | quiet)
        best_cost, best, left = np.inf, None, self.evaluations
        while left:
            positions = search.ask()
            # Reflecting at the faces of the cube keeps the search unconstrained.
            batch = [self.space.at(1 - np.abs(1 - at % 2)) for at in positions[:left]]
            costs = np.nan_to_num([nominal_cost(w) for w in batch], nan=1e300, posinf=1e300)
            left -= len(batch)
            if costs.min() < best_cost:
                best_cost, best = costs.min(), batch[costs.argmin()]
            if left:
                search.tell(positions, costs.tolist())
        assert best is not None
        return best
