"""One controller's results on plants that played no part in choosing it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from robusttune.evidence.limits import Limit, sides, worse_of
from robusttune.evidence.requirements import DEFAULT_LIMIT_EXCESS, Requirements
from robusttune.evidence.statistics import cost_quantiles
from robusttune.evidence.tasks import quoted
from robusttune.evidence.wording import fleet_name
from robusttune.ordinal.arguments import whole
from robusttune.ordinal.estimates import Bounds, pass_rate_bounds
from robusttune.outcomes import Outcomes
from robusttune.problem import AnyProblem, Array
from robusttune.streams import Purpose, plant_at

QUANTILES = (0.0, 0.05, 0.5, 0.95, 0.99, 1.0)


class _PassRate:
    """Exact one-sided bounds (Clopper-Pearson), which rest only on independent plants.

    If the plants are the whole fleet, the rate is `exact` and is its own bounds.
    """

    met: Array
    confidence: float
    exact: bool

    @property
    def plants(self) -> int:
        """The number of plants tested."""
        return len(self.met)

    @property
    def passed(self) -> int:
        """The number of plants that passed."""
        return int(self.met.sum())

    @property
    def pass_rate(self) -> float:
        """The share of the tested plants that passed."""
        return self.passed / self.plants

    def bounds_at(self, confidence: float) -> Bounds:
        """The `lower` and `upper` bounds on the fleet's pass rate at another confidence.

        Args:
            confidence: The confidence of each one-sided bound, between 0 and 1.
        """
        if self.exact:
            return Bounds(self.pass_rate, self.pass_rate)
        return pass_rate_bounds(self.passed, self.plants, confidence)

    @property
    def lower_bound(self) -> float:
        """The least share of the fleet that passes, with `confidence` (Clopper-Pearson)."""
        return self.bounds_at(self.confidence).lower

    @property
    def upper_bound(self) -> float:
        """The greatest share of the fleet that passes, with `confidence` (Clopper-Pearson)."""
        return self.bounds_at(self.confidence).upper

    def _rates(self) -> dict[str, Any]:
        names = "plants passed pass_rate lower_bound upper_bound confidence"
        return {name: getattr(self, name) for name in names.split()}


@dataclass(frozen=True, eq=False)
class RequirementResult(_PassRate):
    """One requirement across the tested plants.

    Attributes:
        limit: The limit: a number for an upper one, or a dict with "min" or "max".
        values: The measure, with a row for each plant.
        met: Whether each plant met the limit.
        confidence: The confidence of each one-sided bound.
        exact: Whether the plants are the whole fleet, so that the pass rate is its own bounds.
    """

    limit: Limit
    values: Array = field(repr=False)
    met: Array = field(repr=False)
    confidence: float
    exact: bool = False

    @property
    def typical(self) -> float | list[float]:
        """The median of the measure, or of each of its entries."""
        return np.quantile(self.values, 0.5, axis=0, method="inverted_cdf").tolist()

    @property
    def worst(self) -> float | list[float]:
        """The worst value of the measure, or of each of its entries."""
        return worse_of(self.limit, self.values.min(axis=0), self.values.max(axis=0)).tolist()

    def to_dict(self) -> dict[str, Any]:
        """The counts, the bounds, the limit and the typical and worst values, as plain data."""
        return self._rates() | {"limit": self.limit, "typical": self.typical, "worst": self.worst}


class FleetResult(_PassRate):
    """One controller's test on a fleet, as `fleet_test` returns it.

    A plant has passed if it met every requirement. The bounds rest only on the plants being
    independent draws from the fleet.

    Attributes:
        costs (Array): The cost on each plant. Where no measure is named cost, the worst excess over
            the requirements.
        met (Array): Whether each plant passed.
        threshold (float | None): The highest acceptable cost.
        confidence (float): The confidence of each one-sided bound.
        exact (bool): Whether the plants are the whole fleet, so that the pass rate is its own
            bounds.
        listed (int | None): The length of a fleet that is a list, beyond which nothing is claimed.
        seed (int): The seed that drew the plants.
        faults: The number of simulations that gave no result, by kind of fault.
        errors: The first few texts of exceptions, each with its count.
        warnings: Any doubts about the requirements.
    """

    def __init__(
        self,
        outcomes: Outcomes,
        specification: Requirements,
        confidence: float,
        seed: int,
        purpose: Purpose,
        first_plant: int = 0,
        listed: int | None = None,
    ) -> None:
        """Judge a test's simulations.

        Args:
            outcomes: The measures of each simulation.
            specification: The limits to judge them by.
            confidence: The confidence of each one-sided bound.
            seed: The seed that drew the plants.
            purpose: The random stream that they came from.
            first_plant: The index of the first in that stream.
            listed: The length of the fleet, if it is a list.
        """
        self.outcomes, self.specification = outcomes, specification
        self.listed, self.exact = listed, purpose.is_list
        self.confidence = 1.0 if self.exact else confidence
        self.seed, self.purpose, self.first_plant = seed, purpose, first_plant
        self.costs = specification.costs(outcomes)
        self.met = specification.all_met(outcomes)
        self.threshold = specification.threshold
        self.faults: Mapping[str, int] = dict(outcomes.faults)
        self.errors: Mapping[str, int] = dict(outcomes.errors)
        self.warnings: list[str] = []

    @cached_property
    def requirements(self) -> dict[str, RequirementResult]:
        """The result of each requirement by its name, with its own pass rate and values."""
        limits, outcomes = self.specification, self.outcomes
        return {
            name: RequirementResult(
                limit,
                limits.values(name, outcomes),
                limits.met(name, outcomes),
                self.confidence,
                self.exact,
            )
            for name, limit in limits.limits.items()
        }

    @cached_property
    def tasks(self) -> dict[str, "FleetResult"]:
        """The result on each task by its name, with that task's own costs and requirements."""
        plants = self.confidence, self.seed, self.purpose, self.first_plant, self.listed
        limits, outcomes = self.specification, self.outcomes
        return {
            task.name: FleetResult(
                outcomes.part(task.suffix) if task.suffix else outcomes,
                limits.on_task(task),
                *plants,
            )
            for task in limits.tasks
        }

    @cached_property
    def hazards(self) -> dict[str, Array]:
        """For a closed loop that we simulate, the plants that are unsafe in each way."""
        if "limit_excess" not in self.outcomes or "runaway" not in self.outcomes:
            return {}
        if parts := [part.hazards for part in self.tasks.values()]:
            kinds = dict.fromkeys(kind for part in parts for kind in part)
            return {k: np.any([part[k] for part in parts if k in part], axis=0) for k in kinds}
        column = self.outcomes.column
        asked = sides(self.specification.limits.get("limit_excess", {}))
        allowed = np.max(asked.get("max", DEFAULT_LIMIT_EXCESS))
        poles = "spectral_radius" in self.outcomes
        found = ({"unstable": column("spectral_radius") >= 1} if poles else {}) | {
            "over_limits": column("limit_excess") > allowed,
            "runaway": column("runaway") > 0,
        }
        # A faulty run shows nothing about its loop.
        return {kind: plants & ~self.outcomes.faulty for kind, plants in found.items()}

    @property
    def sound(self) -> Array:
        """The plants that met every requirement, and were unsafe in no way."""
        return np.asarray(np.all([self.met, *(~plants for plants in self.hazards.values())], 0))

    @property
    def sound_where_seen(self) -> Array:
        """The plants that are `sound` on the tasks that tuning saw."""
        seen = self.specification.seen.tasks
        if len(seen) == len(self.tasks):
            return self.sound
        parts = [(self.tasks[task.name], task.weight) for task in seen]
        sound = np.all([part.sound for part, _ in parts], axis=0)
        cost = sum(weight * part.costs for part, weight in parts if weight)
        limit = np.inf if self.threshold is None else self.threshold
        return np.asarray(sound & (cost <= limit * sum(weight for _, weight in parts)))

    def held_out_text(self, risk: float) -> str:
        """A sentence if the controller falls short only on held-out tasks, and else empty."""
        seen, whole = int(self.sound_where_seen.sum()), int(self.sound.sum())
        if seen == whole or seen < (1 - risk) * self.plants:
            return ""
        held = [task for task in self.specification.tasks if task.held_out]
        failing = [task for task in held if not self.tasks[task.name].sound.all()] or held
        return (
            f"It falls short only on the held-out task{'s' * (len(failing) > 1)} "
            f"{quoted(failing)}: it passed on {seen:,} of {self.plants:,} plants on the tasks that "
            f"tuning saw, and on {whole:,} with {'those' if len(failing) > 1 else 'that one'}."
        )

    def _count(self, hazard: str) -> int | None:
        return int(self.hazards[hazard].sum()) if hazard in self.hazards else None

    @property
    def unstable(self) -> int | None:
        """The number of plants with an unstable loop.

        None unless every loop's poles are known, so for a black box or a controller in Python.
        """
        return None if self.outcomes.lacks("spectral_radius").any() else self._count("unstable")

    @property
    def over_limits(self) -> int | None:
        """The number of plants that exceeded a state or output limit. None for a black box."""
        return self._count("over_limits")

    @property
    def runaway(self) -> int | None:
        """The number of plants whose loop did not come to rest. None for a black box."""
        return self._count("runaway")

    @property
    def mean_cost(self) -> float:
        """The mean of `costs`, which is infinite if any simulation failed."""
        with np.errstate(all="ignore"):
            return float(self.costs.mean())

    @property
    def quantiles(self) -> dict[float, float]:
        """The quantiles of `costs`, by their levels 0, 0.05, 0.5, 0.95, 0.99 and 1."""
        return cost_quantiles(self.costs, QUANTILES)

    def worst(self, count: int = 5) -> list[int]:
        """The indices of the worst plants: those that failed and then the others, by falling cost.

        Args:
            count: How many to list.
        """
        return np.lexsort((-self.costs, self.met))[:count].tolist()

    def plant(self, problem: AnyProblem, index: int) -> Any:
        """Draw a tested plant again, for instance to simulate it.

        Args:
            problem: The problem that was tested.
            index: The plant's index in `costs`.
        """
        index = self.first_plant + whole("index", index, 0, self.plants - 1)
        return plant_at(problem, self.seed, self.purpose, index)

    def to_dict(self) -> dict[str, Any]:
        """The counts, the bounds and the statistics of the costs, as plain data."""
        names = "threshold seed mean_cost quantiles faults errors unstable over_limits runaway"
        return {
            **self._rates(),
            **{name: getattr(self, name) for name in names.split()},
            "requirements": {name: found.to_dict() for name, found in self.requirements.items()},
            "worst": [{"index": index, "cost": self.costs[index]} for index in self.worst()],
            "rests_on": self.rests_on,
            "listed": self.listed,
            "exact": self.exact,
            "simulations": self.plants * self.specification.runs,
        } | ({"tasks": self._tasks_as_dicts()} if self.tasks else {})

    def _tasks_as_dicts(self) -> dict[str, dict[str, Any]]:
        return {
            task.name: self.tasks[task.name].to_dict()
            | {"weight": task.weight, "held_out": task.held_out, "rests_on": self.rests_on}
            for task in self.specification.tasks
        }

    @property
    def members(self) -> str:
        """The plural noun for the members of a listed fleet."""
        recorded = any(task.drawn for task in self.specification.tasks)
        return "cases of plant and recording" if recorded else "models"

    @property
    def name(self) -> str:
        """What sentences call the fleet, such as "the 12 listed models"."""
        return fleet_name(self.listed, self.members)

    @property
    def rests_on(self) -> str:
        """What the bounds rest on, in words."""
        if not self.listed:
            drawn = [task for task in self.specification.tasks if task.drawn]
            own = f", each with its own draw of {quoted(drawn)}" * bool(drawn)
            return f"independent plants from the stated fleet{own}; exact one-sided binomial bounds"
        how = "one run of" if self.exact else "independent draws from"
        each = " each of" * (self.exact and self.listed > 1)
        return f"{how}{each} {self.name}; nothing is claimed for any other plant"

    def __repr__(self) -> str:
        claim = f"lower_bound={self.lower_bound:.6f}, confidence={self.confidence}"
        if self.listed:
            claim = f"rests_on={self.rests_on!r}"
        return f"FleetResult(passed={self.passed}, plants={self.plants}, {claim})"
