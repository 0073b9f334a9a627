"""The search on a problem's space and requirements, and what it found in words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from pydantic import SerializerFunctionWrapHandler, model_serializer

from robusttune.evidence.requirements import Requirements
from robusttune.outcomes import Outcome, Outcomes
from robusttune.problem import FUNCTIONS, AnyProblem, baseline_of, has_nominal, require_functions
from robusttune.rules.rule import Chart, CommonSettings, Curve, Findings, Rule, Samples
from robusttune.rules.search.hard_plants import Score
from robusttune.rules.search.procedure import DEFAULT_SIMULATIONS, Course, Search
from robusttune.rules.search.strategy import Trail
from robusttune.space import search_space_of
from robusttune.streams import Purpose, stream
from robusttune.validation import Real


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
        "CMA-ES moved its mean towards the candidates that did best on the hardest plants. "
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
            Curve(
                "winner", "winner", simulations[candidates == winner], cost[candidates == winner]
            ),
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
    procedure: Search

    def _start(self) -> Search:
        settings, baseline = self.settings, baseline_of(self.problem)
        space = search_space_of(self.problem)
        search = Search(
            space,
            Trail(stream(settings.seed, Purpose.SEARCH, 0), self.moves),
            settings.risk,
            (
                (settings.max_simulations or DEFAULT_SIMULATIONS) // self.requirements.runs,
                settings.max_samples,
            ),
            has_nominal=has_nominal(self.problem),
            has_baseline=baseline is not None,
            start=settings.search_start,
        )

        # On demand, so that replaying a journal builds none.
        @lru_cache(maxsize=256)
        def build(index: int) -> object:
            position = search.positions[index]
            return baseline if position is None else space.controller_at(position)

        self.draws = replace(self.draws, build=build)
        self._others = self.requirements.with_threshold(None)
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

    def score(self, outcome: Outcome) -> Score:
        excess, passed = self._others.excess(outcome), self.requirements.excess(outcome) <= 0
        # With no cost to lower, it widens the margin.
        cost = excess if outcome.cost is None else outcome.cost
        return Score(excess, math.inf if excess == math.inf else cost, passed)

    def findings(self, outcomes: Outcomes) -> SearchFindings:
        search, scores = self.procedure, self.procedure.nominal_costs
        course = Course(list(search.reviews), search.baseline_cost, search.converged)
        costs = scores if has_nominal(self.problem) else scores * np.nan
        return SearchFindings(Samples(costs, scores), course, search.usable_position)
