"""What every rule offers: its settings, its jobs, its findings and its words for them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence, Sized
from dataclasses import dataclass, fields
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Protocol, Self

import numpy as np
from pydantic import Field, TypeAdapter

from robusttune.errors import InputError
from robusttune.evidence.limits import Limits
from robusttune.evidence.requirements import Requirements
from robusttune.evidence.verdict import Status
from robusttune.jobs import Draws, Move, Procedure
from robusttune.outcomes import Outcome, Outcomes
from robusttune.problem import FUNCTIONS, AnyProblem, Array, simulations_to_draw
from robusttune.streams import Purpose
from robusttune.validation import Count, Faults, Positive, Probability, Real, Seed, Whole

MAX_SAMPLES = 100_000_000


class CommonSettings(Faults):
    """The order of the fields decides the name of a default run folder."""

    threshold: Real | None = None
    threshold_quantile: Probability | None = None
    requirements: Limits | None = None
    pilot_samples: Annotated[Whole, Field(ge=20, le=1_000_000)] = 200
    risk: Annotated[Real, Field(ge=1e-5, lt=1)] = 0.05
    rule: str
    seed: Seed = 0
    max_samples: Annotated[Count, Field(le=MAX_SAMPLES)] = 100_000
    max_simulations: Annotated[Count, Field(le=10 * MAX_SAMPLES)] | None = None
    max_seconds: Positive | None = None


class OwnTest(NamedTuple):
    """What a rule's own test proves of the candidate that it accepts."""

    pass_rate: float
    confidence: float


class Samples(NamedTuple):
    """A value for each candidate, on the nominal plant and, where all ran on one, on a random one.

    The scores are what the rule ranked by: the costs, or the worst excesses over the requirements.
    """

    nominal_costs: Array
    nominal_scores: Array
    costs: Array | None = None
    scores: Array | None = None


class Curve(NamedTuple):
    """A line of a chart. Without `x`, it is a level across the whole chart."""

    label: str
    style: Literal["main", "second", "third", "goal", "limit", "baseline", "winner"]
    x: Array | Sequence[float] | None
    y: Array | Sequence[float]


class Chart(NamedTuple):
    caption: str
    x_label: str
    y_label: str
    curves: list[Curve]
    may_be_logarithmic: bool = False


@dataclass(frozen=True, eq=False)
class Findings(ABC):
    """A rule's result, and its words for it. The status comes from the evidence, not from here."""

    title: ClassVar[str]
    method: ClassVar[str]
    look_further: ClassVar[str] = "`--rule search`"
    if_refuted: ClassVar[str] = Status.REFUTED.advice
    # Whether a limit on the cost alone is named as an obstacle, with one that is within reach.
    advises_on_threshold: ClassVar[bool] = False

    samples: Samples

    @classmethod
    def read(cls, samples: Samples, data: Mapping[str, object]) -> Self:
        """Each field that a rule adds is a key of result.json."""
        own: list[Any] = [(item.name, item.type) for item in fields(cls)[1:]]
        return cls(samples, *(TypeAdapter(kind).validate_python(data[key]) for key, kind in own))

    @abstractmethod
    def chart(self, settings: Any, requirements: Requirements, winner: int) -> Chart: ...

    def figures(self) -> dict[str, float]:
        """Its numbers in the result's JSON."""
        return {}

    def score_name(self, requirements: Requirements) -> str | None:
        """The heading of the nominal scores, where they are not the nominal costs."""
        return None if requirements.only_cost else "nominal_excess"

    def rows(self) -> list[tuple[str, str]]:
        return []

    def ending(self) -> str:
        """A clause on how it finished."""
        return ""

    def remark(self, status: Status, risk: float) -> str:
        """On a rule that finished, and whose winner is not certified."""
        return ""


class Finder(Procedure, Protocol):
    """A procedure that picks a candidate. It has `stopped` unless its budget cut it short.

    Its `simulations` are jobs: with several tasks, each takes `Requirements.runs` of them.
    """

    simulations: int
    stopped: bool

    @property
    def best_index(self) -> int: ...

    @property
    def nominal_costs(self) -> Sized: ...


class Rule(ABC):
    """A rule at work on one problem. The defaults suit one that draws its candidates at random."""

    findings_type: ClassVar[type[Findings]]
    plants: ClassVar[Purpose]
    own_settings: ClassVar[tuple[str, ...]] = ()
    needs_limit: ClassVar[bool] = True
    # Whether a candidate follows from its index alone, and not from the results before it.
    draws_candidates: ClassVar[bool] = True

    def __init__(
        self,
        problem: AnyProblem,
        settings: Any,
        requirements: Requirements,
        moves: list[Move],
        *,
        superseded: bool = False,
    ) -> None:
        """A rule whose course depends on a library repeats the `moves`, and adds its own.

        A run that was begun under a `superseded` procedure keeps it, so that its journal replays.
        """
        self.moves, self.superseded = moves, superseded
        self.problem, self.settings, self.requirements = problem, settings, requirements
        self.per_draw = simulations_to_draw(problem) if self.draws_candidates else 0
        self.draws = Draws(settings.seed, self.plants, required=requirements.measures)
        self.procedure = self._start()

    @abstractmethod
    def _start(self) -> Finder: ...

    @abstractmethod
    def findings(self, outcomes: Outcomes) -> Findings: ...

    @classmethod
    def functions(cls, problem: AnyProblem, settings: CommonSettings) -> tuple[str, ...]:
        """Those that the problem must have."""
        return FUNCTIONS

    @staticmethod
    def own_test(risk: float) -> OwnTest | None:
        return None

    @property
    def accepting_plants(self) -> int:
        """How many of its last simulations were its own test of the winner, if that accepted."""
        return 0

    @property
    def has_sample(self) -> bool:
        return len(self.procedure.nominal_costs) > 0

    def contender(self, failed: Collection[int | None]) -> int | None:
        """The candidate to test, finished or not. None if it has only those that have `failed`."""
        ranked = [self.procedure.best_index]
        if self.draws_candidates and not self.procedure.stopped:
            ranked = np.argsort(np.array(self.procedure.nominal_costs), kind="stable").tolist()
        return next((index for index in ranked if index not in failed), None)

    def score(self, outcome: Outcome) -> object:
        """What the procedure is told of an outcome."""
        return self.requirements.score(outcome)

    def warnings(self) -> list[str]:
        return []

    def why_unfinished(self, outcomes: Outcomes) -> str:
        return ""

    def _budget(self) -> float:
        """In jobs, each of which is one simulation for each task."""
        budget, runs = self.settings.max_simulations, self.requirements.runs
        if budget and budget < (least := (2 + self.per_draw) * runs):
            raise InputError(f"max_simulations must be at least {least}, for one sample.")
        return budget // runs if budget else math.inf

    def _nominal_samples(self, outcomes: Outcomes) -> Samples:
        scores = np.array(self.procedure.nominal_costs)
        return Samples(self.requirements.costs(outcomes)[outcomes.nominal][: len(scores)], scores)
