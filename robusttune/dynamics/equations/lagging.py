"""A nonlinear plant with the lags and delays of its sensors and actuators.

The lags are integrated with the plant. Each period is cut where a delayed input changes, and where
a delayed reading is taken. A state is the plant's own, the actuators' lags, the sensors' lags, each
input's past values, and each sensor's past readings.
"""

from dataclasses import replace

import numpy as np

from robusttune.compiled.jit import Kernel, helper
from robusttune.compiled.structs import Ints, Reals, Struct, call, view
from robusttune.dynamics.equations.motion import BySciPy, Compiled, Drive
from robusttune.dynamics.rosenbrock import Equations, integrate
from robusttune.loop.stepping import DONE, FAILED, PlantStepper, Record, record_at
from robusttune.problem import Array
from robusttune.systems.lags import Lags
from robusttune.systems.model import Model
from robusttune.systems.sampling import in_periods
from robusttune.systems.signals import Wiring


class Lagging(Struct):
    """`rates` and `outputs` are the plant's own C functions."""

    rates: int
    outputs: int
    parameters: Reals
    states: int
    inputs: int
    sees_outputs: int
    acting: Reals  # the inputs, after their lags
    y: Reals
    actuators: int  # those that have a lag
    actuator_column: Ints
    sensors: int
    sensor_signal: Ints
    lag: Reals  # of those actuators, and then of those sensors


class Delaying(Struct):
    """`equations` are those of `lagging`. Part i of a period lasts `spans[i]`."""

    equations: Equations
    lagging: Lagging
    width: int
    parts: int
    spans: Reals
    ages: Ints  # by part and manipulated input: how many steps ago the value that acts was applied
    first_past: Ints  # by manipulated input, and then the end of the last
    first_reading: Ints  # by sensor, likewise
    reading_part: Ints  # by sensor: the part at whose start its reading is taken
    lag_state: Ints  # by sensor, or -1


_lagging_at, _delaying_at, _reals_at = view(Lagging), view(Delaying), view(Reals)


@helper
def _act(own: Lagging, x: Reals, u: Reals) -> None:
    for j in range(own.inputs):
        own.acting[j] = u[j]
    for i in range(own.actuators):
        own.acting[own.actuator_column[i]] = x[own.states + i]


@Kernel
def lagged_rates(x_address: int, u_address: int, address: int, result_address: int) -> int:
    """As the plant's own C function is called, with a `Lagging` for its parameters."""
    own, x, u = _lagging_at(address), _reals_at(x_address), _reals_at(u_address)
    rates, n, count = _reals_at(result_address), own.states, own.actuators
    _act(own, x, u)
    if not call(own.rates, x, own.acting, own.parameters, rates):
        return 0
    for i in range(count):
        rates[n + i] = (u[own.actuator_column[i]] - x[n + i]) / own.lag[i]
    if (
        own.sensors
        and own.sees_outputs
        and not call(own.outputs, x, own.acting, own.parameters, own.y)
    ):
        return 0
    seen = own.y if own.sees_outputs else x
    for i in range(count, count + own.sensors):
        rates[n + i] = (seen[own.sensor_signal[i - count]] - x[n + i]) / own.lag[i]
    return 1


@helper
def _hold(delays: Delaying, record: Record, x: Reals, k: int) -> None:
    """Set the inputs as they are at sample k, whose state is x, before its move acts."""
    given, moved, others = delays.equations, record.inputs, record.others
    u = given.scratch + 1
    for j in range(moved):
        u[given.columns[j]] = x[delays.first_past[j + 1] - 1] + given.offset[j]
    for j in range(others):
        u[given.columns[moved + j]] = record.exogenous[min(k, record.steps - 1) * others + j]


@Kernel
def advance_lagged(address: int, record_address: int, k: int) -> int:
    delays, record = _delaying_at(address), record_at(record_address)
    given, own, moved = delays.equations, delays.lagging, record.inputs
    x, u = record.x + (k + 1) * delays.width, given.scratch + 1
    if k >= 0:
        before = record.x + k * delays.width
        for i in range(delays.width):  # what is past moves on by one
            x[i] = before[i if i < given.states else i - 1]
        _hold(delays, record, before, k)
        for part in range(delays.parts):
            _act(own, x, u)
            for i in range(record.seen_count):
                if delays.reading_part[i] != part:
                    continue
                value = x[i if delays.lag_state[i] < 0 else delays.lag_state[i]]
                if delays.lag_state[i] < 0 and own.sees_outputs:
                    if not call(own.outputs, x, own.acting, own.parameters, own.y):
                        return FAILED
                    value = own.y[i]
                x[delays.first_reading[i]] = value
            for j in range(moved):
                age, first = delays.ages[part * moved + j], delays.first_past[j]
                x[first] = record.applied[j]
                u[given.columns[j]] = given.offset[j] + (
                    before[first + age - 1] if age else x[first]
                )
            if not integrate(given, x, u, delays.spans[part]):
                return FAILED
        for i in range(own.states if given.has_disturbance else 0):
            x[i] += given.disturbance[k * own.states + i]
    _hold(delays, record, x, k + 1)
    _act(own, x, u)
    y = record.y + (k + 1) * record.outputs
    return DONE if call(own.outputs, x, own.acting, own.parameters, y) else FAILED


