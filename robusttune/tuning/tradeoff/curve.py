"""What a trade-off found: its points, and the confidence that holds for all of them together."""

import csv
import io
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from robusttune.evidence.record import BASELINE
from robusttune.evidence.statistics import cost_quantiles
from robusttune.evidence.verdict import RESTS_ON, Status, Verdict
from robusttune.evidence.wording import counted, percent
from robusttune.tuning.result import TuneResult
from robusttune.tuning.tradeoff.varied import Varied

TABLE = "tradeoff.csv"


@dataclass(frozen=True)
class Achieved:
    """What one controller achieved in its test. Each is None if it was not tested.

    Attributes:
        guaranteed_cost: A cost that a share 1 - risk of the fleet stays within, or None.
        typical: The median of the varied measure over the tested plants.
        worst: Its worst value on them.
    """

    guaranteed_cost: float | None
    typical: float | None
    worst: float | None


def achieved(verdict: Verdict, varied: Varied) -> Achieved:
    if verdict.look is None:
        return Achieved(None, None, None)
    fleet, worse = verdict.look.fleet, np.min if varied.side == "min" else np.max
    values = fleet.specification.side_values(varied.measure, varied.side, fleet.outcomes)
    if values.ndim > 1:
        limit: Any = fleet.specification.limits[varied.measure]
        limited = np.broadcast_to(np.isfinite(limit[varied.side]), values.shape[1])
        values = worse(values[:, limited], axis=1)
    typical = cost_quantiles(values, (0.5,))[0.5]
    return Achieved(verdict.guaranteed_cost, typical, float(worse(values)))


@dataclass(frozen=True)
class Point(Achieved):
    """The run at one value of a trade-off, with what its tuned controller `Achieved`.

    Attributes:
        value: The limit.
        status: The tuned controller's status.
        recommendation: "tuned", "baseline" or "none".
        confidence: The confidence of this run's own status, or None.
        started_from: The value whose tuned controller began its search, or None.
        out: Its run folder, or None.
        result: Its whole result, with the controller.
        served_by: A stricter value whose controller is the better one here too, or None.
    """

    value: float
    status: Status
    recommendation: str
    confidence: float | None
    started_from: float | None
    out: Path | None
    result: TuneResult = field(repr=False, compare=False)
    served_by: float | None = None

    @property
    def deployable(self) -> bool:
        """Whether its tuned controller is certified, and was not found unsafe."""
        return self.result.verdict.deployable

    def to_dict(self) -> dict[str, Any]:
        """The point as plain data."""
        names = "value status recommendation guaranteed_cost confidence typical worst"
        own = {name: getattr(self, name) for name in (*names.split(), "started_from", "served_by")}
        return own | {"out": self.out and str(self.out)}


@dataclass(frozen=True, eq=False)
class Tradeoff:
    """The guaranteed cost against one requirement, as `tradeoff` returns it.

    Attributes:
        measure: The name of the measure whose limit was varied.
        side: "min" for a lower limit, or "max" for an upper one.
        points: The runs, by rising value.
        baseline: What the baseline achieved. None if there is none, or it has not been tested.
        confidence: The confidence that holds for all the points at once, and the `earlier` ones.
        risk: The share of the fleet that may fail.
        earlier: Other values that the folder holds from earlier calls.
        unfinished: The values that the time limit left.
        warnings: The runs' warnings, each with the values that it is about.
        out: The folder, or None.
    """

    measure: str
    side: str
    points: list[Point]
    baseline: Achieved | None
    confidence: float
    risk: float
    earlier: list[float]
    unfinished: list[float]
    warnings: list[str]
    out: Path | None

    @property
    def varied(self) -> Varied:
        """The measure and the side of its limit."""
        return Varied(self.measure, self.side)

    @property
    def baseline_certified_at(self) -> list[float]:
        """The values at which the baseline is certified and safe."""
        return [p.value for p in self.points if p.result.verdict_on(BASELINE).deployable]

    @property
    def exact_on(self) -> str | None:
        """The fleet's name, if it is a list that every point was tested on in whole."""
        fleets = [point.result.fleet for point in self.points]
        exact = fleets and all(fleet and fleet.exact for fleet in fleets)
        return fleets[0].name if exact and fleets[0] else None

    @property
    def explanation(self) -> str:
        """What is claimed of all the points together, and what that rests on."""
        if self.exact_on:
            return (
                f"Each point was tested on {self.exact_on}, so its status and its cost are exact. "
                "Nothing is claimed for any other plant."
            )
        count = counted(len(self.points) + len(self.earlier), "point")
        earlier = f", {len(self.earlier)} of them from earlier calls" * bool(self.earlier)
        return (
            f"With {percent(self.confidence)} confidence from fresh plants, every certified "
            f"controller passes on {percent(1 - self.risk)} of the fleet. With the same "
            f"confidence, every guaranteed cost holds on {percent(1 - self.risk)} of it. That "
            f"allows for choosing among {count}{earlier}: the chance of error is split among "
            f"them, and each run states the confidence of its own share. {RESTS_ON}"
        )

    @property
    def notes(self) -> list[str]:
        """A sentence on each point where a stricter value's controller does better."""
        return [
            f"The controller for {self.varied.text(point.served_by)} serves at {point.value:g} too"
            + (
                ", with a lower guaranteed cost than the one tuned there."
                if point.deployable
                else ", where the one tuned there is not certified and safe."
            )
            for point in self.points
            if point.served_by is not None
        ]

    def to_dict(self) -> dict[str, Any]:
        """The trade-off as plain data."""
        names = "measure side confidence risk explanation notes warnings earlier unfinished"
        baseline = self.baseline and asdict(self.baseline)
        return {name: getattr(self, name) for name in names.split()} | {
            "points": [point.to_dict() for point in self.points],
            "baseline": baseline and baseline | {"certified_at": self.baseline_certified_at},
            "out": self.out and str(self.out),
        }

    def to_csv(self) -> str:
        """The text of tradeoff.csv: a row for each point, and one for the baseline."""
        # The folder's name alone, which no spreadsheet takes for a formula.
        rows = [
            {"controller": "tuned", **point.to_dict(), "out": point.out and point.out.name}
            for point in self.points
        ]
        if self.baseline:
            rows.append({"controller": "baseline", **asdict(self.baseline)})
        text = io.StringIO()
        writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        return text.getvalue()


def better_stricter(point: Point, points: list[Point], varied: Varied) -> float | None:
    """A stricter value whose controller does better here, where its certificate holds too."""

    def rank(other: Point) -> tuple[float, float]:
        cost = np.inf if other.guaranteed_cost is None else other.guaranteed_cost
        return cost, varied.strictness(other.value)

    own = varied.strictness(point.value)
    fit = [other for other in points if other.deployable and varied.strictness(other.value) >= own]
    best = min(fit, key=rank, default=point)
    return None if best is point else best.value
