"""A search as ask and tell, and the record of how it went."""

import math
from collections import deque
from collections.abc import Generator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from robusttune.errors import InputError
from robusttune.jobs import Headway, Job, JobQueue
from robusttune.problem import Array, SearchSpace
from robusttune.validation import Cost

S = TypeVar("S")


class Budget(NamedTuple):
    """The most jobs and candidates. A job takes `runs` simulations, one for each task."""

    jobs: int
    candidates: int
    runs: int


class Review(NamedTuple):
    """A contender after so many simulations: its cost on the reference plant and on hard plants."""

    simulations: int
    candidate: int
    cost: Cost
    hard_cost: Cost
    hard_excess: Cost


class Course(NamedTuple):
    """How a search went. `baseline_cost` is on the reference plant."""

    reviews: list[Review]
    baseline_cost: float | None
    converged: bool


class Searching(JobQueue, Generic[S]):
    """It hands out the batches of a generator, until that ends or a batch exceeds the budget.

    Candidate 0 is the start. The position None stands for the baseline.
    """

    def __init__(self, budget: Budget, positions: list[Array | None]) -> None:
        self._budget, self.positions = budget, positions
        self.reviews: list[Review] = []
        # The contenders that passed on most of the plants that were not picked for being hard.
        self._usable: set[int] = set()
        self.baseline_cost: float | None = None
        self.simulations = self.best_index = 0
        self.converged = self.stopped = False

    def _begin(self, steps: Generator[list[Job], list[S], None], first_jobs: int) -> None:
        if self._budget.jobs < first_jobs:
            least = first_jobs * self._budget.runs
            raise InputError(f"max_simulations must be at least {least} for the search to start.")
        self._steps, self._told = steps, list[S]()
        self._waiting = deque(next(steps))

    def _affords(self, jobs: int, candidates: int = 0) -> bool:
        return (
            self.simulations + jobs <= self._budget.jobs
            and len(self.positions) + candidates <= self._budget.candidates
        )

    def _reserve(self, jobs: int, candidates: int = 0) -> Generator[list[Job], list[S], None]:
        """End the search here, by an empty batch, unless the budget has room for so many more."""
        if not self._affords(jobs, candidates):
            yield []

    def _note(self, candidate: int, cost: float, hard_cost: float, hard_excess: float) -> None:
        spent = self.simulations * self._budget.runs
        self.reviews.append(Review(spent, candidate, cost, hard_cost, hard_excess))

    @property
    def nominal_costs(self) -> Array:
        """On the reference plant; NaN for the candidates that were never reviewed."""
        costs = np.full(len(self.positions), np.nan)
        for review in self.reviews:
            costs[review.candidate] = review.cost
        return costs

    @property
    def usable_position(self) -> list[float] | None:
        """The winner's, unless it failed on half the ordinary plants that the search ran it on."""
        position = self.positions[self.best_index]
        if position is None or not self._is_usable(self.best_index):
            return None
        return position.tolist()

    @property
    def returns_baseline(self) -> bool:
        """Whether the winner is the start, and that is the baseline, as their equal costs show."""
        if self.best_index or self.baseline_cost is None or self.baseline_cost == math.inf:
            return False
        return math.isclose(self.reviews[0].cost, self.baseline_cost, rel_tol=1e-9)

    def _is_usable(self, candidate: int) -> bool:
        return candidate in self._usable

    def tell(self, score: S) -> None:
        self.simulations += 1
        self._told.append(score)
        self._waiting.popleft()
        if not self._waiting:
            told, self._told = self._told, []
            try:
                batch = self._steps.send(told)
            except StopIteration:
                batch = []
            if self.simulations + len(batch) <= self._budget.jobs:
                self._waiting.extend(batch)
            self.stopped = not self._waiting

    def progress(self) -> Headway:
        line, costs = "{simulations:,} of {budget:,} simulations", {}
        if best := next((r for r in self.reviews[::-1] if r.candidate == self.best_index), None):
            line += "  cost {cost:.5g}  on hard plants {hard_cost:.5g}"
            costs = {"cost": best.cost, "hard_cost": best.hard_cost}
        if self.baseline_cost is not None:
            line, costs["baseline"] = line + "  baseline {baseline:.5g}", self.baseline_cost
        spent, budget = (self._budget.runs * jobs for jobs in (self.simulations, self._budget.jobs))
        return Headway(line, simulations=spent, budget=budget, **costs)


def first_position(space: SearchSpace, start: Sequence[float] | None) -> Array:
    first = np.zeros(len(space.steps)) if start is None else np.array(start, float)
    if len(first) != len(space.steps):
        raise InputError(
            f"search_start has {len(first)} numbers, and this search has {len(space.steps)} "
            "coordinates. Take it from a run of the same campaign, or leave it out."
        )
    return first
