"""A fleet test that may be read after every plant, and so stops once its answer is known.

Each number of failures has its own share of the chance of error, and its own exact binomial bound.
docs/guarantees.md has the proof.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Literal, Self

import numpy as np
from scipy.special import bdtr, bdtrc, betaincinv

from robusttune.evidence.pass_rates import FleetResult, RequirementResult
from robusttune.evidence.requirements import Requirements
from robusttune.ordinal.arguments import least_whole
from robusttune.ordinal.estimates import Bounds
from robusttune.outcomes import Outcome, Outcomes
from robusttune.problem import Array
from robusttune.streams import Purpose

# Each attempt takes this share of the chance of error that the earlier ones left.
ATTEMPT_SHARE = 0.7
# Kept for more failures than a test plans for, so that it still has a bound to print.
UNPLANNED_SHARE = 0.04
# A test gives up once its failure rate exceeds half the risk at this p-value. That claims nothing.
GIVE_UP_LEVEL = 0.02
# But if the rate is over this many times the risk, it goes on, as a refutation is near.
REFUTABLE = 4
# Attempt j starts at plant (j - 1) times this, so that no two attempts share a plant.
PLANTS_APART = 10_000_000


@dataclass(frozen=True)
class Stopping:
    """The test of one `attempt`, counted from 1, that plans for up to so many `failures`."""

    risk: float
    confidence: float
    attempt: int
    failures: int = 0

    def within(self, plants: int) -> Self:
        """This test, planned for the most failures with which so many plants can pass."""

        def too_many(failures: int) -> bool:
            return replace(self, failures=failures).plants_to_pass(failures) > plants

        return replace(self, failures=(least_whole(too_many, 1, plants + 1) or 1) - 1)

    @property
    def error(self) -> float:
        return (1 - self.confidence) * ATTEMPT_SHARE * (1 - ATTEMPT_SHARE) ** (self.attempt - 1)

    @property
    def first_plant(self) -> int:
        return (self.attempt - 1) * PLANTS_APART

    def error_at(self, failures: Array | int) -> Array:
        """The share of `error` for each number of failures. No failure gets about half, or all."""
        planned, beyond = self.failures, np.maximum(failures - self.failures, 1)
        within = np.where(failures == 0, 0.5, 0.5 / planned) if planned else 1.0
        unplanned = UNPLANNED_SHARE / (beyond * (beyond + 1))
        return self.error * np.where(failures > planned, unplanned, (1 - UNPLANNED_SHARE) * within)

    def plants_to_pass(self, failures: int) -> int:
        return _plants_to_pass(self, failures)

    def bounds(self, met: Array) -> Bounds:
        """Bounds on the pass rate, which hold wherever the test stopped and for any reason."""
        if not len(met):
            return Bounds(0.0, 1.0)
        # With k failures the test had got as far as the plant before the next one.
        reached = np.append(np.flatnonzero(~met), len(met))
        failed, passed = np.arange(len(reached)), reached - np.arange(len(reached))
        lower = betaincinv(np.maximum(passed, 1), failed + 1, self.error_at(failed)) * (passed > 0)
        k, upper = int(failed[-1]), 1.0
        if k:
            upper -= float(betaincinv(k, passed[-1] + 1, self.error / (k * (k + 1))))
        return Bounds(min(float(lower.max()), float(met.mean())), upper)

    def answer(self, met: Array, most_plants: int) -> Literal["passed", "failed"] | None:
        """How the test ends, or None while it should go on. To fail is not always to refute."""
        bounds, plants, failures = self.bounds(met), len(met), int((~met).sum())
        if bounds.lower >= 1 - self.risk:
            return "passed"
        if bounds.upper < 1 - self.risk or plants >= most_plants:
            return "failed"
        unlikely = failures > 2 and _fails_too_often(failures, plants, self.risk)
        futile = unlikely or self.plants_to_pass(failures) > most_plants
        return "failed" if futile and failures <= REFUTABLE * self.risk * plants else None

    def cost_bound(self, costs: Array) -> float:
        """A cost that 1 - risk of the fleet stays within; infinite if there are too few plants."""
        above = np.arange(len(costs))
        ranks = np.flatnonzero(bdtr(above, len(costs), self.risk) <= self.error_at(above))
        return float(np.sort(costs)[-1 - ranks[-1]]) if len(ranks) else math.inf


def _fails_too_often(failures: int, plants: int, risk: float) -> bool:
    return failures > 0 and bool(bdtrc(failures - 1, plants, risk / 2) <= GIVE_UP_LEVEL)


@lru_cache(maxsize=4096)
def _plants_to_pass(test: Stopping, failures: int) -> int:
    error = float(test.error_at(failures))
    found = least_whole(lambda n: bdtr(failures, n, test.risk) < error, failures + 1, 2**31 - 1)
    assert found
    return found


@dataclass(frozen=True, eq=False)
class _StoppedRequirement(RequirementResult):
    stopping: Stopping = field(kw_only=True)

    def bounds_at(self, confidence: float) -> Bounds:
        return replace(self.stopping, confidence=confidence).bounds(self.met)


class StoppedFleet(FleetResult):
    """The plants of a test up to where it stopped, with bounds that allow for the stopping.

    `chosen` are later plants by their number in the test. They were picked, so they bound nothing.
    """

    def __init__(
        self,
        outcomes: Outcomes,
        specification: Requirements,
        stopping: Stopping,
        seed: int,
        listed: int | None = None,
        chosen: Mapping[int, Outcome] | None = None,
    ) -> None:
        plants = seed, Purpose.ATTEMPT_PLANT, stopping.first_plant, listed
        super().__init__(outcomes, specification, stopping.confidence, *plants)
        self.stopping, self.chosen = stopping, dict(chosen or {})

    @classmethod
    def of(
        cls,
        results: Mapping[int, Outcome],
        specification: Requirements,
        stopping: Stopping,
        seed: int,
        listed: int | None = None,
    ) -> Self:
        """From one controller's results, by each plant's number in the test."""
        in_turn = next(plant for plant in range(len(results) + 1) if plant not in results)
        chosen = {plant: outcome for plant, outcome in results.items() if plant >= in_turn}
        outcomes = Outcomes(results[plant] for plant in range(in_turn))
        return cls(outcomes, specification, stopping, seed, listed, chosen)

    def bounds_at(self, confidence: float) -> Bounds:
        return replace(self.stopping, confidence=confidence).bounds(self.met)

    @property
    def on_course(self) -> bool:
        """Whether a longer test might well pass it. One or two early failures do not say."""
        failures = self.plants - self.passed
        return not _fails_too_often(failures, self.plants, self.stopping.risk)

    @cached_property
    def requirements(self) -> dict[str, RequirementResult]:
        return {
            name: _StoppedRequirement(**vars(found), stopping=self.stopping)
            for name, found in super().requirements.items()
        }

    @cached_property
    def tasks(self) -> dict[str, FleetResult]:
        test = self.stopping, self.seed, self.listed
        return {
            name: StoppedFleet(part.outcomes, part.specification, *test)
            for name, part in super().tasks.items()
        }

    @property
    def rests_on(self) -> str:
        return f"{super().rests_on}; the bounds hold wherever the test stopped"
