"""The one driver: measure, control, step the plant."""

import math
from typing import NamedTuple

import numpy as np

from robusttune.compiled.jit import Kernel
from robusttune.compiled.memory import BLOCK
from robusttune.compiled.structs import call, short_loops
from robusttune.loop.instruments import Devices, Instruments, actuate, sense
from robusttune.loop.stepping import (
    DONE,
    FAILED,
    IN_PYTHON,
    ControllerStepper,
    PlantStepper,
    Record,
    record_at,
)
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.systems.signals import Wiring

# Compiled code cannot be interrupted, so it returns after about this many multiplications.
WORK_BETWEEN_RETURNS = 2e9
# Why the loop returned, if it has neither FAILED nor is DONE.
CONTROLLER_IN_PYTHON, PLANT_IN_PYTHON, PLANT_FAILED = 1, 2, 3


class Steps(NamedTuple):
    """The signals of a `Record`, of which `done` steps came before any divergence.

    `trouble` says why the plant could not be stepped, if that was not the loop's doing. `own`
    counts the plant's own states, `measurements` is what any sensors gave, and `plant` is the
    plant's stepper.
    """

    x: Array
    u: Array
    y: Array
    effect: Array
    done: int
    controller: ControllerStepper
    trouble: str | None = None
    own: int | None = None
    measurements: Array | None = None
    plant: PlantStepper | None = None

    def delay_steps(self, order: int) -> int:
        """At most how long its delays last, where the model has so many states without them."""
        return max(self.x.shape[1] - order, 0) + (self.plant.hidden_steps if self.plant else 0)


@Kernel
def run_loop(address: int, end: int, decided: int) -> int:
    """Run from `record.step` to `end`. If `decided`, that step's input is already there."""
    short_loops()
    record = record_at(address)
    count, m = record.seen_count, record.inputs
    visible = record.y if record.sees_outputs else record.x
    while record.step < end:
        k = record.step
        if k >= 0 and not decided:
            bounded = True
            if record.devices:
                call(record.sense, record.devices, address, k)
            for i in range(count):
                seen = record.measurement[i]
                if not record.devices:
                    noise = record.noise[k * count + i] if record.has_noise else 0.0
                    record.measurement[i] = seen = visible[k * count + i] + noise
                bounded &= abs(seen) <= record.divergence * record.seen_scale[i]
            if not bounded:
                return FAILED
            effect = IN_PYTHON
            if record.controller:
                effect = call(record.controller, record.controller_data, address, k)
            if effect < 0:
                return FAILED if effect == FAILED else CONTROLLER_IN_PYTHON
            record.effect[k] = effect
        decided = 0
        for j in range(m):
            record.u[(k + 1) * m + j] = record.input[j]
        if record.devices:
            call(record.actuate, record.devices, address, k)
        record.step = k + 1
        if not record.plant:
            return PLANT_IN_PYTHON
        if call(record.plant, record.plant_data, address, k) == FAILED:
            return PLANT_FAILED
    return DONE


class Driver:
    """The memory for one thread's runs."""

    def __init__(self, wiring: Wiring) -> None:
        model, signals, seen = wiring.model, wiring.signals, wiring.seen.scale
        self.record = Record(
            measurement=np.zeros(len(seen)),
            input=np.zeros(model.inputs),
            inputs=model.inputs,
            outputs=model.outputs,
            u_low=signals.u.low,
            u_high=signals.u.high,
            du_max=signals.du_max,
            sees_outputs=wiring.sees_outputs,
            seen_count=len(seen),
            seen_scale=seen,
        )
        self._steady, self._applied = model.u_steady[:, model.moved], np.zeros(model.inputs)

    def run(
        self,
        task: Task,
        controller: ControllerStepper,
        plant: PlantStepper,
        noise: Array | None,
        u0: Array,
        instruments: Instruments | None = None,
    ) -> Steps:
        record, steps, states = self.record, task.steps, len(plant.x0)
        x, y = _signal(steps + 1, states), _signal(steps + 1, record.outputs)
        u, effect = np.empty((steps + 1, record.inputs)), np.zeros(steps, np.int64)
        x[0], record.input[:] = plant.x0, u0
        record.follow(task)
        devices = instruments and self._devices(instruments, plant, steps)
        record.set(
            step=-1,
            x=x,
            u=u,
            y=y,
            effect=effect,
            divergence=controller.divergence,
            has_noise=noise is not None,
            noise=noise,
            controller=controller.kernel and controller.kernel.address,
            controller_data=controller.data,
            plant=plant.kernel and plant.kernel.address,
            plant_data=plant.data,
            devices=devices,
            applied=self._applied if devices else record.input,
        )
        more = plant.own, devices.measurements if devices else None, plant
        stride = max(1, int(WORK_BETWEEN_RETURNS / (controller.work + states**2 + 1)))
        k, decided = -1, 0
        if math.isnan(plant.x0[0]):
            return Steps(x, u, y, effect, 0, controller, plant.trouble(record, -1), *more)
        while k < steps:
            status = run_loop(record.address, min(steps, k + stride), decided)
            k, decided = record.read("step"), 0
            if status == CONTROLLER_IN_PYTHON:
                if (acted := controller.in_python(record, k)) == FAILED:
                    break
                effect[k], decided = acted, 1
            elif status == FAILED:
                break
            elif status == PLANT_FAILED or (
                status == PLANT_IN_PYTHON and plant.in_python(record, k - 1) == FAILED
            ):
                trouble = plant.trouble(record, k - 1)
                return Steps(x, u, y, effect, min(k, steps - 1), controller, trouble, *more)
        return Steps(x, u, y, effect, k, controller, None, *more)

    def _devices(self, instruments: Instruments, plant: PlantStepper, steps: int) -> Devices:
        count = self.record.seen_count
        self.record.set(sense=sense.address, actuate=actuate.address)
        return Devices(
            **{name: value for name, value in vars(instruments).items() if name in Devices._fields},
            u_steady=self._steady,
            states=len(plant.x0),
            taps=np.full(count, -1) if plant.taps is None else plant.taps,
            measurements=np.full((steps, count), np.nan),
        )


def _signal(rows: int, columns: int) -> Array:
    """With room after it, as compiled code writes whole blocks."""
    return np.empty(rows * columns + BLOCK)[:-BLOCK].reshape(rows, columns)
