"""The memory of the compiled loop, with all that is the same in every run filled in."""

from typing import Any

import numpy as np

from robusttune.mpc.compiled import parts
from robusttune.mpc.compiled.loop import Loop
from robusttune.mpc.compiled.qp import Qp, WorkingSet
from robusttune.mpc.formulation import Formulation
from robusttune.mpc.law import aligned_zeros, padded
from robusttune.mpc.tracking.formulation import TrackingForm

# Bounds the factor's memory. A step that needs more working rows is handed over.
MAX_WORKING_ROWS = 3000


class Workspace:
    def __init__(self, form: Formulation, solves: bool) -> None:
        layout, limited, signals, model = form.layout, form.limited, form.signals, form.model
        rows, features = padded(layout.rows), layout.shapes["K"][1]
        capacities = [
            padded(min(rows, layout.width + soft, MAX_WORKING_ROWS) + 1)
            for soft in (0, form.soft_rows)
        ]
        # One block, so that one call clears whatever an earlier run left behind.
        self._cleared = aligned_zeros(5 * sum(capacities) + padded(layout.width))
        *vectors, w = np.split(self._cleared, 5 * np.cumsum(capacities))
        hard, soft = map(_working_set, vectors)
        free, values, low, high = aligned_zeros(4 * rows).reshape(4, rows)
        low[:], high[:] = -np.inf, np.inf
        places = ("signal", "normal_start", "normal_length", "column_start")
        qp = Qp(rows=rows, width=layout.width, w=w, hard=hard, soft=soft)
        qp.set(free=free, values=values, low=low, high=high)
        qp.set(**{name: getattr(layout, name) for name in places})

        estimator = parts.Estimator()
        if isinstance(form, TrackingForm):
            found = form.estimator
            estimator.set(
                states=found.states,
                width=found.prediction.shape[2],
                prediction=found.prediction,
                expectation=-found.expectation,
                scratch=np.zeros(max(found.states, model.outputs)),
                window_width=form.window_width,
                window_length=form.window_rows * form.window_width,
            )
        self.loop: Any = Loop(
            solves=solves,
            qp=qp,
            plant=parts.Plant(),
            estimator=estimator,
            inputs=model.inputs,
            moves=layout.shapes["T"][1],
            feature_count=features,
            free_start=np.arange(features) * rows,
            real_rows=layout.rows,
            signals=len(limited.position),
            first_slew=form.slews_from_last_input.start,
            last_slew=form.slews_from_last_input.stop,
            slew_input=limited.source,
            slew_gain=limited.gain,
            u_scale=signals.u.scale,
            u_low=signals.u.low,
            u_high=signals.u.high,
            du_max=signals.du_max,
            features=np.zeros(features),
            move=np.zeros(model.inputs),
            seen_count=len(form.seen.scale),
            seen_scale=form.seen.scale,
        )

    def clear(self) -> None:
        self._cleared.fill(0.0)
        self.loop.set(step=0, target=-1)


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