class LagLayout:
    """Where the lags and delays are in the state, after the plant's own `n` states."""

    def __init__(self, model: Model, n: int, lags: Lags, wiring: Wiring) -> None:
        self.lags, self.wiring, self.sees_outputs = lags, wiring, wiring.sees_outputs
        self.lagged, self.slow = np.flatnonzero(lags.actuator_lag), np.flatnonzero(lags.sensor_lag)
        self.lag = np.append(lags.actuator_lag[self.lagged], lags.sensor_lag[self.slow])
        self.actuator_column = np.array(model.moved)[self.lagged]
        self.lag_state = np.full(len(lags.sensor_lag), -1)
        self.lag_state[self.slow] = n + len(self.lagged) + np.arange(len(self.slow))
        whole, fraction = in_periods(lags.actuator_delay, model.dt)
        back, shares = lags.taken(model.dt)
        fraction, shares = fraction.round(9), shares.round(9)
        starts = np.unique([0.0, *fraction, *shares])
        self.spans = model.dt * np.diff(starts, append=1)
        self.ages = whole + (starts[:, None] < fraction)
        self.reading_part = np.where(back > 0, np.searchsorted(starts, shares), -1)
        self.first_past = np.cumsum([n + len(self.lag), *whole + 1])
        self.first_reading = np.cumsum([self.first_past[-1], *back])
        self.taps = np.where(back > 0, self.first_reading[1:] - 1, self.lag_state)

    def _settled(self, drive: Drive, x0: Array, u0: Array, others: Array) -> Array:
        u = np.empty(len(drive.columns))
        u[drive.columns] = np.append(u0 + drive.offset, others)
        seen = x0
        if self.sees_outputs:
            seen = drive.dynamics.at("outputs", np.append(x0, u), drive.parameters)
        past = np.repeat(u0, np.diff(self.first_past)), np.repeat(seen, np.diff(self.first_reading))
        return np.concatenate([x0, u[self.actuator_column], seen[self.slow], *past])

    def stepper(self, drive: Drive, x0: Array, u0: Array, others: Array) -> PlantStepper:
        """If `x0` has only the plant's own states, the rest start settled at these inputs."""
        wiring, n = self.wiring, drive.dynamics.states
        x0 = self._settled(drive, x0, u0, others) if len(x0) == n else x0
        scales = drive.scale, wiring.signals.u.scale[self.lagged], wiring.seen.scale[self.slow]
        drive = replace(drive, scale=np.concatenate(scales), steps=drive.steps * len(self.spans))
        stepper = (_CompiledLags if drive.dynamics.compiled else _LagsBySciPy)(drive, x0, self)
        stepper.own, stepper.taps = n, self.taps
        return stepper


class _CompiledLags(Compiled):
    kernel = advance_lagged

    def __init__(self, drive: Drive, x0: Array, layout: LagLayout) -> None:
        super().__init__(drive, x0)
        dynamics, equations = drive.dynamics, self.data
        lagging = Lagging(
            **{name: compiled.address for name, compiled in dynamics.compiled.items()},
            parameters=drive.parameters,
            states=dynamics.states,
            inputs=dynamics.inputs,
            sees_outputs=layout.sees_outputs,
            acting=np.zeros(dynamics.inputs),
            y=np.zeros(dynamics.sizes["outputs"]),
            actuators=len(layout.lagged),
            actuator_column=layout.actuator_column,
            sensors=len(layout.slow),
            sensor_signal=layout.slow,
            lag=layout.lag,
        )
        equations.set(rates=lagged_rates.address, parameters=lagging)
        names = "spans", "ages", "first_past", "first_reading", "reading_part", "lag_state"
        self.data = Delaying(equations=equations, lagging=lagging, width=len(x0))
        self.data.set(parts=len(layout.spans), **{name: getattr(layout, name) for name in names})


class _LagsBySciPy(BySciPy):
    def __init__(self, drive: Drive, x0: Array, layout: LagLayout) -> None:
        super().__init__(drive, x0)
        self._layout = layout

    def _of_plant(self, name: str, x: Array, u: Array) -> Array:
        dynamics, columns, acting = self._drive.dynamics, self._layout.actuator_column, u.copy()
        acting[columns] = x[dynamics.states :][: len(columns)]
        return dynamics.in_python(name, x[: dynamics.states], acting, self._p)

    def _seen(self, x: Array, u: Array) -> Array:
        layout = self._layout
        return self._of_plant("outputs", x, u) if layout.sees_outputs else x[: len(layout.taps)]

    def _rates(self, x: Array, u: Array) -> Array:
        layout, own = self._layout, self._of_plant("rates", x, u)
        followed = np.append(u[layout.actuator_column], self._seen(x, u)[layout.slow])
        return np.append(own, (followed - x[len(own) :]) / layout.lag)

    def in_python(self, record: Record, k: int) -> int:
        drive, layout, x = self._drive, self._layout, record.x[k + 1]
        size, firsts, lasts = len(drive.scale), layout.first_past[:-1], layout.first_past[1:] - 1
        if k >= 0:
            before, u = record.x[k], self._inputs(record, k, record.x[k][lasts])
            x[:size], x[size:] = before[:size], before[size - 1 : -1]
            x[firsts] = record.applied
            for part, (span, ages) in enumerate(zip(layout.spans, layout.ages, strict=True)):
                due = layout.reading_part == part
                read = np.where(layout.lag_state < 0, self._seen(x, u), x[layout.lag_state])
                x[layout.first_reading[:-1][due]] = read[due]
                u = self._inputs(record, k, np.where(ages, before[firsts + ages - 1], x[firsts]))
                if (after := self._integrate(x[:size], u, span)) is None:
                    return FAILED
                x[:size] = after
            if drive.disturbance is not None:
                x[: self.own] += drive.disturbance[k]
        record.y[k + 1] = self._of_plant("outputs", x, self._inputs(record, k + 1, x[lasts]))
        return DONE if np.isfinite(record.y[k + 1]).all() else FAILED
