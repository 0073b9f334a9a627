"""What a campaign found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from robusttune.problem import Array
from robusttune.rules.copula import Estimates
from robusttune.rules.validated import Round
from robusttune.tuning.fleet import FleetResult
from robusttune.tuning.settings import Settings


class Status(StrEnum):
    CERTIFIED = "certified"
    REFUTED = "refuted"
    UNCONFIRMED = "unconfirmed"
    EXHAUSTED = "exhausted"

    @property
    def advice(self) -> str:
        return _ADVICE[self]


_ADVICE = {
    Status.CERTIFIED: "Use the controller: `robusttune export` writes it out.",
    Status.REFUTED: (
        "Do not rely on this controller. Raise the threshold, use the validated rule, or try "
        "other finalists with `robusttune select`."
    ),
    Status.UNCONFIRMED: "Test it on more plants with `robusttune fleet` before relying on it.",
    Status.EXHAUSTED: (
        "The best controller so far carries no claim. Run again with a larger budget, which "
        "continues in the same run folder, or change the threshold or the candidates."
    ),
}


@dataclass(frozen=True, eq=False)
class TuneResult:
    """`simulations` counts the runs that the rule used, apart from the pilot and the fleet test.

    `costs`, `history`, `alpha` and `rho` belong to the copula rule, and `rounds` to the validated.
    """

    status: Status
    explanation: str
    controller: Any = field(repr=False)
    best_index: int
    simulations: int
    threshold: float
    settings: Settings = field(repr=False)
    fleet: FleetResult | None
    baseline: FleetResult | None
    nominal_costs: Array = field(repr=False)
    costs: Array | None = field(repr=False)
    history: list[Estimates] = field(repr=False)
    rounds: list[Round] = field(repr=False)
    faults: Mapping[str, int]
    warnings: list[str]
    dimension: int | None

    @property
    def rule(self) -> str:
        return self.settings.rule

    @property
    def samples(self) -> int:
        return len(self.nominal_costs)

    @property
    def nominal_cost(self) -> float:
        return float(self.nominal_costs[self.best_index])

    @property
    def alpha(self) -> float | None:
        return self.history[-1].alpha if self.history else None

    @property
    def rho(self) -> float | None:
        return self.history[-1].rho if self.history else None

    @property
    def bound(self) -> float | None:
        return self.history[-1].bound if self.history else None

    def to_dict(self) -> dict[str, Any]:
        names = (
            "status rule samples simulations best_index nominal_cost alpha rho bound threshold "
            "explanation warnings faults dimension"
        )
        return {name: getattr(self, name) for name in names.split()} | {
            "risk": self.settings.risk,
            "fleet": self.fleet and self.fleet.to_dict(),
            "baseline": self.baseline and self.baseline.to_dict(),
        }
