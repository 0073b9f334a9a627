"""The time for a plant's five margins, beside python-control's for the classical ones alone."""

import time
import warnings
from collections.abc import Sequence
from typing import Any

import control
import numpy as np

import robusttune as rt
from experiments.harness import Experiment

CAMPAIGNS = ("shell", "lane-keeping", "wood-berry-pid")
FREQUENCIES = 300


def channels(loop: Any) -> list[Any]:
    """The loop at each input, with the others closed."""
    others = np.eye(loop.ninputs)
    return [control.feedback(loop, others - np.diag(own))[i, i] for i, own in enumerate(others)]


def by_control(systems: list[Any], on_a_grid: bool) -> float:
    """The least phase margin. From the system itself it goes through polynomials."""
    if on_a_grid:
        frequencies = np.geomspace(1e-3, 0.999 * np.pi, FREQUENCIES) / systems[0].dt
        systems = [control.frd(system, frequencies, smooth=True) for system in systems]
    with warnings.catch_warnings(action="ignore"):
        found = [control.stability_margins(system, returnall=True)[1] for system in systems]
    return float(np.abs(np.concatenate(found)).min(initial=np.inf))


def measure(name: str, plants: int) -> list[Any]:
    problem, rng, rows = rt.load_problem(name), np.random.default_rng(0), []
    problem.margins(problem.baseline)
    for plant in (problem.sample_plant(rng) for _ in range(plants)):
        (loop,) = problem.open_loops(problem.baseline, plant)
        systems, clock = channels(loop), [time.process_time()]
        phase = problem.margins(problem.baseline, plant)["phase_margin"]
        clock.append(time.process_time())
        errors = []
        for on_a_grid in (False, True):
            errors.append(abs(by_control(systems, on_a_grid) - phase))
            clock.append(time.process_time())
        rows.append([*np.diff(clock), *errors])
    ours, direct, gridded, *errors = np.median(rows, axis=0).tolist()
    return [name, loop.nstates, 1e3 * ours, direct / ours, errors[0], gridded / ours, errors[1]]


def main(argv: Sequence[str] | None = None) -> None:
    experiment = Experiment(__file__, __doc__, argv)
    header = ["Campaign", "States", "Ours [ms]", "From the system", "Off by [degrees]"]
    rows = [measure(name, experiment.size(30, 1)) for name in CAMPAIGNS]
    experiment.table("Margins", [*header, "From a frequency response", "Off by [degrees]"], rows)


if __name__ == "__main__":
    main()
