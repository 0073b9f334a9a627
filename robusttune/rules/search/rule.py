"""The search on a problem's space and requirements, and what it found in words."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from pydantic import SerializerFunctionWrapHandler, model_serializer

from robusttune.evidence.requirements import Requirements
from robusttune.outcomes import Outcome, Outcomes
from robusttune.problem import (
    FUNCTIONS,
    AnyProblem,
    baseline_of,
    has_nominal,
    listed_plants,
    require_functions,
)
from robusttune.rules.rule import Chart, CommonSettings, Curve, Findings, Rule, Samples
from robusttune.rules.search.course import Budget, Course, first_position
from robusttune.rules.search.earlier.hard_plants import Score as EarlierScore
from robusttune.rules.search.earlier.procedure import EarlierSearch
from robusttune.rules.search.fleet_tail import FleetTail
from robusttune.rules.search.procedure import DEFAULT_SIMULATIONS, Search
from robusttune.rules.search.scores import Score
from robusttune.rules.search.strategy import Trail
from robusttune.space import search_space_of
from robusttune.streams import Purpose, stream
from robusttune.validation import Real

NOTHING_BETTER = (
    "The search found nothing better than the baseline, so the tuned controller is the baseline "
    "itself. More simulations or another seed may find one."
)


class SearchSettings(CommonSettings):
    search_start: list[Real] | None = None

    @model_serializer(mode="wrap")
    def _without_unset_start(self, dump: SerializerFunctionWrapHandler) -> dict[str, object]:
        """A default run folder is named by a digest of these keys, which a new one would change."""
        return {k: v for k, v in dump(self).items() if k != "search_start" or v is not None}


@dataclass(frozen=True, eq=False)
class SearchFindings(Findings):
    """`position` is the winner's, for another search to start from. A poor winner has none."""

    title, look_further, advises_on_threshold = "the search", "a larger `--max-simulations`", True
    method = (
        "The search moved towards the candidates that did best on the hardest plants. "
        "None of those plants is evidence. A jump upwards is a restart, or a harder plant."
    )
    if_refuted = (
        "Do not rely on this controller. Ease the requirements, or raise `--max-simulations`."
    )

    search: Course
    position: list[float] | None

    @classmethod
    def read(cls, samples: Samples, data: Mapping[str, object]) -> Self:
        return super().read(samples, {"position": None, **data})

    def figures(self) -> dict[str, float]:
        return {"converged": self.search.converged}

    def score_name(self, requirements: Requirements) -> str:
        return "yardstick"

    def ending(self) -> str:
        return ", which converged" if self.search.converged else ", to the end of its budget"

    def chart(self, settings: CommonSettings, requirements: Requirements, winner: int) -> Chart:
        simulations, candidates, cost, hard_cost, _ = np.array(self.search.reviews).reshape(-1, 5).T
        plant = (
            "one fixed plant" if np.isnan(self.samples.nominal_costs[winner]) else "nominal plant"
        )
        curves = [
            Curve("hardest plants seen", "second", simulations, hard_cost),
            Curve(plant, "main", simulations, cost),
            Curve("tuned", "winner", simulations[candidates == winner], cost[candidates == winner]),
        ]
        if self.search.baseline_cost is not None:
            curves.append(
                Curve(f"baseline, {plant}", "baseline", None, [self.search.baseline_cost])
            )
        labels = "Simulations [count]", "Cost [cost units]"
        return Chart("The cost as the search went on", *labels, curves, may_be_logarithmic=True)


class SearchRule(Rule):
    findings_type, plants = SearchFindings, Purpose.SEARCH_PLANT
    own_settings = ("search_start",)
    needs_limit = draws_candidates = False
    procedure: Search | EarlierSearch

    def _start(self) -> Search | EarlierSearch:
        settings, baseline = self.settings, baseline_of(self.problem)
        space, runs = search_space_of(self.problem), self.requirements.runs
        trail = Trail(stream(settings.seed, Purpose.SEARCH, 0), self.moves)
        jobs = (settings.max_simulations or DEFAULT_SIMULATIONS) // runs
        budget = Budget(jobs, settings.max_samples, runs)
        start = first_position(space, settings.search_start)
        has = {"has_nominal": has_nominal(self.problem), "has_baseline": baseline is not None}
        search: Search | EarlierSearch
        if self.superseded:
            search = EarlierSearch(space, trail, settings.risk, budget, start, **has)
        else:
            # Only whether there is one budget counts, as its size may yet be raised.
            listed, small_test = listed_plants(self.problem), bool(settings.max_total_simulations)
            tail = FleetTail(settings.risk, len(listed), small_test=small_test)
            search = Search(space, trail, tail, budget, start, **has)

        # On demand, so that replaying a journal builds none.
        @lru_cache(maxsize=256)
        def build(index: int) -> object:
            position = search.positions[index]
            return baseline if position is None else space.controller_at(position)

        self.draws = replace(self.draws, build=build)
        return search

    @classmethod
    def functions(cls, problem: AnyProblem, settings: CommonSettings) -> tuple[str, ...]:
        require_functions(problem, "sample_controller")
        search_space_of(problem)
        return FUNCTIONS if settings.threshold_quantile else FUNCTIONS[:3]

    @property
    def has_sample(self) -> bool:
        """It can return its start."""
        return self.procedure.simulations > 0

    def contender(self, failed: Collection[int | None]) -> int | None:
        """The baseline is not worth testing against itself."""
        return None if self.procedure.returns_baseline else super().contender(failed)

    def warnings(self) -> list[str]:
        return [NOTHING_BETTER] * self.procedure.returns_baseline

    def score(self, outcome: Outcome) -> object:
        return (EarlierScore if self.superseded else Score).of(outcome, self.requirements)

    def findings(self, outcomes: Outcomes) -> SearchFindings:
        search, scores = self.procedure, self.procedure.nominal_costs
        course = Course(list(search.reviews), search.baseline_cost, search.converged)
        costs = scores if has_nominal(self.problem) else scores * np.nan
        return SearchFindings(Samples(costs, scores), course, search.usable_position)
