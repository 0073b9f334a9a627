"""The output-error fit of one output: the model is simulated on the logged inputs alone."""

from dataclasses import dataclass, replace

import numpy as np

from robusttune.fitting.false_readings import deviation, suspects
from robusttune.fitting.lag_search import COARSE_ROWS, LagSearch
from robusttune.fitting.regression import Regression, TimeShape
from robusttune.fitting.stretches import Stretch
from robusttune.problem import Array

# In standard deviations of the errors: where Huber's loss turns linear, and a suspect is false.
HUBER, FALSE = 3.0, 6.0
# A term must explain this many times the variance of the errors, allowing for their correlation.
SIGNIFICANT = 25.0
# So many rows before the first move can show that a unit was not at rest.
ROWS_TO_SHOW_DRIFT = 5
MOST_GAPS = 10


@dataclass(frozen=True, eq=False)
class OutputFit:
    """One output's model. Arrays are by input or by row, and an input with no effect has gain 0.

    `rest` is the output at the first stretch's steady inputs, and `drift` an integrator's rate
    there. `reach` is how far each input moved the output in the log. `settled_gains` are those
    of the best model that starts at rest.
    """

    data: Regression
    shape: TimeShape
    gains: Array
    gain_errors: Array
    reach: Array
    rest: float
    drift: float
    simulated: Array
    settled_gains: Array

    @property
    def kept(self) -> Array:
        """Which rows are not false readings."""
        return self.data.weights > 0

    @property
    def errors(self) -> Array:
        return (self.data.values - self.simulated)[self.kept]

    @property
    def fit(self) -> float:
        """1 - |y - model| / |y - mean(y)|: 1 is perfect, and 0 no better than a constant."""
        return 1 - float(np.sqrt(np.mean(self.errors**2)) / self.data.values[self.kept].std())


def fit_output(
    times: Array, values: Array, stretches: list[Stretch], search: LagSearch, at_rest: bool
) -> OutputFit:
    """Fit `values`, which have NaN for each dropout. With `at_rest`, no first state is fitted."""
    rows = np.flatnonzero(np.isfinite(values))
    stretch = np.searchsorted([one.first for one in stretches], rows, "right") - 1
    quiet = int(np.searchsorted(times[rows], min(moves.first for moves in stretches[0].moves)))
    suspect, inputs = suspects(values[rows], quiet), tuple(range(len(stretches[0].moves)))
    weights, gaps = (~suspect).astype(float), _gaps(stretches)
    data = Regression(stretches, times[rows], values[rows], stretch, weights, inputs, gaps)
    shape = search.refined(data, search.from_grid(data))

    settled_gains = data.solve(data.columns(shape))[0][: len(inputs)]
    if not at_rest and (unsettled := _may_be_unsettled(data, search)):
        freer = replace(data, unsettled=unsettled)
        starts = [shape, search.from_grid(freer)]
        coarse = freer.thinned(4 * COARSE_ROWS)
        other = min((search.refined(coarse, start, 1e-5) for start in starts), key=freer.loss)
        better = data.loss(shape) - freer.loss(other) > SIGNIFICANT * _variance(freer, other)
        if better and not _seen_at_rest(freer, other):
            data, shape = freer, search.refined(freer, other)

    for _ in range(3):
        weights = _robust_weights(data, shape, suspect)
        if np.abs(weights - data.weights).sum() < 0.5:
            break
        data = replace(data, weights=weights)
        shape = search.refined(data, shape)

    while data.inputs:
        loss = data.loss(shape)
        fewer = [replace(data, inputs=tuple(set(data.inputs) - {j})) for j in data.inputs]
        simpler = min(fewer, key=lambda one: one.loss(shape))
        if simpler.loss(shape) - loss > SIGNIFICANT * _variance(data, shape):
            break
        data = replace(simpler, inputs=tuple(sorted(simpler.inputs)))
        shape = search.refined(data, shape) if data.inputs else shape
    return _result(data, shape, search, settled_gains)


def _gaps(stretches: list[Stretch]) -> tuple[tuple[int, int, int], ...]:
    """The longest gaps in which an input moved, whose times are fitted.

    That takes another move that was logged, or else the time cannot be told from the delay.
    """
    found = [
        (moves.unseen[k], (s, j, int(k)))
        for s, stretch in enumerate(stretches)
        for j, moves in enumerate(stretch.moves)
        if not moves.unseen.all()
        for k in np.flatnonzero(moves.unseen)
    ]
    return tuple(gap for _, gap in sorted(found, reverse=True)[:MOST_GAPS])


