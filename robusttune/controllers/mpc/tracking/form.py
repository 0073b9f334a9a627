"""The tracking MPC: from its weights to its QP.

Its features are [z, u, 1, ahead]: the estimate, the last input, and the measured inputs and the
reference, now and with preview at each step of the horizon. Every prediction is linear in those and
in the scaled moves, whatever the weights, so it is made once.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from robusttune.controllers.mpc.compiled.control import control
from robusttune.controllers.mpc.form import MpcForm, Targets
from robusttune.controllers.mpc.law import Law, dense_layout
from robusttune.controllers.mpc.riccati import doubled
from robusttune.controllers.mpc.tracking.design import TrackingDesign
from robusttune.controllers.mpc.tracking.estimator import Estimator
from robusttune.controllers.mpc.tracking.weights import NAMES, TrackingWeights
from robusttune.errors import InputError
from robusttune.loop.family import NotStabilisingError
from robusttune.loop.task import Task
from robusttune.problem import Array
from robusttune.systems.model import Model
from robusttune.systems.signals import Signals
from robusttune.systems.stacks import in_parts

# A violation costs this many times the cheapest way for the inputs to move that signal as far.
VIOLATION_PENALTY = 1e4
# The terminal weight is the cost of 2 to this power more steps.
TERMINAL_DOUBLINGS = 14
# Where a free response grows by more over the horizon, rounding spoils the move.
MAX_GROWTH = 1e9


@dataclass(frozen=True)
class Options:
    horizon: int
    control_horizon: int
    preview: bool
    terminal: str


class TrackingForm(MpcForm):
    form = "tracking"
    kernels = (control,)
    estimator: Estimator

    def __init__(
        self,
        model: Model,
        signals: Signals,
        task: Task,
        options: Options,
        estimator: Estimator,
        solver: str,
    ) -> None:
        self.options, self.estimator = options, estimator
        self.window_width = len(model.measured) + model.outputs
        self.window_rows = options.horizon + 1 if options.preview else 1
        super().__init__(model, signals, task, options.horizon, solver, estimator.kind != "none")
        sensing = f"a Kalman filter with {estimator.disturbance} disturbances".replace("none", "no")
        self.description = (
            f"tracking MPC, horizon {options.horizon}, {options.control_horizon} moves, "
            f"{'with' if options.preview else 'no'} preview, terminal weight {options.terminal}, "
            f"on {sensing if self.sees_outputs else 'the whole state'}"
        )
        growth = np.abs(in_parts(np.linalg.eigvals, self.nominal.A)).max()
        if options.horizon * np.log(max(growth, 1.0)) > np.log(MAX_GROWTH):
            most = int(np.log(MAX_GROWTH) / np.log(growth))
            raise InputError(
                f"mpc.horizon: this unstable model grows over {MAX_GROWTH:.0e} times in "
                f"{options.horizon} steps, too much to predict with. Use {most} at most."
            )
        self.features = estimator.states + model.inputs + 1 + self.window_rows * self.window_width
        self.spare_inputs: dict[tuple[int, bytes], int] = {}
        self._predict()

    def _predict(self) -> None:
        model, signals, estimator, limited = self.model, self.signals, self.estimator, self.limited
        m, size, moves = model.inputs, estimator.states, self.options.control_horizon
        columns = np.eye(self.features + moves * m)
        now = np.tile(columns[: size + m + 1 + self.window_width], (model.points, 1, 1))
        u, head = slice(size, size + m), estimator.prediction.shape[2]
        hard, soft = np.split(limited.position, [limited.first_soft])
        states_and_outputs = np.concatenate([estimator.model_states, estimator.outputs], axis=1)
        watched = states_and_outputs[:, soft - 2 * m]
        errors, inputs, hard_rows, soft_rows = [], [], [], []
        for stage in range(self.horizon):
            if stage < moves:
                move = columns[self.features + stage * m :][:m] * signals.u.scale[:, None]
                now[:, u] += move
                steady = model.u_steady[:, model.moved, None] * columns[size + m]
                inputs.append((now[:, u] - steady) / signals.u.scale[:, None])
                both = np.concatenate([now[:, u], np.broadcast_to(move, now[:, u].shape)], axis=1)
                hard_rows.append(both[:, hard])
            now[:, :size] = estimator.prediction @ now[:, :head]
            if self.options.preview:
                start = size + m + 1 + (stage + 1) * self.window_width
                now[:, size + m + 1 :] = columns[start : start + self.window_width]
            error = estimator.outputs @ now[:, :head] - now[:, head:]
            errors.append(error / signals.y.scale[:, None])
            soft_rows.append(watched @ now[:, :head])
        self._errors, self._inputs, self._last = np.hstack(errors), np.hstack(inputs), now

        order = np.arange(len(limited.position))
        signal = np.append(
            np.tile(order[: len(hard)], moves), np.tile(order[len(hard) :], self.horizon)
        )
        rows = np.hstack(hard_rows + soft_rows) / limited.unit[signal, None]
        # What no move reaches yet must be exactly zero, and not a rounding error to be pushed on.
        on_moves = rows[:, :, self.features :]
        for index in order[len(hard) :]:
            own = on_moves[:, signal == index]
            on_moves[:, signal == index] = np.where(
                np.abs(own) > 1e-13 * np.abs(own).max(), own, 0.0
            )
        self._free_rows, self._move_rows = rows[:, :, : self.features].copy(), on_moves.copy()
        self._of_signal = signal == order[:, None]
        gain = size, len(self.seen.scale)
        self.layout = dense_layout(self.features, m, moves * m, signal, gain)

    def plan(self, task: Task) -> Targets:
        """One target for each operating point. Beyond the task's end, its last row is held."""
        model, limited = self.model, self.limited
        centre = model.y_steady if self.sees_outputs else model.x_steady
        low, high = (np.tile(bound, (model.points, 1)) for bound in (limited.low, limited.high))
        rows = np.hstack([task.exogenous[:, : len(model.measured)], task.reference])
        window = np.vstack([rows, np.tile(rows[-1], (self.window_rows, 1))])
        steady = model.u_steady[:, model.moved].copy()
        return Targets(task.schedule, centre, steady, low, high, self.divergence(task), window)

    def design(self, weights: TrackingWeights) -> TrackingDesign:
        if not isinstance(weights, TrackingWeights):
            raise InputError(f"a tracking MPC is a TrackingWeights; got {type(weights).__name__}.")
        model, layout, features = self.model, self.layout, self.features
        stacks = weights.stacked(model.points, model.inputs, model.outputs)
        residuals = self._residuals(stacks)
        # QR, as the normal equations would square the growth of an unstable plant.
        orthogonal, triangle = np.linalg.qr(residuals[:, :, features:])
        pivots = np.abs(np.diagonal(triangle, axis1=1, axis2=2))
        if not (pivots > 1e-12 * np.linalg.norm(triangle, axis=1)).all():
            raise NotStabilisingError(
                "these weights leave some move undecided. Make move positive."
            )
        whitening = np.linalg.inv(triangle)
        best = -whitening @ (orthogonal.mT @ residuals[:, :, :features])
        G = self._move_rows @ whitening

        law, m, rows = Law(layout, model.points), model.inputs, layout.rows
        law["K"][:] = self._inputs[:, :m, :features] + best[:, :m]
        law["T"][:] = whitening[:, :m]
        law["free"][:, :, :rows] = (self._free_rows + self._move_rows @ best).mT
        law["impulse"][:, :, :rows], law["normals"][:, :rows, : layout.width] = G.mT, G
        law["squared_norms"][:, :rows] = norms = np.einsum("pij,pij->pi", G, G)
        law["inverse_norms"][:, :rows] = 1 / np.sqrt(norms + 1e-24)
        law["reach"][:] = reach = (norms[:, None] * self._of_signal).max(axis=2, initial=0.0)
        soft = slice(self.limited.first_soft, None)
        law["softness"][:, soft] = np.where(reach > 0, reach, 1.0)[:, soft] / VIOLATION_PENALTY
        law["gain"][:] = self.estimator.gain(stacks)
        return TrackingDesign(self, weights, law, stacks, self.solver)

    def _residuals(self, stacks: dict[str, Array]) -> Array:
        """The rows whose sum of squares is the cost, over [features, moves]."""
        horizon, moves, m = self.horizon, self.options.control_horizon, self.model.inputs
        on_errors, held = np.tile(stacks["output"], horizon), np.ones(moves * m)
        held[-m:] = horizon - moves + 1
        parts = []
        if self.options.terminal == "riccati":  # which includes the last error and input
            on_errors[:, -self.model.outputs :], held[-m:] = 0.0, horizon - moves
            values, vectors = np.linalg.eigh(self.terminal_weight(stacks))
            roots = (vectors * np.sqrt(values.clip(min=0))[:, None]).mT
            parts.append(roots @ self.terminal_state(self._last))
        parts.append(np.sqrt(on_errors)[:, :, None] * self._errors)
        if stacks["input"].any():
            parts.append(np.sqrt(np.tile(stacks["input"], moves) * held)[:, :, None] * self._inputs)
        own = np.eye(moves * m, self.features + moves * m, self.features)
        return np.hstack([*parts, np.sqrt(np.tile(stacks["move"], moves))[:, :, None] * own])

    def steady_features(self) -> Array:
        """[z, u, 0, v, r] in each operating point's steady state."""
        model, estimator = self.model, self.estimator
        disturbances = np.zeros((model.points, estimator.states - len(estimator.kept)))
        parts = [model.x_steady[:, estimator.kept], disturbances]
        parts += [model.u_steady[:, model.moved], np.zeros((model.points, 1))]
        return np.hstack([*parts, model.u_steady[:, list(model.measured)], model.y_steady])

    def _centring(self) -> Array:
        """From [z, u, 1, v, r] to the same as scaled deviations from each point's steady state."""
        model, estimator, signals = self.model, self.estimator, self.signals
        scale = np.concatenate(
            [estimator.scale, signals.u.scale, np.ones(1 + len(model.measured)), signals.y.scale]
        )
        centring = np.tile(np.eye(len(scale)), (model.points, 1, 1))
        centring[:, :, estimator.states + model.inputs] -= self.steady_features()
        return centring / scale[:, None]

    def terminal_state(self, signals: Array) -> Array:
        return self._centring() @ signals

    def terminal_weight(self, stacks: dict[str, Array]) -> Array:
        """The cost-to-go with no limits, and with the reference and all disturbances constant."""
        if not stacks["move"].all():
            raise NotStabilisingError('terminal = "riccati" needs every move weight above 0.')
        estimator, centring, m = self.estimator, self._centring(), self.model.inputs
        size, head, back = estimator.states, estimator.prediction.shape[2], np.linalg.inv(centring)
        step = np.tile(np.eye(centring.shape[1]), (len(centring), 1, 1))
        step[:, :size, :head] = estimator.prediction
        A = centring @ step @ back
        # The steady state has no drift but for rounding, which the tail would multiply.
        A[:, :, size + m] = 0.0
        B = A[:, :, size : size + m]
        errors = estimator.outputs @ back[:, :head] - back[:, head:]
        errors /= self.signals.y.scale[:, None]
        errors[:, :, size + m] = 0.0
        Q = errors.mT * stacks["output"][:, None] @ errors
        Q[:, size : size + m, size : size + m] += stacks["input"][:, None] * np.eye(m)
        G = B / stacks["move"][:, None] @ B.mT
        P = in_parts(lambda a, g, q: doubled(a, g, q, TERMINAL_DOUBLINGS)[0], A, G, Q)
        if not np.isfinite(P).all():
            raise NotStabilisingError(
                "these weights leave an unstable mode without a terminal cost."
            )
        return P

    def to_plain(self, weights: TrackingWeights) -> dict[str, Array]:
        return {name: getattr(weights, name) for name in NAMES}

    def from_plain(self, data: Mapping[str, Array]) -> TrackingWeights:
        return TrackingWeights(**data)
