"""How far each signal of a run still swings, as a share of its range."""

import numpy as np

from robusttune.compiled.jit import Kernel, helper
from robusttune.compiled.memory import address_of
from robusttune.compiled.structs import Ints, Reals, Struct, view
from robusttune.loop.driver import Steps
from robusttune.problem import Array
from robusttune.systems.signals import Wiring


class Watched(Struct):
    """The outputs, some states and then the inputs."""

    count: int
    outputs: int
    inputs: int
    column: Ints
    scales: Reals
    sizes: Reals
    earlier: Reals
    later: Reals


_watched_at, _reals_at = view(Watched), view(Reals)


@helper
def _range(values: Reals, stride: int, first: int, end: int) -> float:
    low = high = values[first * stride]
    for k in range(first, end):
        value = values[k * stride]
        low, high = value if value < low else low, value if value > high else high
    return high - low


@Kernel
def survey(
    address: int, y: int, x: int, u: int, states: int, steps: int, half: int, grow: int
) -> int:
    """Measure the swings. With `grow`, each size first becomes at least the signal's range."""
    seen, widest = _watched_at(address), 0.0
    for i in range(seen.count):
        start, stride = x, states
        if i < seen.outputs:
            start, stride = y, seen.outputs
        elif i >= seen.count - seen.inputs:
            start, stride = u + 8 * seen.inputs, seen.inputs
        values = _reals_at(start) + seen.column[i]
        seen.earlier[i] = _range(values, stride, max(steps - 2 * half, 0), max(steps - half, 0))
        seen.later[i] = _range(values, stride, max(steps - half, 0), steps)
        if grow:
            whole = _range(values, stride, 0, steps)
            widest = max(widest, whole / seen.scales[i])
            # Rounding must not look like motion, in a signal that hardly moves.
            seen.sizes[i] = max(seen.sizes[i], whole, 1e-5 * abs(values[(steps - 1) * stride]))
    for i in range(seen.count):
        seen.sizes[i] = max(seen.sizes[i], 1e-7 * widest * seen.scales[i], 1e-300)
        seen.earlier[i] /= seen.sizes[i]
        seen.later[i] /= seen.sizes[i]
    return 0


class Swings:
    """Each signal's swing in an `earlier` and a `later` stretch, as shares of its `sizes`.

    A state that nothing measures or limits is not watched. Each thread needs its own.
    """

    def __init__(self, wiring: Wiring) -> None:
        x, y, u = wiring.signals.x, wiring.signals.y, wiring.signals.u
        states = np.flatnonzero(
            np.isfinite([x.low, x.high]).any(axis=0) | (not wiring.sees_outputs)
        )
        scales = np.concatenate([y.scale, x.scale[states], u.scale])
        self.outputs, self.inputs = len(y.scale), len(u.scale)
        self.input_limits = np.column_stack([u.low, u.high])
        self._column = np.concatenate([np.arange(self.outputs), states, np.arange(self.inputs)])
        self.sizes, self.earlier, self.later = np.zeros((3, len(scales)))
        self._data = Watched(count=len(scales), outputs=self.outputs, inputs=self.inputs)
        self._data.set(column=self._column, scales=scales, sizes=self.sizes)
        self._data.set(earlier=self.earlier, later=self.later)

    def measure(self, run: Steps, half: int, *, grow: bool) -> None:
        """Over the run's last two stretches of `half` steps."""
        signals = address_of(run.y), address_of(run.x), address_of(run.u)
        survey(self._data.address, *signals, run.x.shape[1], run.done, half, grow)

    def signal(self, run: Steps, index: int) -> Array:
        is_input = index >= len(self.sizes) - self.inputs
        rows = run.y[:-1] if index < self.outputs else run.u[1:] if is_input else run.x[:-1]
        return rows[:, self._column[index]]