def _before_moves(data: Regression, s: int) -> Array:
    """The rows of a stretch before its first move, or none if they are too few to show a drift."""
    first = min(moves.first for moves in data.stretches[s].moves)
    rows = np.flatnonzero((data.stretch == s) & (data.times < first) & (data.weights > 0))
    return rows if len(np.unique(data.times[rows])) >= ROWS_TO_SHOW_DRIFT else rows[:0]


def _may_be_unsettled(data: Regression, search: LagSearch) -> tuple[int, ...]:
    """The stretches whose first state can be fitted: those with a visible drift, or several moves.

    After a single step, a free response would trade against the gain.
    """
    found = []
    for s, stretch in enumerate(data.stretches):
        moves, rows = np.concatenate([m.times for m in stretch.moves]), _before_moves(data, s)
        seen = len(rows) and (not search.lags or _drifts(data.times[rows], data.values[rows]))
        if seen or len(np.unique(moves)) > 1:
            found.append(s)
    return tuple(found)


def _drifts(times: Array, values: Array) -> bool:
    times, values = times - times.mean(), values - values.mean()
    line = times * (times @ values) / (times @ times)
    scatter = np.sum((values - line) ** 2) / (len(times) - 2)
    return bool(line @ line > 9 * scatter and np.ptp(values) > 0)


def _seen_at_rest(data: Regression, shape: TimeShape) -> bool:
    """Whether each start is flat where this model moves: its free response then hides a misfit."""
    errors, flat = data.solve(data.columns(shape))[1], []
    # A coarse sensor stays flat under a slow drift.
    resolution = np.diff(np.unique(data.values)).min()
    for s in data.unsettled:
        rows = _before_moves(data, s)
        level = max(data.values[rows].var(), resolution**2 / 12) if len(rows) else np.inf
        flat.append(bool(len(rows)) and errors[rows].var() > level * (1 + 9 / len(rows)))
    return all(flat)


def _variance(data: Regression, shape: TimeShape) -> float:
    """The residuals' variance, inflated for their autocorrelation."""
    kept = data.weights > 0
    errors = data.solve(data.columns(shape))[1][kept]
    total = float(errors @ errors) + 1e-300
    likeness = max(float(errors[1:] @ errors[:-1]) / total, 0.0)
    repeats = min((1 + likeness) / (1 - likeness + 1e-12), max(len(errors) / 50, 1.0))
    return max(total / len(errors) * repeats, (1e-5 * np.ptp(data.values[kept])) ** 2)


def _robust_weights(data: Regression, shape: TimeShape, suspect: Array) -> Array:
    """The square roots of Huber's weights, and 0 for suspects that the model does not explain."""
    columns = data.columns(shape)
    errors = np.abs(data.values - data.solve(columns)[0] @ columns)
    # Where most rows rest at one value, the median error is 0.
    scale = max(deviation(errors), 0.5 * float(np.sqrt(np.mean(errors[~suspect] ** 2))), 1e-100)
    huber = np.sqrt(HUBER / np.maximum(errors / scale, HUBER))
    return np.where(suspect & (errors > FALSE * scale), 0.0, huber)


def _result(
    data: Regression, shape: TimeShape, search: LagSearch, settled_gains: Array
) -> OutputFit:
    columns, inputs = data.columns(shape), list(data.inputs)
    coefficients, count = data.solve(columns)[0], len(inputs)
    simulated, vector = coefficients @ columns, search.vector(data, shape)
    slopes = [
        (coefficients @ data.columns(search.shape(data, shape, vector + step)) - simulated) / 1e-4
        for step in 1e-4 * np.eye(len(vector))
    ]
    jacobian = np.vstack([columns, *slopes]) * data.weights
    sizes = np.linalg.norm(jacobian, axis=1) + 1e-100
    jacobian /= sizes[:, None]
    inverse = np.linalg.inv(jacobian @ jacobian.T + 1e-12 * np.eye(len(sizes)))
    gains, gain_errors, reach = np.zeros((3, len(shape.delays)))
    gains[inputs] = coefficients[:count]
    gain_errors[inputs] = (np.sqrt(_variance(data, shape) * np.diag(inverse)) / sizes)[:count]
    reach[inputs] = np.abs(gains[inputs]) * np.ptp(columns[:count], axis=1)
    drifts = not search.lags and 0 in data.unsettled
    drift = coefficients[count + len(data.stretches)] if drifts else 0.0
    return OutputFit(
        data, shape, gains, gain_errors, reach, coefficients[count], drift, simulated, settled_gains
    )
