"""A trade-off as three opening lines, a table and a figure."""

import io
import math
from collections.abc import Callable
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from robusttune.evidence.limits import SIDE_WORDS
from robusttune.evidence.measured_units import RESTS_ON as UNITS_REST_ON, bound_text, failing_text
from robusttune.evidence.record import BASELINE
from robusttune.evidence.verdict import status_text
from robusttune.evidence.wording import cost_bound_text, percent
from robusttune.report.axes import BLUE, COST, ORANGE, RED, axis_or_new, finish
from robusttune.report.extra_cost import extra_cost
from robusttune.report.headline import cited, tested_on
from robusttune.report.requirement_table import unit_suffixes
from robusttune.store.disk import write_whole
from robusttune.tuning.tradeoff.curve import Achieved, Point, Tradeoff
from robusttune.tuning.tradeoff.varied import value_text

FIGURE = "tradeoff.png"
ACTIONS = {
    "tuned": "deploy the tuned controller",
    "baseline": "keep the baseline",
    "none": "deploy nothing",
}
# Costs further apart than this factor get a logarithmic axis.
WIDE = 20


def _choice(point: Point, found: Tradeoff) -> str:
    """Its run's recommendation, unless a stricter value's controller does better there."""
    stricter = next((p for p in found.points if p.value == point.served_by), None)
    if stricter and stricter.recommendation == "tuned":
        # A baseline that fails the stricter limit may pass this one, and must then be beaten.
        beaten = stricter.result.comparison and stricter.result.comparison.better
        if beaten or point.value not in found.baseline_certified_at:
            return f"tuned for {value_text(stricter.value)}"
    return point.recommendation


def _by_value(found: Tradeoff, text: Callable[[Point], str]) -> list[tuple[str, str]]:
    """Each text once, with the values that it is true of."""
    values: dict[str, list[str]] = {}
    for point in found.points:
        values.setdefault(text(point), []).append(value_text(point.value))
    return [(words, ", ".join(own)) for words, own in values.items()]


def headline_of(found: Tradeoff, name: str, *, is_loop: bool) -> list[tuple[str, str]]:
    """The three opening lines: what to deploy at each value, why, and what it was tested on."""

    def action(point: Point) -> str:
        choice = _choice(point, found)
        return ACTIONS.get(choice, f"deploy the controller {choice}")

    def why(point: Point) -> str:
        status = status_text(point.result.verdict).replace(",", " and")
        if point.deployable and point.recommendation != "tuned":
            return f"{status} but not shown to beat the baseline"
        return status

    def tests(point: Point) -> str:
        result = point.result
        return tested_on(result, cited(result, result.best_index), is_loop=is_loop)

    samples = _by_value(found, tests)
    actions = "; ".join(f"at {values} {words}" for words, values in _by_value(found, action))
    warned = ", but read the warnings first" * any(
        point.result.reservations(point.result.recommend()) for point in found.points
    )
    reasons = "; ".join(f"{words} at {values}" for words, values in _by_value(found, why))
    for point in found.points:
        if (choice := _choice(point, found)) != point.recommendation:
            reasons += f". The one {choice} does better at {value_text(point.value)}"
        elif choice != "none":
            pair = point.result.best_index, BASELINE
            if extra := extra_cost(point.result, *(pair if choice == "tuned" else pair[::-1])):
                dearer = (
                    "it cost more than the baseline"
                    if choice == "tuned"
                    else "the baseline cost more"
                )
                reasons += f". At {value_text(point.value)} {dearer} {extra}"
    if found.baseline:
        met = ", ".join(map(value_text, found.baseline_certified_at)) or "none of these values"
        reasons += f". The baseline is certified and safe at {met}"
    plants = "; ".join(
        f"{words}, at {values if len(samples) > 1 else 'each value'}" for words, values in samples
    )
    limit = f"{'lower' if found.side == 'min' else 'upper'} limit on {found.measure}"
    return [
        ("Recommendation", f"for {name}, by the {limit}: {actions}{warned}."),
        ("Why", f"the tuned controller is {reasons}."),
        ("Tested on", f"{plants}."),
    ]


def table_of(found: Tradeoff) -> list[list[str]]:
    """A heading, a row for each point, and one for the baseline."""

    def figures(row: Achieved) -> list[str]:
        cost = "-" if row.guaranteed_cost is None else cost_bound_text(row.guaranteed_cost)
        return [cost, *("-" if v is None else f"{v:.4g}" for v in (row.typical, row.worst))]

    heading = "Status", "Recommendation", "Guaranteed cost", "Typical", "Worst", "Run folder"
    rows = [[SIDE_WORDS[found.side].capitalize(), *heading]]
    for point in found.points:
        words = [value_text(point.value), status_text(point.result.verdict), _choice(point, found)]
        rows.append([*words, *figures(point), str(point.out or "")])
    if found.baseline:
        met = found.baseline_certified_at
        strictest = max(met, key=found.varied.strictness, default=None)
        status = "not certified" if strictest is None else f"certified at {value_text(strictest)}"
        rows.append(["baseline", status, "", *figures(found.baseline), ""])
    return rows


