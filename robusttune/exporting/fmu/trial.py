"""Running this machine's binary under FMPy, against steps of the Python controller."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from robusttune.exporting.c.recording import Step, recorded_run
from robusttune.exporting.fmu.interface import FmuVariable
from robusttune.exporting.fmu.texts import period_of
from robusttune.loop.family import Parameters
from robusttune.loop.loop_problem import LoopProblem
from robusttune.problem import Array

TRIAL_STEPS = 200


class LoadError(Exception):
    """A binary cannot be loaded on this machine."""


def trial_steps(
    problem: LoopProblem, controller: Parameters, rounding: float, tolerance: float
) -> list[Step]:
    """A run of the first task, for as long as a replay can be held to `tolerance`.

    With no plant around it a controller may be unstable. So the run ends where a twin, whose
    measurements differ by `rounding`, has drifted by a hundredth of the tolerance.
    """
    rng, count = np.random.default_rng(0), problem.model.inputs
    plant = problem.sample_plant(rng)
    steps = recorded_run(problem, controller, plant, TRIAL_STEPS)
    if not steps:
        return steps
    twin = problem.controller(controller, task=problem.task_of(plant, None))
    sizes = _sizes(problem, steps)
    for k, step in enumerate(steps):
        size = np.abs(step.measurement) + problem.family.seen.scale
        twin.memory = np.append(step.before[:count], twin.memory[count:])
        move = twin.step(step.measurement + rounding * size * rng.normal(size=len(size)))
        if (np.abs(move - step.after[:count]) > sizes * tolerance / 100).any():
            return steps[: max(k, 1)]
    return steps


def largest_error(
    folder: Path, problem: LoopProblem, variables: Sequence[FmuVariable], steps: list[Step]
) -> float:
    """The worst error in the moves of the FMU in `folder`, as a share of each input's size."""
    import fmpy

    description, period = fmpy.read_model_description(folder), period_of(problem)
    try:
        with contextlib.chdir(folder):  # FMPy leaves the working folder changed if it fails
            fmu = fmpy.instantiate_fmu(str(folder), description)
    except Exception as error:  # FMPy raises no narrower kind
        raise LoadError(f"it cannot be loaded here ({error.__context__ or error})") from None
    at: dict[str, list[int]] = {}
    for index, variable in enumerate(variables):
        at.setdefault(variable.role, []).append(index)
    count, errors = problem.model.inputs, []
    try:
        fmu.setupExperiment(startTime=0)
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        fmu.setBoolean(at["use_applied"], [True])
        for k, step in enumerate(steps):
            given = {"measurement": step.measurement, "reference": step.reference}
            given |= {"measured": step.measured, "applied": step.before[:count]}
            for role in given.keys() & at.keys():
                fmu.setReal(at[role], given[role].tolist())
            if "point" in at:
                fmu.setInteger(at["point"], [step.point])
            fmu.doStep(k * period, period)
            errors.append(fmu.getReal(at["u"]) - step.after[:count])
    finally:
        fmu.freeInstance()
    return float(np.max(np.abs(errors) / _sizes(problem, steps)))


def _sizes(problem: LoopProblem, steps: list[Step]) -> Array:
    moves = [step.after[: problem.model.inputs] for step in steps]
    return np.maximum(np.abs(moves).max(axis=0), problem.signals.u.scale)
