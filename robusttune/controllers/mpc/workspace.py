"""The memory of the compiled step, with all that is the same in every run filled in."""

import numpy as np

from robusttune.compiled.memory import BLOCK, aligned_zeros, by_columns, padded
from robusttune.controllers.mpc.compiled.control import Filter, Mpc, control
from robusttune.controllers.mpc.compiled.qp import SLOTS, Qp, SmallSet, WorkingSet
from robusttune.controllers.mpc.form import Design, MpcForm
from robusttune.controllers.mpc.solvers import step_qp
from robusttune.controllers.mpc.solvers.policy import StepQp, decide
from robusttune.loop.stepping import FAILED, ControllerStepper, Record
from robusttune.loop.task import Task

# Bounds the factor's memory. A step that needs more working rows is handed over.
MAX_WORKING_ROWS = 3000
MAX_GRAM_ENTRIES = 4_000_000
# With fewer changes of point, the sets kept from a nominal run would not repay making that run.
FEWEST_KEPT_SETS, MOST_KEPT_SETS = 8, 500


class Workspace(ControllerStepper):
    """The stepper that all the controllers of a form share, one at a time.

    `kept_sets` are the active sets at each change of operating point in the loaded controller's
    nominal run, and `kept_steps` is the length of that run.
    """

    kernel = control
    data: Mpc

    def __init__(self, form: MpcForm) -> None:
        layout, limited, signals, model = form.layout, form.limited, form.signals, form.model
        rows, features = padded(layout.rows), layout.shapes["K"][1]
        capacities = [
            padded(min(rows, layout.width + soft, MAX_WORKING_ROWS) + 1)
            for soft in (0, form.soft_rows)
        ]
        # One block, so that one call clears whatever an earlier run left behind.
        sizes = [*(5 * capacity for capacity in capacities), 4 * SLOTS, 4 * SLOTS]
        sizes += [padded(layout.width), padded(model.inputs), features + BLOCK]
        self._cleared = aligned_zeros(sum(sizes))
        hard, soft, small_hard, small_soft, w, move, self._features = np.split(
            self._cleared, np.cumsum(sizes[:-1])
        )
        free, values, low, high = aligned_zeros(4 * rows).reshape(4, rows)
        low[:], high[:] = -np.inf, np.inf
        places = ("signal", "normal_start", "normal_length", "column_start")
        qp = Qp(rows=rows, width=layout.width, signals=len(limited.position), w=w)
        qp.set(free=free, values=values, low=low, high=high)
        qp.set(hard=_working_set(hard), soft=_working_set(soft))
        qp.set(small_hard=_small_set(small_hard), small_soft=_small_set(small_soft))
        qp.set(**{name: getattr(layout, name) for name in places})
        self._known = np.zeros(model.points * rows, np.int64)
        if has_gram := self._known.size * rows <= MAX_GRAM_ENTRIES:
            qp.set(has_gram=1, gram=aligned_zeros(self._known.size * rows), known=self._known)
        schedule, solves = form.task.schedule, form.solver == "auto"
        changes = np.flatnonzero(np.diff(schedule))[:MOST_KEPT_SETS] + 1
        useful = solves and has_gram and rows and len(changes) >= FEWEST_KEPT_SETS
        self.kept_sets = [_small_set(aligned_zeros(4 * SLOTS)) for _ in changes if useful]
        self.kept_steps: int | None = None
        self._task: Task | None = None

        kalman = Filter()
        if found := form.estimator:
            prediction, expectation = by_columns(found.prediction), by_columns(-found.expectation)
            kalman.set(
                states=found.states,
                width=found.prediction.shape[2],
                prediction=prediction,
                prediction_size=prediction[0].size,
                expectation=expectation,
                expectation_size=expectation[0].size,
                scratch=aligned_zeros(padded(max(found.states, len(form.seen.scale)))),
                window_width=form.window_width,
                window_length=form.window_rows * form.window_width,
            )
        self.memory, self._move = self._features[: kalman.read("states")], move[: model.inputs]
        self.work = layout.rows * (layout.width**2 + model.states)
        self.data = Mpc(
            calm=np.zeros(1),
            laws=None,
            qp=qp,
            filter=kalman,
            moves=layout.shapes["T"][1],
            feature_count=features,
            real_rows=layout.rows,
            first_slew=form.slews_from_last_input.start,
            last_slew=form.slews_from_last_input.stop,
            slew_input=limited.source,
            slew_gain=limited.gain,
            u_scale=signals.u.scale,
            features=self._features[:features],
            move=self._move,
        )
        if self.kept_sets:
            addresses = np.zeros(len(schedule), np.int64)
            addresses[changes] = [kept.address for kept in self.kept_sets]
            self.data.set(kept_sets=addresses)

    def loaded(self, design: Design, task: Task) -> "Workspace":
        mpc, laws, self._design = self.data, design.law.table, design
        if mpc.laws is not laws:
            self._known.fill(0)
            self.kept_steps = None
        mpc.set(laws=laws, solves=design.solver == "auto")
        if task is not self._task:
            self._task, targets = None, design.family.targets(task)
            mpc.set(target_of_step=targets.of_step, x_target=targets.x, u_target=targets.u)
            mpc.set(low=targets.low, high=targets.high)
            mpc.filter.set(window=targets.window)
            self.divergence, self._task = targets.divergence, task
        self.restart()
        return self

    def restart(self) -> None:
        self._cleared.fill(0.0)
        self.data.set(target=-1, point=-1, solved=0, keeping=0, kept_steps=0)
        # New solvers for each run: a reused one answers according to its history.
        self._solvers: dict[int, StepQp] = {}
        if estimator := self._design.family.estimator:
            assert self._task
            self.memory[: len(estimator.kept)] = self._task.x0[estimator.kept]
            self._features[estimator.states + len(self._move)] = 1.0

    def in_python(self, record: Record, k: int) -> int:
        """Solve the step that the compiled solver has posed, and let that apply the move."""
        mpc, design, point = self.data, self._design, int(record.schedule[k])
        if point not in self._solvers:
            self._solvers[point] = step_qp(design.solver, design.family, design, point)
        qp, target = self._solvers[point], mpc.target_of_step[k]
        before = (record.input - mpc.u_target[target]) / mpc.u_scale
        qp.update(mpc.features.copy(), before, mpc.low[target], mpc.high[target])
        move, effect = decide(qp)
        if move is None:
            return FAILED
        self._move[:] = move
        mpc.set(solved=1)
        control(mpc.address, record.address, k)
        return effect


def _small_set(vectors: np.ndarray) -> SmallSet:
    """An empty set, with room for the one more row that a proof of infeasibility needs."""
    side, multiplier, scratch = np.split(vectors, [SLOTS, 2 * SLOTS])
    row, start, gram_start = np.zeros((3, SLOTS + 1), np.int64)
    small = SmallSet(row=row, start=start, gram_start=gram_start, inverse=aligned_zeros(SLOTS**2))
    small.set(side=side, multiplier=multiplier, scratch=scratch)
    return small


def _working_set(vectors: np.ndarray) -> WorkingSet:
    side, limit, multiplier, step, half_step = vectors.reshape(5, -1)
    capacity = len(side)
    return WorkingSet(
        capacity=capacity,
        row=np.zeros(capacity, np.int64),
        start=np.zeros(capacity, np.int64),
        factor_start=capacity * np.arange(capacity),
        factor=aligned_zeros(capacity * capacity),
        side=side,
        limit=limit,
        multiplier=multiplier,
        step=step,
        half_step=half_step,
    )
