"""What the driver shares with a controller and a plant: the record of a run, and their steppers."""

from robusttune.compiled.jit import Kernel, helper
from robusttune.compiled.structs import Counter, Ints, Reals, Struct, view
from robusttune.errors import SimulationError
from robusttune.loop.task import Task
from robusttune.problem import Array

# What a step returns. A controller's that succeeds returns what its limits did, in place of DONE.
DONE, FAILED, IN_PYTHON = 0, -1, -2


class PlantError(SimulationError):
    """The plant could not be run or linearised, and not by the loop's doing."""


class Record(Struct):
    """A run in physical units. A controller turns `measurement` into the next `input`.

    That is `applied`, after any actuator's gain, deadband and resolution. A plant then fills row
    k + 1 of `x` and of `y`. At step -1 it fills only the first row of `y`.
    """

    measurement: Reals
    input: Reals
    applied: Reals
    inputs: int
    outputs: int
    u_low: Reals
    u_high: Reals
    du_max: Reals
    # The task
    steps: int
    schedule: Ints
    reference: Reals
    others: int
    exogenous: Reals
    # By step. Row k of `u` is the input before step k.
    x: Reals
    u: Reals
    y: Reals
    effect: Ints
    # The driver's own
    step: Counter
    controller: int
    controller_data: int
    plant: int
    plant_data: int
    sense: int
    actuate: int
    devices: int
    seen_count: int
    sees_outputs: int
    seen_scale: Reals
    divergence: float
    has_noise: int
    noise: Reals

    def follow(self, task: Task) -> None:
        if vars(self).get("_task") is task:
            return
        self._task: Task | None = None
        self.set(steps=task.steps, schedule=task.schedule, reference=task.reference)
        self.set(others=task.exogenous.shape[1], exogenous=task.exogenous)
        self._task = task


record_at = view(Record)


@helper
def apply(record: Record, j: int, wanted: float) -> bool:
    """Set input j, within its slew limit and then its range. True if a limit acted."""
    before, slew = record.input[j], record.du_max[j]
    slewed = min(max(wanted, before - slew), before + slew)
    record.input[j] = min(max(slewed, record.u_low[j]), record.u_high[j])
    return record.input[j] != wanted


class Stepper:
    """Takes step k by `kernel(data, record, k)`, or in Python if there is none or it asks to."""

    kernel: Kernel | None = None
    data: Struct | None = None

    def in_python(self, record: Record, k: int) -> int:
        raise NotImplementedError

    def take(self, record: Record, k: int) -> int:
        status = IN_PYTHON
        if self.kernel and self.data:
            status = self.kernel(self.data.address, record.address, k)
        return self.in_python(record, k) if status == IN_PYTHON else status


class PlantStepper(Stepper):
    """`x0` is the first state: NaN if the plant has none to start from.

    Where sensors and actuators have lags, their states follow the plant's `own`. `taps` then names
    the state that holds each sensor's reading, or is -1 for the true signal. Delays that are not in
    the state last for `hidden_steps`.
    """

    x0: Array
    own: int | None = None
    taps: Array | None = None
    hidden_steps: int = 0

    def trouble(self, record: Record, k: int) -> str | None:
        """After a run that ended at step k: why it gave up there, if it did and nothing blew up."""
        return None


class ControllerStepper(Stepper):
    """`memory` is all that one step leaves for the next, beside the input. It may be written to.

    The run has diverged once a measurement is `divergence` times its scale. `work` is the most
    multiplications that a step takes.
    """

    memory: Array
    divergence: float
    work: int = 0
