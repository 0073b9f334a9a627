"""The settings of a campaign: one definition for Python, the [tuning] table and the run folder."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from robusttune.errors import InputError
from robusttune.validation import (
    Count,
    Positive,
    Probability,
    Real,
    Section,
    Seed,
    Whole,
    validated,
)

MAX_SAMPLES, MAX_PLANTS = 100_000_000, 10_000_000
Plants = Annotated[Count, Field(le=MAX_PLANTS)]
Confidence = Annotated[Real, Field(ge=0.5, lt=1)]

# These say how long to go on, not what the answer is, so a run may continue under other values.
ADJUSTABLE = {
    "max_samples",
    "max_seconds",
    "simulation_seconds",
    "on_error",
    "fleet_plants",
    "confidence",
}


class RiskSplit(NamedTuple):
    delta: float
    beta1: float
    beta2: float


class Faults(Section):
    """What to do about a simulation that raises an exception or takes too long."""

    on_error: Literal["stop", "fail"] = "stop"
    simulation_seconds: Positive | None = None


class FleetSettings(Faults):
    threshold: Real
    plants: Plants
    seed: Seed
    confidence: Confidence = 0.99


class Settings(Faults):
    threshold: Real | None = None
    threshold_quantile: Probability | None = None
    pilot_samples: Annotated[Whole, Field(ge=20, le=1_000_000)] = 200
    risk: Annotated[Real, Field(ge=1e-5, lt=1)] = 0.05
    rule: Literal["copula", "validated"] = "copula"
    seed: Seed = 0
    max_samples: Annotated[Count, Field(le=MAX_SAMPLES)] = 100_000
    max_seconds: Positive | None = None
    delta: Annotated[Real, Field(gt=0, lt=0.5)] | None = None
    beta1: Probability | None = None
    beta2: Probability | None = None
    nu: Annotated[Real, Field(ge=0, lt=1)] = 0.0
    fleet_plants: Annotated[Whole, Field(ge=0, le=MAX_PLANTS)] | None = None
    confidence: Confidence = 0.99

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.threshold is not None and self.threshold_quantile is not None:
            raise ValueError("takes threshold or threshold_quantile, not both")
        if min(self.split) <= 0 or sum(self.split) + self.nu > self.risk * (1 + 1e-9):
            raise ValueError(
                f"needs delta + beta1 + beta2 + nu within risk = {self.risk}. Raise risk or "
                "lower them"
            )
        return self

    @property
    def split(self) -> RiskSplit:
        """Those not given share what is left of the risk, 2 : 1 : 1."""
        parts = [(self.delta, 2), (self.beta1, 1), (self.beta2, 1)]
        left = self.risk - self.nu - sum(given or 0.0 for given, _ in parts)
        shares = sum(share for given, share in parts if given is None)
        return RiskSplit(*(given or left * share / shares for given, share in parts))

    def ends_with_fleet_test(self, has_baseline: bool) -> bool:
        """The validated rule has its own test, and needs this one only to compare a baseline."""
        if self.fleet_plants is not None:
            return self.fleet_plants > 0
        return self.rule == "copula" or has_baseline

    def for_fleet(self, threshold: float, **changes: Any) -> FleetSettings:
        own = {"threshold": threshold, "plants": self.fleet_plants or plants_for(self.risk)}
        shared = self.model_dump(include={"seed", "confidence", *Faults.model_fields})
        return validated(FleetSettings, own | shared | given_only(changes))


def plants_for(risk: float) -> int:
    """A small risk needs more plants to show."""
    return max(1000, math.ceil(50 / risk - 1e-6))


def given_only(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def resolve_settings(problem: object, given: Mapping[str, Any]) -> Settings:
    """The caller's settings over the campaign's. None means not given."""
    origin = getattr(problem, "origin", None)
    values = dict(origin.tuning) if origin else {}
    given = given_only(given)
    if given.keys() & {"threshold", "threshold_quantile"}:
        values = {key: value for key, value in values.items() if not key.startswith("threshold")}
    return validated(Settings, values | given)


def require_threshold(settings: Settings) -> None:
    if settings.threshold is None and settings.threshold_quantile is None:
        raise InputError(
            "threshold is missing. Give the highest acceptable cost, or threshold_quantile; "
            "`robusttune plan` shows the costs to choose from."
        )