def claim_rows_of(found: Tradeoff) -> list[tuple[str, str]]:
    """For a fleet fitted to logs: each point on the measured units, and what the fleet assumes."""
    measured = [(p, units) for p in found.points if (units := p.result.measured_units)]
    if not measured:
        return []
    rows = [
        (
            "" if row else "Measured units",
            f"At {value_text(p.value)}, {bound_text(units)}{failing_text(units)}",
        )
        for row, (p, units) in enumerate(measured)
    ]
    assumption = measured[0][1].measurements.assumption
    return [
        *rows,
        ("", UNITS_REST_ON),
        ("Fitted fleet", f"Each status and cost is about this fleet. {assumption}"),
    ]


def plot_tradeoff(found: Tradeoff, ax: Axes | None = None) -> Axes:
    """Plot the guaranteed cost against the requirement, with what the baseline achieves.

    Args:
        found: The result of `tradeoff`.
        ax: The Matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    ax = axis_or_new(ax)
    priced = [point for point in found.points if point.guaranteed_cost is not None]
    _draw(ax, [p for p in priced if p.deployable], "o-", BLUE, "certified")
    _draw(ax, [p for p in priced if not p.deployable], "X", RED, "not certified, or unsafe")
    for deployable, colour, label in ((True, BLUE, "certified"), (False, RED, "not certified")):
        values = [p.value for p in found.points if p not in priced and p.deployable == deployable]
        if values:
            # Along the top, as they have no height.
            top, where = [1.0] * len(values), ax.get_xaxis_transform()
            label = f"{label}, with no guaranteed cost"
            ax.plot(values, top, "^", c=colour, ms=8, label=label, transform=where, clip_on=False)
    costs = [point.guaranteed_cost or 0.0 for point in priced]
    if found.baseline:
        _draw_baseline(ax, found.baseline)
        costs += [found.baseline.guaranteed_cost] if found.baseline.guaranteed_cost else []
    if not costs:
        ax.set_yticks([])
    elif min(costs) > 0 and max(costs) > WIDE * min(costs):
        ax.set_yscale("log")
    fleet = "fitted fleet" if any(p.result.measured_units for p in found.points) else "fleet"
    basis = (
        f"Each cost bounds {percent(1 - found.risk)} of the {fleet}, from fresh plants, with "
        f"{percent(found.confidence)} confidence over all the points"
    )
    if found.exact_on:
        basis = f"Each cost is exact on {found.exact_on}, and says nothing of any other plant"
    ax.annotate(
        basis, (0.5, -0.3), xycoords=ax.xaxis.label, ha="center", va="top", fontsize="x-small"
    )
    first = found.points[0].result
    unit = unit_suffixes(first, first.best_index).get(found.measure, "").strip()
    x_label = f"Required {found.measure}, {SIDE_WORDS[found.side]}" + f" [{unit}]" * bool(unit)
    return finish(ax, x_label, f"Guaranteed cost {COST}")


def _draw(ax: Axes, points: list[Point], style: str, colour: str, label: str) -> None:
    if points:
        x, y = [p.value for p in points], [p.guaranteed_cost or 0.0 for p in points]
        ax.plot(x, y, style, color=colour, markersize=8, label=label)


def _draw_baseline(ax: Axes, baseline: Achieved) -> None:
    cost = baseline.guaranteed_cost
    values = [v for v in (baseline.typical, baseline.worst) if v is not None and math.isfinite(v)]
    if cost is None:
        for value in values[:1]:
            ax.axvline(value, color=ORANGE, label="baseline, with no guaranteed cost")
    elif not values:
        ax.axhline(cost, color=ORANGE, label="baseline, whose measure is infinite")
    else:
        label = "baseline" + ": typical, and bar to worst" * (len(values) == 2)
        ax.plot(values, [cost] * len(values), "D-", color=ORANGE, markevery=[0], label=label)


def write_figure(found: Tradeoff, folder: Path) -> Path:
    figure, image = Figure(figsize=(7, 4.4), layout="constrained"), io.BytesIO()
    plot_tradeoff(found, figure.subplots())
    figure.savefig(image, format="png", dpi=150)
    write_whole(folder / FIGURE, [image.getvalue()])
    return folder / FIGURE
