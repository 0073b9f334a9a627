"""The settings of a campaign: one definition for Python, the [tuning] table and the run folder."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from robusttune.errors import InputError
from robusttune.evidence.limits import cost_limit
from robusttune.evidence.record import DEFAULT_CONFIDENCE
from robusttune.evidence.requirements import Requirements
from robusttune.evidence.tasks import tasks_of
from robusttune.problem import baseline_of, listed_plants, origin_of
from robusttune.rules.listed import RULES, RuleSettings
from robusttune.rules.rule import MAX_SAMPLES, Rule
from robusttune.validation import Count, Faults, Real, Seed, Whole, validated

MAX_PLANTS = 10_000_000
Plants = Annotated[Count, Field(le=MAX_PLANTS)]
Confidence = Annotated[Real, Field(ge=0.5, lt=1)]

# These say how long to go on, not what the answer is, so a run may continue under other values.
ADJUSTABLE = {
    "max_samples",
    "max_simulations",
    "max_total_simulations",
    "max_seconds",
    "simulation_seconds",
    "on_error",
    "fleet_plants",
    "confidence",
}


class FleetSettings(Faults):
    plants: Plants
    seed: Seed
    confidence: Confidence = DEFAULT_CONFIDENCE

    def covers(self, problem: object) -> bool:
        """Whether the fleet is a list that is short enough to test whole."""
        return 0 < len(listed_plants(problem)) <= self.plants


class Settings(RuleSettings):
    fleet_plants: Annotated[Whole, Field(ge=0, le=MAX_PLANTS)] | None = None
    confidence: Confidence = DEFAULT_CONFIDENCE
    max_total_simulations: Annotated[Count, Field(le=10 * MAX_SAMPLES)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.threshold is not None and self.threshold_quantile is not None:
            raise ValueError("takes threshold or threshold_quantile, not both")
        return self

    @property
    def rule_type(self) -> type[Rule]:
        return RULES[self.rule]

    @property
    def candidate_seed(self) -> int | None:
        """The seed that draws a candidate again from its index. A searched one has none."""
        return self.seed if self.rule_type.draws_candidates else None

    @property
    def given(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True)

    @property
    def asked_confidence(self) -> float | None:
        return self.confidence if "confidence" in self.model_fields_set else None

    def ends_with_fleet_test(self, problem: object) -> bool:
        if self.fleet_plants is not None:
            return self.fleet_plants > 0
        return not self.own_test_serves(problem)

    def own_test_serves(self, problem: object) -> bool:
        """Whether the rule's own test can stand in for the final one.

        It runs no baseline, held-out task or whole list, and has a confidence of its own.
        """
        own = self.rule_type.own_test(self.risk)
        if not own or baseline_of(problem) is not None or self.for_fleet().covers(problem):
            return False
        held_out = any(task.held_out for task in tasks_of(problem))
        return not held_out and (self.asked_confidence or 0.0) <= own.confidence

    def specification(self, problem: object) -> Requirements:
        """The requirements, with the problem's tasks but not a threshold from a pilot."""
        tasks = tasks_of(problem, self.requirements or ())
        return Requirements(self.requirements, self.threshold, tasks)

    def for_fleet(self, **changes: Any) -> FleetSettings:
        shared = self.model_dump(include={"seed", "confidence", *Faults.model_fields})
        plants = {"plants": self.fleet_plants or plants_for(self.risk)}
        return validated(FleetSettings, plants | shared | given_only(changes))

    @property
    def of_other_rules(self) -> list[str]:
        keys = (key for rule in RULES.values() for key in rule.own_settings)
        return [key for key in keys if key not in self.rule_type.own_settings]

    def without_effect(self) -> list[str]:
        """A warning for each setting that was given and cannot act."""
        idle = dict.fromkeys(self.of_other_rules, f"on the {self.rule} rule")
        if self.threshold_quantile is None:
            idle["pilot_samples"] = "on tuning without threshold_quantile"
        if self.fleet_plants == 0 and not self.rule_type.own_test(self.risk):
            idle["confidence"] = "without a fleet test"
        return [f"{key} has no effect {why}." for key, why in idle.items() if key in self.given]


def plants_for(risk: float) -> int:
    """The default size of the final test: a smaller risk needs more plants."""
    return max(1000, math.ceil(50 / risk - 1e-6))


def given_only(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _with_cost_as_threshold(values: Mapping[str, Any]) -> dict[str, Any]:
    limits = values.get("requirements")
    if not isinstance(limits, Mapping) or "cost" not in limits:
        return dict(values)
    if values.keys() & {"threshold", "threshold_quantile"}:
        raise InputError("requirements: cost is the same as threshold. Give only one of them.")
    others = {name: limit for name, limit in limits.items() if name != "cost"}
    try:
        threshold = cost_limit(limits["cost"])
    except ValueError as error:
        raise InputError(f"requirements {error}.") from None
    return {**values, "threshold": threshold, "requirements": others or None}


def resolve_settings(problem: object, given: Mapping[str, Any]) -> Settings:
    """The caller's settings over the campaign's. None means not given."""
    origin = origin_of(problem)
    values = _with_cost_as_threshold(origin.tuning if origin else {})
    given = _with_cost_as_threshold(given_only(given))
    if given.keys() & {"threshold", "threshold_quantile"}:
        values = {key: value for key, value in values.items() if not key.startswith("threshold")}
    return validated(Settings, values | given)


def stored_settings(stored: Mapping[str, Any]) -> dict[str, Any]:
    """What the user gave, from a run folder's file. Format 1 did not tell that from a default."""
    if "given" in stored:
        return dict(stored["given"])
    defaults = Settings().model_dump()
    chosen = {key: value for key, value in stored["settings"].items() if value != defaults.get(key)}
    return chosen | {key: stored["settings"][key] for key in ("rule", "risk", "seed")}


def require_specification(problem: object, settings: Settings) -> None:
    stated = settings.threshold_quantile or settings.specification(problem).seen.limits
    if not stated and settings.rule_type.needs_limit:
        raise InputError(
            "threshold is missing. Give the highest acceptable cost, threshold_quantile or "
            "requirements; `robusttune plan` shows the costs to choose from. The search rule "
            "needs none of them."
        )
