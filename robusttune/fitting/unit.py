"""One unit's model, from its log."""

from dataclasses import dataclass, field

import numpy as np

from robusttune.dynamics.linear.process import Process
from robusttune.fitting.false_readings import without_false_inputs
from robusttune.fitting.lag_search import LagSearch
from robusttune.fitting.log_checks import doubts, require_excitation
from robusttune.fitting.output_error import OutputFit, fit_output
from robusttune.fitting.stretches import stretches_of
from robusttune.problem import Array
from robusttune.readers.logs import Log

DIGITS = 5


@dataclass(frozen=True, eq=False)
class FittedUnit:
    """One unit's log, and the model fitted to it.

    Each parameter has a row for each output and a column for each input. With one of each it is a
    plain number. A parameter that the model lacks is None.

    Attributes:
        file (str): The log's name.
        sha256 (str): The log's hash.
        gain (float | Array): The gain, in units of output per unit of input; for an integrator, per
            unit of time too.
        lag (float | Array | None): The time constant, in the logs' unit of time.
        second_lag (float | Array | None): The second time constant.
        delay (float | Array): The dead time.
        fit (float | Array): Each output's `1 - norm(y - model) / norm(y - mean(y))`. 1 is perfect.
        reading: How the log was understood, in words.
        warnings: Any doubts about the log or the fit.
        log: The signals as they were read.
        process: The kind of model.
        values: All the parameters in one array.
        outputs: The details of each output's fit.
    """

    log: Log = field(repr=False)
    process: Process = field(repr=False)
    values: Array
    outputs: list[OutputFit] = field(repr=False)
    reading: str
    warnings: list[str]

    def _parameter(self, name: str) -> float | Array | None:
        names = self.process.parameters
        return plain(self.values[names.index(name)]) if name in names else None

    file = property(lambda self: self.log.file)
    sha256 = property(lambda self: self.log.digest)
    gain = property(lambda self: self._parameter("gain"))
    lag = property(lambda self: self._parameter("lag"))
    second_lag = property(lambda self: self._parameter("second_lag"))
    delay = property(lambda self: self._parameter("delay"))
    fit = property(lambda self: plain(np.array([output.fit for output in self.outputs])))

    def to_dict(self) -> dict[str, object]:
        """As plain data."""
        names = ["file", "gain", "lag", *self.process.parameters, "fit"]
        found = {name: np.asarray(getattr(self, name)).tolist() for name in names}
        errors = plain(np.array([output.gain_errors for output in self.outputs]))
        found["gain_standard_error"] = np.asarray(errors).tolist()
        return found | {"sha256": self.sha256, "reading": self.reading, "warnings": self.warnings}


def plain(values: Array) -> float | Array:
    """One number as a float, and more as they are."""
    return values.item() if values.size == 1 else values


def rounded(values: Array, digits: int = DIGITS) -> Array:
    """To so many significant digits."""
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values)


def fit_unit(log: Log, process: Process, before: Array | None, at_rest: bool = False) -> FittedUnit:
    """Fit one log. `before` holds the inputs before the first row, if they were not as on it."""
    log = without_false_inputs(log)
    stretches = stretches_of(log, before)
    require_excitation(log, stretches)
    period = log.period
    search = LagSearch(process.lags, period, max(float(log.times[-1]), 2 * period))
    fits = [
        fit_output(log.times, signal.values, stretches, search, at_rest) for signal in log.outputs
    ]
    warnings = [*log.warnings, *doubts(log, fits, process)]
    rows = [np.vstack([f.gains, f.shape.lags.T, f.shape.delays]) * (f.gains != 0) for f in fits]
    values = np.stack(rows, axis=1)
    values[-1][values[-1] < 0.01 * period] = 0.0
    notes = [log.reading]
    if len(log.restarts):
        tests = f"it is {len(stretches)} tests" if len(stretches) > 1 else "the test runs on"
        notes.append(f"restarts of the clock: {len(log.restarts):,}, and {tests}")
    for j, signal in enumerate(log.inputs):
        if before is not None and before[j] != signal.values[np.isfinite(signal.values)][0]:
            notes.append(f"{signal.name} steps from {before[j]:g} at the first row")
    for signal, fit in zip(log.outputs, fits, strict=True):
        if false := int((~fit.kept).sum()):
            notes.append(f"false readings of {signal.name} left out: {false:,}")
        if fit.data.unsettled:
            notes.append(f"{signal.name} is not at rest at the start")
    return FittedUnit(log, process, rounded(values), fits, "; ".join(notes), warnings)
