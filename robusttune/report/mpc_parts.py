"""The parts of the page that only an MPC has."""

from functools import partial
from typing import Any

import numpy as np

from robusttune.controllers.mpc.regulator.weights import Weights
from robusttune.evidence.record import Look
from robusttune.loop.loop_problem import MpcProblem
from robusttune.report import mpc_figures, summary
from robusttune.report.parts import Grid, Part
from robusttune.tuning.finished_run import Run
from robusttune.tuning.standalone import fleet_test

MAX_SIGNALS, MAX_MATRIX_SIZE, MAX_TABLE_POINTS = 8, 12, 24


def over_time(run: Run, controller: Any, look: Look | None) -> Part | None:
    problem = run.problem
    if problem.nominal_cost(controller) == np.inf:
        return None
    sample = mpc_figures.ENVELOPE_PLANTS, run.settings.seed
    fleet = look.fleet if look else fleet_test(problem, controller, 1e300, *sample, requirements={})
    found = mpc_figures.responses(problem, controller, fleet)
    text = f"The worst plant is that of {fleet.plants:,}. Any baseline is on the nominal plant."
    part = Part("Outputs and inputs", text, summary.limit_rows(problem, controller, fleet))
    for kind, channel, plot in (
        ("Output", found.signals.y, mpc_figures.plot_output),
        ("Input", found.signals.u, mpc_figures.plot_input),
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


def _tracking_weights(problem: MpcProblem, controller: Any) -> Part:
    model, signals, rows = problem.model, problem.signals, []
    shape = model.points, model.inputs, model.outputs
    given: dict[str, Any] = {"Tuned": controller} | (
        {"Baseline": problem.baseline} if problem.baseline else {}
    )
    stacks = [found.stacked(*shape) for found in given.values()]
    for name, tuned in stacks[0].items():
        channel = signals.u if name in ("move", "input", "input_noise") else signals.y
        for index in range(min(tuned.shape[1], MAX_TABLE_POINTS)):
            columns = (stack[name][:MAX_TABLE_POINTS, index] for stack in stacks)
            cells = [", ".join(f"{v:.5g}" for v in (c if np.ptp(c) else c[:1])) for c in columns]
            rows.append([name.replace("_", " "), channel.names[index], *cells])
    text = (
        "On the scaled signals, and not squared: MATLAB's weights are their square roots. Several "
        "values are one for each operating point."
    )
    return Part("The weights", text, grids=[Grid("", ["Weight", "Signal", *given], rows)])


def weights(problem: MpcProblem, controller: Weights) -> Part:
    if problem.form == "tracking":
        return _tracking_weights(problem, controller)
    text = "In physical units, as `robusttune export` writes them. The figures are scaled."
    part, mpc = Part("The weights", text), problem.controller(controller)
    for name, kind, channel in (
        ("Q", "State", problem.signals.x),
        ("R", "Input", problem.signals.u),
    ):
        part.grids.append(_matrix_grid(f"{kind} weight {name}", getattr(mpc, name), channel.names))
        plot = partial(mpc_figures.plot_weights, problem, controller, name)
        part.draw(f"{kind} weight {name}", plot)
    return part


def _matrix_grid(caption: str, stack: Any, names: tuple[str, ...]) -> Grid:
    """A row for each point if there are several, with the entries on and above the diagonal."""
    size = len(names)
    stack = stack[:1] if (stack == stack[0]).all() else stack
    if len(stack) == 1 and size <= MAX_MATRIX_SIZE:
        rows = [
            [name, *(f"{v:.5g}" for v in row)] for name, row in zip(names, stack[0], strict=True)
        ]
        return Grid(caption, ["", *names], rows)
    entries = [(i, j) for i in range(size) for j in range(i, size) if stack[:, i, j].any()]
    if len(entries) > MAX_MATRIX_SIZE or len(stack) > MAX_TABLE_POINTS:
        entries = [(i, i) for i in range(min(size, MAX_MATRIX_SIZE))]
        caption += ": the start of its diagonal. The export has it whole"
    rows = [
        [str(point), *(f"{matrix[entry]:.4g}" for entry in entries)]
        for point, matrix in enumerate(stack[:MAX_TABLE_POINTS])
    ]
    return Grid(caption, ["Point", *(f"[{i},{j}]" for i, j in entries)], rows)
