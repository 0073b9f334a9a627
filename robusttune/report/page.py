"""One self-contained HTML page for a run."""

import base64
import io
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from robusttune import __version__
from robusttune.errors import InputError
from robusttune.mpc.problem import MpcProblem
from robusttune.report import figures, mpc_figures, summary
from robusttune.store.manifest import write_whole
from robusttune.tuning.finished_run import Run
from robusttune.tuning.fleet import fleet_test
from robusttune.tuning.result import Status
from robusttune.tuning.verdict import fleet_sentence

MAX_SIGNALS = 8


@dataclass
class Part:
    title: str
    text: str
    rows: summary.Rows = field(default_factory=list)
    images: list[dict[str, Any]] = field(default_factory=list)

    def draw(self, caption: str, plot: Callable[..., object], *, wide: bool = False) -> None:
        figure, buffer = Figure((10, 2.8) if wide else (5, 3.6), layout="constrained"), io.BytesIO()
        plot(ax=figure.subplots())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a glyph that the font lacks
            figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
        data = base64.b64encode(buffer.getvalue()).decode()
        self.images.append({"caption": caption, "data": data, "wide": wide})


def write_html(run: Run, path: str | os.PathLike[str] | None = None) -> Path:
    """Write the report, by default as report.html in the run folder. Returns its path."""
    target = run.path / "report.html" if path is None else Path(path)
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{target}: the report's name must end in .html.")
    result, fleet = run.result, run.fleet
    paragraphs = [result.explanation, *(f"Warning: {warning}" for warning in result.warnings)]
    if fleet is not None and fleet is not result.fleet:
        paragraphs[0] = f"Tuning, before that test, ended as {result.status}. {result.explanation}"
        paragraphs.insert(0, fleet_sentence(fleet, result.settings.risk))
    parts = [_fleet(run), _selection(run), *_mpc(run), _search(run), _scenarios(run)]
    source = Path(__file__).with_name("page.html.jinja").read_text(encoding="utf-8")
    html = jinja2.Template(source, autoescape=True).render(
        name=run.name,
        status=run.status,
        paragraphs=paragraphs,
        result=result,
        rows=summary.tuning_rows(result),
        parts=[part for part in parts if part],
        version=__version__,
    )
    write_whole(target, [html.encode()])
    return target


def _fleet(run: Run) -> Part:
    part, result = (
        Part("Across the fleet", "The winner on plants that played no part in choosing it."),
        run.result,
    )
    if fleet := run.fleet:
        part.rows = summary.fleet_rows(fleet, run.baseline)
        part.draw(
            "Cost across the fleet",
            partial(figures.plot_fleet, fleet, other=run.baseline),
            wide=True,
        )
    elif result.status == Status.CERTIFIED:
        part.draw("Cost in the accepting test", partial(figures.plot_accepted, result), wide=True)
    else:
        part.text = "There has been no fleet test. Run `robusttune fleet` on this folder."
    return part


def _selection(run: Run) -> Part | None:
    if not (finalists := run.finalists):
        return None
    text = "The nominally best candidates, compared by mean cost on common plants."
    part = Part(
        "Selection among the finalists", text, summary.selection_rows(finalists, run.result)
    )
    plot = partial(
        figures.plot_fleet,
        finalists.fleet,
        other=finalists.original,
        labels=("selected", "tuning's winner"),
    )
    part.draw("Both on the same fresh plants", plot, wide=True)
    return part


def _mpc(run: Run) -> list[Part]:
    problem, result = run.problem, run.result
    if not isinstance(problem, MpcProblem):
        return [
            Part(
                "The controller",
                "The winning candidate.",
                [("Value", f"{result.controller!r:.2000}")],
            )
        ]
    fleet = run.fleet or fleet_test(
        problem,
        result.controller,
        result.threshold,
        mpc_figures.ENVELOPE_PLANTS,
        result.settings.seed,
    )
    found = mpc_figures.responses(problem, result.controller, fleet)
    text = f"The worst plant is the costliest of {fleet.plants:,}. Any baseline is nominal."
    over_time = Part(
        "Outputs and inputs", text, summary.limit_rows(problem, result.controller, fleet)
    )
    for kind, channel, plot in (
        ("Output", found.signals.y, mpc_figures.plot_output),
        ("Input", found.signals.u, mpc_figures.plot_input),
    ):
        if len(channel.names) > MAX_SIGNALS:
            over_time.text += (
                f" The first {MAX_SIGNALS} of {len(channel.names)} {kind.lower()}s are shown."
            )
        for index, name in enumerate(channel.names[:MAX_SIGNALS]):
            limits = f"limits {channel.low[index]:g} to {channel.high[index]:g}".replace(
                "limits -inf to inf", "no limits"
            )
            over_time.draw(f"{kind}: {name} ({limits})", partial(plot, found, index), wide=True)
    weights = Part(
        "The weights",
        "On the scaled signals. `robusttune export` writes them whole, in physical units.",
    )
    for matrix, caption in (("Q", "State weight Q"), ("R", "Input weight R")):
        weights.draw(caption, partial(mpc_figures.plot_weights, problem, result.controller, matrix))
    return [over_time, weights]


def _search(run: Run) -> Part:
    result = run.result
    if result.rule == "validated":
        part = Part(
            "The search",
            "Candidates were ordered by nominal cost, and the leader was tested until it was "
            "accepted or dropped. Only leaders ran on random plants, so there are "
            "no pairs of costs to plot.",
        )
        part.draw("Evidence in each test", partial(figures.plot_bound, result))
    else:
        part = Part(
            "The search",
            "Each candidate ran on the nominal plant and on one random plant. The bound is the "
            "chance that the nominally best passes, if the two costs have a Gaussian copula. "
            "It decides when to stop, and is not the verdict.",
        )
        part.draw("Nominal against fleet cost", partial(figures.plot_pairs, result))
        part.draw("The same in ranks", partial(figures.plot_pairs, result, ranks=True))
        part.draw("The bound against n", partial(figures.plot_bound, result))
    part.draw("Costs of all candidates", partial(figures.plot_costs, result))
    return part


def _scenarios(run: Run) -> Part | None:
    if not run.result.dimension:
        return None
    part = Part(
        "Beside the scenario approach",
        "The two count different things. The scenario approach needs a convex problem, and "
        "checks this many scenarios each time it evaluates its constraints. This run's count "
        "is all its closed-loop simulations, the fleet test apart.",
    )
    part.draw("Sample sizes", partial(figures.plot_scenarios, run.result), wide=True)
    return part
