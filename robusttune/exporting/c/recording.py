"""Steps of the Python controller in closed loop, for the C to be checked against."""

from typing import NamedTuple

import numpy as np

from robusttune.loop.family import Parameters
from robusttune.loop.fleet import Plant
from robusttune.loop.loop_problem import LoopProblem
from robusttune.loop.trajectory import CONSTRAINED, FREE, RELAXED
from robusttune.problem import Array

CHECKED_PLANTS, CHECKED_STEPS, CHECKED_NUMBERS = 4, 60, 30_000


class Step(NamedTuple):
    """One recorded step. `before` and `after` hold the last input, then the controller's state."""

    point: int
    effect: int
    measurement: Array
    reference: Array
    measured: Array
    before: Array
    after: Array


def recorded_run(
    problem: LoopProblem, weights: Parameters, plant: Plant, steps: int, name: str | None = None
) -> list[Step]:
    family, task = problem.family, problem.task_of(plant, name)
    run, controller = (
        problem.simulate(weights, plant, task=name),
        problem.controller(weights, task=task),
    )
    seen = (run.y if family.sees_outputs else run.x) if run.measurement is None else run.measurement
    if run.measurement is None and name is None and plant.noise is not None:
        seen = seen + plant.noise
    rows, found = np.arange(family.window_rows), []
    for k in np.flatnonzero(np.isfinite(run.u).all(axis=1))[:steps]:
        before, ahead = controller.memory, np.minimum(k + rows, task.steps - 1)
        relaxed = controller.relaxed_steps
        controller.step(seen[k])
        # One that did not start at rest as the run's did may meet other limits.
        effect = RELAXED if controller.relaxed_steps > relaxed else min(run.effect[k], CONSTRAINED)
        measured = task.exogenous[ahead, : len(family.model.measured)]
        given = seen[k], task.reference[ahead].ravel(), measured.ravel()
        found.append(Step(int(task.schedule[k]), int(effect), *given, before, controller.memory))
        # In a loop with no plant, rounding would grow if the controller alone were unstable.
        controller.memory = np.append(run.u[k], controller.memory[len(run.u[k]) :])
    return found


def steps_to_check(problem: LoopProblem, weights: Parameters) -> list[Step]:
    """The first step, and some free, constrained and relaxed ones, from a few plants."""
    rng = np.random.default_rng(0)
    plants = [problem.nominal_plant, *(problem.sample_plant(rng) for _ in range(CHECKED_PLANTS))]
    steps = [step for plant in plants for step in recorded_run(problem, weights, plant, 1000)]
    if not steps:
        return []
    for name in problem.tasks if len(problem.tasks) > 1 else ():
        steps += recorded_run(problem, weights, plants[1], 1000, name)
    most = max(
        3, min(CHECKED_STEPS, CHECKED_NUMBERS // (3 * sum(part.size for part in steps[0][2:])))
    )
    chosen = {0}
    for effect in (FREE, CONSTRAINED, RELAXED):
        alike = [index for index, step in enumerate(steps) if step.effect == effect]
        chosen.update(alike[:: len(alike) // most + 1])
    return [steps[index] for index in sorted(chosen)]
