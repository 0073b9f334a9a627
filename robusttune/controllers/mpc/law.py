"""The QP that each step solves, whatever the form of the controller.

The controller gathers its features f: the state's error, or the estimate and what lies ahead. It
then finds the least |w| with low <= S f + G w <= high, and its scaled move is K f + T w.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from robusttune.compiled.memory import BLOCK, address_of, aligned_zeros, padded, unshared
from robusttune.problem import Array

BY_COLUMNS = ("K", "T", "gain")


@dataclass(frozen=True, eq=False)
class QpLayout:
    """Where the rows and columns of G start in a `Law`'s `normals` and `impulse`.

    `signal` gives each row's limited signal. The arrays by row are padded to whole blocks.
    """

    rows: int
    signal: Array
    normal_start: Array
    normal_length: Array
    column_start: Array
    shapes: dict[str, tuple[int, ...]]

    @property
    def width(self) -> int:
        return len(self.column_start)

    @cached_property
    def starts(self) -> Array:
        """Where each part starts in one operating point's `Law`, and last the size of that."""
        return np.cumsum([0, *(padded(math.prod(self._stored(name))) for name in self.shapes)])

    @cached_property
    def places(self) -> dict[str, tuple[slice, tuple[int, ...]]]:
        shapes = {name: self._stored(name) for name in self.shapes}
        return {
            name: (slice(start, start + math.prod(shape)), shape)
            for (name, shape), start in zip(shapes.items(), self.starts.tolist(), strict=False)
        }

    def _stored(self, name: str) -> tuple[int, ...]:
        shape = self.shapes[name]
        return (shape[1], padded(shape[0])) if name in BY_COLUMNS else shape


def _shapes(
    features: int, inputs: int, moves: int, rows: int, count: int, gain: tuple[int, int]
) -> dict[str, tuple[int, ...]]:
    """The shape of each part but the two copies of G, in the order of the compiled `PointLaw`."""
    return {
        "K": (inputs, features),
        "T": (inputs, moves),
        "free": (features, rows),
        "squared_norms": (rows,),
        "inverse_norms": (rows,),
        "reach": (count,),
        "softness": (count,),
        "calm": (count,),
        "gain": gain,
    }


def toeplitz_layout(states: int, inputs: int, count: int, horizon: int) -> QpLayout:
    """The regulator's layout, whose rows run over the limited signals within each stage.

    G is block Toeplitz, so its first block column and its last block row each hold all of it. They
    are padded with zeros, so that any row or column of G is a slice of one of them.
    """
    rows, width = horizon * count, horizon * inputs
    stage, signal = np.divmod(np.minimum(np.arange(padded(rows)), rows - 1), max(count, 1))
    length = (stage + 1) * inputs
    column_stage, column_input = np.divmod(np.arange(width), inputs)
    return QpLayout(
        rows,
        signal,
        signal * 2 * padded(width) + width - length,
        length,
        column_input * (BLOCK + padded(rows)) + BLOCK - column_stage * count,
        _shapes(states, inputs, inputs, padded(rows), count, (0, 0))
        | {"impulse": (inputs, BLOCK + padded(rows)), "normals": (count, 2 * padded(width))},
    )


def dense_layout(
    features: int, inputs: int, width: int, signal: Array, gain: tuple[int, int]
) -> QpLayout:
    """The tracking form's layout, in which G is stored whole."""
    rows = padded(len(signal))
    return QpLayout(
        len(signal),
        np.pad(signal, (0, rows - len(signal))),
        np.arange(rows) * padded(width),
        np.full(rows, width),
        np.arange(width) * rows,
        _shapes(features, inputs, width, rows, len(set(signal)), gain)
        | {"impulse": (width, rows), "normals": (rows, padded(width))},
    )


@lru_cache(maxsize=8)
def _offsets(layout: QpLayout, points: int) -> Array:
    """The offset in bytes of each part of each operating point."""
    return 8 * (np.arange(points)[:, None] * layout.starts[-1] + layout.starts[:-1])


class Law:
    """The QP data of one controller. Each part is a view of one block, stacked by operating point.

    `free` is S transposed. `impulse` holds the columns of G and `normals` its rows. By signal,
    `reach` is the largest squared norm of its rows, and `softness` the inverse price of a squared
    violation, or 0 for a hard limit. `calm` is one over the largest squared norm of its rows of S,
    by which small features skip the QP; or 0 for no skipping. `gain` is the Kalman filter's.
    """

    def __init__(self, layout: QpLayout, points: int) -> None:
        self.layout = layout
        self.block = aligned_zeros(points * int(layout.starts[-1])).reshape(points, -1)

    def __getitem__(self, name: str) -> Array:
        place, shape = self.layout.places[name]
        part = self.block[:, place].reshape(len(self.block), *shape)
        return part.mT[:, : self.layout.shapes[name][0]] if name in BY_COLUMNS else part

    @unshared
    def table(self) -> Array:
        """A `PointLaw` for each point."""
        return _offsets(self.layout, len(self.block)) + address_of(self.block)

    def matrices(self, point: int) -> tuple[Array, Array]:
        """S and G, whole."""
        layout, columns = self.layout, np.arange(self.layout.width)
        starts = layout.normal_start[: layout.rows, None]
        return self["free"][point, :, : layout.rows].T, self["normals"][point].ravel()[
            starts + columns
        ]
