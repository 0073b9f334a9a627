"""The user's linear system from r - y to u - u_steady, which runs compiled."""

import numbers
from functools import cached_property
from typing import Any

import numpy as np

from robusttune.compiled.jit import Kernel
from robusttune.compiled.structs import Reals, Struct, view
from robusttune.controllers.own.built import Built
from robusttune.errors import InputError
from robusttune.loop.export import CCode, Field, Variable
from robusttune.loop.stepping import ControllerStepper, apply, record_at
from robusttune.loop.task import Task
from robusttune.loop.trajectory import CONSTRAINED, FREE
from robusttune.problem import Array
from robusttune.readers.python_systems import from_python
from robusttune.readers.shapes import shaped
from robusttune.readers.sources import located
from robusttune.systems.feedback import Feedback
from robusttune.systems.modes import ON_CIRCLE, hidden_poles


class StateSpace(Struct):
    """The compiled system: `matrix` is [A B; C D], and `signals` the state and then the errors."""

    states: int
    matrix: Reals
    u_steady: Reals  # by operating point
    signals: Reals
    results: Reals


_state_space_at = view(StateSpace)


@Kernel
def step_linear(address: int, record_address: int, k: int) -> int:
    law, record = _state_space_at(address), record_at(record_address)
    n, m, p, limited = law.states, record.inputs, record.outputs, False
    for i in range(p):
        law.signals[n + i] = record.reference[k * p + i] - record.measurement[i]
    for i in range(n + m):
        total = 0.0
        for j in range(n + p):
            total += law.matrix[i * (n + p) + j] * law.signals[j]
        law.results[i] = total
    for i in range(n):
        law.signals[i] = law.results[i]
    for j in range(m):
        limited |= apply(record, j, law.u_steady[record.schedule[k] * m + j] + law.results[n + j])
    return CONSTRAINED if limited else FREE


class OwnLinear(Built):
    description = (
        "a linear system from r - y to u - u_steady, sampled by Tustin's method if it is "
        "continuous; limits clip its input, with no anti-windup"
    )

    def _take(self, built: object) -> None:
        model = self.family.model
        with located("controller.build"):
            self.matrices = A, B, C, D = _discrete(built, model.dt)
            if D.shape != (model.inputs, model.outputs):
                raise InputError(
                    f"the system must go from {model.outputs} errors to {model.inputs} inputs of "
                    f"the plant; it has {D.shape[1]} inputs and {D.shape[0]} outputs."
                )
        self._matrix, self._steady = np.block([[A, B], [C, D]]), model.u_steady[:, model.moved]

    def signature(self) -> Array:
        return self._matrix

    def stepper(self, task: Task) -> ControllerStepper:
        stepper, n, (rows, columns) = ControllerStepper(), len(self.matrices[0]), self._matrix.shape
        signals = np.zeros(columns)
        stepper.kernel, stepper.divergence = step_linear, self.family.divergence(task)
        stepper.memory, stepper.work = signals[:n], rows * columns
        stepper.data = StateSpace(states=n, matrix=self._matrix, u_steady=self._steady)
        stepper.data.set(signals=signals, results=np.zeros(rows))
        return stepper

    @cached_property
    def feedback(self) -> Feedback:
        A, B, C, D = self.matrices
        return Feedback.everywhere(self.family.model.points, A, -B, C, -D)

    def offsets(self, task: Task, steps: Array) -> Array:
        (_, B, _, D), r = self.matrices, task.reference[steps]
        return np.hstack([r @ B.T, r @ D.T + self._steady[task.schedule[steps]]])

    def harmless_poles(self, point: int) -> tuple[int, Array]:
        """Its uncontrollable or unobservable poles that do not grow, as of an unused integrator."""
        A, B, C, _ = self.matrices
        hidden = np.concatenate(hidden_poles(A, B, C)) if A.size else np.zeros(0)
        return 0, hidden[np.abs(hidden) <= 1 + ON_CIRCLE]

    def gains(self) -> dict[str, Field]:
        return super().gains() | dict(zip(("Ac", "Bc", "Cc", "Dc"), self.matrices, strict=True))

    def c_code(self) -> CCode:
        code = CCode(__package__, f"The parameters: {self.family.brief(self.parameters)}.")
        code.sizes["STATES"] = n = len(self.matrices[0])
        code.memory = [Variable("state", n)] if n else []
        code.scratch = [Variable("results", len(self._matrix))]
        code.add("u_steady", self._steady, "The inputs at each operating point")
        meaning = "[A B; C D] by rows: from the state and r - y to the next state and u - u_steady"
        code.add("matrix", self._matrix.ravel(), meaning)
        code.parts |= {"state"} if n else set()
        return code


def _discrete(built: object, dt: float) -> tuple[Array, Array, Array, Array]:
    if (gain := _static_gain(built)) is not None:
        if not np.isfinite(gain).all():
            raise InputError(f"the gain must be finite; got {gain.tolist()}.")
        return np.zeros((0, 0)), np.zeros((0, gain.shape[1])), np.zeros((len(gain), 0)), gain
    if not hasattr(built, "dt"):
        raise InputError(
            f"it returned a {type(built).__name__}. Return a linear system of python-control or "
            "SciPy, a NumPy array of gains, or an object with step(y, *, reference, measured)."
        )
    data = from_python(built)
    period = data.dt or 0.0
    if period > 0 and not np.isclose(period, dt, rtol=1e-6, atol=0):
        raise InputError(
            f"the system is sampled at {period:g}, and the plant at {dt:g}. Match them."
        )
    system = shaped(data, not period)
    A, B, C, D = system.A[0], system.B[0], system.C[0], system.D[0]
    if period:
        return A, B, C, D
    from scipy.signal import cont2discrete

    return cont2discrete((A, B, C, D), dt, method="bilinear")[:4]


def _static_gain(built: Any) -> Array | None:
    """Its gain if it has no states, as the readers of plants refuse such a system."""
    if isinstance(built, numbers.Real | np.ndarray):
        return np.atleast_2d(np.asarray(built, float))
    if hasattr(built, "A"):
        return None if np.size(built.A) else np.atleast_2d(np.asarray(built.D, float))
    if hasattr(built, "to_zpk"):  # SciPy's
        tf = built.to_tf()
        return np.atleast_2d(tf.num / tf.den) if tf.num.shape[-1] == tf.den.size == 1 else None
    if hasattr(built, "dcgain") and hasattr(built, "den"):
        orders = [len(p) for part in (built.num, built.den) for row in part for p in row]
        return np.atleast_2d(np.real(built.dcgain())) if max(orders) == 1 else None
    return None
