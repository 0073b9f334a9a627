"""The parts of the page that only a closed loop has."""

from functools import partial

import numpy as np

from robusttune.evidence.measured_units import fit_warnings
from robusttune.evidence.pass_rates import FleetResult
from robusttune.evidence.record import Look
from robusttune.loop.export import Grid
from robusttune.loop.family import Parameters
from robusttune.loop.loop_problem import LoopProblem
from robusttune.problem import Array, measurements_of
from robusttune.report import loop_figures, summary
from robusttune.report.margin_table import margin_table
from robusttune.report.parts import Image, Part
from robusttune.report.task_rows import by_task
from robusttune.tuning.finished_run import Run
from robusttune.tuning.standalone import fleet_test

MAX_SIGNALS, MAX_TASKS = 8, 6


def over_time(run: Run, controller: Parameters, look: Look | None) -> list[Part]:
    """A part for each task. Of very many, those on which most plants fail."""
    problem = run.problem
    if problem.nominal_cost(controller) == np.inf:
        return []
    sample = loop_figures.ENVELOPE_PLANTS, run.settings.seed
    fleet = look.fleet if look else fleet_test(problem, controller, 1e300, *sample, requirements={})
    if not (tasks := by_task(fleet)):
        return [_on_task(problem, controller, fleet, None, "Outputs and inputs")]
    shown = sorted(tasks, key=lambda pair: pair[1].passed)[:MAX_TASKS]
    parts = [
        _on_task(problem, controller, fleet, task.name, f"Outputs and inputs: {task.label}")
        for task, own in tasks
        if (task, own) in shown
    ]
    if len(tasks) > MAX_TASKS:
        parts[0].text += f" The {MAX_TASKS} tasks on which most plants fail are shown."
    return parts


def _on_task(
    problem: LoopProblem, controller: Parameters, fleet: FleetResult, task: str | None, title: str
) -> Part:
    found = loop_figures.responses(problem, controller, fleet, task=task)
    text = (
        f"The tuned controller on the nominal plant, on the worst of {fleet.plants:,} plants, "
        f"and as a band over the first {found.plants:,}."
    ) + " The baseline is on the nominal plant." * (found.baseline is not None)
    if any(one.drawn and task in (None, one.name) for one in fleet.specification.tasks):
        text += " In the test each plant had its own manoeuvre. Here all have the worst plant's."
    own = fleet if task is None else fleet.tasks[task]
    part = Part(title, text, summary.limit_rows(problem, controller, own, task))
    for kind, channel, plot in (
        ("Output", found.signals.y, loop_figures.plot_output),
        ("Input", found.signals.u, loop_figures.plot_input),
    ):
        if len(channel.names) > MAX_SIGNALS:
            part.text += (
                f" The first {MAX_SIGNALS} of {len(channel.names)} {kind.lower()}s are shown."
            )
        for index, name in enumerate(channel.names[:MAX_SIGNALS]):
            limits = f"limits {channel.low[index]:g} to {channel.high[index]:g}"
            limits = limits.replace("limits -inf to inf", "no limits")
            part.draw(f"{kind}: {name} ({limits})", partial(plot, found, index), wide=True)
    return part


def exhibit(problem: LoopProblem, controller: Parameters) -> Part:
    baseline = None if problem.baseline is None else problem.export(problem.baseline)
    shown = problem.export(controller).exhibit(baseline)
    part = Part(shown.title, shown.text, grids=shown.grids)
    for name, heatmap in shown.heatmaps.items():
        part.draw(heatmap.caption, partial(loop_figures.plot_weights, problem, controller, name))
    return part


def margin_part(run: Run, controller: Parameters, look: Look) -> Part | None:
    result, index = run.result, run.advice.index
    if (sample := result.margins_of(index)) is None:
        return None
    if (table := margin_table(result, index)) is None:
        return Part("Margins", f"None were computed, as {sample.why_none}.")
    text = (
        f"{table.note} Each is of that plant's own linearised loop. Gain, phase and delay margins "
        "break the loop at one input, with the others closed. The disk margin varies all inputs "
        "at once. An unstable loop has margins of 0."
    )
    part = Part("Margins", text, grids=[Grid("", table.rows[0], table.rows[1:])])
    if "peak_sensitivity" in sample.margins:
        plants = min(len(margin.values) for margin in sample.margins.values())
        plot = partial(
            loop_figures.plot_sensitivity, run.problem, controller, look.fleet, plants=plants
        )
        part.draw("Sensitivity at the scaled measurements, across the fleet", plot, wide=True)
    return part


def logs_part(run: Run) -> Part | None:
    """Each unit's fit, digest and figure."""
    if not (measurements := measurements_of(run.problem)):
        return None
    units, found = measurements.units, run.result.units_of(run.advice.index)
    results = [", ".join(missed) or "none" for missed in found.misses] if found else []
    rows = [
        [
            unit.file,
            *map(_matrix_text, unit.parameters.values()),
            ", ".join(f"{share:.1%}" for share in unit.fit) or "not given",
            result,
            unit.digest or "not given",
        ]
        for unit, result in zip(units, results or ["not tested"] * len(units), strict=True)
    ]
    time, times = run.problem.signals.time_unit, list(units[0].parameters)[1:]
    names = [f"{name.replace('_', ' ').capitalize()} [{time}]" for name in times]
    header = ["Log", "Gain", *names, "Fit", "Requirements missed", "SHA-256 of the log"]
    text = (
        f"Each unit is modelled as {measurements.formula}, from each input to each output. The "
        "values are the campaign's. The figures and digests were made when the logs were fitted. "
        "The requirements are checked with the tuned controller."
    )
    warnings = [("Warning", text) for text in fit_warnings(measurements)]
    part = Part("The measured units", text, warnings, [Grid("", header, rows, len(header) - 1)])
    for unit in units:
        if unit.figure:
            part.images.append(Image(unit.file, "png", unit.figure))
    return part


def _matrix_text(values: Array) -> str:
    """A number, or rows of them."""
    rows = "; ".join(", ".join(f"{value:.4g}" for value in row) for row in np.atleast_2d(values))
    return rows if np.size(values) == 1 else f"[{rows}]"
