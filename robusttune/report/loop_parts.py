"""The parts of the page that only a closed loop has."""

from functools import partial

import numpy as np

from robusttune.evidence.record import Look
from robusttune.loop.family import Parameters
from robusttune.loop.loop_problem import LoopProblem
from robusttune.report import loop_figures, summary
from robusttune.report.parts import Part
from robusttune.tuning.finished_run import Run
from robusttune.tuning.standalone import fleet_test

MAX_SIGNALS = 8


def over_time(run: Run, controller: Parameters, look: Look | None) -> Part | None:
    problem = run.problem
    if problem.nominal_cost(controller) == np.inf:
        return None
    sample = loop_figures.ENVELOPE_PLANTS, run.settings.seed
    fleet = look.fleet if look else fleet_test(problem, controller, 1e300, *sample, requirements={})
    found = loop_figures.responses(problem, controller, fleet)
    text = f"The worst plant is that of {fleet.plants:,}. Any baseline is on the nominal plant."
    part = Part("Outputs and inputs", text, summary.limit_rows(problem, controller, fleet))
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
