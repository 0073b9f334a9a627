"""What a selection found, and the settings that it takes."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from robusttune.validation import Cost, Count, Faults, Probability, Real, Seed


class SelectionSettings(Faults):
    best: Count = 1
    target: Literal["best", "ordered", "ranking", "median", "span"] = "best"
    risk: Probability = 0.05
    indifference: Annotated[Real, Field(ge=0)] = 0.01
    allocation: Literal["dpw+", "ocba", "equal", "kn++"] = "dpw+"
    dependence: StrictBool = True
    seed: Seed = 0
    max_simulations: Annotated[Count, Field(le=10_000_000)] = 100_000

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.best > 1 and self.target not in ("best", "ordered"):
            raise ValueError(f"cannot use best with target '{self.target}'. Leave best out")
        if self.allocation == "kn++" and (self.best > 1 or self.target != "best"):
            raise ValueError("can use kn++ only for the best one. Choose another allocation")
        if self.allocation == "kn++" and not self.indifference:
            raise ValueError("can use kn++ only with a positive indifference")
        return self

    def identity(self) -> dict[str, Any]:
        """All that decides which simulation comes next."""
        return self.model_dump(exclude={"max_simulations", *Faults.model_fields})


@dataclass(frozen=True)
class Selection:
    """What `select` found.

    Attributes:
        selected: Indices into the controllers, by rising mean cost.
        simulations: The simulations used in all.
        confidence: The probability that the selection is right. It is approximate and assumes
            normal costs, unless every plant of a listed fleet was run.
        reached: Whether it reached 1 - risk within `max_simulations`.
        explanation: The claim and what it rests on, in words.
        means: Each controller's estimated mean cost.
        runs: The number of plants that each controller ran on.
        faults: The number of simulations that gave no result, by kind of fault.
    """

    selected: list[int]
    simulations: int
    confidence: float
    reached: bool
    explanation: str
    means: list[Cost] = field(repr=False)
    runs: list[int] = field(repr=False)
    faults: Mapping[str, int]

    def to_dict(self) -> dict[str, Any]:
        """The selection as plain data."""
        return asdict(self)
