"""Starting a task in steady state: with the plant and its controller settled at the first row."""

import numpy as np

from robusttune.loop.bench import Case
from robusttune.loop.coming_to_rest import steps_to_settle
from robusttune.loop.driver import Steps
from robusttune.loop.family import Controller

FIRST_STEPS = 8
# It has settled once, at its pace, no signal would move by this share of itself in the whole task.
DRIFT = 1e-7


def run_from_rest(controller: Controller, case: Case) -> Steps:
    """Run the task from steady state. A loop that will not settle starts from where it got to."""
    before, steps = _settled(controller, case), case.bench.task.steps
    if before.done == len(before.effect):
        return case.run_on(controller, before)
    x, u, y = (np.full((steps + 1, values.shape[1]), np.nan) for values in before[:3])
    trouble = before.trouble and f"while the loop settled at the first row, {before.trouble}"
    return Steps(x, u, y, np.zeros(steps, np.int64), 0, before.controller, trouble, before.own)


def _settled(controller: Controller, case: Case) -> Steps:
    """The steady state is solved for. The loop then runs on, in case that was not exact."""
    bench, steps, smooth = case.bench, case.bench.task.steps, case.smooth
    run = _from_steady_state(controller, smooth.holding(0, FIRST_STEPS))
    signals, allowed = bench.family.signals, steps_to_settle(steps)
    sizes, taken, before = 1e-6 * np.append(signals.y.scale, signals.u.scale), 0, np.inf
    delay = run.delay_steps(bench.family.model.A.shape[1])
    while run.done == len(run.effect):
        values, taken = np.hstack([run.y[:-1], run.u[1:]]), taken + run.done
        sizes = np.maximum(sizes, np.abs(values).max(axis=0))
        pace = (np.abs(np.diff(values, axis=0)) / sizes).max()
        lasts = taken >= 2 * steps and pace >= 0.99 * before
        if (pace * steps <= DRIFT and run.done > delay) or lasts or taken >= allowed:
            break
        run, before = smooth.holding(0, 2 * run.done).run_on(controller, run), pace
    return run


def _from_steady_state(controller: Controller, held: Case) -> Steps:
    bench, own = held.bench, held.instruments
    rest = bench.fleet.rest(held.plant, bench.task, bench.family, held.equilibria(controller))
    stepper = controller.stepper(bench.task)
    if rest is None:
        return held.run(stepper)
    seen = own.sensor_gain * rest.seen + own.bias if own else rest.seen
    u = own.commanded(rest.u, bench.u_steady[0]) if own else rest.u
    controller.settle(stepper, bench.task, seen, u)
    return held.run(stepper, rest.x, u)
