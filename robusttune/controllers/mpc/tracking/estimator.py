"""The model with its disturbances, and a steady-state Kalman filter on it.

One integrating disturbance for each output removes the offset (Pannocchia and Rawlings, 2003).
"""

from functools import cached_property

import numpy as np

from robusttune.controllers.mpc.riccati import riccati
from robusttune.errors import InputError
from robusttune.loop.family import NotStabilisingError
from robusttune.problem import Array
from robusttune.systems.model import Model
from robusttune.systems.modes import ON_CIRCLE, hidden_poles, minimal_basis, unstabilisable_pole
from robusttune.systems.signals import Signals


class Estimator:
    """The augmented model, whose state z is the `kept` states and then the disturbances.

    Each matrix is in physical units, is stacked by operating point, and acts on [z, u, 1, v], where
    v are the measured inputs. `prediction` gives the next z, `outputs` and `model_states` those
    signals, and `expectation` what the sensors should read.
    """

    def __init__(
        self, model: Model, signals: Signals, kind: str, disturbance: str, x0: Array
    ) -> None:
        self.kind, self.disturbance = kind, disturbance
        self._model, self._signals = model, signals
        plant, used = model.nominal, [*model.moved, *model.measured]
        self.kept = np.arange(model.states) if kind == "none" else _driven(model, used, x0)
        kept, n, m, p = self.kept, len(self.kept), model.inputs, model.outputs
        A, B = plant.A[:, kept][:, :, kept], plant.B[:, kept][:, :, used]
        C, D = plant.C[:, :, kept], plant.D[:, :, used]

        # Each disturbance is one scale of an input or of an output.
        on_state = np.concatenate([B[:, :, :m] * signals.u.scale, np.zeros((len(A), n, p))], 2)
        on_output = np.concatenate([D[:, :, :m] * signals.u.scale, np.zeros((len(A), p, p))], 2)
        on_output[:, :, m:] = np.diag(signals.y.scale)
        chosen = {"none": [], "output": list(range(m, m + p))}.get(disturbance)
        if chosen is None:
            chosen = self._told_apart(A[0], B[0, :, :m], C[0], on_state[0], on_output[0])
        self.states = size = n + len(chosen)

        def affine(on_x: Array, on_d: Array, on_u: Array, steady: Array) -> Array:
            rest = steady[:, :, None] - on_x @ model.x_steady[:, kept, None]
            rest -= on_u @ model.u_steady[:, used, None]
            return np.concatenate([on_x, on_d, on_u[:, :, :m], rest, on_u[:, :, m:]], axis=2)

        moving = affine(A, on_state[:, :, chosen], B, model.x_steady[:, kept])
        constant = np.broadcast_to(
            np.eye(size, moving.shape[2])[n:], (len(A), size - n, moving.shape[2])
        )
        self.prediction = np.concatenate([moving, constant], axis=1)
        self.outputs = affine(C, on_output[:, :, chosen], D, model.y_steady)
        self.model_states = np.zeros((len(A), model.states, moving.shape[2]))
        self.model_states[:, :, size + m] = model.x_steady
        self.model_states[:, kept] = np.eye(n, moving.shape[2])
        self.expectation = self.model_states if kind == "none" else self.outputs
        self.start = np.append(x0[kept], np.zeros(len(chosen)))
        self.scale = np.append(signals.x.scale[kept], np.ones(len(chosen)))
        self._filters = [self._filtered_part(point) for point in range(len(A)) if kind != "none"]
        self._last: tuple[bytes, Array] = b"", np.empty(0)

    def _told_apart(
        self, A: Array, B: Array, C: Array, on_state: Array, on_output: Array
    ) -> list[int]:
        """Choose a detectable set of disturbances: on as many inputs as can be, then on outputs."""
        V, W = minimal_basis(A, B, C)
        columns = np.vstack(
            [np.hstack([W @ A @ V - np.eye(len(W)), W @ on_state]), np.hstack([C @ V, on_output])]
        )
        columns /= np.maximum(np.abs(columns).max(axis=1, keepdims=True), 1e-300)
        columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        taken = list(range(len(W)))
        for column in range(len(W), columns.shape[1]):
            if np.linalg.matrix_rank(columns[:, [*taken, column]], tol=1e-10) > len(taken):
                taken.append(column)
        return [column - len(W) for column in taken[len(W) :]]

    def _filtered_part(self, point: int) -> tuple[Array, Array, Array, Array, Array]:
        """The part that the filter corrects: scaled A, noise matrix, C, map to z, omitted poles.

        A constant such as gravity is uncontrollable, and a position under speed control is
        unobservable. Such states are predicted from their start, with no correction.
        """
        size, m, n, scale = self.states, self._model.inputs, len(self.kept), self.scale
        A = self.prediction[point, :, :size] * scale / scale[:, None]
        B = self.prediction[point, :, size : size + m] * self._signals.u.scale / scale[:, None]
        C = self.outputs[point, :, :size] * scale / self._signals.y.scale[:, None]
        noises, V = np.hstack([B, np.eye(size)[:, n:]]), np.eye(size)
        unmoved = unshown = np.zeros(0)
        if unstabilisable_pole(A, noises) is not None or unstabilisable_pole(A.T, C.T) is not None:
            unmoved, unshown = hidden_poles(A[:n, :n], B[:n], C[:, :n])
            if max(np.abs([*unmoved, *unshown, 0])) > 1 + 100 * ON_CIRCLE:
                raise InputError(
                    f"the model is not detectable or not stabilisable{self._where(point)}: it "
                    "has an unstable pole that no output shows, or no input moves. Measure it too, "
                    'or set kind = "none" in [estimator] if the whole state is measured.'
                )
            drifting = hidden_poles(A, noises, C)[1]
            if np.sum(np.abs(drifting) > 1 - 1e-5) > np.sum(np.abs(unshown) > 1 - 1e-5):
                remedy = '"input"' if self.disturbance == "output" else '"none"'
                raise InputError(
                    f"the model is not detectable{self._where(point)}: an {self.disturbance} "
                    "disturbance cannot be told from the plant's own integrator. Set disturbance = "
                    f"{remedy} in [estimator]."
                )
            V, W = minimal_basis(A, noises, C)
            A, noises, C = W @ A @ V, W @ noises, C @ V
        return A, noises, C, scale[:, None] * V, np.append(unmoved, unshown)

    @cached_property
    def _alike(self) -> list[tuple[Array, list[Array]]]:
        """The points whose filters have the same order, and their matrices, stacked."""
        orders = np.array([len(A) for A, *_ in self._filters])
        groups = [np.flatnonzero(orders == order) for order in np.unique(orders)]
        return [
            (points, [np.array([self._filters[p][part] for p in points]) for part in range(4)])
            for points in groups
        ]

    def _where(self, point: int) -> str:
        return f" at point {point}" if self._model.points > 1 else ""

    def uncorrected_poles(self, point: int) -> Array:
        return self._filters[point][4] if self._filters else np.zeros(0)

    def gain(self, noises: dict[str, Array]) -> Array:
        """L, in z += L (y - expectation), from the variances by point."""
        if self.kind == "none":
            return np.eye(self.states)
        integrators = self.states - len(self.kept)
        process = np.hstack([noises["input_noise"], noises["disturbance_noise"][:, :integrators]])
        key = process.tobytes() + noises["sensor_noise"].tobytes()
        if key != (last := self._last)[0]:
            gains = np.empty((len(process), self.states, self._model.outputs))
            for points, (A, entry, C, to_z) in self._alike:
                sensor = noises["sensor_noise"][points, None] * np.eye(C.shape[1])
                try:
                    P = riccati(A.mT, C.mT, entry * process[points, None] @ entry.mT, sensor)
                except NotStabilisingError:
                    raise NotStabilisingError(
                        "these noises give no stable filter. Raise input_noise above 0."
                    ) from None
                gains[points] = to_z @ np.linalg.solve(C @ P @ C.mT + sensor, C @ P).mT
            self._last = last = key, gains / self._signals.y.scale
        return last[1]


def _driven(model: Model, used: list[int], x0: Array) -> Array:
    """The states that can leave their steady state, as far as the controller knows."""
    plant = model.nominal
    driven = plant.B[:, :, used].any(axis=(0, 2)) | (model.x_steady != x0).any(axis=0)
    links = np.asarray(plant.A.any(axis=0))
    while not np.array_equal(driven, wider := driven | links[:, driven].any(axis=1)):
        driven = wider
    return np.flatnonzero(driven)
