"""One self-contained HTML page for a run."""

import os
from functools import partial
from pathlib import Path

import jinja2
import numpy as np

from robusttune import __version__
from robusttune.errors import InputError
from robusttune.evidence.verdict import status_text
from robusttune.loop.loop_problem import LoopProblem
from robusttune.report import certificate, figures, loop_parts, summary
from robusttune.report.headline import headline
from robusttune.report.next_step import next_step
from robusttune.report.parts import Part
from robusttune.report.requirement_table import paired_tests
from robusttune.store.disk import write_whole
from robusttune.tuning.finished_run import Run


def write_html(run: Run, path: str | os.PathLike[str] | None = None) -> Path:
    """Write a run's report as one self-contained HTML page.

    Args:
        run: A finished run, from `open_run`.
        path: The file to write or replace. By default, report.html in the run folder.

    Returns:
        The file's path.

    Raises:
        InputError: The name does not end in .html or .htm.
    """
    target = run.path / "report.html" if path is None else Path(path)
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{target}: the report's name must end in .html.")
    problem, result, advice = run.checked_problem(), run.result, run.advice
    verdict, controller = result.verdict_on(advice.index), run.candidate(advice.index)
    look, is_loop = verdict.look, isinstance(problem, LoopProblem)
    explanation = result.explanation
    if advice.index != result.best_index:
        explanation = (
            f"{verdict.explanation} The controller that tuning itself chose, candidate "
            f"{result.best_index}, is {status_text(result.verdict)}."
        )
    parts = [
        certificate.task_by_task(run),
        certificate.what_was_tested(run, problem.describe() if is_loop else []),
        loop_parts.exhibit(problem, controller) if is_loop else _controller(run, controller),
        *(loop_parts.over_time(run, controller, look) if is_loop else ()),
        is_loop and look and loop_parts.margin_part(run, controller, look),
        _fleet(run),
        look and certificate.worst_plants(run, look, problem),
        loop_parts.logs_part(run),
        _selection(run),
        _search(run),
        _scenarios(run),
    ]
    warnings = [("Warning", text) for text in summary.warnings_of(run)]
    source = Path(__file__).with_name("page.html.jinja").read_text(encoding="utf-8")
    html = jinja2.Template(source, autoescape=True).render(
        name=run.name,
        advice=advice,
        box=[*headline(run, named=False), *warnings, ("Next", next_step(run))],
        warnings=warnings,
        status=status_text(verdict),
        explanation=explanation,
        requirements=certificate.requirements_grid(run),
        rows=certificate.verdict_rows(run),
        parts=[part for part in parts if part],
        version=__version__,
    )
    write_whole(target, [html.encode()])
    return target


def _controller(run: Run, controller: object) -> Part:
    rows = [("Value", summary.controller_text(run.problem, controller, 2000))]
    if (baseline := run.candidate(None)) is not None:
        rows.append(("Baseline", summary.controller_text(run.problem, baseline, 2000)))
    return Part("The controller", f"Candidate {run.advice.index}.", rows)


def _fleet(run: Run) -> Part:
    own, baseline = paired_tests(run.result, run.advice.index)
    if own is None:
        return Part("Across the fleet", "There has been no fleet test. Run `robusttune fleet`.")
    fleet = own.fleet
    rows = summary.fleet_rows(fleet) + summary.fault_rows("Faults", fleet.faults, fleet.errors)
    fresh = "The cost on the plants of the fleet test, which played no part in tuning."
    part = Part("Across the fleet", f"From {fleet.rests_on}." if fleet.listed else fresh, rows)
    plot = partial(figures.plot_fleet, fleet, other=baseline.fleet if baseline else None)
    part.draw("Cost across the fleet", plot, wide=True)
    return part


def _selection(run: Run) -> Part | None:
    if not (finalists := run.finalists):
        return None
    text = "The best candidates from tuning, compared on the same plants."
    rows, labels = summary.selection_rows(finalists, run.result), ("selected", "tuned")
    part = Part("Selection among the finalists", text, rows)
    plot = partial(figures.plot_fleet, finalists.fleet, other=finalists.original, labels=labels)
    part.draw("Both on the same plants", plot, wide=True)
    return part


def _search(run: Run) -> Part:
    result = run.result
    part = Part("The tuning", result.findings.method, summary.tuning_rows(result))
    if result.scores is not None:
        part.draw("Nominal against fleet cost", partial(figures.plot_pairs, result))
        part.draw("The same in ranks", partial(figures.plot_pairs, result, ranks=True))
    all_ranked = not np.isnan(result.nominal_scores).any()
    part.draw(result.chart.caption, partial(figures.plot_bound, result), wide=not all_ranked)
    if all_ranked:
        part.draw("Costs of all candidates", partial(figures.plot_costs, result))
    return part


def _scenarios(run: Run) -> Part | None:
    if not run.result.dimension:
        return None
    part = Part(
        "Comparison with the scenario approach",
        "The two count different things. The scenario approach needs a convex problem, and "
        "checks this many scenarios each time it evaluates its constraints. This run's count "
        "is all the closed-loop simulations of tuning, without the fleet test.",
    )
    part.draw("Sample sizes", partial(figures.plot_scenarios, run.result), wide=True)
    return part
