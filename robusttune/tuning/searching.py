"""The search rule, joined to a problem's space and requirements."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from robusttune.evidence.requirements import Requirements
from robusttune.jobs import Draws
from robusttune.outcomes import Outcome
from robusttune.problem import SearchSpace, baseline_of
from robusttune.rules.search.hard_plants import Score
from robusttune.rules.search.rule import DEFAULT_SIMULATIONS, SearchRule
from robusttune.space import search_space_of
from robusttune.streams import Purpose, stream
from robusttune.tuning.settings import Settings
from robusttune.tuning.stage import Stage


class _Controllers(Mapping[int, Any]):
    """Built from their positions on demand, so that replaying a journal builds none."""

    def __init__(self, rule: SearchRule, space: SearchSpace, baseline: Any) -> None:
        self._positions = rule.positions

        @lru_cache(maxsize=256)
        def build(index: int) -> Any:
            position = rule.positions[index]
            return baseline if position is None else space.controller_at(position)

        self._build = build

    def __getitem__(self, index: int) -> Any:
        return self._build(index)

    def __contains__(self, index: object) -> bool:
        return index in range(len(self))

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __len__(self) -> int:
        return len(self._positions)


def has_nominal(problem: Any) -> bool:
    return callable(getattr(problem, "nominal_cost", None))


def search_stage(
    problem: Any, settings: Settings, requirements: Requirements, folder: Path | None
) -> tuple[SearchRule, Stage]:
    space, baseline = search_space_of(problem), baseline_of(problem)
    rule = SearchRule(
        space,
        stream(settings.seed, Purpose.SEARCH, 0),
        settings.risk,
        (settings.max_simulations or DEFAULT_SIMULATIONS, settings.max_samples),
        has_nominal=has_nominal(problem),
        has_baseline=baseline is not None,
    )
    others = Requirements(settings.requirements, None)

    def score(outcome: Outcome) -> Score:
        excess = others.excess(outcome)
        # With no cost to lower, it widens the margin.
        cost = excess if outcome.cost is None else outcome.cost
        return Score(
            excess, math.inf if excess == math.inf else cost, requirements.excess(outcome) <= 0
        )

    known = _Controllers(rule, space, baseline)
    draws = Draws(settings.seed, Purpose.SEARCH_PLANT, known=known, required=requirements.measures)
    return rule, Stage("tuning", rule, draws, (folder, "tuning"), score)
