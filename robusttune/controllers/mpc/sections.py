"""[mpc] and [estimator]: from a campaign to an MPC problem."""

from collections.abc import Mapping

import numpy as np
from pydantic import Field

from robusttune.controllers.base import FamilySections, Setup, Sketch
from robusttune.controllers.model_checks import check_stabilisable
from robusttune.controllers.mpc import keys
from robusttune.controllers.mpc.mpc_problem import MpcProblem
from robusttune.controllers.mpc.regulator.form import RegulatorForm, check_reference
from robusttune.controllers.mpc.solvers import SOLVERS
from robusttune.controllers.mpc.tracking.estimator import Estimator
from robusttune.controllers.mpc.tracking.form import Options, TrackingForm
from robusttune.controllers.mpc.weights_sections import build_baseline, build_sampler
from robusttune.errors import InputError, check_choice
from robusttune.readers.sources import located
from robusttune.systems.model import Model
from robusttune.systems.signals import Signals

MAX_QP_ENTRIES = 100_000_000
# A tracking candidate's QR factorisation: some seconds, which nothing can interrupt.
MAX_FACTORISING = 4e10
MOST_STARTER_MOVES = 5
_TRACK = 'set form = "tracking" in [mpc].'


class MpcSections(FamilySections):
    has_solvers = True
    mpc: keys.MpcSection = Field(default_factory=keys.MpcSection)
    estimator: keys.EstimatorSection | None = None
    candidates: keys.CandidatesSection = Field(default_factory=keys.CandidatesSection)
    baseline: keys.BaselineSection | None = None

    def problem(self, setup: Setup) -> MpcProblem:
        check_choice("solver", setup.solver, SOLVERS)
        _check_size(self.mpc, setup.model, setup.signals)
        form = self._tracking(setup) if self.mpc.form == "tracking" else self._regulator(setup)
        cases = setup.cases(form)
        with located("baseline"):
            baseline = self.baseline and build_baseline(self.baseline, form, setup.sources)
        with located("candidates"):
            sampler = build_sampler(self.candidates, form, baseline)
        return MpcProblem(form, cases, setup.cost, sampler, baseline)

    def _regulator(self, setup: Setup) -> RegulatorForm:
        model, y, task = setup.model, setup.signals.y, setup.task
        given = sorted(self.mpc.model_fields_set & {"control_horizon", "preview", "terminal"})
        for key in [f"mpc.{key}" for key in given] + ["[estimator]"] * bool(self.estimator):
            raise InputError(f'{key} is for the tracking form. Set form = "tracking" in [mpc].')
        if model.measured or model.unmeasured:
            raise InputError(
                'plant: measured_inputs and unmeasured_inputs need form = "tracking" in [mpc].'
            )
        check_stabilisable(model, f"If that is a constant, such as gravity, {_TRACK}")
        direct = model.nominal.D.any(axis=(0, 2)) & (np.isfinite(y.low) | np.isfinite(y.high))
        if direct.any():
            raise InputError(
                f"mpc.y_min, mpc.y_max: output {y.names[direct.argmax()]} has a non-zero D, and "
                f"the regulator cannot limit such an output. Make its limits inf, or {_TRACK}"
            )
        with located("task.reference"):
            check_reference(task, y)
            return RegulatorForm(model, setup.signals, task, self.mpc.horizon, setup.solver)

    def _tracking(self, setup: Setup) -> TrackingForm:
        mpc, section = self.mpc, self.estimator or keys.EstimatorSection()
        model, signals = setup.model, setup.signals
        check_stabilisable(model)
        moves = mpc.control_horizon or mpc.horizon
        if moves > mpc.horizon:
            raise InputError(
                f"mpc.control_horizon must be at most the horizon, {mpc.horizon}; got {moves}."
            )
        _check_delays(model, mpc.horizon)
        with located("estimator"):
            disturbance = section.disturbance
            if section.kind == "none":
                if disturbance != "none" and "disturbance" in section.model_fields_set:
                    raise InputError(
                        'a disturbance model needs kind = "kalman". Remove one of them.'
                    )
                disturbance = "none"
            estimator = Estimator(model, signals, section.kind, disturbance, setup.task.x0)
        options = Options(mpc.horizon, moves, mpc.preview, mpc.terminal)
        return TrackingForm(model, signals, setup.task, options, estimator, setup.solver)

    @classmethod
    def starters(cls, sketch: Sketch) -> list[Mapping[str, object]]:
        """Settings to try, with ever simpler estimators for a model that refuses the first."""
        moves = min(MOST_STARTER_MOVES, sketch.horizon)
        estimators = ["output"] * sketch.is_stable + ["input", "none", "state"]
        tracking: list[Mapping[str, object]] = [
            {
                "horizon": sketch.horizon,
                "moves": moves,
                # The loop's speed goes with the fourth root of this weight.
                "move": float(f"{max(0.1, (sketch.lag / 30) ** 2):.1g}"),
                "estimator": estimator,
                "terminal": terminal,
            }
            for estimator in estimators
            for terminal in ("none", "riccati")
        ]
        return tracking if sketch.has_outputs else [{"horizon": min(sketch.horizon, 30)}]


def _check_delays(model: Model, horizon: int) -> None:
    if model.delays:
        shortest = model.delays.times[np.isin(model.delays.feeds, model.moved)].min(initial=np.inf)
        if np.inf > shortest >= horizon * model.dt:
            raise InputError(
                f"mpc.horizon: no move shows within {horizon} steps, as the shortest delay is "
                f"{shortest:g}. Make the horizon longer than the delays."
            )


def _check_size(mpc: keys.MpcSection, model: Model, signals: Signals) -> None:
    channels = (signals.x, signals.y, signals.u)
    limited = sum(np.isfinite([c.low, c.high]).any(axis=0).sum() for c in channels)
    count, horizon = int(limited + np.isfinite(signals.du_max).sum()), mpc.horizon
    rows = horizon * max(count, model.inputs)
    entries = rows * max(horizon * model.inputs, model.points * (model.states + 2 * model.inputs))
    if mpc.form == "tracking":
        ahead = (len(model.measured) + model.outputs) * (horizon + 1 if mpc.preview else 1)
        moves = (mpc.control_horizon or horizon) * model.inputs
        columns = model.states + ahead + moves
        entries = model.points * columns * max(columns, 2 * (rows + horizon * model.outputs))
        work = model.points * (horizon * model.outputs + moves) * moves**2
        if work > MAX_FACTORISING:
            raise InputError(
                f"mpc.control_horizon: with {moves} moves, each candidate would need {work:.2g} "
                f"multiplications, and the limit is {MAX_FACTORISING:.0e}. Use fewer moves."
            )
    if entries > MAX_QP_ENTRIES:
        raise InputError(
            f"mpc.horizon: the QP would have {entries:.2g} entries, and the limit is "
            f"{MAX_QP_ENTRIES:.0e}. Shorten the horizon or limit fewer signals."
        )
